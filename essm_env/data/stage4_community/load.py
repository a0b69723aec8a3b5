"""A scenario from a TOML file that names meter files, a tariff and a battery."""

import logging
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from essm_env.data.notes import said_once
from essm_env.data.spelling.numbers import Floats
from essm_env.data.stage1_cells.text import encoding_is_guessed, read_bytes, to_utf8
from essm_env.data.stage3_series import gate
from essm_env.data.stage3_series.zones import parse_zone, to_datetime, to_seconds
from essm_env.data.stage4_community.charges import metering_of, today_of
from essm_env.data.stage4_community.devices import DeviceTerms, device_of, read_terms
from essm_env.data.stage4_community.schema import (
    CarsSpec,
    PreferencesSpec,
    ScenarioSpec,
    parse_spec,
)
from essm_env.data.stage4_community.sessions import Logs
from essm_env.data.stage4_community.sources import Library, Term, citylearn_terms
from essm_env.data.stage4_community.tariff import slot_connection, slot_prices
from essm_env.data.stage4_community.timeline import Timeline, check_size, clock_of, plan_timeline
from essm_env.data.stage4_community.urdb import read_urdb
from essm_env.data.stage4_community.years import over_the_years
from essm_env.errors import InputError, plain
from essm_env.model.battery import Battery
from essm_env.scenarios.arrays import slot_length, split_rows
from essm_env.scenarios.draws import paper_preferences
from essm_env.scenarios.measured import Measured
from essm_env.scenarios.ownership import Ownership
from essm_env.scenarios.scenario import Scenario

_MAX_FILE_BYTES = 2**24
_MOST_NOTES = 12
_ROLES = ("load", "solar", "grid_import", "grid_export")
PLACEHOLDER = "price = 0.3  # a placeholder: put in your own, or name a file"
# Meters that disagree a little, and inverters on standby, make less negative energy than this.
_TOLERATED_NEGATIVE_SHARE = 0.05

_log = logging.getLogger("essm_env")


@dataclass
class _Household:
    name: str
    preferences: PreferencesSpec
    load: list[Term]
    solar: list[Term]
    grid_import: list[Term] = field(default_factory=list)
    grid_export: list[Term] = field(default_factory=list)

    @property
    def is_metered(self) -> bool:
        """If not, it only pays for some charging sessions."""
        return any(getattr(self, role) for role in _ROLES)


@dataclass
class _Inputs:
    """Every series of a scenario, before they are put on the same slots."""

    households: list[_Household] = field(default_factory=list)
    price: list[Term] = field(default_factory=list)
    export_price: list[Term] = field(default_factory=list)
    price_today: list[Term] = field(default_factory=list)
    carbon: list[Term] = field(default_factory=list)
    limits: list[list[Term]] = field(default_factory=list)
    devices: list[DeviceTerms] = field(default_factory=list)

    def terms(self) -> list[Term]:
        homes = (getattr(home, role) for home in self.households for role in _ROLES)
        prices = self.price, self.export_price, self.price_today
        devices = (terms for device in self.devices for terms in device.values())
        return list(chain(*homes, *prices, self.carbon, *self.limits, *devices))


def load_file(path: Path) -> Scenario:
    """The scenario that a TOML file describes. What had to be mended is logged as a warning."""
    data = read_bytes(path, _MAX_FILE_BYTES)
    text = to_utf8(data, str(path)).decode()
    if encoding_is_guessed(data):
        guess = "its encoding is a guess. If names look wrong, save it as UTF-8."
        _log.warning(plain(f"{path} is not UTF-8, so {guess}"))
    try:
        scenario, notes = load_text(text, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in notes[:_MOST_NOTES]:
        _log.warning(plain(note))
    if len(notes) > _MOST_NOTES:
        _log.warning(f"{len(notes) - _MOST_NOTES:,} more notes. essm data inspect shows them.")
    return scenario


def load_text(text: str, path: Path) -> tuple[Scenario, list[str]]:
    """The scenario that a file at ``path`` with this text describes, and what was mended."""
    spec = parse_spec(text)
    slot_length(spec.slot_minutes)
    battery = Battery(**spec.battery.model_dump(exclude_none=True)) if spec.battery else None
    record, record_today = (
        read_urdb(path.parent / tariff.urdb) if tariff and tariff.urdb is not None else None
        for tariff in (spec.tariff, spec.today)
    )
    if spec.start and spec.end:
        minutes = (to_seconds(spec.end, None) - to_seconds(spec.start, None)) // 60
        check_size(len(spec.households), minutes // spec.slot_minutes)
    inputs = _read_inputs(spec, path.parent)
    remarked = {t.series.zone for t in inputs.terms() if t.series.zone_remarked} - {UTC}
    if not spec.timezone and len(remarked) == 1:  # One file names the zone of its neighbours too.
        spec.timezone = str(remarked.pop())
        inputs = _read_inputs(spec, path.parent)
    households, terms = inputs.households, inputs.terms()
    logs = (
        _read_logs(spec.cars, path.parent, clock_of(spec, terms), households) if spec.cars else None
    )
    homes = [household.name for household in households if household.is_metered]
    if logs and not homes:
        terms.append(logs.span(spec.start, spec.end))
    timeline = plan_timeline(spec, terms)
    check_size(len(households), timeline.count)
    metering = metering_of(spec, record, timeline, len(households))
    timeline.by_months = bool(metering.demand_charges)

    price = slot_prices("tariff", spec.tariff, inputs.price, timeline, record)
    export_price: Floats | float = 0.0
    if selling := spec.export_tariff:
        export_price = slot_prices("export_tariff", selling, inputs.export_price, timeline)
    flat_carbon = spec.carbon.flat if spec.carbon else None
    carbon = timeline.add_up(inputs.carbon) if inputs.carbon else flat_carbon
    load, solar = np.empty((2, len(households), timeline.count))
    for index, household in enumerate(households):
        load[index], solar[index] = _load_and_solar(household, timeline)
        _check_plausible(household, load[index], solar[index], timeline)
    _note_netting(households, load - solar, price, np.maximum(export_price, 0), timeline)
    splits = timeline.labels
    train = split_rows(splits, timeline.count)["train"]
    ranges = _preferences(households, spec.defaults, float(np.abs(price[train]).mean()) or 1.0)
    published, link = spec.tariff.published, spec.connection
    names = [household.name for household in households]
    homes = [name for name in homes if name not in (thing.name for thing in spec.common)]
    scenario = Scenario.from_arrays(
        load.T,
        solar.T,
        price,
        name=spec.name or path.stem,
        slot_minutes=spec.slot_minutes,
        start=to_datetime(timeline.start, _market_zone(spec) or timeline.zone),
        battery=battery,
        export_price=export_price,
        carbon=carbon,
        published=True if published is None and not inputs.price else published,
        least_share=ranges["least_share"],
        alpha=ranges["alpha"],
        beta=ranges["beta"],
        splits=splits,
        episode_days=spec.episode_days,
        currency=spec.currency,
        household_names=names,
        connection=slot_connection(link, inputs.limits, timeline) if link else None,
        metering=metering,
        cars=logs.cars(timeline) if logs else None,
        devices=[
            device_of(device, own, names, homes, timeline)
            for device, own in zip(spec.devices, inputs.devices, strict=True)
        ],
        ownership=_ownership(spec, households),
    )
    if isinstance(scenario.source, Measured):  # Bills follow the community's clock, not a market's.
        scenario.source.dates = timeline.dates
    if spec.today:
        today = today_of(spec.today, record_today, inputs.price_today, timeline)
        scenario = replace(scenario, today=today)
    marks = re.findall(r"(?m)^# ((?:GUESS|UNSETTLED): .*)", text)
    marks += ["The tariff is still the placeholder of 0.30."] * (f"\n{PLACEHOLDER}" in text)
    if published == "day-ahead" and timeline.zone and not spec.tariff.market_timezone:
        marks.append(
            f"Prices are announced by the clock of {timeline.zone}. Confirm that it is the "
            "market's, or name the market's, with market_timezone in [tariff]."
        )
    notes = said_once(timeline.notes)
    marks = [mark for mark in marks if mark not in map(plain, notes)]  # Init writes doubts down.
    scenario.source.notes = (*(f"{path.name}: {mark}" for mark in marks), *map(str, notes))
    return scenario, notes


def _ownership(spec: ScenarioSpec, households: list[_Household]) -> Ownership:
    common, shares = [str(thing.name) for thing in spec.common], {}
    members = [household for household in households if household.name not in common]
    for key in ("battery_share", "common_share"):
        stated = {member.name: getattr(member.preferences, key, None) for member in members}
        if any(share is not None for share in stated.values()):
            for name in (name for name, share in stated.items() if share is None):
                raise InputError(f"Household {name!r} has no {key}. Give one to all, or to none.")
            shares[f"{key}s"] = list(stated.values())
    return Ownership(common, **shares)  # type: ignore[arg-type]


def _read_logs(spec: CarsSpec, folder: Path, clock: Timeline, households: list[_Household]) -> Logs:
    """`households` gains those that only the logs name."""
    logs = Logs(spec, folder, clock, [household.name for household in households])
    for household in households:
        if not household.is_metered and household.name not in logs.used():
            raise InputError(
                f"Household {household.name!r} has no charging session. Give load or grid_import, "
                "or solar alone."
            )
    new = logs.households[len(households) :]
    households += [_Household(name, PreferencesSpec(), [], []) for name in new]
    return logs


def _market_zone(spec: ScenarioSpec) -> tzinfo | None:
    """The day-ahead market's zone, if it is named. Episodes then run on its clock."""
    if spec.tariff.market_timezone is None:
        return None
    if spec.tariff.published != "day-ahead":
        raise InputError('tariff.market_timezone has no effect without published = "day-ahead".')
    if not spec.timezone:
        raise InputError(
            "tariff.market_timezone needs the community's own zone at the top of the file, as in "
            'timezone = "Europe/Helsinki".'
        )
    return parse_zone(spec.tariff.market_timezone)


def _note_netting(
    households: list[_Household], net: Floats, price: Floats, export: Floats, timeline: Timeline
) -> None:
    """A meter can count both ways in one slot, and the model cannot."""
    metered = [at for at, household in enumerate(households) if household.grid_import]
    netted, quiet = np.zeros(timeline.count), replace(timeline, notes=[])
    for at in metered:
        bought = []
        for term in households[at].grid_import:
            drawn = (term.scale * term.series.values).clip(0)
            bought.append(Term(replace(term.series, values=drawn), term.label))
        netted += (quiet.add_up(bought) - net[at].clip(0)).clip(0)
    imported, exported = net[metered].clip(0).sum(axis=0), (-net[metered]).clip(0).sum(axis=0)
    if netted.sum() > 1e-6 * imported.sum():
        bill = (price * imported - export * exported).sum()
        timeline.note(
            f"The model nets a household's import and export within a slot. So over all the data "
            f"the metered homes import {imported.sum():,.3f} kWh, where the meters "
            f"show {(imported + netted).sum():,.3f}. With no battery their bill is {bill:,.2f}, "
            f"where the meters' is {bill + ((price - export) * netted).sum():,.2f}."
        )


def _read_inputs(spec: ScenarioSpec, folder: Path) -> _Inputs:
    zone = parse_zone(spec.timezone) if spec.timezone else None
    library, inputs = Library(folder, spec.timezone), _Inputs()
    if spec.citylearn:
        buildings, inputs.price, inputs.carbon = citylearn_terms(spec.citylearn, folder, zone)
        for name, (load, solar) in buildings.items():
            inputs.households.append(_Household(name, PreferencesSpec(), [load], [solar]))
    for home in (*spec.households, *spec.common):
        name = home.name or f"household_{len(inputs.households)}"
        sources = home.load, home.solar, home.grid_import, home.grid_export
        try:
            terms = [library.terms(s, "energy", solar=s is home.solar) for s in sources]
        except InputError as error:
            raise InputError(f"Household {name!r}: {error}") from None
        inputs.households.append(_Household(name, home, *terms))
    for name, uses in Counter(household.name for household in inputs.households).most_common(1):
        if uses > 1:
            raise InputError(f"{uses} households have the name {name!r}; give each its own.")
    inputs.devices = [read_terms(device, library) for device in spec.devices]
    if spec.tariff.price:
        inputs.price = library.terms(spec.tariff.price.series, "price")
    if spec.export_tariff and spec.export_tariff.price:
        inputs.export_price = library.terms(spec.export_tariff.price.series, "price")
    if spec.today and spec.today.price:
        inputs.price_today = library.terms(spec.today.price.series, "price")
    if spec.carbon:
        inputs.carbon = library.terms(spec.carbon.series, "carbon")
    if link := spec.connection:
        rates = link.import_limit_kw, link.export_limit_kw
        inputs.limits = [library.terms(rate.series, "energy") if rate else [] for rate in rates]
    if dated := [term.series for term in inputs.terms() if not term.every_year]:
        span = max(one.start for one in dated), min(one.end for one in dated)
        for term in (term for term in inputs.terms() if term.every_year):
            term.series = over_the_years(term.series, term.label, *span)
    return inputs


def _load_and_solar(household: _Household, timeline: Timeline) -> tuple[Floats, Floats]:
    """Neither is negative, and the total of their difference is the measured one."""
    solar = timeline.add_up(household.solar)
    check = partial(_check_sign, household.name, timeline)
    check("solar", solar, "counted as load", "If the file counts it so, set scale = -1.")
    if household.grid_import:
        bought = timeline.add_up(household.grid_import)
        sold = timeline.add_up(household.grid_export)
        check("grid_export", sold, "counted as import", "If the file counts it so, set scale = -1.")
        if household.solar:
            load = bought - sold + solar
            advice = "Check the solar's unit and clock."
            if check("load", load, "taken from the next slots", advice):
                # Meters that are read at slightly different moments make up for it soon after.
                load = np.diff(np.maximum.accumulate(np.append(0, load).cumsum()))
        else:  # the solar that was used at home is unseen, in both load and solar
            load, solar = bought, sold
    else:
        load = timeline.add_up(household.load)
        advice = "Name a net meter's column as grid_import, or turn the sign with scale = -1."
        check("load", load, "counted as solar", advice)
    return np.maximum(load, 0) - np.minimum(solar, 0), np.maximum(solar, 0) - np.minimum(load, 0)


def _check_plausible(home: _Household, load: Floats, solar: Floats, timeline: Timeline) -> None:
    """These are doubts and not refusals, since a file that loaded once must go on loading."""
    if any(term.trusted for role in _ROLES for term in getattr(home, role)):
        return
    if home.load or home.grid_import:
        timeline.note(*gate.check_load(load, timeline.slot), about=f"The load of {home.name!r}")
    doubts = gate.check_size(solar, timeline.slot)
    if home.solar:  # An export may come from a battery, at any hour.
        doubts += gate.check_night(solar, timeline.local_seconds)
    timeline.note(*doubts, about=f"The solar of {home.name!r}")


def _check_sign(
    name: str, timeline: Timeline, what: str, kwh: Floats, mended: str, fix: str
) -> bool:
    """Whether any energy is negative. A little is noted, and much is refused."""
    negative = kwh < -1e-9
    if not negative.any():
        return False
    amount = -kwh[negative].sum()
    finding = (
        f"Household {name!r}: {what} is negative in {negative.sum():,} slot(s), first at "
        f"{timeline.show(timeline.instants()[negative.argmax()])}, by {amount:,.3f} kWh in all"
    )
    if amount > _TOLERATED_NEGATIVE_SHARE * np.abs(kwh).sum():
        raise InputError(f"{finding}. {fix}")
    timeline.note(f"{finding}. That is {mended}.")
    return True


def _preferences(
    households: list[_Household], defaults: PreferencesSpec, mean_price: float
) -> dict[str, list[tuple[float, float]]]:
    """Each household's ranges: its own, else the file's defaults, else the paper's."""
    paper = paper_preferences(1, mean_price)[0]
    ranges = {}
    for key in PreferencesSpec.model_fields:
        prefix = key.removesuffix("_share")
        default = getattr(defaults, key) or (paper[f"{prefix}_low"], paper[f"{prefix}_high"])
        ranges[key] = [getattr(household.preferences, key) or default for household in households]
    return ranges

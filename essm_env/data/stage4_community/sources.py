"""The series that a scenario file names. Each file is read once, however often it is named."""

import os
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from essm_env.data.options import ReadOptions
from essm_env.data.spelling.dates import HOUR
from essm_env.data.spelling.units import Quantity, Unit, parse_unit
from essm_env.data.spelling.words import fold
from essm_env.data.stage2_channels.sheets import read_files
from essm_env.data.stage3_series.advice import with_advice
from essm_env.data.stage3_series.nights import with_dark_nights
from essm_env.data.stage3_series.recording import Recording, expand
from essm_env.data.stage3_series.series import Series
from essm_env.data.stage3_series.zones import parse_zone, to_seconds
from essm_env.data.stage4_community.schema import CityLearnSpec, SourceSpec
from essm_env.data.stage4_community.years import shifted_to
from essm_env.errors import InputError, suggest
from essm_env.scenarios.citylearn import read_citylearn


@dataclass
class Term:
    """A series in a sum. One that was ``shifted`` is on the scenario's clock, whatever that is."""

    series: Series
    label: str
    scale: float = 1.0
    shifted: bool = False
    every_year: bool = False
    trusted: bool = False


class Library:
    """Reads sources, with paths relative to ``folder`` and local stamps in ``timezone``."""

    def __init__(self, folder: Path, timezone: str | None) -> None:
        self._folder, self._timezone = folder, timezone
        self._recordings: dict[tuple[tuple[str, ...], ReadOptions], Recording] = {}
        self._series: dict[tuple[Recording, str, ReadOptions], Series] = {}

    def terms(self, sources: list[SourceSpec], kind: Quantity, solar: bool = False) -> list[Term]:
        """The series whose sum the sources describe. Those of ``solar`` may omit their nights."""
        terms = []
        for source in sources:
            options = replace(source.reading, timezone=source.reading.timezone or self._timezone)
            read = partial(self._read, source, kind)
            for label, series in with_advice(read, options, lambda own: [*own.values()]).items():
                if kind == "energy" and series.step > HOUR:
                    raise InputError(
                        f"{label} has a value every {series.step / HOUR:g} hours, and a scenario "
                        "needs one at least every hour. Download finer data."
                    )
                if solar:
                    series = with_dark_nights(series)
                if source.shift_to:
                    zone = parse_zone(self._timezone) if self._timezone else None
                    series = shifted_to(series, to_seconds(source.shift_to, zone))
                shifted, trusted = source.shift_to is not None, bool(options.trust_values)
                terms.append(Term(series, label, source.scale, shifted, source.every_year, trusted))
        return terms

    def _read(self, source: SourceSpec, kind: Quantity, options: ReadOptions) -> dict[str, Series]:
        """The source's series, by the labels that messages give them."""
        files = tuple(source.file), options.for_parsing()
        if files not in self._recordings:
            paths = [path for pattern in source.file for path in expand(pattern, self._folder)]
            self._recordings[files] = Recording(read_files(paths, files[1]), files[1])
        recording, found = self._recordings[files], {}
        recording.options = options  # Each source has its own for units, clocks and counters.
        choose = _choose_plain if kind == "other" else partial(_choose, kind=kind)
        for name, unit in choose(recording, source.column).items():
            if (key := (recording, name, options)) not in self._series:
                self._series[key] = recording.series(name, unit)
            file = recording.label.removeprefix(f"{self._folder}{os.sep}")
            found[f"{name!r} in {file}"] = self._series[key]
        return found


def _choose(recording: Recording, columns: list[str], kind: Quantity) -> dict[str, Unit]:
    """The source's columns with their units. It need not name the only one of its kind."""
    named = [recording.find_one(column) for column in columns]
    named = named or ([] if recording.plain() else list(recording.channels)[:1])
    units = recording.usable(named)
    unstated = [n for n in named or recording.plain() if recording.stated_unit(n) is None]
    if unstated and (not units or any(name not in units for name in named)):
        raise recording.no_unit_error(unstated, kind == "price")
    for name in named:
        if (unit := units.get(name) or recording.stated_unit(name)) and unit.kind != kind:
            what = "electricity" if unit.of_fuel else kind
            fault = f"{name!r} is in {unit.label}, not a unit of {what}"
            raise InputError(f"{recording.label}: {fault}.")
    units = {name: unit for name, unit in units.items() if unit.kind == kind}
    if not named and len(units) != 1:
        choices = ", ".join(map(repr, list(units or recording.channels)[:12]))
        raise InputError(
            f"{recording.label} has {len(units)} columns of {kind}. Choose from {choices} with "
            'column = "...".'
        )
    for (name, unit), given in product(units.items(), recording.options.unit):
        if unit != parse_unit(given):
            raise InputError(
                f"{recording.label} says that {name!r} is in {unit.label}, not {given}. "
                "Remove the key unit. If the file is wrong, correct it with the key scale."
            )
    return units


def _choose_plain(recording: Recording, columns: list[str]) -> dict[str, Unit]:
    """The same for a temperature or an efficiency, whose numbers are taken as they stand."""
    names = [recording.find_one(column) for column in columns] or recording.plain()
    if not columns and len(names) != 1:
        choices = ", ".join(map(repr, list(recording.channels)[:12]))
        raise InputError(f'{recording.label}: choose from {choices} with column = "...".')
    units = {name: recording.stated_unit(name) or Unit("other", 1.0, "") for name in names}
    for name, unit in units.items():
        if unit.is_metered or "f" in unit.label or "fahrenheit" in fold(name):
            raise InputError(
                f"{recording.label}: {name!r} is in {unit.label or 'Fahrenheit'}. An efficiency "
                "has no unit, and a temperature must be in degrees Celsius."
            )
    return units


def citylearn_terms(
    spec: CityLearnSpec, folder: Path, zone: tzinfo | None
) -> tuple[dict[str, tuple[Term, Term]], list[Term], list[Term]]:
    """From the first midnight: each building's load and solar, and any price and carbon."""
    path = folder / spec.folder.replace("\\", "/")
    data = read_citylearn(path)
    step = data.slot_minutes * 60
    skip = -(data.start.hour * 60 + data.start.minute) % 1440 // data.slot_minutes
    starts = to_seconds(data.start, zone) + step * np.arange(skip, len(data.load_kwh))
    ends = starts + step

    def term(name: str, values: NDArray[np.floating], unit: str) -> Term:
        if not np.isfinite(values).all():
            row = np.isfinite(values).argmin() + 2
            raise InputError(f"{path}: row {row} of the {name} is not a finite number.")
        kept = values[skip:].astype(np.float64)
        series = Series(name, parse_unit(unit), starts, ends, kept, step, zone)
        return Term(series, f"the {name} in {path}", trusted=True)

    columns = {fold(name): index for index, name in enumerate(data.names)}
    buildings = {}
    for wanted in spec.buildings or data.names:
        index = columns.get(fold(wanted), columns.get(f"building {wanted}"))
        if index is None:
            raise InputError(f"{path} has no building {wanted!r}.{suggest(wanted, data.names)}")
        name = data.names[index]
        buildings[name] = (
            term(f"load of {name}", data.load_kwh[:, index], "kWh"),
            term(f"solar of {name}", data.solar_kwh[:, index], "kWh"),
        )
    price = [] if data.price is None else [term("price", data.price, "$/kWh")]
    carbon = [] if data.carbon is None else [term("carbon", data.carbon, "kg/kWh")]
    return buildings, price, carbon

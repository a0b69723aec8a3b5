"""Guessing from their names which series are whose load, solar, import and export."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from pathlib import Path

from essm_env.data.spelling import words
from essm_env.data.spelling.units import names_price
from essm_env.data.stage2_channels.layouts import likely_readings
from essm_env.data.stage3_series.nights import with_dark_nights
from essm_env.data.stage3_series.recording import Recording
from essm_env.data.survey import Survey, check_selected, selected
from essm_env.data.template.columns import HOME_ROLES, Column, Stated, owner_of, read_columns
from essm_env.data.template.flows import Roles, settle_roles
from essm_env.errors import check_choice

_RATES = ("price", "export_price", "carbon")
# A household as (the file's part of its name, the column's part).
_Place = tuple[str, str]


@dataclass
class Community:
    """``rates`` has the candidates for "price", "export_price" and "carbon"."""

    homes: dict[str, Roles]
    rates: Roles
    notes: list[str]
    unsettled: list[str]

    def picks(self) -> list[Column]:
        groups = (own for roles in (*self.homes.values(), self.rates) for own in roles.values())
        return [column for own in groups for column in own]


def guess_community(surveys: list[Survey], flags: Sequence[str]) -> Community:
    """Households and prices from what the files hold. A flag is "COLUMN=ROLE"."""
    stated, notes = dict(map(_stated, flags)), list[str]()
    check_selected(surveys, list(stated))
    roles = [{n: stated[t] for t in stated for n in selected(s.recording, t)} for s in surveys]
    homes, rates = _find_homes(surveys, roles, notes), Roles()
    for survey, own in zip(surveys, roles, strict=True):
        for one in (one for one in survey.series if one.unit.kind != "energy"):
            selling = words.role(f"{_stem(survey.recording)} {one.name}") == "grid_export"
            role = own.get(one.name, "export_" * selling + one.unit.kind)
            rates.setdefault(role, []).append(Column(survey, one, role, stated=one.name in own))
    rates = {r: [c for c in rates[r] if c.stated] or rates[r] for r in _RATES if r in rates}
    unsettled = [text for name, own in homes.items() if (text := _missing_flow(name, own))]
    community = Community(homes, rates, notes, unsettled)
    used = {(id(pick.survey), pick.series.name) for pick in community.picks()}
    unused = [repr(one.name) for s in surveys for one in s.series if (id(s), one.name) not in used]
    for survey, own in zip(surveys, roles, strict=True):
        for name, reason in survey.left_out.items():
            where, priced = f"{name!r} in {survey.recording.label}", names_price(name)
            column = survey.recording.channels[name][0].column
            reading = words.role(column) and likely_readings([column], "energy")
            wanted = "price" not in rates if priced else reading or not survey.series
            if reason == "no unit" and wanted:
                advice = "Name it, as in --unit ct/kWh." if priced else "Name it with --unit."
                unsettled.append(f"{where} is not used, as its unit is unknown. {advice}")
            elif name in own and any(map(survey.recording.find, stated)):
                unsettled.append(f"{where} is not used ({reason}). Name it with --column too.")
            elif "electricity" in reason or not survey.series:
                notes.append(f"Left out {where}: {reason}.")
    if unused:
        notes.append(f"Not used: {', '.join(unused[:12])}{', ...' if len(unused) > 12 else ''}.")
    return community


def _stated(flag: str) -> tuple[str, str]:
    text, _, role = flag.rpartition("=")
    role = {"import": "grid_import", "export": "grid_export"}.get(role, role)
    check_choice(
        "role, in --role COLUMN=ROLE,", role if text else flag + "=", (*HOME_ROLES, *_RATES, "none")
    )
    return text, role


def _stem(recording: Recording) -> str:
    sheet = recording.sheets[0]
    several = sheet.sheet and sheet.source != sheet.file and len(recording.sheets) == 1
    stem = Path(sheet.file.removesuffix(".gz")).stem
    return f"{stem} {re.sub(r'[.](csv|txt|tsv|xlsx)$', '', sheet.sheet or '')}" if several else stem


def _find_homes(surveys: list[Survey], roles: list[Stated], notes: list[str]) -> dict[str, Roles]:
    places: dict[_Place, list[Column]] = {}
    names: dict[_Place, str] = {}
    for survey, stated in zip(surveys, roles, strict=True):
        stem = _stem(survey.recording)
        columns = read_columns(survey, stem, stated, notes)
        if meter := _other_phases(places, columns):
            names[meter] = (
                words.in_common([names[meter], stem]).removesuffix("phase").strip() or stem
            )
        file_part = owner_of(stem) if words.role(stem) else stem
        for column in columns:
            place = meter or _free_place(places, file_part, column)
            places.setdefault(place, []).append(column)
            names.setdefault(place, place[1] or place[0].strip() or stem)
    _attach_lone_solar(places, names, notes)
    uses, homes = Counter(names[place] for place in places), {}
    for number, (place, columns) in enumerate(places.items(), 1):
        name = names[place] if uses[names[place]] == 1 else f"{names[place]} {number}"
        homes[name] = own = settle_roles(name, columns, notes)
        if "solar" in own:  # as the scenario will see it
            own["solar"] = [replace(c, series=with_dark_nights(c.series)) for c in own["solar"]]
    return homes


def _other_phases(places: dict[_Place, list[Column]], columns: list[Column]) -> _Place | None:
    """For a file of one phase, the household of the likest files that lack that phase."""

    def phases(some: list[Column]) -> set[str | None]:
        return {dict(column.part).get("phase") for column in some}

    if len(own := phases(columns)) != 1 or None in own:
        return None
    label = columns[0].recording.label
    return max(
        (place for place in places if not phases(places[place]) & {None, *own}),
        key=lambda place: SequenceMatcher(None, places[place][0].recording.label, label).ratio(),
        default=None,
    )


def _free_place(places: dict[_Place, list[Column]], file_part: str, column: Column) -> _Place:
    """Where a series goes. Files of one name in different folders are different households."""

    def rivals(place: _Place) -> list[Column]:
        return [other for other in places.get(place, []) if other.role == column.role]

    place = file_part, column.owner
    if column.owner:  # load.csv and solar.csv may each have a column for every home
        for known in (known for known in places if known[1] == column.owner):
            if all(other.recording is column.recording for other in rivals(known)):
                return known
    while any(other.recording is not column.recording for other in rivals(place)):
        place = f"{place[0]} ", place[1]
    return place


def _attach_lone_solar(
    places: dict[_Place, list[Column]], names: dict[_Place, str], notes: list[str]
) -> None:
    """One inverter's file and one meter's file are one household."""
    roles = {place: {column.role for column in columns} for place, columns in places.items()}
    panels = [place for place in places if roles[place] == {"solar"}]
    meters = [place for place in places if "solar" not in roles[place]]
    if len(places) == 2 and panels and meters:
        places[meters[0]] += places.pop(panels[0])
        notes.append(f"Took {names[panels[0]]!r} for the solar of {names[meters[0]]!r}.")


def _missing_flow(name: str, roles: Roles) -> str | None:
    if not {"load", "grid_import"} & set(roles):
        return (
            f"Household {name!r} has NO LOAD, only solar. Give it a load or a grid_import, "
            "or move its solar to the household that it belongs to."
        )
    if set(roles) == {"grid_import", "solar"} and all(
        pick.series.values.min() >= 0 for pick in roles["grid_import"]
    ):
        return (
            f"Household {name!r} has solar but no grid_export, so all of its solar counts "
            "as used at home. If it exports, its load is too high."
        )
    return None

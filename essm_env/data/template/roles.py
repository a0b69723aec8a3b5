"""Guessing from their names which series are whose load, solar, import and export."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from essm_env.data.spelling import words
from essm_env.data.spelling.units import names_price
from essm_env.data.stage3_series.nights import with_dark_nights
from essm_env.data.stage3_series.recording import Recording
from essm_env.data.stage3_series.series import Series
from essm_env.data.survey import Survey
from essm_env.data.template.columns import Column, owner_of, read_columns
from essm_env.data.template.flows import settle_roles
from essm_env.errors import InputError

# A household as (the file's part of its name, the column's part).
_Place = tuple[str, str]


class Pick(NamedTuple):
    recording: Recording
    series: Series


@dataclass
class Home:
    name: str
    roles: dict[str, list[Pick]]


@dataclass
class Community:
    homes: list[Home]
    price: Pick | None
    export_price: Pick | None
    carbon: Pick | None
    notes: list[str]

    def picks(self) -> list[Pick]:
        energy = [pick for home in self.homes for picks in home.roles.values() for pick in picks]
        return energy + [pick for pick in (self.price, self.export_price, self.carbon) if pick]


def guess_community(surveys: list[Survey]) -> Community:
    """Households and prices from what the files hold, with a note on each doubtful guess."""
    notes: list[str] = []
    found = _find_homes(surveys, notes)
    picks = [Pick(survey.recording, series) for survey in surveys for series in survey.series]
    prices = [pick for pick in picks if pick.series.unit.kind == "price"]
    selling = [
        p for p in prices if words.role(f"{_stem(p.recording)} {p.series.name}") == "grid_export"
    ]
    community = Community(
        found,
        next((pick for pick in prices if not any(pick is other for other in selling)), None),
        next(iter(selling), None),
        next((pick for pick in picks if pick.series.unit.kind == "carbon"), None),
        notes,
    )
    used = {(id(pick.recording), pick.series.name) for pick in community.picks()}
    if unused := [
        repr(p.series.name) for p in picks if (id(p.recording), p.series.name) not in used
    ]:
        notes.append(f"Not used: {', '.join(unused[:12])}{', ...' if len(unused) > 12 else ''}.")
    for survey in surveys:
        notes += [
            f"{name!r} in {survey.recording.label} is not used, as its unit is unknown. Name it, "
            "as in --unit ct/kWh."
            for name, reason in survey.left_out.items()
            if reason == "no unit" and names_price(name) and not community.price
        ]
    return community


def _stem(recording: Recording) -> str:
    sheet = recording.sheets[0]
    several = sheet.sheet and sheet.source != sheet.file and len(recording.sheets) == 1
    return f"{Path(sheet.file).stem} {sheet.sheet}" if several else Path(sheet.file).stem


def _find_homes(surveys: list[Survey], notes: list[str]) -> list[Home]:
    places: dict[_Place, list[Column]] = {}
    names: dict[_Place, str] = {}
    for survey in surveys:
        stem = _stem(survey.recording)
        file_role = words.role(stem)
        for column in read_columns(survey, file_role, notes):
            place = _free_place(places, owner_of(stem) if file_role else stem, column)
            places.setdefault(place, []).append(column)
            names.setdefault(place, place[1] or place[0].strip() or stem)
    if not places:
        raise InputError(
            "None of the files has a household's load, solar, import or export at least every hour."
        )
    _attach_lone_solar(places, names, notes)
    uses = Counter(names[place] for place in places)
    homes = []
    for number, (place, columns) in enumerate(places.items(), 1):
        name = names[place] if uses[names[place]] == 1 else f"{names[place]} {number}"
        roles = settle_roles(name, columns, notes)
        homes.append(Home(name, {role: [_pick(c, role) for c in roles[role]] for role in roles}))
    # These go first, as only so many notes are shown.
    notes[:0] = filter(None, map(_missing_flow, homes))
    return homes


def _pick(column: Column, role: str) -> Pick:
    """The series as the scenario will see it."""
    series = with_dark_nights(column.series) if role == "solar" else column.series
    return Pick(column.recording, series)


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


def _missing_flow(home: Home) -> str | None:
    if not {"load", "grid_import"} & set(home.roles):
        return (
            f"Household {home.name!r} has NO LOAD, only solar. Give it a load or a grid_import, "
            "or move its solar to the household that it belongs to."
        )
    if set(home.roles) == {"grid_import", "solar"} and all(
        pick.series.values.min() >= 0 for pick in home.roles["grid_import"]
    ):
        return (
            f"Household {home.name!r} has solar but no grid_export, so all of its solar counts "
            "as used at home. If it exports, its load is too high."
        )
    return None

"""Guessing from their names which series are whose load, solar, import and export."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from essm_env.errors import InputError
from essm_env.meters import words
from essm_env.meters.dates import HOUR
from essm_env.meters.reader import Recording
from essm_env.meters.series import Series
from essm_env.meters.survey import Survey
from essm_env.meters.words import fold


class Pick(NamedTuple):
    recording: Recording
    series: Series


@dataclass
class Home:
    name: str
    roles: dict[str, list[Pick]] = field(default_factory=dict)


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
    homes: dict[tuple[str, str], Home] = {}
    for survey in surveys:
        for place, role, pick in _roles(survey, notes):
            place = _free_place(homes, place, role, pick)
            home = homes.setdefault(
                place, Home(place[1] or place[0].strip() or _stem(survey.recording))
            )
            home.roles.setdefault(role, []).append(pick)
    if not homes:
        raise InputError("None of the files has a household's energy at least every hour.")
    found = _attach_lone_solar(list(homes.values()), notes)
    names = Counter(home.name for home in found)
    for number, home in enumerate(found, 1):
        _settle_roles(home)
        if names[home.name] > 1:
            home.name = f"{home.name} {number}"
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
    used = {id(pick.series) for pick in community.picks()}
    if unused := [repr(pick.series.name) for pick in picks if id(pick.series) not in used]:
        notes.append(f"Not used: {', '.join(unused[:12])}{', ...' if len(unused) > 12 else ''}.")
    return community


def _stem(recording: Recording) -> str:
    sheet = recording.sheets[0]
    several = sheet.sheet and sheet.source != sheet.file and len(recording.sheets) == 1
    return f"{Path(sheet.file).stem} {sheet.sheet}" if several else Path(sheet.file).stem


def _owner(name: str) -> str:
    """What is left of a name without the words for what is measured: whose it is."""
    rest = fold(re.sub(r"\bA[+-](?!\w)| #\d+$", "", name))
    for pattern in (*words.ROLES.values(), words.FILLER, words.RATE_PERIOD):
        rest = pattern.sub(" ", rest)
    return " ".join(rest.split())


def _roles(survey: Survey, notes: list[str]) -> list[tuple[tuple[str, str], str, Pick]]:
    """Each series of energy with its role, and its household as (file's part, column's part)."""
    recording, stem = survey.recording, _stem(survey.recording)
    energy = [one for one in survey.series if one.unit.kind == "energy" and one.step <= HOUR]
    energy = [one for one in energy if not re.search(r"\b(gas|gaz|water)\b", fold(one.name))]
    roles = {
        one.name: words.role(one.name) or words.role(recording.channels[one.name][0].column)
        for one in energy
    }
    if energy and not any(roles.values()):
        guess = words.role(stem) or "load"
        roles = dict.fromkeys(roles, guess)
        notes.append(f"No column of {recording.label} names its role; took {guess}.")
    owners = {name: _owner(name) for name, role in roles.items() if role}
    # One column for each role is one household, whatever else the names say.
    uses = Counter(roles[name] for name in owners)
    single = max(uses.values(), default=0) == 1 and not re.search(r"\d", "".join(owners.values()))
    place = _owner(stem) if words.role(stem) else stem
    return [
        ((place, "" if single else owners[one.name]), role, Pick(recording, one))
        for one in energy
        if (role := roles[one.name])
    ]


def _free_place(
    homes: dict[tuple[str, str], Home], place: tuple[str, str], role: str, pick: Pick
) -> tuple[str, str]:
    """Where a series goes. Files of one name in different folders are different households."""
    if place[1]:  # load.csv and solar.csv may each have a column for every home
        place = next((p for p in homes if p[1] == place[1] and role not in homes[p].roles), place)
    while place in homes and any(
        other.recording is not pick.recording for other in homes[place].roles.get(role, [])
    ):
        place = f"{place[0]} ", place[1]
    return place


def _attach_lone_solar(homes: list[Home], notes: list[str]) -> list[Home]:
    """One inverter's file and one meter's file are one household."""
    panels = [home for home in homes if set(home.roles) == {"solar"}]
    if len(homes) == 2 and len(panels) == 1:
        (other,) = (home for home in homes if home is not panels[0])
        if "solar" not in other.roles:
            other.roles["solar"] = panels[0].roles["solar"]
            notes.append(f"Took {panels[0].name!r} for the solar of {other.name!r}.")
            return [other]
    return homes


def _settle_roles(home: Home) -> None:
    """Leaves one way to the load, and no energy counted twice."""
    roles = home.roles
    for role, picks in roles.items():
        picks = [pick for pick in picks if pick.series.unit.quantity == "energy"] or picks
        whole = [pick for pick in picks if not _is_part(pick.series.name)]
        roles[role] = [min(whole, key=lambda pick: pick.series.step)] if whole else picks
    if "load" in roles and "grid_export" in roles and not {"grid_import", "solar"} & set(roles):
        roles["grid_import"] = roles.pop("load")  # beside feed-in, "consumption" is from the grid
    if "load" in roles and ("solar" in roles or "grid_export" not in roles):
        roles.pop("grid_import", None)
        roles.pop("grid_export", None)
    elif "grid_import" in roles:
        roles.pop("load", None)
    elif "grid_export" in roles:
        roles.setdefault("solar", roles.pop("grid_export"))


def _is_part(name: str) -> bool:
    """Whether a series is one circuit or one rate period, to be added to its like."""
    part = words.RATE_PERIOD.search(fold(name)) or re.search(
        r"\b(gc|cl|[eb]\d|8 [1-9])\b", fold(name)
    )
    return part is not None

"""Guessing from their names which series are whose load, solar, import and export."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from pathlib import Path

from essm_bench.template.columns import HOME_ROLES, Column, Stated, is_aside, read_columns
from essm_bench.template.flows import Roles, settle_roles
from essm_env.data.notes import NO_UNIT, Doubt, Note, figure
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import HOUR
from essm_env.data.spelling.units import names_price
from essm_env.data.stage2_channels.column_units import likely_readings
from essm_env.data.stage3_series.nights import with_dark_nights
from essm_env.data.stage3_series.recording import Recording
from essm_env.data.stage3_series.series import Series
from essm_env.data.survey import Survey, check_selected, selected
from essm_env.errors import check_choice

_RATES = ("price", "export_price", "carbon")
# A household as (the file's part of its name, the column's part).
_Place = tuple[str, str]


@dataclass
class Community:
    """``rates`` has the candidates for "price", "export_price" and "carbon".

    ``notes`` are the guesses, and ``left_out`` has a reason for each column that is not used.
    """

    homes: dict[str, Roles]
    rates: Roles
    notes: list[Note]
    unsettled: list[Note]
    left_out: list[tuple[str, str, str]]

    def picks(self) -> list[Column]:
        groups = (own for roles in (*self.homes.values(), self.rates) for own in roles.values())
        return [column for own in groups for column in own]


def guess_community(surveys: list[Survey], flags: Sequence[str]) -> Community:
    """Households and prices from what the files hold. A flag is "COLUMN=ROLE"."""
    stated, notes = dict(map(_stated, flags)), list[Note]()
    check_selected(surveys, list(stated))
    roles = [{n: stated[t] for t in stated for n in selected(s.recording, t)} for s in surveys]
    homes, rates = _find_homes(surveys, roles, notes), Roles()
    for survey, own in zip(surveys, roles, strict=True):
        for one in (one for one in survey.series if one.unit.kind != "energy"):
            selling = words.role(f"{_stem(survey.recording)} {one.name}") == "grid_export"
            role = own.get(one.name, "export_" * selling + one.unit.kind)
            rates.setdefault(role, []).append(Column(survey, one, role, stated=one.name in own))
    rates = {r: [c for c in rates[r] if c.stated] or rates[r] for r in _RATES if r in rates}
    unsettled = [note for name, own in homes.items() for note in _missing_flow(name, own)]
    unsettled += [(about, str(note)) for about, note in notes if isinstance(note, Doubt)]
    community = Community(homes, rates, [n for n in notes if n not in unsettled], unsettled, [])
    for survey, own in zip(surveys, roles, strict=True):
        _account_for(survey, own, community)
    return community


def _account_for(survey: Survey, stated: Stated, community: Community) -> None:
    """Lists every column that is not used. One that may well be wanted is also unsettled."""
    recording, label = survey.recording, survey.recording.label
    picks = {pick.series.name: pick for pick in community.picks() if pick.survey is survey}
    for one in (one for one in survey.series if one.name not in picks):
        total = f" ({figure(one.total)} kWh)" if one.unit.kind == "energy" else ""
        reason = "its role is given as none" if stated.get(one.name) == "none" else _why_unused(one)
        community.left_out.append((label, f"{one.name!r}{total}", reason))
    for name, reason in survey.left_out.items():
        where, column = f"{name!r} in {label}", recording.channels[name][0].column
        community.left_out.append((label, repr(name), reason))
        reading = (words.role(column) and likely_readings([column], "energy")) or not survey.series
        wanted = "price" not in community.rates if names_price(name) else reading
        if reason == NO_UNIT and wanted:
            advice = "essm data inspect with its --column shows what each --unit leads to."
            community.unsettled.append((where, f"It is not used, as its unit is unknown. {advice}"))
        elif name in stated and stated[name] != "none" and reason != NO_UNIT:
            community.unsettled.append((where, "It has a role, but needs --column to be read."))
    if len({pick.owner for pick in picks.values() if pick.channel.untitled}) > 1:
        fault = "Its tables have one title and the same times, so they may not be households."
        community.unsettled.append((label, f'{fault} Choose one, as in --column "table 2".'))


def _why_unused(series: Series) -> str:
    if series.unit.kind != "energy":
        return "another column has its role"
    if series.step > HOUR:
        return f"a value only every {series.step / HOUR:g} hours"
    if not series.values.any():
        return "only zeros"
    if is_aside(series.name):
        return "taken for one device, or for a flow inside the home"
    if role := "net" if words.is_net(series.name) else words.role(series.name):
        return f"taken for {role}, which is not needed beside the columns in use"
    return "no role was found for it, and --role can give one"


def _stated(flag: str) -> tuple[str, str]:
    text, _, role = flag.rpartition("=")
    role = {"import": "grid_import", "export": "grid_export"}.get(role, role)
    roles = (*HOME_ROLES, *_RATES, "none")
    check_choice("role, in --role COLUMN=ROLE,", role if text else flag + "=", roles)
    return text, role


def _stem(recording: Recording) -> str:
    sheet = recording.sheets[0]
    several = sheet.sheet and sheet.source != sheet.file and len(recording.sheets) == 1
    stem = Path(sheet.file.removesuffix(".gz")).stem
    return f"{stem} {re.sub(r'[.](csv|txt|tsv|xlsx)$', '', sheet.sheet or '')}" if several else stem


def _find_homes(surveys: list[Survey], roles: list[Stated], notes: list[Note]) -> dict[str, Roles]:
    places: dict[_Place, list[Column]] = {}
    names: dict[_Place, str] = {}
    stems = [_stem(survey.recording) for survey in surveys]
    files = [read_columns(*each, notes) for each in zip(surveys, stems, roles, strict=True)]
    for stem, columns in zip(stems, _without_shared_owners(files), strict=True):
        if meter := _other_phases(places, columns):
            shared = words.in_common([names[meter], stem])
            names[meter] = shared.removesuffix("phase").strip() or stem
        file_part = words.owner(stem) if words.role(stem) else stem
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


def _without_shared_owners(files: list[list[Column]]) -> list[list[Column]]:
    """A word that several homes' files all have, such as the 60 in "KWH 60 Forbruk", names none."""
    single = [columns for columns in files if len({column.owner for column in columns}) == 1]
    uses = Counter(pair for columns in single for pair in {(c.owner, c.role) for c in columns})
    shared = {owner for (owner, _), count in uses.items() if count > 1}
    return [
        [replace(c, owner="") for c in columns] if {c.owner for c in columns} <= shared else columns
        for columns in files
    ]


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
    places: dict[_Place, list[Column]], names: dict[_Place, str], notes: list[Note]
) -> None:
    """One inverter's file and one meter's file are one household."""
    roles = {place: {column.role for column in columns} for place, columns in places.items()}
    panels = [place for place in places if roles[place] == {"solar"}]
    meters = [place for place in places if "solar" not in roles[place]]
    if len(places) == 2 and panels and meters:
        places[meters[0]] += places.pop(panels[0])
        notes.append((names[meters[0]], f"Took {names[panels[0]]!r} for its solar, as a guess."))


def _missing_flow(name: str, roles: Roles) -> list[Note]:
    if not {"load", "grid_import"} & set(roles):
        advice = (
            "Give it a load or a grid_import, or move its solar to the right household. For a roof "
            "that belongs to all, change its [[households]] to [[common]]."
        )
        return [("", f"Household {name!r} has NO LOAD, only solar. {advice}")]
    unsigned = all(pick.series.values.min() >= 0 for pick in roles.get("grid_import", []))
    if set(roles) == {"grid_import", "solar"} and unsigned:
        fault = "It has solar but no grid_export, so all of its solar counts as used at home."
        return [(name, f"{fault} If it exports, its load is too high.")]
    return []

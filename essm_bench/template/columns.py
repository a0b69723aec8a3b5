"""What the names of one file's columns say: each one's role, and whose it is."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np

from essm_env.data.notes import Note, listed
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.stage2_channels.channel import Channel
from essm_env.data.stage3_series.recording import Recording
from essm_env.data.stage3_series.series import Series
from essm_env.data.stage3_series.zones import utc_offsets
from essm_env.data.survey import Survey

Stated = dict[str, str]  # the roles that the user gave, by column
HOME_ROLES = ("load", "solar", "grid_import", "grid_export", "net")
_PHASE = re.compile(r"\b(?:l ?[123]|(?:ph|f)ase ?(?:l?[123]|[abc]))\b")
_LETTER = re.compile(r"[(\[]\s*([A-Za-z])\s*[)\]]")
_PARTS = {
    "period": words.RATE_PERIOD,
    "circuit": re.compile(r"\b(?:[eb]\d|(?:[89]|29) [1-9])\b"),
    "string": re.compile(r"\b(?:[pe]pv|mppt|string) ?\d+\b"),
}
_REGISTER = re.compile(rf"{words.OBIS.pattern}(?: [A-Z]\.\d\d)?")  # as in Austria's 1.9.0 G.01
_PLACES = r"grid|pv|solar|battery|consumers?|loads?|home|house"
_FLOW = re.compile(rf"\b({_PLACES}) to ({_PLACES})\b")
_HOME = re.compile(r"home|house|household|haus|site|building|maison|casa")


@dataclass(frozen=True)
class Column:
    """A series in one role: a scenario file's, ``net``, or ``controlled`` load.

    A ``part`` is its kinds with their names, such as ``(("phase", "l1"),)``. Parts of the same
    kinds add up to a whole.
    """

    survey: Survey
    series: Series
    role: str
    owner: str = ""
    part: tuple[tuple[str, str], ...] = ()
    stated: bool = False  # by the user
    scale: int = 1

    @property
    def recording(self) -> Recording:
        return self.survey.recording

    @property
    def channel(self) -> Channel:
        return self.recording.channels[self.series.name][0]


def read_columns(survey: Survey, stem: str, roles: Stated, notes: list[Note]) -> list[Column]:
    """The file's columns of household energy. Without an owner they are the file's one home's."""
    energy = [one for one in survey.series if one.unit.kind == "energy" and one.step <= HOUR]
    stated = [Column(survey, s, roles[s.name], stated=True) for s in energy if s.name in roles]
    energy = [one for one in energy if one.name not in roles]
    flows = _flows(survey, energy)
    energy = _without_idle_rates([one for one in energy if not is_aside(one.name)])
    letters = [m[1].lower() for one in energy if (m := _LETTER.search(one.name))]
    one_phase = len(letters) == len(energy) and set(letters) in ({"a"}, {"b"}, {"c"})
    lettered = one_phase or set(letters) == set("abc")
    numbered = not any(re.search(r"\bl ?[4-9]\b", words.fold(one.name)) for one in energy)
    columns = _as_rates([_column(survey, one, lettered, numbered) for one in energy], notes)
    columns = _guess_roles(columns, {column.role for column in columns + flows + stated}, notes)
    if columns and not flows and not stated and not any(column.role for column in columns):
        sunny = words.role(columns[0].channel.title) == "solar" or all(map(_is_dark, energy))
        guess = words.role(stem) or ("solar" if sunny else "load")
        columns = [replace(column, role=guess) for column in columns]
        note = f"No column names its role. Took {guess}, as a guess."
        notes.append((survey.recording.label, note))
    columns = _settle_owners([column for column in columns if column.role], notes) + flows
    for column in (column for column in stated if column.role in HOME_ROLES):
        # Several columns of one stated role are households, named by the words that they differ in.
        shared = words.in_common([c.series.name for c in stated if c.role == column.role]).split()
        own = (word for word in words.split(column.series.name).split() if word not in shared)
        columns.append(replace(column, owner=" ".join(own)))
    phase = _PHASE.search(words.split(stem))
    if phase and not any("phase" in dict(column.part) for column in columns):
        columns = [replace(c, part=(*c.part, ("phase", phase[0]))) for c in columns]
    return [_signed(column, {c.role for c in columns}, notes) for column in columns]


def _without_idle_rates(energy: list[Series]) -> list[Series]:
    """Columns of zeros must not take the load from the one with values, whose name is unknown."""
    drawn = [one for one in energy if words.role(one.name) not in ("solar", "grid_export")]
    live = [one.name for one in drawn if one.values.any()]
    idle = {one.name for one in drawn if len(live) == 1 and not words.role(live[0])} - {*live}
    return [one for one in energy if one.name not in idle]


def _is_dark(series: Series) -> bool:
    """Whether it is nothing in the same 6 to 18 hours of every day, and those are the night."""
    hours = (series.starts + utc_offsets(series.starts, series.zone)) % DAY // HOUR
    by_hour = np.bincount(hours, np.abs(series.values), 24)
    dark = by_hour < 1e-3 * by_hour.max()
    at_night = dark[:3].all() or series.zone == UTC  # UTC does not say where the night is.
    return bool(series.end - series.start >= DAY and 6 <= dark.sum() <= 18 and at_night)


def _signed(column: Column, roles: set[str], notes: list[Note]) -> Column:
    """Some meters count what leaves the home as negative, in a column of its own or in one."""
    values, role = column.series.values, column.role
    negative = -values[values < 0].sum() / (np.abs(values).sum() or 1) * (role != "net")
    scale = -1 if negative > 0.95 or (negative > 0.05 and role == "grid_export") else 1
    if negative > 0.95 and role == "solar" and "load" in roles and not column.stated:
        role = "grid_export"
    elif 0.05 < negative <= 0.95 and role in ("load", "grid_export"):
        role = "net"
    if (role, scale) != (column.role, 1):
        note = f"{column.series.name!r} has negative values, so took {scale} times it as {role}."
        notes.append((column.recording.label, note))
    return replace(column, role=role, scale=scale)


def is_aside(name: str) -> bool:
    aside = words.mentions(words.SIDE_FLOW, name) or _FLOW.search(words.split(name))
    return bool(aside) and not words.mentions(words.WITH_OR_WITHOUT, name)


def _flows(survey: Survey, energy: list[Series]) -> list[Column]:
    """Columns such as "PV to grid", as parts of the roles at their two ends."""
    flows = []
    for one in energy:
        if match := _FLOW.search(words.split(one.name)):
            source, sink = match[1].replace("solar", "pv"), match[2]
            flows.append((one, source, sink if sink in ("grid", "battery") else "home"))
    known = {(source, sink) for _, source, sink in flows}
    return [
        Column(survey, one, role, "", (("flow", f"{source} {sink}"),))
        for one, source, sink in flows
        for role, holds in {
            "load": sink == "home" and {("grid", "home"), ("pv", "home")} <= known,
            "solar": source == "pv" and {("pv", "grid"), ("pv", "home")} <= known,
            "grid_import": source == "grid" and ("grid", "home") in known,
            "grid_export": sink == "grid" and ("pv", "grid") in known,
        }.items()
        if holds
    ]


def _column(survey: Survey, series: Series, lettered: bool, numbered: bool) -> Column:
    """``lettered`` and ``numbered`` say whether "(A)" and "L1" are phases in this file."""
    name, channel = series.name, survey.recording.channels[series.name][0]
    role, kind = words.role(name) or words.role(channel.column), words.role(channel.about)
    role = (kind or role if role in (None, "load") else role) or ""
    if words.is_net(name):
        role = "net"
    elif role in ("", "load") and words.mentions(words.CONTROLLED_LOAD, name):
        role = "controlled"
    if lettered and not _HOME.search(words.fold(name)):
        name = _LETTER.sub(r" phase \1 ", name)
    patterns = _PARTS | ({"phase": _PHASE} if numbered else {})
    folded = words.split(name)
    found = {kind: " ".join(pattern.findall(folded)) for kind, pattern in patterns.items()}
    part = tuple((kind, text) for kind, text in found.items() if text)
    for kind in {"phase", "string"} & dict(part).keys():
        name = folded = patterns[kind].sub(" ", folded)
    return Column(survey, series, role, words.owner(name), part)


def _as_rates(columns: list[Column], notes: list[Note]) -> list[Column]:
    """Columns of one role are the rates of one flow if each names another rate, or they take turns.

    What else their names say, such as the 1 in "Electricity 1 (low tariff)", then names no home.
    """
    rates: list[Column] = []
    for role in dict.fromkeys(column.role for column in columns):
        own = [c for c in columns if c.role == role and (c.owner or "period" in dict(c.part))]
        periods = {dict(column.part).get("period") for column in own}
        if len(own) > 1 and None not in periods and len(periods) == len(own):
            rates += own
        elif _take_turns([c.series for c in own]) and words.in_common([c.series.name for c in own]):
            names = listed([repr(column.series.name) for column in own])
            notes.append((own[0].recording.label, f"Added up {names}, as rates that take turns."))
            rates += own
    names_of_rates = {column.owner for column in rates} - {""}
    return [
        replace(c, owner="", part=(("period", c.series.name),))
        if c.owner in names_of_rates or any(c is rate for rate in rates)
        else c
        for c in columns
    ]


def _take_turns(series: list[Series]) -> bool:
    """Whether, over the same time, hardly ever more than one of them has any energy."""
    live = [one for one in series if one.values.any()]
    if len(live) < 2 or not all(np.array_equal(one.starts, live[0].starts) for one in live):
        return False
    running = np.count_nonzero([one.values for one in live], axis=0)
    return bool(np.mean(running == 1) > 0.85)


def _guess_roles(columns: list[Column], named: set[str], notes: list[Note]) -> list[Column]:
    """Roles for names that say little, such as "Home" or "Pac", from the columns beside them."""
    guesses: dict[str, str] = {}
    unnamed = {column.owner for column in columns if not column.role}
    if {"ae", "as"} <= unnamed:  # active energy "entrante" and "saliente"
        guesses |= {"ae": "grid_import", "as": "grid_export"}
    if "grid_import" in named:
        guesses["lieferung"] = "grid_export"
    if not named & {"load", "grid_import"}:
        guesses |= {"pac": "solar", "eac": "solar"}
        if "grid_export" in named:  # Whatever the other direction is called.
            guesses |= dict.fromkeys(unnamed if len(unnamed) == 1 else [""], "grid_import")
    if named - {""} and "load" not in named:
        guesses |= dict.fromkeys(filter(_HOME.fullmatch, unnamed), "load")
    result = []
    for column in columns:
        role = None if column.role else guesses.get(column.owner)
        result.append(replace(column, role=role, owner="") if role else column)
        if role:
            note = f"Took {column.series.name!r} for {role}, as a guess."
            notes.append((column.recording.label, note))
    return result


def _settle_owners(columns: list[Column], notes: list[Note]) -> list[Column]:
    """A leftover word names a household only if it tells two columns of one role apart."""
    registers = {m[0] for column in columns if (m := _REGISTER.search(column.series.name))}
    if len(registers) == len(columns):  # Each is another register, so they are one meter's.
        return [replace(column, owner="") for column in columns]
    live = {column.role for column in columns if column.owner and column.series.values.any()}
    columns = [c for c in columns if c.owner or c.role not in live or c.series.values.any()]
    owners = defaultdict(set)
    for column in columns:
        if column.owner:
            owners[column.role].add(column.owner)
    several = [role for role, names in owners.items() if len(names) > 1]
    unowned = {column.role for column in columns if not column.owner}
    numbered = any(re.search(r"\d", column.owner) for column in columns)
    if not several and numbered and not unowned:
        return columns  # "h1 load", whose solar may be in another file
    # Beside a plain "Consumption" that exceeds them all, named columns are some of its circuits.
    if all(role in unowned and _excess(columns, role) > 0.01 for role in several):
        return [replace(c, owner="") for c in columns if not (c.owner and c.role in unowned)]
    totals = {role for role in unowned & set(several) if abs(_excess(columns, role)) <= 0.01}
    names = listed(list(dict.fromkeys(repr(column.owner) for column in columns if column.owner)))
    notes.append((columns[0].recording.label, f"Took {names} for households, as a guess."))
    return [column for column in columns if column.owner or column.role not in totals]


def _excess(columns: list[Column], role: str) -> float:
    """The share by which a role's column without an owner exceeds the sum of those with one."""
    whole = max(c.series.total for c in columns if c.role == role and not c.owner)
    parts = sum(c.series.total for c in columns if c.role == role and c.owner)
    return (whole - parts) / (max(abs(whole), abs(parts)) or 1)

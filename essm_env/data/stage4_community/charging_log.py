"""Reading a charger's log: a row for each session, with its two times and its energy."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from essm_env.data.notes import listed
from essm_env.data.options import OpenQuestionError
from essm_env.data.spelling.dates import DAY
from essm_env.data.spelling.numbers import Cells, Floats, Mask, is_missing, to_floats
from essm_env.data.spelling.units import parse_unit
from essm_env.data.stage1_cells.containers import read_parts
from essm_env.data.stage1_cells.header import preamble_unit
from essm_env.data.stage1_cells.parsing import read_table
from essm_env.data.stage1_cells.stacks import stated_rows
from essm_env.data.stage1_cells.table import Table
from essm_env.data.stage2_channels.layouts import decimal_mark
from essm_env.data.stage2_channels.stamps import check_rows_left_out, choose_order, read_moments
from essm_env.data.stage2_channels.stated_zones import zone_of
from essm_env.data.stage3_series.recording import expand
from essm_env.data.stage3_series.zones import parse_zone, to_datetime, to_seconds
from essm_env.data.stage4_community.schema import SessionsSpec
from essm_env.data.stage4_community.timeline import Timeline
from essm_env.errors import InputError

# Some logs write 1970-01-01 or 9999-12-31 for a time that they do not have.
_EARLIEST, _LATEST = 365 * DAY, 130 * 365 * DAY


class Session(NamedTuple):
    """One row. Times are seconds since 1970, and what the row leaves empty is NaN."""

    plug_in: float
    plug_out: float
    kwh: float
    driver: str  # its cell in the household column, if there is one
    charger: str  # likewise
    where: str  # the file and the row, for messages


def read_log(spec: SessionsSpec, folder: Path, timeline: Timeline) -> list[Session]:
    """The sessions in the files of `spec`, from each sheet that has their plug-in column."""

    def read(text: bytes, label: str, _: str) -> list[Session]:
        table = read_table(stated_rows(text, label, spec.reading), label, spec.reading)
        return list(_sessions(table, spec, timeline))

    sessions = []
    for path in (path for pattern in spec.file for path in expand(pattern, folder)):
        try:
            sheets, skipped = read_parts(path, spec.reading, read)
        except OpenQuestionError as question:
            answers = (spec.reading.spell(question.option, one) for one in question.choices)
            raise InputError(f"{question} Give {' or '.join(answers)}.") from None
        sessions += [session for own in sheets for session in own]
        if skipped:
            timeline.note(f"{path}: No sessions were read from {listed([*map(repr, skipped)])}.")
    return sessions


def _texts(table: Table, names: list[str]) -> list[str]:
    """Each row's cell, or its date and its time joined. Words such as "n/a" count as empty."""
    columns = list(map(table.column, names))
    rows = ([column.text(row) for column in columns] for row in range(len(table.rows)))
    return ["" if any(map(is_missing, cells)) else " ".join(cells) for cells in rows]


def _sessions(table: Table, spec: SessionsSpec, timeline: Timeline) -> Iterator[Session]:
    zone = timeline.zone
    stamps = Cells.of(pd.Series(_texts(table, spec.plug_in) + _texts(table, spec.plug_out)))
    moments = read_moments(stamps)
    if not np.nansum(moments.seconds):
        raise InputError(
            f"{table.label}: {spec.plug_in[0]!r} has no times of day. If the date and the time "
            'have a column each, name both, as in plug_in = ["Date", "Time"].'
        )
    twice = replace(table, rows=np.tile(table.rows, 2))  # Both columns must fit the order.
    order, found = choose_order(moments.days, twice, stamps, spec.reading)
    wall = (moments.days[order] * DAY + moments.seconds).reshape(2, -1)
    offsets, count = moments.offset.reshape(2, -1), len(table.rows)
    kept = np.isfinite(wall[0])
    timeline.note(
        *found,
        *check_rows_left_out(table, kept, [replace(table.dates, cells=stamps)]),
        about=table.label,
    )
    for row in np.flatnonzero(kept & np.isnan(wall[1])):
        if text := stamps[count + int(row)]:
            raise InputError(
                f"{table.label}, row {table.rows[row]}: {text[:40]!r} is not a date and time like "
                "the others. Correct the cell, or empty it if the session has not ended."
            )
    wall[(wall < _EARLIEST) | (wall > _LATEST)] = np.nan
    own_zones = [_zone(table, names, spec) for names in (spec.plug_in, spec.plug_out)]
    if zone is None and (any(own_zones) or np.isfinite(offsets).any()):
        raise InputError(
            f"To line up {table.label} with the rest, name the community's zone at the top of the "
            'file, as in timezone = "Europe/Paris".'
        )
    zone_in, zone_out = (own or next(filter(None, own_zones), zone) for own in own_zones)
    drivers, chargers = (
        _names(table, name) for name in (spec.household_column, spec.charger_column)
    )
    chargers = _spelt_one_way(chargers)
    for row, kwh in zip(np.flatnonzero(kept), _kwh(table, kept, spec), strict=True):
        plug_in = _instant(wall[0, row], offsets[0, row], zone_in)
        plug_out = _instant(wall[1, row], offsets[1, row], zone_out)
        if plug_out < plug_in:  # The clocks may have gone back in between.
            plug_out = _instant(wall[1, row], offsets[1, row], zone_out, second_pass=True)
        where = f"{table.label}, row {table.rows[row]}"
        yield Session(plug_in, plug_out, kwh, drivers[row], chargers[row], where)


def _names(table: Table, name: str | None) -> list[str]:
    column, rows = table.column(name) if name else None, range(len(table.rows))
    return [normalize("NFC", column.text(row)) if column else "" for row in rows]


def _spelt_one_way(chargers: list[str]) -> list[str]:
    """Each in its commonest spelling. Otherwise "left." beside "Left" would add a charger."""
    keys = {name: normalize("NFKC", name).casefold().rstrip(".") for name in set(chargers)}
    usual = {keys[name]: name for name, _ in reversed(Counter(chargers).most_common())}
    return [usual[keys[name]] for name in chargers]


def _zone(table: Table, names: list[str], spec: SessionsSpec) -> tzinfo | None:
    """The zone that the file states for these columns, or else the one that the user gives."""
    stated, given = (
        zone_of(table, " ".join(table.column(n).name for n in names)),
        spec.reading.timezone,
    )
    name = stated.name if stated and not (given and stated.source == "hint") else given
    return parse_zone(name) if name else None


def _instant(wall: float, offset: float, zone: tzinfo | None, second_pass: bool = False) -> float:
    """A stamp in UTC. `second_pass` is for the hour that comes twice."""
    if np.isnan(wall) or np.isfinite(offset):
        return float(wall - offset)
    return to_seconds(to_datetime(int(wall), None).replace(fold=int(second_pass)), zone)


def _kwh(table: Table, kept: Mask, spec: SessionsSpec) -> Floats:
    """The energies of the kept rows. The unit is the cell's, the header's or the user's."""
    column, options = table.column(spec.energy), spec.reading
    where = f"{table.label}, column {column.name!r}"
    given = parse_unit(options.unit[0]) if options.unit else None
    stated = column.unit or preamble_unit(table.head)
    if column.floats is None:
        cells = column.cells.take(kept)
        mark = decimal_mark([column], table.separator)
        values = to_floats(cells, mark, table.label, column.name, table.rows[kept], options)
        beside = [number and number.unit for number in cells.numbers]
        stated = stated or next(filter(None, beside), None)
        units = [beside[code] or stated or given for code in cells.codes]
    else:
        values = column.floats[kept]
        units = [stated or given] * len(values)
    if stated and given and stated != given:
        raise InputError(f"{where} is in {stated.label}, not {given.label}. Remove unit.")
    factors = []
    for unit in units:
        if unit is None:
            raise InputError(f'{where} has no unit. Give it, as in unit = "kWh".')
        if unit.quantity != "energy":
            raise InputError(f"{where} is in {unit.label}, and a session needs an energy.")
        factors.append(unit.factor)
    return np.asarray(values * factors)

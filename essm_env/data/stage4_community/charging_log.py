"""Reading a charger's log: a row for each session, with its two times and its energy."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from essm_env.data.spelling.dates import DAY
from essm_env.data.spelling.numbers import Cells, Floats, Mask, is_missing, to_floats
from essm_env.data.spelling.units import parse_unit
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.containers import read_texts
from essm_env.data.stage1_cells.header import preamble_unit
from essm_env.data.stage1_cells.table import Column, NoTableError, Table, read_table
from essm_env.data.stage2_channels.date_order import choose_order
from essm_env.data.stage2_channels.layouts import decimal_mark
from essm_env.data.stage2_channels.stamp_columns import header_zone, remarked_zone
from essm_env.data.stage2_channels.stamps import cell_text, check_rows_left_out, read_moments
from essm_env.data.stage3_series.recording import expand
from essm_env.data.stage3_series.zones import parse_zone, to_datetime, to_seconds
from essm_env.data.stage4_community.schema import SessionsSpec
from essm_env.errors import InputError, suggest

# Some logs write 1970-01-01 or 9999-12-31 for a time that they do not have.
_EARLIEST, _LATEST = 365 * DAY, 130 * 365 * DAY


class Session(NamedTuple):
    """One row. Times are seconds since 1970, and what the row leaves empty is NaN."""

    plug_in: float
    plug_out: float
    kwh: float
    driver: str  # its cell in the household column, if there is one
    where: str  # the file and the row, for messages


def read_log(
    spec: SessionsSpec, folder: Path, zone: tzinfo | None, notes: list[str]
) -> list[Session]:
    """The sessions in the files of `spec`. `zone` is the scenario's clock."""
    paths = [path for pattern in spec.file for path in expand(pattern, folder)]
    tables = [table for path in paths for table in _tables(path, spec, notes)]
    return [session for table in tables for session in _sessions(table, spec, zone, notes)]


def _tables(path: Path, spec: SessionsSpec, notes: list[str]) -> list[Table]:
    """The file's table, or those sheets of a workbook or an archive that have a plug-in column."""
    texts, tables, skipped = read_texts(path, spec.reading), [], {}
    for name, text in texts.items():
        label = f"{path}, sheet {name!r}" if len(texts) > 1 else str(path)
        try:
            if isinstance(text, InputError):
                raise NoTableError(text)
            table = read_table(text.rstrip(b"\n\t ,;") + b"\n", label, spec.reading)
            _column(table, spec.plug_in[0])
            tables.append(table)
        except NoTableError as error:
            skipped[name] = error
    if not tables:
        raise next(iter(skipped.values()), InputError(f"{path} has no sheets."))
    if skipped:
        notes.append(f"{path}: No sessions were read from {', '.join(map(repr, skipped))[:200]}.")
    return tables


def _column(table: Table, name: str) -> Column:
    """The column of this name, in any letter case and with or without its unit."""
    for spelling in (str, fold, _without_unit):
        found = [column for column in table.columns if spelling(column.name) == spelling(name)]
        if len(found) > 1:
            raise InputError(
                f"{table.label}: {name!r} could mean {found[0].name!r} or {found[1].name!r}."
            )
        if found:
            return found[0]
    hint = suggest(name, [column.name for column in table.columns])
    raise NoTableError(f"{table.label} has no column {name!r}.{hint[:400]}")


def _without_unit(name: str) -> str:
    return fold(re.sub(r"(?i)[(\[].*|[ _][km]?wh$", "", normalize("NFKC", name)))


def _texts(table: Table, names: list[str]) -> list[str]:
    """Each row's cell, or its date and its time joined. Words such as "n/a" count as empty."""
    columns = [_column(table, name) for name in names]
    rows = ([cell_text(column, row) for column in columns] for row in range(len(table.rows)))
    return ["" if any(map(is_missing, cells)) else " ".join(cells) for cells in rows]


def _sessions(
    table: Table, spec: SessionsSpec, zone: tzinfo | None, notes: list[str]
) -> Iterator[Session]:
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
    found += check_rows_left_out(table, kept, [stamps])
    notes += [f"{table.label}: {note}" for note in found]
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
    drivers = [""] * count
    if spec.household_column:
        column = _column(table, spec.household_column)
        drivers = [normalize("NFC", cell_text(column, row)) for row in range(count)]
    for row, kwh in zip(np.flatnonzero(kept), _kwh(table, kept, spec), strict=True):
        plug_in = _instant(wall[0, row], offsets[0, row], zone_in)
        plug_out = _instant(wall[1, row], offsets[1, row], zone_out)
        if plug_out < plug_in:  # The clocks may have gone back in between.
            plug_out = _instant(wall[1, row], offsets[1, row], zone_out, second_pass=True)
        yield Session(plug_in, plug_out, kwh, drivers[row], f"{table.label}, row {table.rows[row]}")


def _zone(table: Table, names: list[str], spec: SessionsSpec) -> tzinfo | None:
    """The zone that the file states for these columns, or else the one that the user gives."""
    header = " ".join(_column(table, name).name for name in names)
    name = header_zone(header) or remarked_zone(table, header) or spec.reading.timezone
    return parse_zone(name) if name else None


def _instant(wall: float, offset: float, zone: tzinfo | None, second_pass: bool = False) -> float:
    """A stamp in UTC. `second_pass` is for the hour that comes twice."""
    if np.isnan(wall) or np.isfinite(offset):
        return float(wall - offset)
    return to_seconds(to_datetime(int(wall), None).replace(fold=int(second_pass)), zone)


def _kwh(table: Table, kept: Mask, spec: SessionsSpec) -> Floats:
    """The energies of the kept rows. The unit is the cell's, the header's or the user's."""
    column, options = _column(table, spec.energy), spec.reading
    where = f"{table.label}, column {column.name!r}"
    given = parse_unit(options.unit[0]) if options.unit else None
    stated = column.unit or preamble_unit(table.head)
    if isinstance(column.cells, Cells):
        cells = column.cells.take(kept)
        mark = decimal_mark([column], table.separator)
        values = to_floats(cells, mark, where, table.rows[kept], options)
        beside = [number and number.unit for number in cells.numbers]
        stated = stated or next(filter(None, beside), None)
        units = [beside[code] or stated or given for code in cells.codes]
    else:
        values = column.cells[kept]
        units = [stated or given] * len(values)
    if stated and given and stated != given:
        raise InputError(f"{where} is in {stated.label}, not {given.label}. Remove unit.")
    factors = []
    for unit in units:
        if unit is None:
            raise InputError(f"{where} has no unit. Give {options.spell('unit', 'kWh', 'Wh')}.")
        if unit.quantity != "energy":
            raise InputError(f"{where} is in {unit.label}, and a session needs an energy.")
        factors.append(unit.factor)
    return np.asarray(values * factors)

"""Telling a car charger's log of sessions from a meter's file, and guessing its columns."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from essm_env.data.spelling import dates, words
from essm_env.data.spelling.numbers import Cells
from essm_env.data.stage1_cells.table import Column, Table
from essm_env.data.stage2_channels import stamp_columns
from essm_env.data.stage2_channels.side_by_side import rough_times
from essm_env.errors import InputError

_ROWS_TRIED = 500


class SessionLogError(InputError):
    """The rows are charging sessions. `keys` are the likely ones of [cars.sessions]."""

    keys: dict[str, Any]


def refuse_sessions(table: Table) -> None:
    """The first rows clear most meters' files, so only a likely log is tried whole."""
    if _keys_of_times(table, _ROWS_TRIED) and (keys := _keys_of_times(table, len(table.rows))):
        error = SessionLogError(
            f"{table.label} looks like a car charger's log, and not a meter's file: each row is a "
            "session of its own length. It belongs under [cars.sessions], as essm data init shows."
        )
        error.keys = {key: own if own[1:] else own[0] for key, own in keys.items()} | _others(table)
        raise error


def _keys_of_times(table: Table, most_rows: int) -> dict[str, list[str]]:
    """A meter's intervals have one length or follow one another. Sessions do neither."""
    rows = np.arange(min(len(table.rows), most_rows), dtype=np.int64)
    columns = [_as_text(c.take(rows)) for c in table.columns if c.floats is None or not c.unit]
    times = _times_in(columns, table)
    stays = [c for c in columns if words.mentions(words.STAY, c.name)]
    if not times or not (times[1:] or stays):
        return {}
    starts, keys = rough_times(_joined(times[0])), {"plug_in": [c.name for c in times[0]]}
    if len(times) > 1:
        lengths = rough_times(_joined(times[1])) - starts
        lengths %= dates.DAY if times[0][0] is times[1][0] else np.inf
        keys["plug_out"] = [c.name for c in times[1]]
    else:
        lengths, keys["duration"] = stamp_columns.stay_seconds(stays[0]), [stays[0].name]
    starts, lengths = starts[np.isfinite(lengths)], lengths[np.isfinite(lengths)]
    if len(lengths) < 3 or not 0 < (usual := np.median(lengths)) < 5 * dates.DAY:
        return {}
    steps = np.diff(np.unique(starts))
    regular = len(steps) > 9 and np.mean(steps == np.median(steps)) > 0.5
    alike = np.mean(np.abs(lengths - usual) <= 60) > 0.5
    adjoining = np.mean(np.isin((starts + lengths + 30) // 60, (starts + 30) // 60)) > 0.5
    return {} if regular or alike or adjoining else keys


def _as_text(column: Column) -> Column:
    numbers = column.floats
    return column if numbers is None else replace(column, cells=Cells.of(numbers.astype(object)))


def _times_in(columns: list[Column], table: Table) -> list[list[Column]]:
    """Each time that a row has, as a stamp's column, or as a date's and a time of day's."""
    found: list[list[Column]] = []
    date, stated = None, [column.number for column in (table.dates, *table.stated_times)]
    for column in columns:
        if stamp_columns.is_time_of_day(column):
            found += [[date, column]] if date else []
        elif column.number in stated or stamp_columns.is_dated(column):
            has_clock = (rough_times(column) % dates.DAY > 0).any()
            date, found = None if has_clock else column, found + [[column]] * int(has_clock)
    sides = [stamp_columns.named_side(" ".join(c.name for c in own)) for own in found]
    if "start" in sides and "end" in sides:
        return [found[sides.index("start")], found[sides.index("end")]]
    return found


def _joined(columns: list[Column]) -> Column:
    rows = range(len(columns[0].cells.codes))
    texts = [" ".join(column.cells[row] for column in columns) for row in rows]
    return replace(columns[0], cells=Cells.of(np.array(texts, object)))


def _others(table: Table) -> dict[str, Any]:
    """The energy, the driver and the charger, by their names."""
    numeric = [c for c in table.columns if c.is_numeric()]
    energy = [c.name for c in numeric if c.unit and c.unit.quantity == "energy"]
    energy = energy or [c.name for c in numeric if re.search("(?i)energ", c.name)] or ["?"]
    counters = [name for name in energy if words.mentions(words.READ_OFF, name)]
    keys: dict[str, Any] = {"energy": next((e for e in energy if e not in counters), energy[0])}
    if counters == energy and len(counters) == 2:
        keys["energy"] = dict(zip(("start", "end"), counters, strict=True))
    for key, kind in (("household_column", words.DRIVER), ("charger_column", words.CHARGER)):
        named = (c.name for c in table.columns if words.mentions(kind, c.name) and not c.unit)
        keys |= {key: name} if (name := next(named, None)) else {}
    return keys

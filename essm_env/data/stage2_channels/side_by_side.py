"""Tables that stand side by side: a time column governs the columns up to the next one."""

import re
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.spelling.numbers import Floats
from essm_env.data.stage1_cells.table import Column, Table
from essm_env.data.stage2_channels.channel import Channel
from essm_env.data.stage2_channels.cross_checks import check_total
from essm_env.data.stage2_channels.stamp_columns import is_dated, named_side, range_halves
from essm_env.data.stage2_channels.stamps import read_moments


def split_sideways(table: Table) -> list[Table]:
    """A table for each time column that has times of its own, and numbers to go with them."""
    columns = table.columns
    dated = [n for n, column in enumerate(columns) if column is table.dates or is_dated(column)]
    first = dated[0]
    starts = {0: columns[first]}
    for before, at in pairwise(dated):
        # Where the headers repeat, what stands before the first time column does before each.
        start = at - first if stem(columns[at - first].name) == stem(columns[0].name) else at
        follows_numbers = any(map(Column.is_numeric, columns[before + 1 : at]))
        repeats = stem(columns[at].name) == columns[first].name
        if follows_numbers and (repeats or _has_own_times(columns[at:], columns[first])):
            starts[start] = columns[at]
    bounds = pairwise([*starts, len(columns)])
    parts = [replace(table, columns=columns[a:b], dates=starts[a]) for a, b in bounds]
    filled = [part for part in parts[1:] if any(map(Column.is_numeric, part.columns))]
    return [parts[0], *filled] if len(parts) > 1 else [table]


def relate_namesakes(channels: list[Channel]) -> None:
    """Columns of one name continue one another, or are one quantity by the hour and by the day."""
    for channel in (channel for channel in channels if len(channel.stamps.wall) == 1):
        channel.aside = "a single value beside other tables"
    uses = Counter((id(channel.stamps), stem(channel.name)) for channel in channels)
    unique = [channel for channel in channels if uses[id(channel.stamps), stem(channel.name)] == 1]
    for a, b in combinations(unique, 2):
        if stem(a.name) != stem(b.name):
            continue
        joined = (channel for channel in channels if channel.name == a.name and channel is not b)
        if not a.aside and not any(map(b.overlaps, joined)):
            b.name = a.name
        elif a.unit and a.unit == b.unit and a.unit.quantity == "energy":
            coarse, fine = sorted((a, b), key=lambda channel: len(channel.stamps.wall))
            same_days = np.abs(np.subtract(a.span, b.span)).max() <= DAY
            if same_days and 12 * len(coarse.stamps.wall) < len(fine.stamps.wall):
                fine.notes += check_total(coarse.values, fine.values)


def stem(name: str) -> str:
    """A name without the number that tells it from an equal one."""
    return re.sub(r" #\d+$", "", name)


def _has_own_times(rest: list[Column], first: Column) -> bool:
    """Whether the first of `rest` has times of its own, for numbers that follow it.

    That is not so for an interval's end, the date of the download, or the time in another zone.
    """
    column = rest[0]
    if not any(map(Column.is_numeric, rest[1:])):
        return False
    variety, usual = (len(c.cells.texts) / c.filled().sum() for c in (column, first))
    if named_side(column.name) == "end" != named_side(first.name) or 2 * variety < min(usual, 1):
        return False
    lag = rough_times(column) - rough_times(first)
    lag = lag[np.isfinite(lag)]
    return not len(lag) or bool(np.ptp(lag) > HOUR or abs(lag[0]) >= DAY)


def rough_times(column: Column) -> Floats:
    """A column's stamps in seconds, in the order of day and month that makes most dates near."""
    moments = read_moments(range_halves(column.cells)[0])
    days = min(moments.days.values(), key=lambda d: (np.isnan(d).sum(), np.nansum(abs(np.diff(d)))))
    return days * DAY + moments.seconds

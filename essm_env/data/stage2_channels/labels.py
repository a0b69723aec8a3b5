"""The labels that say whose reading each row of a long table is."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from essm_env.data.spelling import words
from essm_env.data.spelling.numbers import Cells, Ints
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.table import Column
from essm_env.data.stage2_channels.channel import Channel
from essm_env.data.stage2_channels.stamps import Stamps


def _combine(codes: Ints, cells: Cells) -> Ints:
    return pd.factorize(codes * len(cells.texts) + cells.codes)[0].astype(np.int64)


def key_columns(columns: list[Column], stamps: Stamps) -> list[Column]:
    """The columns that say whose reading a row of a long table is."""
    count = len(stamps.wall)
    candidates: dict[Column, bool] = {}  # and whether its words say that it is one
    for column in columns:
        cells, name = column.cells, fold(column.name)
        if len(cells.texts) < 2 or words.TIME.fullmatch(name):  # times in an unknown form
            continue
        named = words.IDENTITY.search(name) is not None and column.unit is None
        if not cells.is_numeric():
            few = cells.texts if len(cells.texts) < 9 else []
            named |= any(map(words.fuel, few)) or len(set(map(words.role, few)) - {None}) > 1
            candidates[column] = named and 2 * len(cells.texts) <= count
        elif column.unit is None and all(text.isdecimal() for text in cells.texts):
            # "home 3" heads a home's readings, where "home" heads the numbers of homes.
            reading = words.is_reading(name) or re.search(r"\d", name)
            if not reading and 2 * len(cells.texts) <= count:
                candidates[column] = named
    if not candidates:
        return []
    utc = stamps.wall if stamps.offset is None else stamps.wall - stamps.offset
    codes = pd.factorize(utc)[0].astype(np.int64)
    repeated = count - codes.max() - 1 > count // 5
    keys = []
    for column, named in candidates.items():
        if named and (repeated or not column.cells.is_numeric()):
            keys.append(column)
            codes = _combine(codes, column.cells)
    # Add whichever column tells most of the remaining repeated stamps apart.
    while (repeats := count - codes.max() - 1) > count // 5 and len(keys) < len(candidates):
        trials = {c: _combine(codes, c.cells) for c in candidates if c not in keys}
        column = max(trials, key=lambda c: (trials[c].max(), -len(c.cells.texts)))
        codes = trials[column]
        if count - codes.max() - 1 > 0.75 * repeats:
            break
        keys.append(column)
    return [column for column in columns if column in keys]


def table_numbers(keys: list[Column], channels: list[Channel]) -> Cells | None:
    """Labels for tables that nothing else tells apart, which give the same times other values.

    A page is an unbroken run of rows. It belongs to table 2 if its times have come once before.
    """
    stamps = channels[0].stamps
    page = np.cumsum(np.diff(stamps.rows, prepend=stamps.rows[0]) > 1)
    if not 0 < page[-1] < len(page) / 3:
        return None
    frame = pd.DataFrame(np.column_stack([stamps.wall, *(key.cells.codes for key in keys)]))
    earlier = frame.groupby(list(frame)).cumcount()
    numbers = np.column_stack([frame, *(channel.values for channel in channels)])
    conflicts = (earlier > 0) & ~pd.DataFrame(numbers).duplicated()
    table = earlier.groupby(page).transform("median").to_numpy(np.int32)
    if not table.any() or 4 * conflicts.sum() < (earlier > 0).sum():
        return None
    return Cells(table, [f"table {number + 1}" for number in range(table.max() + 1)])


def group_rows(
    labels: list[Cells], stamps: Stamps
) -> Iterator[tuple[tuple[str, ...], Ints | slice]]:
    """Each combination of labels with its rows, in the file's order."""
    if not labels:
        yield (), slice(None)
        return
    codes = np.zeros(len(stamps.wall), dtype=np.int64)
    for cells in labels:
        codes = _combine(codes, cells)
    order = np.argsort(codes, kind="stable")
    groups: dict[tuple[str, ...], list[Ints]] = {}
    for index in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        groups.setdefault(tuple(cells[index[0]] for cells in labels), []).append(index)
    # A day register and a night register take turns, and together make one series.
    shifts: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
    for names in groups:
        shifts.setdefault(tuple(map(_without_rate_period, names)), []).append(names)
    for joint, members in shifts.items():
        rows = np.sort(np.concatenate([index for names in members for index in groups[names]]))
        if len(members) > 1 and len(np.unique(stamps.wall[rows])) > 0.95 * len(rows):
            yield tuple(filter(None, joint)), rows
        else:
            yield from ((names, np.sort(np.concatenate(groups[names]))) for names in members)


def _without_rate_period(label: str) -> str:
    label = words.OBIS.sub(lambda code: f"{code[1]}.8.0", label).replace("-", " ")
    return re.sub(words.RATE_PERIOD.pattern, "", label, flags=re.IGNORECASE).strip()

"""Which columns of a table hold its dates and times, and what their names say of them."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from essm_env.data.options import StampSide
from essm_env.data.spelling import dates, words
from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.spelling.numbers import Cells, Floats, Mask
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.table import Column


def _sample(cells: Cells) -> list[str]:
    return [text for text in cells.texts[:12] if text]


def _mostly(cells: Cells, test: Callable[[str], object]) -> bool:
    passed = [bool(test(text)) for text in _sample(cells)]
    return 2 * sum(passed) >= len(passed) > 0


def range_halves(cells: Cells) -> list[Cells]:
    """A column of from-to ranges as two columns, and any other as itself."""
    if not _mostly(cells, lambda text: dates.split_range(text)[1]):
        return [cells]
    pairs = [dates.split_range(text) for text in cells.texts]
    return [Cells(cells.codes, [pair[half] for pair in pairs]) for half in (0, 1)]


def is_time_of_day(column: Column) -> bool:
    timed = _mostly(column.cells, lambda text: dates.read_time(dates.split_range(text)[0]))
    return timed and not re.search("dur|dauer", fold(column.name))


def stay_seconds(column: Column, *units: str) -> Floats:
    """Lengths such as 27:30, 1 day 03:30:00 or 3h 30m, or numbers of a unit. Others are NaN."""
    found = words.UNIT_OF_TIME.search(words.split(" ".join([*units, column.name])))
    unit = found[0] if found else "unknown"
    texts = [re.sub(r"(?<![\d:])\d+:\d\d$", r"\g<0>:00", text) for text in column.cells.texts]
    texts = [f"{t.replace(',', '.')} {unit}" if re.fullmatch(r"[\d.,]+", t) else t for t in texts]
    lengths = pd.to_timedelta(texts, errors="coerce").total_seconds()
    return np.asarray(lengths, float)[column.cells.codes]


def with_colons(column: Column) -> Column:
    """A column of times such as 30, 100 and 2330 as 00:30, 01:00 and 23:30; any other as it is."""
    cells = column.cells
    if column.unit or not words.TIME.search(fold(column.name)):
        return column
    packed = (re.fullmatch(r"\d{0,2}[0-5]?[05]|\D*", text) for text in cells.texts)
    if not (all(packed) and "2300" in cells.texts):
        return column
    times = [f"{t.zfill(4)[:2]}:{t.zfill(4)[2:]}" if t.isdigit() else t for t in cells.texts]
    return replace(column, cells=Cells(cells.codes, times))


def is_dated(column: Column) -> bool:
    """Digits alone are a date only under a name that says so."""
    if not words.TIME.search(fold(column.name)):
        return _mostly(column.cells, lambda t: dates.looks_like_stamp(t) and not t.isdigit())
    if column.unit:
        return _mostly(column.cells, dates.looks_like_stamp)
    return _mostly(column.cells, lambda text: dates.looks_like_stamp(text) or dates.is_count(text))


def named_side(name: str) -> StampSide | None:
    folded = fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))
    start, end = words.START.search(folded), words.END.search(folded)
    return None if bool(start) == bool(end) else "start" if start else "end"


def start_and_end(columns: list[Column]) -> tuple[Column, Column | None]:
    """The column to go by, and the one that closes its intervals if there is one."""
    # The dates of the whole export may stand in every row too.
    most = max(len(column.cells.texts) for column in columns)
    varied = [column for column in columns if 2 * len(column.cells.texts) >= most]
    ends = [column for column in varied if named_side(column.name) == "end"]
    starts = [column for column in varied if named_side(column.name) == "start"]
    others = starts or [column for column in varied if column not in ends]
    if not others:
        return ends[0], None
    return max(others, key=_has_offset), next(iter(ends), None)


def _has_offset(column: Column) -> int:
    """2 for local stamps with offsets, 1 for UTC, 0 for stamps that do not say."""
    times = [dates.read_time(dates.split_stamp(text)[1]) for text in _sample(column.cells)]
    offsets = [time.offset for time in times if time and time.offset is not None]
    return bool(offsets) + any(offsets)


def numbered_step(highest: int) -> int | None:
    """The seconds in a period, where a day's periods are numbered up to ``highest``."""
    steps = (HOUR, HOUR // 2, HOUR // 4, HOUR // 6, HOUR // 12)
    return next((step for step in steps if abs(highest * step - DAY) <= HOUR), None)


def period_numbers(column: Column, dated: Mask) -> tuple[Floats, int] | None:
    """If a column numbers each day's periods: their starts and their length, in seconds."""
    cells = column.cells
    numbers = cells.readings[cells.codes, 0] if column.floats is None else column.floats
    seen = np.unique(numbers[dated & np.isfinite(numbers)])
    if column.unit or not len(seen) or seen[0] not in (0, 1) or (seen % 1).any():
        return None
    last = seen[np.append(np.diff(seen) > 200, True).argmax()]  # A row of totals adds them up.
    step = numbered_step(int(last - seen[0]) + 1)
    return (np.where(numbers > last, np.nan, numbers - seen[0]) * step, step) if step else None

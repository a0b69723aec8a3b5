"""A table's time stamps as the file wrote them, from one column or several."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from essm_env.errors import InputError
from essm_env.meters import words
from essm_env.meters.date_order import choose_order
from essm_env.meters.dates import (
    DAY,
    HOUR,
    ORDERS,
    count_to_seconds,
    looks_like_stamp,
    read_date,
    read_time,
    split_range,
    split_stamp,
)
from essm_env.meters.numbers import Cells, Floats, Ints, Mask, read_number
from essm_env.meters.options import DateOrder, ReadOptions, StampSide
from essm_env.meters.table import Column, Table
from essm_env.meters.words import fold


@dataclass
class Stamps:
    """One stamp for each reading.

    ``wall`` is seconds since 1970 on the file's own clock. ``offset`` (seconds ahead of UTC) and
    ``length`` (seconds) are there where the file gives them. Stamps are ``numbered`` if they come
    from "hour 25" and the like, which may count from midnight through a clock change.
    """

    wall: Ints
    rows: Ints
    offset: Ints | None = None
    length: Ints | None = None
    numbered: Ints | None = None
    side: StampSide | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    notes: list[str] = field(default_factory=list)

    def take(self, index: Ints | Mask | slice) -> "Stamps":
        offset, length, numbered = (
            None if array is None else array[index]
            for array in (self.offset, self.length, self.numbered)
        )
        wall, rows = self.wall[index], self.rows[index]
        return replace(self, wall=wall, rows=rows, offset=offset, length=length, numbered=numbered)


@dataclass
class _Moments:
    """One column's dates (by day and month order), times of day and offsets; NaN if unreadable."""

    days: dict[DateOrder, Floats]
    seconds: Floats
    offset: Floats


def _parts(texts: list[str]) -> tuple[Ints, list[str]]:
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    return codes.astype(np.int64), list(distinct)


def _read_moments(cells: Cells) -> _Moments:
    if any(count_to_seconds(text) and not looks_like_stamp(text) for text in cells.texts[:3]):
        return _read_counts(cells)
    pairs = [split_stamp(text) for text in cells.texts]
    date_codes, dates = _parts([pair[0] for pair in pairs])
    time_codes, times = _parts([pair[1] for pair in pairs])
    date_codes, time_codes = date_codes[cells.codes], time_codes[cells.codes]
    days: dict[DateOrder, Floats] = {}
    known: list[Floats] = []
    for order in ORDERS:
        distinct = np.array([read_date(text, order) for text in dates], dtype=np.float64)
        if not any(np.array_equal(distinct, other, equal_nan=True) for other in known):
            known.append(distinct)
            days[order] = distinct[date_codes]
    clock = [read_time(text) or (None, None) if text else (0, None) for text in times]
    seconds, offset = np.array(clock, dtype=np.float64).T
    return _Moments(days, seconds[time_codes], offset[time_codes])


def _read_counts(cells: Cells) -> _Moments:
    seconds = np.array([count_to_seconds(text) for text in cells.texts], dtype=np.float64)
    minutes = np.round(seconds / 60) * 60
    # Serial dates are saved with few decimals, so 00:30 comes back as 00:29:58.
    seconds = (minutes if np.nanmax(np.abs(seconds - minutes)) < 5 else seconds.round())[
        cells.codes
    ]
    unix = any(len(text) > 8 and text[:9].isdigit() for text in cells.texts[:3])
    offset = np.full(len(seconds), 0.0 if unix else np.nan)
    return _Moments({"dmy": np.floor(seconds / DAY)}, seconds % DAY, offset)


def _mostly(test: list[bool]) -> bool:
    return 2 * sum(test) >= len(test) > 0


def _sample(cells: Cells) -> list[str]:
    return [text for text in cells.texts[:12] if text]


def _halves(cells: Cells) -> list[Cells]:
    """A column of from-to ranges as two columns, and any other as itself."""
    if not _mostly([bool(split_range(text)[1]) for text in _sample(cells)]):
        return [cells]
    pairs = [split_range(text) for text in cells.texts]
    return [Cells(cells.codes, [pair[half] for pair in pairs]) for half in (0, 1)]


def _is_time_of_day(column: Column) -> bool:
    if not isinstance(column.cells, Cells) or re.search("dur|dauer", fold(column.name)):
        return False
    sample = _sample(column.cells)
    return _mostly([bool(read_time(split_range(text)[0])) for text in sample])


def _is_dated(column: Column) -> bool:
    cells = column.cells
    if not isinstance(cells, Cells):
        return False
    named = words.TIME.search(fold(column.name)) is not None
    return _mostly(
        [
            looks_like_stamp(text) if not text.isdigit() else named and _is_count(text)
            for text in _sample(cells)
        ],
    )


def _is_count(text: str) -> bool:
    return looks_like_stamp(text) or count_to_seconds(text) is not None


def _text(column: Column) -> Cells:
    assert isinstance(column.cells, Cells)
    return column.cells


def _side(name: str) -> StampSide | None:
    folded = fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))
    start, end = words.START.search(folded), words.END.search(folded)
    return None if bool(start) == bool(end) else "start" if start else "end"


def _start_and_end(columns: list[Column]) -> tuple[Column, Column | None]:
    """The column to go by, and the one that closes its intervals if there is one."""
    ends = [column for column in columns if _side(column.name) == "end"]
    starts = [column for column in columns if _side(column.name) == "start"]
    others = starts or [column for column in columns if _side(column.name) is None]
    if not others:
        return ends[0], None
    # Of several, the one that changes most is the reading's own; a sure offset breaks a tie.
    first = max(others, key=lambda c: (len(_text(c).texts), _has_offset(c)))
    varied = [end for end in ends if 2 * len(_text(end).texts) > len(_text(first).texts)]
    return first, varied[0] if varied else None


def _has_offset(column: Column) -> int:
    """2 for local stamps with offsets, 1 for UTC, 0 for stamps that do not say."""
    times = [read_time(split_stamp(text)[1]) for text in _sample(_text(column))]
    return max(
        (1 + bool(time.offset) for time in times if time and time.offset is not None), default=0
    )


def _header_zone(name: str) -> str | None:
    if match := re.search(r"(?:UTC|GMT) ?[+-]\d[\d:]*", name, re.IGNORECASE):
        return match[0]
    for pattern, zone in (
        ("cet cest|mez mesz", "Europe/Berlin"),
        ("eet eest", "Europe/Athens"),
        ("wet west|gmt bst", "Europe/London"),
        ("utc|gmt", "UTC"),
    ):
        if re.search(rf"\b(?:{pattern})\b", fold(name)):
            return zone
    return None


def numbered_step(highest: int) -> int | None:
    """The seconds in a period, where a day's periods are numbered up to ``highest``."""
    steps = (HOUR, HOUR // 2, HOUR // 4, HOUR // 6, HOUR // 12)
    return next((step for step in steps if abs(highest * step - DAY) <= HOUR), None)


def _period_numbers(columns: list[Column]) -> tuple[Column, Floats, int] | None:
    """A column that numbers each day's hours or periods, as seconds since midnight."""
    for column in columns:
        if isinstance(column.cells, Cells) and words.PERIOD_NUMBER.search(fold(column.name)):
            texts = column.cells.texts
            numbers = np.array([t if t.isdecimal() else np.nan for t in texts], dtype=np.float64)
            if column.unit or np.isnan(numbers).all() or np.nanmin(numbers) > 1:
                continue
            numbers -= np.nanmin(numbers)
            if step := numbered_step(int(np.nanmax(numbers)) + 1):
                return column, (numbers * step)[column.cells.codes], step
    return None


def read_stamps(table: Table, options: ReadOptions) -> tuple[Stamps, Mask, list[Column]]:
    """The stamps of the rows that have one, which rows those are, and the remaining columns."""
    dated = [c for n, c in enumerate(table.columns) if n == table.date_column or _is_dated(c)]
    timed = [column for column in table.columns if _is_time_of_day(column)]
    used = [*dated, *timed]
    first, last = _start_and_end(dated)
    halves = _halves(_text(first)) + ([_text(last)] if last else [])
    start = _read_moments(halves[0])
    end = _read_moments(halves[1]).seconds if len(halves) > 1 else None
    shown, name, numbered, length = [_text(first)], first.name, None, None
    if not np.nansum(start.seconds):  # the time of day is in another column, if anywhere
        end = None
        if timed:
            first, last = _start_and_end(timed)
            halves = _halves(_text(first)) + ([_text(last)] if last else [])
            clock = _read_moments(halves[0])
            blank = np.array([not text for text in halves[0].texts])[halves[0].codes]
            start.seconds, start.offset = np.where(blank, np.nan, clock.seconds), clock.offset
            end = _read_moments(halves[1]).seconds if len(halves) > 1 else None
            _carry_dates_down(start, shown[0])
            shown.append(_text(first))
            name = first.name if _side(first.name) else f"{name} {first.name}"
        elif periods := _period_numbers(table.columns):
            column, numbered, step = periods
            start.seconds, length = numbered, np.full(len(numbered), float(step))
            used.append(column)
            shown.append(_text(column))
    if end is not None:
        length = (end - start.seconds) % DAY
        length += np.where(length % 60 == 59, 1, np.where(length % 300 == 240, 60, 0))  # 00:14
    order, notes = choose_order(start.days, table, shown[0], options)
    wall = start.days[order] * DAY + start.seconds
    kept = np.isfinite(wall)
    notes += _check_rows_left_out(table, kept, shown)
    stamps = Stamps(
        wall=wall[kept].astype(np.int64),
        rows=table.rows[kept],
        offset=_offsets(start.offset[kept], table.rows[kept], table.label),
        length=None if length is None else np.nan_to_num(length[kept]).astype(np.int64),
        numbered=None if numbered is None else numbered[kept].astype(np.int64),
        side="start" if length is not None else _side(name),
        timezone=_header_zone(name),
        date_order=order if len(start.days) > 1 else None,
        notes=notes,
    )
    return stamps, kept, [c for c in table.columns if c not in used]


def _carry_dates_down(moments: _Moments, dates: Cells) -> None:
    """Spreadsheets often show the date on a day's first row only."""
    blank = np.array([not text for text in dates.texts])[dates.codes]
    source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
    moments.days = {order: days[source] for order, days in moments.days.items()}


def _offsets(offset: Floats, rows: Ints, label: str) -> Ints | None:
    given = np.isfinite(offset)
    if given.all():
        return offset.astype(np.int64)
    if 2 * given.sum() > len(given):
        raise InputError(
            f"{label}, row {rows[given.argmin()]}: this stamp lacks the offset from UTC that the "
            "others have. Add it."
        )
    return None  # some files mark only the hour that comes twice


def _check_rows_left_out(table: Table, kept: Mask, shown: list[Cells]) -> list[str]:
    """Rows without a stamp may be blank, totals, repeated headers or a footer, and nothing else."""
    if kept.all():
        return []
    filled = np.zeros(len(kept), dtype=bool)
    for column in table.columns:
        cells = column.cells
        if isinstance(cells, Cells):
            filled |= np.array([bool(text) for text in cells.texts])[cells.codes]
        else:
            filled |= np.isfinite(cells)
    last = np.flatnonzero(kept)[-1] if kept.any() else len(kept)
    head = {tuple(filter(None, row)) for row in table.head}
    left_out: list[int] = np.flatnonzero(filled & ~kept).tolist()
    for index in left_out:
        stamp = " ".join(cells[index] for cells in shown).strip()
        row = [_cell_text(column, index) for column in table.columns]
        texts = tuple(filter(None, row))
        total = any(words.TOTAL.match(fold(text)) for text in texts) and not stamp[:1].isdigit()
        broken = stamp[:1].isdigit() and (len(texts) > 1 or looks_like_stamp(stamp))
        remark = len(texts) == 1 and read_number(texts[0]) is None
        if texts in head or total or (not broken and (index > last or remark)):
            continue
        raise InputError(
            f"{table.label}, row {table.rows[index]}: {stamp[:40]!r} is not a date and time like "
            "the others. Correct the row or remove it; a second table needs a file of its own."
        )
    if not left_out:
        return []
    return [f"Left out {len(left_out)} row(s) without a stamp, from row {table.rows[left_out[0]]}."]


def _cell_text(column: Column, index: int) -> str:
    if isinstance(column.cells, Cells):
        return column.cells[index]
    return "" if np.isnan(column.cells[index]) else str(column.cells[index])

"""A table's time stamps as the file wrote them, from one column or several."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from essm_env.data.options import DateOrder, ReadOptions, StampSide
from essm_env.data.spelling import dates, words
from essm_env.data.spelling.dates import DAY, HOUR, ORDERS
from essm_env.data.spelling.numbers import Cells, Floats, Ints, Mask, read_number
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.table import Column, Table
from essm_env.data.stage2_channels import stamp_columns
from essm_env.data.stage2_channels.date_order import choose_order
from essm_env.errors import InputError

STANDARD_TIME = "standard time"  # of whatever zone is given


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
    remarked: bool = False  # Whether the zone comes from a remark, and not from the format.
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
class Moments:
    """One column's dates (by day and month order), times of day and offsets; NaN if unreadable."""

    days: dict[DateOrder, Floats]
    seconds: Floats
    offset: Floats
    changes_format: bool


def _parts(texts: list[str]) -> tuple[Ints, list[str]]:
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    return codes.astype(np.int64), list(distinct)


def read_moments(cells: Cells) -> Moments:
    counted = any(map(dates.is_count, cells.texts[:3] + cells.texts[-3:]))
    texts = dates.counts_as_text(cells.texts) if counted else cells.texts
    (date_codes, spelt), (time_codes, times) = map(_parts, dates.split_stamps(texts))
    date_codes, time_codes = date_codes[cells.codes], time_codes[cells.codes]
    read = {o: np.array([dates.read_date(text, o) for text in spelt], np.float64) for o in ORDERS}
    dated = np.isfinite(list(read.values())).any(axis=0)
    shapes = np.array([re.sub(r"\d\d?|[^\W\d]+", "0", text.strip("T_,-' ")) for text in spelt])
    forms = np.unique(shapes[dated])
    for form in forms if len(forms) > 1 else ():  # Each may have its own order.
        own = dated & (shapes == form)
        for order, other in (ORDERS[:2], ORDERS[1::-1]):
            if np.isnan(read[order][own]).any() and np.isfinite(read[other][own]).all():
                read[order][own] = read[other][own]
    days: dict[DateOrder, Floats] = {}
    for at, order in enumerate(ORDERS):
        if not any(np.array_equal(read[order], read[o], equal_nan=True) for o in ORDERS[:at]):
            days[order] = read[order][date_codes]
    clock = [dates.read_time(text) or (None, None) if text else (0, None) for text in times]
    seconds, offset = np.array(clock, dtype=np.float64).T
    mixed = counted and any(map(dates.looks_like_stamp, cells.texts[:3] + cells.texts[-3:]))
    return Moments(days, seconds[time_codes], offset[time_codes], mixed or len(forms) > 1)


def read_stamps(table: Table, options: ReadOptions) -> tuple[Stamps, Mask, list[Column]]:
    """The stamps of the rows that have one, which rows those are, and the remaining columns."""
    columns = list(map(stamp_columns.with_colons, table.columns))
    dated = [
        c for n, c in enumerate(columns) if n == table.date_column or stamp_columns.is_dated(c)
    ]
    timed = [column for column in columns if stamp_columns.is_time_of_day(column)]
    used = [*dated, *timed]
    first, last = stamp_columns.start_and_end(dated)
    halves = stamp_columns.range_halves(stamp_columns.text_cells(first)) + (
        [stamp_columns.text_cells(last)] if last else []
    )
    start = read_moments(halves[0])
    end = read_moments(halves[1]).seconds if len(halves) > 1 else None
    shown, name, numbered, length = [stamp_columns.text_cells(first)], first.name, None, None
    dated_name = name
    if not np.nansum(start.seconds):  # the time of day is in another column, if anywhere
        end = None
        if timed:
            first, last = stamp_columns.start_and_end(timed)
            halves = stamp_columns.range_halves(stamp_columns.text_cells(first)) + (
                [stamp_columns.text_cells(last)] if last else []
            )
            clock = read_moments(halves[0])
            blank = np.array([not text for text in halves[0].texts])[halves[0].codes]
            start.seconds, start.offset = np.where(blank, np.nan, clock.seconds), clock.offset
            end = read_moments(halves[1]).seconds if len(halves) > 1 else None
            _carry_dates_down(start, shown[0])
            shown.append(stamp_columns.text_cells(first))
            name = first.name if stamp_columns.named_side(first.name) else f"{name} {first.name}"
        elif periods := stamp_columns.period_numbers(columns):
            column, numbered, step = periods
            start.seconds, length = numbered, np.full(len(numbered), float(step))
            used.append(column)
            shown.append(stamp_columns.text_cells(column))
    for column in (c for c in columns if "offset" in fold(c.name) and isinstance(c.cells, Cells)):
        cells = stamp_columns.text_cells(column)
        zones = (dates.read_time(f"0:00{text}") or (None, None) for text in cells.texts)
        if np.isfinite(offsets := np.array([zone[1] for zone in zones], np.float64)).any():
            start.offset, used = offsets[cells.codes], [*used, column]
    if end is not None:
        length = (end - start.seconds) % DAY
        length += np.where(length % 60 == 59, 1, np.where(length % 300 == 240, 60, 0))  # 00:14
    order, notes = choose_order(start.days, table, shown[0], options)
    wall = start.days[order] * DAY + start.seconds
    kept = np.isfinite(wall)
    notes += ["The dates change their format part of the way."] * start.changes_format
    stated = STANDARD_TIME if table.typical else stamp_columns.header_zone(name)
    remarked = None if stated else stamp_columns.remarked_zone(table, dated_name)
    notes += check_rows_left_out(table, kept, shown)
    stamps = Stamps(
        wall=wall[kept].astype(np.int64),
        rows=table.rows[kept],
        offset=_offsets(start.offset[kept], table.rows[kept], table.label),
        length=None if length is None else np.nan_to_num(length[kept]).astype(np.int64),
        numbered=None if numbered is None else numbered[kept].astype(np.int64),
        side="start" if length is not None else stamp_columns.named_side(name),
        timezone=stated or remarked,
        remarked=remarked is not None,
        date_order=order if len(start.days) > 1 else None,
        notes=notes,
    )
    return stamps, kept, [c for c in columns if c not in used]


def _carry_dates_down(moments: Moments, days: Cells) -> None:
    """Spreadsheets often show the date on a day's first row only."""
    blank = np.array([not text for text in days.texts])[days.codes]
    source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
    moments.days = {order: days[source] for order, days in moments.days.items()}


def with_late_midnights(stamps: Stamps, series: list[Ints | slice]) -> Stamps:
    """Some files write 24:00 as 00:00 of the same date, next to that date's last stamp.

    Only rows that are in order can show that, and it then holds for all the series of a table.
    """
    late = midnights = 0
    for wall in (stamps.wall[index] for index in series if stamps.length is None):
        steps, at_midnight = np.diff(wall), wall % DAY == 0
        if np.abs(np.sign(steps[np.abs(steps) <= HOUR]).sum()) > 0.8 * np.count_nonzero(steps):
            jumps = np.r_[-steps[at_midnight[1:]], steps[at_midnight[:-1]]]  # in either order
            late += int(((jumps >= DAY - HOUR) & (jumps < DAY)).sum())
        midnights += len(np.unique(wall[at_midnight]))
    shift = DAY * (stamps.wall % DAY == 0)
    return replace(stamps, wall=stamps.wall + shift) if 2 * late > midnights else stamps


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


def check_rows_left_out(table: Table, kept: Mask, shown: list[Cells]) -> list[str]:
    """Rows without a stamp may be totals, repeated headers, a footer or a few strays."""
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
    strays = 0
    for index in left_out:
        stamp = " ".join(cells[index] for cells in shown).strip()
        row = [cell_text(column, index) for column in table.columns]
        texts = tuple(filter(None, row))
        total = any(words.TOTAL.match(fold(text)) for text in texts) and not stamp[:1].isdigit()
        broken = stamp[:1].isdigit() and (len(texts) > 1 or dates.looks_like_stamp(stamp))
        remark = len(texts) == 1 and read_number(texts[0]) is None
        strays += not stamp and not total
        stray = not stamp and strays <= max(len(kept) // 100, 1)
        if texts in head or total or stray or (not broken and (index > last or remark)):
            continue
        raise InputError(
            f"{table.label}, row {table.rows[index]}: {stamp[:40]!r} is not a date and time like "
            "the others. Correct the row or remove it."
        )
    if not left_out:
        return []
    return [f"Left out {len(left_out)} row(s) without a stamp, from row {table.rows[left_out[0]]}."]


def cell_text(column: Column, index: int) -> str:
    if isinstance(column.cells, Cells):
        return column.cells[index]
    return "" if np.isnan(column.cells[index]) else str(column.cells[index])

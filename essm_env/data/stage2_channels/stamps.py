"""A table's time stamps as the file wrote them, from one column or several."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from essm_env.data.notes import Doubt
from essm_env.data.options import DateOrder, OpenQuestionError, ReadOptions, StampSide
from essm_env.data.spelling import dates, words
from essm_env.data.spelling.dates import DAY, HOUR, ORDERS
from essm_env.data.spelling.numbers import Cells, Floats, Ints, Mask, read_number
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.stacks import bad_rows
from essm_env.data.stage1_cells.table import ROWS_NEED_DATES, Column, NoTableError, Table
from essm_env.data.stage2_channels import stamp_columns
from essm_env.data.stage2_channels.stated_zones import (
    StatedZone,
    row_offsets,
    zone_columns,
    zone_of,
)
from essm_env.errors import InputError

_PATTERNS = (("dmy", r"(dd|tt|jj)\W(mm)\W[yja]"), ("mdy", r"mm\Wdd\Wy"))
_HAS_DIGIT = re.compile(r"\d").search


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
    zone: StatedZone | None = None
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


def read_moments(cells: Cells, is_order_stated: bool = False) -> Moments:
    counted = any(map(dates.is_count, cells.texts[:3] + cells.texts[-3:]))
    texts = dates.counts_as_text(cells.texts) if counted else cells.texts
    day, time = (Cells.of(np.array(part, dtype=object)) for part in dates.split_stamps(texts))
    spelt, date_codes, time_codes = day.texts, day.codes[cells.codes], time.codes[cells.codes]
    read = {o: np.array([dates.read_date(text, o) for text in spelt], np.float64) for o in ORDERS}
    dated = np.isfinite(list(read.values())).any(axis=0)
    shapes = np.array([re.sub(r"\d\d?|[^\W\d]+", "0", text.strip("T_,-' ")) for text in spelt])
    forms, apart = np.unique(shapes[dated]), {order: read[order].copy() for order in ORDERS}
    for own in (dated & (shapes == form) for form in forms if len(forms) > 1):
        for order, other in (ORDERS[:2], ORDERS[1::-1]):
            if np.isnan(read[order][own]).any() and np.isfinite(read[other][own]).all():
                apart[order][own] = read[other][own]
    # Two spellings have an order each only where the user says so, or the days then run on.
    whole = [_share_consecutive(days) for days in read.values() if np.isfinite(days[dated]).all()]
    if is_order_stated or max(map(_share_consecutive, apart.values())) > max([0.5, *whole]):
        read = apart
    days: dict[DateOrder, Floats] = {}
    for at, order in enumerate(ORDERS):
        if not any(np.array_equal(read[order], read[o], equal_nan=True) for o in ORDERS[:at]):
            days[order] = read[order][date_codes]
    clock = [dates.read_time(text) or (None, None) if text else (0, None) for text in time.texts]
    seconds, offset = np.array(clock, dtype=np.float64).T
    mixed = counted and any(map(dates.looks_like_stamp, cells.texts[:3] + cells.texts[-3:]))
    return Moments(days, seconds[time_codes], offset[time_codes], mixed or len(forms) > 1)


def joined(parts: list[Moments]) -> Moments:
    """Several columns as one, so that one order is chosen for all."""
    orders = [order for order in ORDERS if any(order in own.days for own in parts)]
    days = {o: np.hstack([own.days.get(o, own.days["dmy"]) for own in parts]) for o in orders}
    seconds, offset = np.hstack([[own.seconds, own.offset] for own in parts])
    return Moments(days, seconds, offset, any(own.changes_format for own in parts))


def _share_consecutive(days: Floats) -> float:
    steps = np.diff(np.unique(days[np.isfinite(days)]))
    return float(np.mean(steps == 1)) if len(steps) else 0.0


def choose_order(
    moments: Moments, table: Table, cells: Cells, options: ReadOptions
) -> tuple[DateOrder, list[str]]:
    """The order that makes the most dates possible and, among equals, consecutive."""
    if len(days := moments.days) == 1:
        return next(iter(days)), []
    head = " ".join(cell for row in table.head for cell in row).lower()
    stated = [order for order, pattern in _PATTERNS if re.search(pattern, head)]
    if given := options.date_order:
        warning = f"The file's dates say {''.join(stated[:1])}, but are read as {given}."
        return given if given in days else "dmy", [warning] * (bool(stated) and given not in stated)
    possible = {order: np.isfinite(days[order]).sum() for order in days}
    orders = [order for order in days if possible[order] == max(possible.values())]
    if moments.changes_format and possible[orders[0]] < np.isfinite([*days.values()]).any(0).sum():
        fault = "has two spellings of its dates, and no one order of day and month fits them all"
        raise OpenQuestionError(f"{table.label} {fault}.", "date_order", *ORDERS[:2])
    if "ymd" in orders and len(orders) > 1 and "-" not in cells[0]:
        orders.remove("ymd")  # 31/01/24 and 31.01.24 are not written year first
    if "dmy" in orders and re.match(r"\d+\. ?\d+\.", cells[0]):
        orders = ["dmy"]  # no country puts the month first between dots
    orders = [order for order in orders if order in stated][:1] or orders
    if len(orders) == 1:
        return orders[0], []
    example = int(np.isfinite(days[orders[0]]).argmax())
    shares = {order: _share_consecutive(days[order]) for order in orders}
    consecutive = [o for o, share in shares.items() if 0.5 < share == max(shares.values())]
    # The firsts of January, February and March are also three days running.
    many_a_day = (
        len(table.columns) > 23 or len(table.rows) > 2 * len(np.unique(days[orders[0]])) + 2
    )
    if len(consecutive) == 1 and many_a_day:
        other = options.spell("date_order", next(o for o in orders if o not in consecutive))
        note = f"Dates are read as {consecutive[0]}, which makes the days consecutive."
        return consecutive[0], [f"{note} If that is wrong, give {other}."]
    where = f"{table.label}, row {table.rows[example]}"
    fault = f"the order of day and month in {cells[example]!r} is ambiguous"
    raise OpenQuestionError(f"{where}: {fault}.", "date_order", *orders)


def _read_ends(columns: list[Column], is_stated: bool) -> tuple[Column, Moments, Moments | None]:
    """The column to go by, its moments, and those that close its intervals if the file has any."""
    first, last = stamp_columns.start_and_end(columns)
    halves = stamp_columns.range_halves(first.cells) + ([last.cells] if last else [])
    start, *ends = (read_moments(cells, is_stated) for cells in halves[:2])
    return first, start, ends[0] if ends else None


class Times(NamedTuple):
    """What a table's time columns say, before the order of day and month is known."""

    start: Moments
    end: Moments | None
    shown: list[Column]  # those that make the start: its date, and perhaps its time of day
    used: list[Column]  # all that hold times
    name: str
    period: int | None  # the seconds of each, if a day's periods are numbered


def read_times(table: Table, options: ReadOptions) -> Times:
    stated, is_stated = table.stated_times, options.date_order is not None
    dated = [c for c in table.columns if c is table.dates or stamp_columns.is_dated(c)]
    first, start, end = _read_ends([c for c in dated if c in stated or not stated], is_stated)
    others = stated[1:] or [c for c in table.columns if c is not table.dates]
    timed = list(filter(stamp_columns.is_time_of_day, map(stamp_columns.with_colons, others)))
    shown, name, period = [first], first.name, None
    if not np.nansum(start.seconds):  # The time of day is in another column, if anywhere.
        end_days, end = (end or start).days, None
        if timed:
            time, clock, end = _read_ends(timed, is_stated)
            start.seconds = np.where(time.cells.having(_HAS_DIGIT), clock.seconds, np.nan)
            start.offset, end = clock.offset, end and replace(end, days=end_days)
            # Spreadsheets often show the date on a day's first row only.
            above = np.maximum.accumulate(np.arange(len(table.rows)) * first.filled())
            start.days = {order: days[above] for order, days in start.days.items()}
            shown.append(time)
            name = time.name if stamp_columns.named_side(time.name) else f"{name} {time.name}"
        for column in () if timed else others:
            named = column in stated or words.PERIOD_NUMBER.search(fold(column.name))
            has_date = np.isfinite(np.fmax.reduce(list(start.days.values())))
            if named and (periods := stamp_columns.period_numbers(column, has_date)):
                start.seconds, period = periods
                shown.append(column)
                break
    return Times(start, end, shown, [*dated, *timed, *shown, *stated], name, period)


def read_stamps(table: Table, options: ReadOptions) -> tuple[Stamps, Mask, list[Column]]:
    """The stamps of the rows that have one, which rows those are, and the remaining columns."""
    start, end, shown, used, name, period = read_times(table, options)
    order, notes = choose_order(start, table, shown[0].cells, options)
    wall = start.days[order] * DAY + start.seconds
    kept = np.isfinite(wall)
    for column in zone_columns(table):  # One zone for all rows is a remark on the whole file.
        offsets = row_offsets(column, wall)[kept]
        differ = len(column.cells.take(kept).texts) > 1 if column.floats is None else False
        is_needed = differ and np.isfinite(offsets).all() and np.isnan(start.offset).all()
        if is_needed or ("offset" in fold(column.name) and np.isfinite(offsets).any()):
            start.offset[kept], used = offsets, [*used, column]
    length = _lengths(start, end, order) if end else None
    length = np.full(len(wall), float(period)) if period else length
    notes += ["The dates change their format part of the way."] * start.changes_format
    broken = broken_rows(table, kept, shown)
    if broken and kept.sum() < 2 and not (table.stated_times and kept.any()):
        row, fault = next(iter(broken.items()))
        raise InputError(f"{table.label}, row {row}: {fault}. {ROWS_NEED_DATES}")
    if broken and not table.stated_times:
        raise bad_rows(table.label, broken, table.rows[-1], options)
    doubts = [Doubt(f"In row {n}: {x}, so the row is left out.") for n, x in broken.items()]
    stamps = Stamps(
        wall=wall[kept].astype(np.int64),
        rows=table.rows[kept],
        offset=_offsets(start.offset[kept], table.rows[kept], table.label),
        length=None if length is None else np.nan_to_num(length)[kept].astype(np.int64),
        numbered=start.seconds[kept].astype(np.int64) if period else None,
        side="start" if length is not None else stamp_columns.named_side(name),
        zone=zone_of(table, name),
        date_order=order if len(start.days) > 1 else None,
        notes=notes + table.notes + rows_left_out(table, kept) + doubts[:1],
    )
    numbers = {column.number for column in used}
    return stamps, kept, [column for column in table.columns if column.number not in numbers]


def _lengths(start: Moments, end: Moments, order: DateOrder) -> Floats:
    """The seconds from each start to its end, or 0 where the clocks went back in between."""
    days = np.nan_to_num(end.days.get(order, end.days["dmy"]) - start.days[order])
    length = days * DAY + end.seconds - start.seconds
    length = np.where(length < -HOUR, length % DAY, length.clip(0))  # 23:45 to 00:00
    # An end may be the interval's last second or minute, as in 00:14:59 and 00:14.
    return np.asarray(length + (length % 60 == 59) + 60 * (length % 300 == 240))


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


def _without_a_time(table: Table, kept: Mask) -> Ints:
    if kept.all():
        return np.zeros(0, np.int64)
    return np.flatnonzero(np.any([column.filled() for column in table.columns], axis=0) & ~kept)


def broken_rows(table: Table, kept: Mask, shown: list[Column]) -> dict[int, str]:
    """The fault of each row without a stamp that is no total, header, footer or rare stray."""
    last = np.flatnonzero(kept)[-1] if kept.any() else len(kept)
    head, strays, faults = {fold(" ".join(row)) for row in table.head}, 0, {}
    for index in _without_a_time(table, kept).tolist():
        stamp = " ".join(column.text(index) for column in shown).strip()
        texts = tuple(filter(None, (column.text(index) for column in table.columns)))
        total = any(words.SUMMARY.match(fold(text)) for text in texts)
        total &= not stamp[:1].isdigit() or len(shown) > 1  # A day's total has a date, and no time.
        broken = shown[0].text(index)[:1].isdigit()
        broken &= len(texts) > 1 or dates.looks_like_stamp(stamp)
        remark = len(texts) == 1 and read_number(texts[0]) is None
        strays += not stamp and not total
        stray = not stamp and (strays <= max(len(kept) // 100, 1) or bool(table.stated_times))
        footer_or_title = not broken and (index > last or remark)
        if not (total or stray or footer_or_title or fold(" ".join(texts)) in head):
            faults[int(table.rows[index])] = not_a_time(stamp)
    return faults


def not_a_time(text: str) -> str:
    return f"{text[:40]!r} is not a date and time like the others"


def rows_left_out(table: Table, kept: Mask) -> list[str]:
    if not kept.any():
        raise NoTableError(f"{table.label} has no rows with both a date and a time.")
    rows = table.rows[_without_a_time(table, kept)]
    note = f"Left out {len(rows):,} row(s) without a time, such as totals and titles."
    return [f"{note} The first is row {first}." for first in rows[:1]]

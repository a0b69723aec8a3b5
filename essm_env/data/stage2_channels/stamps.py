"""A table's time stamps as the file wrote them, from one column or several."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from essm_env.data.notes import Doubt
from essm_env.data.options import DateOrder, OpenQuestionError, ReadOptions, StampSide
from essm_env.data.spelling import dates, words
from essm_env.data.spelling.dates import DAY, HOUR, ORDERS
from essm_env.data.spelling.numbers import Cells, Floats, Ints, Mask, read_number
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.table import ROWS_NEED_DATES, Column, NoTableError, Table
from essm_env.data.stage2_channels import stamp_columns
from essm_env.data.stage2_channels.stated_zones import StatedZone, zone_of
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


def read_moments(cells: Cells) -> Moments:
    counted = any(map(dates.is_count, cells.texts[:3] + cells.texts[-3:]))
    texts = dates.counts_as_text(cells.texts) if counted else cells.texts
    day, time = (Cells.of(np.array(part, dtype=object)) for part in dates.split_stamps(texts))
    spelt, date_codes, time_codes = day.texts, day.codes[cells.codes], time.codes[cells.codes]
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
    clock = [dates.read_time(text) or (None, None) if text else (0, None) for text in time.texts]
    seconds, offset = np.array(clock, dtype=np.float64).T
    mixed = counted and any(map(dates.looks_like_stamp, cells.texts[:3] + cells.texts[-3:]))
    return Moments(days, seconds[time_codes], offset[time_codes], mixed or len(forms) > 1)


def choose_order(
    days: dict[DateOrder, Floats], table: Table, cells: Cells, options: ReadOptions
) -> tuple[DateOrder, list[str]]:
    """The order that makes the most dates possible and, among equals, consecutive."""
    if len(days) == 1:
        return next(iter(days)), []
    head = " ".join(cell for row in table.head for cell in row).lower()
    stated = [order for order, pattern in _PATTERNS if re.search(pattern, head)]
    if given := options.date_order:
        warning = f"The file's dates say {''.join(stated[:1])}, but are read as {given}."
        return given if given in days else "dmy", [warning] * (bool(stated) and given not in stated)
    possible = {order: np.isfinite(days[order]).sum() for order in days}
    orders = [order for order in days if possible[order] == max(possible.values())]
    if "ymd" in orders and len(orders) > 1 and "-" not in cells[0]:
        orders.remove("ymd")  # 31/01/24 and 31.01.24 are not written year first
    if "dmy" in orders and re.match(r"\d+\. ?\d+\.", cells[0]):
        orders = ["dmy"]  # no country puts the month first between dots
    orders = [order for order in orders if order in stated][:1] or orders
    if len(orders) == 1:
        return orders[0], []
    example = int(np.isfinite(days[orders[0]]).argmax())
    steps = {order: np.diff(np.unique(days[order][np.isfinite(days[order])])) for order in orders}
    shares = {order: np.mean(steps[order] == 1) for order in orders if len(steps[order])}
    consecutive = [o for o, share in shares.items() if 0.5 < share == max(shares.values())]
    # The firsts of January, February and March are also three days running.
    many_a_day = len(table.columns) > 23 or len(table.rows) > 2 * len(steps[orders[0]]) + 4
    if len(consecutive) == 1 and many_a_day:
        other = options.spell("date_order", next(o for o in orders if o not in consecutive))
        note = f"Dates are read as {consecutive[0]}, which makes the days consecutive."
        return consecutive[0], [f"{note} If that is wrong, give {other}."]
    where = f"{table.label}, row {table.rows[example]}"
    fault = f"the order of day and month in {cells[example]!r} is ambiguous"
    raise OpenQuestionError(f"{where}: {fault}.", "date_order", *orders)


def _read_ends(columns: list[Column]) -> tuple[Column, Moments, Moments | None]:
    """The column to go by, its moments, and those that close its intervals if the file has any."""
    first, last = stamp_columns.start_and_end(columns)
    start, *ends = stamp_columns.range_halves(first.cells) + ([last.cells] if last else [])
    return first, read_moments(start), read_moments(ends[0]) if ends else None


def read_stamps(table: Table, options: ReadOptions) -> tuple[Stamps, Mask, list[Column]]:
    """The stamps of the rows that have one, which rows those are, and the remaining columns."""
    stated = table.stated_times
    columns = [c for c in table.columns if c is not table.dates]
    dated = [c for c in table.columns if c is table.dates or stamp_columns.is_dated(c)]
    first, start, end = _read_ends([c for c in dated if c in stated or not stated])
    others = stated[1:] or columns
    timed = list(filter(stamp_columns.is_time_of_day, map(stamp_columns.with_colons, others)))
    shown, name, numbered, length = [first], first.name, None, None
    if not np.nansum(start.seconds):  # The time of day is in another column, if anywhere.
        end_days, end = (end or start).days, None
        if timed:
            time, clock, end = _read_ends(timed)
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
                start.seconds = numbered = periods[0]
                length = np.full(len(numbered), float(periods[1]))
                shown.append(column)
                break
    used = {column.number for column in (*dated, *timed, *shown, *stated)}
    for column in (c for c in columns if "offset" in fold(c.name)):
        zones = (dates.read_time(f"0:00{text}") or (None, None) for text in column.cells.texts)
        if np.isfinite(offsets := np.array([zone[1] for zone in zones], np.float64)).any():
            start.offset, used = offsets[column.cells.codes], {*used, column.number}
    order, notes = choose_order(start.days, table, first.cells, options)
    wall = start.days[order] * DAY + start.seconds
    length = _lengths(start, end, order) if end else length
    kept = np.isfinite(wall)
    if start.changes_format:
        notes.append("The dates change their format part of the way.")
    notes += table.notes + check_rows_left_out(table, kept, shown)
    stamps = Stamps(
        wall=wall[kept].astype(np.int64),
        rows=table.rows[kept],
        offset=_offsets(start.offset[kept], table.rows[kept], table.label),
        length=None if length is None else np.nan_to_num(length[kept]).astype(np.int64),
        numbered=None if numbered is None else numbered[kept].astype(np.int64),
        side="start" if length is not None else stamp_columns.named_side(name),
        zone=zone_of(table, name),
        date_order=order if len(start.days) > 1 else None,
        notes=notes,
    )
    return stamps, kept, [column for column in columns if column.number not in used]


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


def check_rows_left_out(table: Table, kept: Mask, shown: list[Column]) -> list[str]:
    """Rows without a stamp may be totals, repeated headers, a footer or a few strays."""
    if kept.all():
        return []
    filled = np.any([column.filled() for column in table.columns], axis=0)
    last = np.flatnonzero(kept)[-1] if kept.any() else len(kept)
    head = {fold(" ".join(row)) for row in table.head}
    left_out: list[int] = np.flatnonzero(filled & ~kept).tolist()
    strays, doubts = 0, []
    for index in left_out:
        stamp = " ".join(column.text(index) for column in shown).strip()
        texts = tuple(filter(None, (column.text(index) for column in table.columns)))
        total = any(words.SUMMARY.match(fold(text)) for text in texts)
        total &= not stamp[:1].isdigit() or len(shown) > 1  # A day's total has a date, and no time.
        broken = shown[0].text(index)[:1].isdigit()
        broken &= len(texts) > 1 or dates.looks_like_stamp(stamp)
        remark = len(texts) == 1 and read_number(texts[0]) is None
        strays += not stamp and not total
        stray = not stamp and strays <= max(len(kept) // 100, 1)
        footer_or_title = not broken and (index > last or remark)
        if total or stray or footer_or_title or fold(" ".join(texts)) in head:
            continue
        fault = f"row {table.rows[index]}: {stamp[:40]!r} is not a date and time like the others"
        if not table.stated_times or not kept.any():
            advice = "Correct the row, or leave it out." if kept.sum() > 1 else ROWS_NEED_DATES
            raise InputError(f"{table.label}, {fault}. {advice}")
        if stamp:
            doubts.append(Doubt(f"In {fault}, so the row is left out."))
    if not kept.any():
        raise NoTableError(f"{table.label} has no rows with both a date and a time.")
    if not left_out:
        return []
    note = f"Left out {len(left_out):,} row(s) without a time, such as totals and titles."
    return [f"{note} The first is row {table.rows[left_out[0]]}.", *doubts[:1]]

"""A table as channels, whether it is wide, long, or has a row a day."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from essm_env.data.options import DecimalMark, ReadOptions
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import DAY
from essm_env.data.spelling.numbers import Cells, to_floats
from essm_env.data.spelling.units import find_unit
from essm_env.data.stage1_cells.header import legend
from essm_env.data.stage1_cells.table import Column, Table
from essm_env.data.stage2_channels.channel import Channel
from essm_env.data.stage2_channels.column_units import TableUnits
from essm_env.data.stage2_channels.cross_checks import (
    check_period,
    check_total,
    follow_counters,
    total_rows,
)
from essm_env.data.stage2_channels.day_rows import DayColumns, named_by_clock, named_by_number
from essm_env.data.stage2_channels.labels import group_rows, key_columns, table_numbers
from essm_env.data.stage2_channels.session_logs import refuse_sessions
from essm_env.data.stage2_channels.side_by_side import relate_namesakes, split_sideways
from essm_env.data.stage2_channels.stamps import Stamps, read_stamps, with_late_midnights
from essm_env.data.stage2_channels.turns import rows_in_turns
from essm_env.errors import InputError


def read_channels(table: Table, options: ReadOptions) -> list[Channel]:
    """Every channel of numbers in a table."""
    parts = split_sideways(table)
    if table.stated_times:
        channels = _read_part(table, options)
        for part in (part for part in parts if table.dates not in part.columns):
            for channel in (c for c in channels if c.number in [k.number for k in part.columns]):
                channel.aside = f"beside another time column, {part.dates.name!r}"
    elif len(parts) == 1:
        channels = _read_part(parts[0], options)
    else:  # Tables of one file spell alike, so the longest settles what a short one leaves open.
        mark = decimal_mark(list(filter(Column.is_numeric, table.columns)), table.separator)
        options = replace(options, decimal=options.decimal or mark)
        longest = max(parts, key=lambda part: part.dates.filled().sum())
        own = _read_part(longest, options)
        options = replace(options, date_order=options.date_order or own[0].stamps.date_order)
        channels = [c for p in parts for c in (own if p is longest else _read_part(p, options))]
        relate_namesakes(channels)
    _set_fuels_aside(channels, table)
    return channels


def _read_part(table: Table, options: ReadOptions) -> list[Channel]:
    """The channels of a table in which all columns share their stamps."""
    refuse_sessions(table)
    stamps, kept, columns = read_stamps(table, options)
    # What a title or a total says of the whole table does not hold for some chosen rows.
    totals = {} if options.rows or kept.all() else total_rows(table, kept)
    stamps.notes += [] if options.rows else check_period(table, stamps.wall)
    columns = columns if kept.all() else [column.take(kept) for column in columns]

    day = None if (stamps.wall % DAY).any() else named_by_clock(columns) or named_by_number(columns)
    others = [column for column in columns if not day or column not in day.columns]
    keys = key_columns(others, stamps)
    others = [column for column in others if column not in keys]
    measured = day.columns if day else list(filter(_holds_readings, others))
    if not measured:
        raise InputError(f"{table.label} has dates but no column of numbers.")
    read = partial(_whole, table, stamps, decimal_mark(measured, table.separator), options)
    wholes = {column: read(column) for column in measured}
    if day:  # Its columns make one channel, with a row of values for each day.
        first, hours = replace(day.columns[0], name=""), wholes.values()
        values = np.array([hour.values for hour in hours]).T
        error = next((hour.error for hour in hours if hour.error), None)
        wholes = {first: replace(read(first), values=values, error=error)}
        beside = [column for column in others if words.mentions(words.SUM, column.name)]
        totals = {first.number: beside[0]} if beside else {}
    for column, whole in wholes.items():
        if column.number in totals and (not column.unit or column.unit.quantity == "energy"):
            whole.notes += check_total(read(totals[column.number]).values, whole.values)

    untitled = None if options.duplicates else table_numbers(keys, list(wholes.values()))
    units = TableUnits(table, columns, list(wholes))
    channels = list(_split_by_labels(wholes, keys, untitled, others, units, day))
    follow_counters(channels)
    for column in (c for c in others if c not in measured):
        if column.floats is not None or any(column.cells.numbers):  # It is kept only to be listed.
            reason = "one number for a whole day" if day else "mostly text"
            error = InputError(f"{table.label}: {column.name!r} is {reason}, so it is no series.")
            channels.append(replace(read(column), error=error, aside=reason))
    return channels


def _whole(
    table: Table, stamps: Stamps, mark: DecimalMark | None, options: ReadOptions, column: Column
) -> Channel:
    """A channel of all of a column's rows. A legend may give the column its unit."""
    about = legend(table.remarks, column.name) if table.remarks and column.name else ""
    if column.unit is None or len(column.name) == 1:  # "P" alone may be pence, or power.
        column.unit = find_unit(about) or column.unit
    name, values, error = column.name, column.floats, None
    if values is None:
        try:
            values = to_floats(column.cells, mark, table.label, name, stamps.rows, options)
        except InputError as fault:
            values, error = np.full(len(stamps.wall), np.nan), fault
    whole = Channel(table.label, name or "value", (), name, column.unit, stamps, values)
    return replace(whole, number=column.number, about=about, error=error)


def _split_by_labels(
    wholes: dict[Column, Channel],
    keys: list[Column],
    untitled: Cells | None,
    others: list[Column],
    units: TableUnits,
    day: DayColumns | None,
) -> Iterator[Channel]:
    """A channel for each column and each combination of labels. A wide table has no labels."""
    stamps = next(iter(wholes.values())).stamps
    groups = list(group_rows([*(key.cells for key in keys), *filter(None, [untitled])], stamps))
    stamps = with_late_midnights(stamps, [rows for _, rows in groups])
    turns = rows_in_turns(groups, stamps.wall)
    kinds = [column.cells for column in others if _is_kind(column)]
    main = [column for column in wholes if column.unit or column in units.takers]
    for labels, rows in groups:
        said = [kind.texts[codes[0]] for kind in kinds if np.ptp(codes := kind.codes[rows]) == 0]
        rows, others_turn = turns.get(labels, (rows, False))
        own_stamps = day.spread(stamps.take(rows)) if day else stamps.take(rows)
        for column, whole in wholes.items():
            channel = replace(whole, labels=labels, stamps=own_stamps, notes=[*whole.notes])
            labels_suffice = keys and labels and main == [column]
            channel.name = " / ".join(labels if labels_suffice else (*labels, whole.name))
            channel.about, channel.untitled = " ".join([whole.about, *said]).strip(), bool(untitled)
            channel.values = np.where(others_turn, 0, whole.values[rows].T).T.ravel()
            units.apply(channel, column, rows)
            yield channel


def _holds_readings(column: Column) -> bool:
    """A rate that is empty in this file may have readings in the next."""
    empty_rate = words.mentions(words.RATE_PERIOD, column.name) and not column.filled().any()
    return empty_rate or column.is_numeric()


def _is_kind(column: Column) -> bool:
    named = any(words.mentions(kind, column.name) for kind in (words.KIND, words.IDENTITY))
    return named and column.floats is None


def _set_fuels_aside(channels: list[Channel], table: Table) -> None:
    """A channel's own words come first. If none has any, a title or the file's name may say."""
    lines = (" ".join(row) for row in table.remarks)
    titles = [t for t in lines if words.role(t) or words.mentions(words.KIND, t) or len(t) < 20]
    if any(words.fuel(channel.name, channel.about) for channel in channels):
        titles = []
    else:
        titles.append(re.sub(r"^[^']*/", "", table.label))
    for channel in channels:
        if fuel := words.fuel(channel.name, channel.column, channel.about, *titles):
            channel.aside = f"{fuel}, not electricity"
        elif channel.unit and channel.unit.of_fuel:
            channel.aside = f"in {channel.unit.label}, so not electricity"
        elif (code := words.OBIS.search(channel.name)) and 3 <= int(code[1]) <= 10:
            channel.aside = "reactive or apparent energy, by its OBIS code"
        channel.title = " ".join(titles[:-1])


def decimal_mark(columns: list[Column], separator: str) -> DecimalMark | None:
    """The file's decimal mark, for columns such as 1.234 and 2.345 that do not show their own."""
    texts = [column.cells for column in columns if column.floats is None]
    marks = {cells.decimal_mark for cells in texts} - {None}
    if len(texts) < len(columns):
        marks.add("point")
    if marks:
        return marks.pop() if len(marks) == 1 else None
    seen = {text for cells in texts for text in cells.texts}
    if separator == "," and not any("," in text for text in seen):
        return "point"
    # Whole numbers such as 950 beside 1,234 hint at thousands.
    if separator == ";" and not any(re.search(r"\.|^\d{2,3}$", text) for text in seen):
        return "comma"
    return None

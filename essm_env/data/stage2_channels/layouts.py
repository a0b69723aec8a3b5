"""A table as channels, whether it is wide, long, or has a row a day."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from essm_env.data.notes import Doubt
from essm_env.data.options import DecimalMark, ReadOptions
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import DAY
from essm_env.data.spelling.numbers import Floats, Ints, Mask, is_missing, to_floats
from essm_env.data.spelling.units import Unit, find_unit, names_price
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.header import legend, preamble_unit
from essm_env.data.stage1_cells.table import Column, Table
from essm_env.data.stage2_channels.channel import Channel
from essm_env.data.stage2_channels.cross_checks import check_period, check_total
from essm_env.data.stage2_channels.day_rows import DayColumns
from essm_env.data.stage2_channels.labels import group_rows, key_columns, table_numbers
from essm_env.data.stage2_channels.session_logs import refuse_sessions
from essm_env.data.stage2_channels.side_by_side import relate_namesakes, split_sideways
from essm_env.data.stage2_channels.stamps import Stamps, read_stamps, with_late_midnights
from essm_env.data.stage2_channels.turns import rows_in_turns
from essm_env.errors import InputError


def read_channels(table: Table, options: ReadOptions) -> list[Channel]:
    """Every channel of numbers in a table."""
    parts = split_sideways(table)
    if not table.stated_times:
        channels = [channel for part in parts for channel in _read_part(part, options)]
        relate_namesakes(channels if len(parts) > 1 else [])
    else:
        channels = _read_part(table, options)
        for part in (part for part in parts if table.dates not in part.columns):
            for channel in (c for c in channels if c.number in [k.number for k in part.columns]):
                channel.aside = f"beside another time column, {part.dates.name!r}"
    _set_fuels_aside(channels, table)
    return channels


def _read_part(table: Table, options: ReadOptions) -> list[Channel]:
    """The channels of a table in which all columns share their stamps."""
    stamps, kept, whole = read_stamps(table, options)
    refuse_sessions(table, stamps)
    stamps.notes += [] if options.rows else check_period(table, stamps.wall)
    columns = whole if kept.all() else [column.take(kept) for column in whole]
    day = None if (stamps.wall % DAY).any() else DayColumns.find(columns)
    others = [column for column in columns if not day or column not in day.columns]
    keys = key_columns(others, stamps)
    others = [column for column in others if column not in keys]
    measured = day.columns if day else list(filter(_holds_readings, others))
    if not measured:
        raise InputError(f"{table.label} has dates but no column of numbers.")
    mark = decimal_mark(measured, table.separator)
    values = [_values(column, mark, table.label, stamps.rows, options) for column in measured]
    unread = [
        _unread(table, c, stamps, day) for c in others if c not in measured and _has_numbers(c)
    ]
    legends = {c.name: legend(table.remarks, c.name) if table.remarks else "" for c in measured}
    for column in measured:
        if column.unit is None or len(column.name) == 1:  # "P" alone may be pence, or power.
            column.unit = find_unit(legends[column.name]) or column.unit
    total_rows = _total_rows(table, kept) if not options.rows else None
    totals = {c.number: c.take(total_rows) for c in whole} if total_rows is not None else {}
    if day:
        measured, values = [replace(measured[0], name="")], [_as_one_array(values)]
        beside = [column for column in others if words.SUM.search(fold(column.name))]
        totals = {measured[0].number: beside[0]} if beside else {}
    untitled = None if options.duplicates else table_numbers(keys, stamps, values)
    unit_columns = list(filter(_holds_units, columns))
    title_unit = preamble_unit(table.head) or table.dates.unit
    takers = likely_readings([c.name for c in measured if c.unit is None], "energy")
    if unit_columns:
        takers = [name for name in takers if words.is_reading(name)] or takers
    only_one = sum(column.unit is not None or column.name in takers for column in measured) == 1
    metered = [column for column in measured if column.unit and column.unit.is_metered]
    named = any(words.UNIT.search(fold(column.name)) for column in unit_columns)
    twice = metered if named and len(metered) == 1 and not takers else []  # It has its unit twice.
    kinds = [column.cells for column in others if _is_kind(column)]
    groups = list(
        group_rows([key.cells for key in keys] + ([untitled] if untitled else []), stamps)
    )
    stamps = with_late_midnights(stamps, [index for _, index in groups])
    turns = rows_in_turns(groups, stamps.wall)
    doubts = {
        column: check_total(_values(totals[column.number], mark, "", table.rows, options), own)
        for column, own in zip(measured, values, strict=True)
        if column.number in totals and (not column.unit or column.unit.quantity == "energy")
    }
    channels = []
    for labels, index in groups:
        said = [kind.texts[codes[0]] for kind in kinds if np.ptp(codes := kind.codes[index]) == 0]
        index, others_turn = turns.get(labels, (index, None))
        group = day.spread(stamps.take(index)) if day else stamps.take(index)
        for column, all_values in zip(measured, values, strict=True):
            takes_unit = column.name in takers
            labels_suffice = keys and labels and only_one and (takes_unit or column.unit)
            name = " / ".join(labels if labels_suffice else (*labels, column.name or "value"))
            own = all_values if isinstance(all_values, InputError) else all_values[index]
            if others_turn is not None and not isinstance(own, InputError):
                own = np.where(others_turn, 0, own.T).T
            channel = Channel(table.label, name, labels, column.name, column.unit, group, own)
            channel.number, channel.untitled = column.number, untitled is not None
            channel.about = " ".join([legends.get(column.name, ""), *said]).strip()
            channel.notes += doubts.get(column, [])
            if column.unit is None or column in twice:
                nearest = _nearest(unit_columns, column) if takes_unit or column.unit else None
                _apply_row_units(channel, column, nearest, index)
            if channel.unit is None and takes_unit and title_unit:
                channel.unit, channel.unit_from_title = title_unit, True
            if not isinstance(channel.values, InputError):
                channel.values = channel.values.ravel()
            channels.append(channel)
    return channels + unread


def _holds_readings(column: Column) -> bool:
    """A rate that is empty in this file may have readings in the next."""
    empty_rate = words.mentions(words.RATE_PERIOD, column.name) and not column.filled().any()
    return empty_rate or column.is_numeric()


def _has_numbers(column: Column) -> bool:
    return column.floats is not None or any(column.cells.numbers)


def _unread(table: Table, column: Column, stamps: Stamps, day: DayColumns | None) -> Channel:
    """A column with numbers that make no series. It is kept so that it can be listed."""
    reason = "one number for a whole day" if day else "mostly text"
    error = InputError(f"{table.label}: {column.name!r} is {reason}, so it cannot be read.")
    return Channel(
        table.label, column.name, (), column.name, column.unit, stamps, error, aside=reason
    )


def _total_rows(table: Table, kept: Mask) -> Mask | None:
    """The rows without a time that say that they are totals, if there are any."""
    rows = np.zeros(len(kept), dtype=bool)
    for column in (c for c in table.columns if c.floats is None and not kept.all()):
        rows[~kept] |= column.cells.take(~kept).having(lambda text: words.SUM.match(fold(text)))
    return rows if rows.any() else None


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


def _nearest(unit_columns: list[Column], column: Column) -> Column | None:
    """Where each column of values has its own column of units: the next, or else the last."""
    following = [other for other in unit_columns if other.number > column.number]
    return next(iter(following or unit_columns[-1:]), None)


def _as_one_array(columns: list[Floats | InputError]) -> Floats | InputError:
    errors = [column for column in columns if isinstance(column, InputError)]
    return errors[0] if errors else np.array(columns).T


def likely_readings(names: list[str], kind: str) -> list[str]:
    """Of columns that state no unit, those that a unit of this kind given elsewhere is for."""
    names = [name for name in names if not words.mentions(words.NOT_A_READING, name)]
    prices = [name for name in names if names_price(name)]
    if kind == "price":
        return prices or names
    return [name for name in names if name not in prices]


def _holds_units(column: Column) -> bool:
    cells = column.cells
    if len(cells.texts) > 50 or any(cells.numbers):
        return False
    named = words.UNIT.search(fold(column.name)) is not None
    units = [
        find_unit(f"({text})" if named else text) for text in cells.texts if not is_missing(text)
    ]
    return (named or all(units)) and any(unit and unit.is_metered for unit in units)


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


def _values(
    column: Column, mark: DecimalMark | None, label: str, rows: Ints, options: ReadOptions
) -> Floats | InputError:
    if column.floats is not None:
        return column.floats
    try:
        return to_floats(column.cells, mark, label, column.name, rows, options)
    except InputError as error:
        return error


def _apply_row_units(
    channel: Channel, column: Column, unit_column: Column | None, index: Ints | slice
) -> None:
    """Takes the unit from beside each number, or from the column of units."""
    units: list[Unit | None]
    if not column.unit and any(n and n.unit for n in column.cells.numbers):
        codes, units = column.cells.codes[index], [n and n.unit for n in column.cells.numbers]
    elif unit_column:
        codes = unit_column.cells.codes[index]
        units = [
            find_unit(f"({text})") or (None if is_missing(text) else Unit("other", 1.0, text))
            for text in unit_column.cells.texts
        ]
    else:
        return
    present = [unit for code in pd.unique(codes) if (unit := units[code])]
    if not present:
        return
    first = min(present, key=lambda unit: unit.quantity == "other")
    if column.unit and first.quantity != "other":  # The header has a unit too, and it is kept.
        if other := next((unit for unit in present if unit != column.unit), None):
            fault = f"The header says {column.unit.label}, but the column of units says"
            channel.notes.append(Doubt(f"{fault} {other.label}. The header is followed."))
        return
    channel.unit = first
    if len(set(present)) == 1 or isinstance(channel.values, InputError):
        return
    factors = [(u or first).factor if (u or first).quantity == first.quantity else 0 for u in units]
    scale = np.array(factors)[codes] / first.factor
    if scale.all():
        channel.values = (channel.values.T * scale).T
    else:
        row = channel.stamps.rows[scale.argmin() * (len(channel.stamps.rows) // len(scale))]
        channel.values = InputError(
            f"{channel.source}, row {row}: the unit does not measure what {first.label} does. "
            "Correct it, or give each quantity a label or a file of its own."
        )

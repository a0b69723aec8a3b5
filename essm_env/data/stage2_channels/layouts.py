"""A table as channels, whether it is wide, long, or has a row a day."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from essm_env.data.options import DecimalMark, ReadOptions
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import DAY
from essm_env.data.spelling.numbers import Cells, Floats, Ints, is_missing, to_floats
from essm_env.data.spelling.units import Unit, find_unit, names_price
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.header import legend, preamble_unit
from essm_env.data.stage1_cells.table import Column, Table
from essm_env.data.stage2_channels.channel import Channel
from essm_env.data.stage2_channels.day_rows import DayColumns
from essm_env.data.stage2_channels.stamp_columns import text_cells
from essm_env.data.stage2_channels.stamps import Stamps, read_stamps, with_late_midnights
from essm_env.data.stage2_channels.turns import join_turns, rows_in_turns
from essm_env.errors import InputError


def read_channels(table: Table, options: ReadOptions) -> list[Channel]:
    """Every channel of numbers in a table."""
    stamps, kept, columns = read_stamps(table, options)
    if not kept.all():
        columns = [
            replace(c, cells=c.cells.take(kept) if isinstance(c.cells, Cells) else c.cells[kept])
            for c in columns
        ]
    day = None if (stamps.wall % DAY).any() else DayColumns.find(columns)
    others = [column for column in columns if not day or column not in day.columns]
    keys = _key_columns(others, stamps)
    measured = day.columns if day else [c for c in others if c not in keys and _is_numeric(c)]
    if not measured:
        raise InputError(f"{table.label} has dates but no column of numbers.")
    mark = decimal_mark(measured, table.separator)
    values = [_values(column, mark, table.label, stamps.rows, options) for column in measured]
    legends = {c.name: legend(table.remarks, c.name) if table.remarks else "" for c in measured}
    for column in measured:
        if column.unit is None or len(column.name) == 1:  # "P" alone may be pence, or power.
            column.unit = find_unit(legends[column.name]) or column.unit
    if day:
        measured, values = [Column("", day.columns[0].unit, np.empty(0))], [_side_by_side(values)]
    unit_columns = list(filter(_holds_units, others))
    default_unit = preamble_unit(table.head) or table.columns[table.date_column].unit
    takers = likely_readings([c.name for c in measured if c.unit is None], "energy")
    if unit_columns:
        takers = [name for name in takers if words.is_reading(name)] or takers
    only_one = sum(column.unit is not None or column.name in takers for column in measured) == 1
    kinds = [text_cells(column) for column in others if column not in keys and _is_kind(column)]
    channels, groups = list[Channel](), list(_groups(keys, stamps))
    stamps = with_late_midnights(stamps, [index for _, index in groups])
    turns = rows_in_turns(groups, stamps.wall)
    for labels, index in groups:
        said = [kind.texts[codes[0]] for kind in kinds if np.ptp(codes := kind.codes[index]) == 0]
        index, others_turn = turns.get(labels, (index, None))
        group = day.spread(stamps.take(index)) if day else stamps.take(index)
        own_channels = []
        for column, all_values in zip(measured, values, strict=True):
            takes_unit = column.name in takers
            labels_suffice = labels and only_one and (takes_unit or column.unit)
            name = " / ".join(labels if labels_suffice else (*labels, column.name or "value"))
            own = all_values if isinstance(all_values, InputError) else all_values[index]
            if others_turn is not None and not isinstance(own, InputError):
                own = np.where(others_turn, 0, own.T).T
            channel = Channel(table.label, name, labels, column.name, column.unit, group, own)
            if column.unit is None:
                unit_column = _nearest(unit_columns, column, others) if takes_unit else None
                _apply_row_units(channel, column, unit_column, index)
            if channel.unit is None and takes_unit and default_unit:
                channel.unit = default_unit
                channel.notes.append(f"Unit {default_unit.label} taken from above the table.")
            if not isinstance(channel.values, InputError):
                channel.values = channel.values.ravel()
            channel.about = " ".join([legends.get(column.name, ""), *said]).strip()
            own_channels.append(channel)
        channels += join_turns(own_channels)
    _set_fuels_aside(channels, table)
    return channels


def _is_kind(column: Column) -> bool:
    named = any(words.mentions(kind, column.name) for kind in (words.KIND, words.IDENTITY))
    return named and isinstance(column.cells, Cells)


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
        channel.title = " ".join(titles[:-1])


def _nearest(unit_columns: list[Column], column: Column, columns: list[Column]) -> Column | None:
    """Where each column of values has its own column of units: the next, or else the last."""
    if len(unit_columns) > 1 and column in columns:
        following = columns[columns.index(column) :]
        return next((c for c in following if c in unit_columns), unit_columns[-1])
    return next(iter(unit_columns), None)


def _side_by_side(columns: list[Floats | InputError]) -> Floats | InputError:
    errors = [column for column in columns if isinstance(column, InputError)]
    return errors[0] if errors else np.array(columns).T


def likely_readings(names: list[str], kind: str) -> list[str]:
    """Of columns that state no unit, those that a unit of this kind given elsewhere is for."""
    names = [name for name in names if not words.mentions(words.NOT_A_READING, name)]
    prices = [name for name in names if names_price(name)]
    if kind == "price":
        return prices or names
    return [name for name in names if name not in prices]


def _is_numeric(column: Column) -> bool:
    cells = column.cells
    if not isinstance(cells, Cells) or cells.is_numeric():
        return True
    stated = column.unit is not None and column.unit.quantity != "other"
    return stated and any(cells.numbers)


def _holds_units(column: Column) -> bool:
    cells = column.cells
    if not isinstance(cells, Cells) or len(cells.texts) > 50 or any(cells.numbers):
        return False
    units = [find_unit(text) for text in cells.texts if not is_missing(text)]
    named = words.UNIT.search(fold(column.name)) is not None
    return (named or all(units)) and any(unit and unit.quantity != "other" for unit in units)


def decimal_mark(columns: list[Column], separator: str) -> DecimalMark | None:
    """The file's decimal mark, for columns such as 1.234 and 2.345 that do not show their own."""
    texts = [column.cells for column in columns if isinstance(column.cells, Cells)]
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
    if not isinstance(column.cells, Cells):
        return column.cells
    try:
        return to_floats(column.cells, mark, f"{label}, column {column.name!r}", rows, options)
    except InputError as error:
        return error


def _apply_row_units(
    channel: Channel, column: Column, unit_column: Column | None, index: Ints | slice
) -> None:
    """Takes the unit from beside each number, or from the column of units."""
    units: list[Unit | None]
    if isinstance(column.cells, Cells) and any(n and n.unit for n in column.cells.numbers):
        codes, units = column.cells.codes[index], [n and n.unit for n in column.cells.numbers]
    elif unit_column and isinstance(unit_column.cells, Cells):
        codes = unit_column.cells.codes[index]
        units = [
            find_unit(text) or (None if is_missing(text) else Unit("other", 1.0, text))
            for text in unit_column.cells.texts
        ]
    else:
        return
    present = [unit for code in pd.unique(codes) if (unit := units[code])]
    if not present:
        return
    channel.unit = first = min(present, key=lambda unit: unit.quantity == "other")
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


def _combine(codes: Ints, cells: Cells) -> Ints:
    return pd.factorize(codes * len(cells.texts) + cells.codes)[0].astype(np.int64)


def _key_columns(columns: list[Column], stamps: Stamps) -> list[Column]:
    """The columns that say whose reading a row of a long table is."""
    count = len(stamps.wall)
    candidates = []
    for column in columns:
        cells, name = column.cells, fold(column.name)
        if not isinstance(cells, Cells) or len(cells.texts) < 2:
            continue
        if words.TIME.fullmatch(name):  # times in an unknown form are not labels
            continue
        named = words.IDENTITY.search(name) is not None and column.unit is None
        if not cells.is_numeric():
            few = cells.texts if len(cells.texts) < 9 else []
            named |= any(map(words.fuel, few)) or len(set(map(words.role, few)) - {None}) > 1
            candidates.append((column, cells, named and 2 * len(cells.texts) <= count))
        elif column.unit is None and all(text.isdecimal() for text in cells.texts):
            # "home 3" heads a home's readings, where "home" heads the numbers of homes.
            reading = words.is_reading(name) or re.search(r"\d", name)
            if not reading and 2 * len(cells.texts) <= count:
                candidates.append((column, cells, named))
    if not candidates:
        return []
    utc = stamps.wall if stamps.offset is None else stamps.wall - stamps.offset
    codes = pd.factorize(utc)[0].astype(np.int64)
    repeated = count - codes.max() - 1 > count // 5
    keys = []
    for column, cells, named in candidates:
        if named and (repeated or not cells.is_numeric()):
            keys.append(column)
            codes = _combine(codes, cells)
    # Add whichever column tells most of the remaining repeated stamps apart.
    while (repeats := count - codes.max() - 1) > count // 5:
        trials = [
            (_combine(codes, cells), -len(cells.texts), column)
            for column, cells, _ in candidates
            if column not in keys
        ]
        if not trials:
            break
        codes, _, column = max(trials, key=lambda trial: (trial[0].max(), trial[1]))
        if count - codes.max() - 1 > 0.75 * repeats:
            break
        keys.append(column)
    return [column for column in columns if column in keys]


def _groups(keys: list[Column], stamps: Stamps) -> Iterator[tuple[tuple[str, ...], Ints | slice]]:
    """Each combination of labels with its rows, in the file's order."""
    if not keys:
        yield (), slice(None)
        return
    codes = np.zeros(len(stamps.wall), dtype=np.int64)
    labels = [key.cells for key in keys if isinstance(key.cells, Cells)]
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
    return re.sub(
        words.RATE_PERIOD.pattern, "", label.replace("-", " "), flags=re.IGNORECASE
    ).strip()

"""Finding the table in a text file: its separator, preamble, header rows and body."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, takewhile, zip_longest

import numpy as np
import pandas as pd

from essm_env.data.notes import listed
from essm_env.data.options import ReadOptions
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import count_to_seconds, looks_like_stamp, run_like_a_clock
from essm_env.data.spelling.numbers import Cells, Floats, read_number
from essm_env.data.spelling.units import is_bare_unit
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.header import Row, cell_at, extent, read_headers
from essm_env.data.stage1_cells.stacks import Text
from essm_env.data.stage1_cells.stated import keep_where, with_times
from essm_env.data.stage1_cells.table import (
    ROWS_NEED_DATES,
    Column,
    NoTableError,
    Table,
    without_unit,
)
from essm_env.errors import InputError

MAX_CELLS = 300_000_000

_SEPARATORS = ",;\t|"
_SAMPLE_ROWS = 200
_STAMP_SEARCH_WIDTH = 24
_LONGEST_DATED_PREAMBLE = 5
_PLAIN_NUMBER = re.compile(r"|-?\d*\.?\d+(?:[eE][+-]?\d+)?|NaN")
_DATE_PARTS = re.compile(
    rb'(?i)(?:\b(year)[" ]*[,;\t|][" ]*)?\b(month)[" ]*[,;\t|][" ]*(day)[" ]*[,;\t|]'
    rb'(?:[" ]*(hour)[" ]*[,;\t|][" ]*(minute))?'
)
_PART_CODES = {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H", "minute": "%M"}
_DATED_ELSEWHERE = re.compile(rb"(?i)^.*(?:year|date|stamp)|\n.*\d[-/.]\d\d?[-/.]\d")
_PVGIS_STAMP = re.compile(rb"\b(\d{8}):(\d\d)[0-5]\d\b")
_TOO_MANY_CELLS = (
    "more cells than the header has. If numbers hold commas, save the file with semicolons "
    "between cells or with quotes around them."
)
_CLEAR_POINT = re.compile(r"-?(?:0?\.\d+|\d+\.(?:\d\d?|\d{4,}))")


def iter_rows(stream: io.BytesIO, separator: str) -> Iterator[Row]:
    """The rows of a text, with their cells trimmed."""
    lines = (line.decode(errors="replace") for line in stream)
    try:
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            yield [cell.strip() for cell in row]
    except csv.Error:
        raise InputError("A quotation mark is never closed.") from None


def first_rows(data: bytes, separator: str, count: int) -> list[Row]:
    """The first rows of a text, as far as they can be read."""
    rows: list[Row] = []
    with suppress(InputError):
        rows.extend(islice(iter_rows(io.BytesIO(data), separator), count))
    return rows


def _likely_separator(data: bytes, options: ReadOptions) -> str:
    """The separator that most of the first lines have. A comma may be decimal, so it comes last."""
    if options.separator is not None:
        stated = options.separator.replace("\\t", "\t")
        if len(stated) != 1 or not stated.isascii() or stated in '"\r\n':
            raise InputError(f'The separator must be one character, such as ";", not {stated!r}.')
        return stated
    lines = data[:20_000].strip().split(b"\n")[:_SAMPLE_ROWS][-30:]
    return next((s for s in "\t;|," if 2 * sum(s.encode() in x for x in lines) > len(lines)), " ")


def layout_help(text: Text, options: ReadOptions) -> str:
    """The end of every refusal of a layout: the first rows as they were parsed, and the way out."""
    first = first_rows(text.data, _likely_separator(text.data, options), 20)
    rows = zip(text.numbers, first, strict=False)
    shown = [f"row {n} is [{listed([repr(c[:36]) for c in row])}]" for n, row in rows if any(row)]
    keys = ("separator", "rows", "header_row", "time_column", "time_format", "column", "where")
    names = ", ".join(options.spell(key, "X").split()[0] for key in keys)
    return f" As parsed, {'; '.join(shown[:4])}. You can state the layout with {names}."


def read_table(text: Text, label: str, options: ReadOptions) -> Table:
    """The one table in a text, laid out as the user states and otherwise as its dates show."""
    layout = options if options.time_column else _with_date_parts(text, options)
    if _PVGIS_STAMP.search(text.data[:4096]) and not options.time_format:
        # These stamps are in UTC, at the minute of the satellite's picture.
        text = text._replace(data=_PVGIS_STAMP.sub(rb"\1T\2:00Z", text.data))
    data = text.data
    separator, sample, date_column, start = _find_body(text, label, layout)
    head, body_sample = sample[:start], sample[start:]
    if not any(map(any, body_sample)):
        raise NoTableError(f"{label} has no rows below its header.")
    tail = first_rows(data[data.find(b"\n", -4096) + 1 :], separator, 999)
    width = max(map(len, sample + tail))
    if width * len(text.numbers) > MAX_CELLS:
        raise InputError(f"{label} has more than the limit of {MAX_CELLS:,} cells. Split it.")
    if width > max(1000, 20 * max(sum(map(bool, row)) for row in sample)):
        raise InputError(f"{label} has {width:,} columns, nearly all empty. Delete those.")
    as_text = options.decimal == "comma" or options.time_column or options.where
    plain = set() if as_text else {n for n in range(width) if _is_plain(body_sample, n)}
    cells = _read_body(text, label, separator, start, width, plain - {date_column})
    named_from = int(np.searchsorted(text.numbers, options.header_row or 0))
    body_extent = max(map(extent, body_sample[:20]))
    headers = read_headers(head[named_from:], date_column, width, body_extent)
    columns = [Column(*headers[n], *cells[n], number=n + 1) for n in range(width)]
    dates = columns[date_column]
    rows = text.numbers[start:][: len(dates.cells.codes)]
    # A number right of the header is most likely the decimals of an unquoted 0,25.
    header_width = max(map(extent, head), default=0)
    for column in columns[header_width:] if header_width > 1 else []:
        if (digits := column.cells.having(str.isdigit)).any():
            raise InputError(f"{label}, row {rows[digits.argmax()]}: {_TOO_MANY_CELLS}")
    footer = takewhile(lambda row: not looks_like_stamp(cell_at(row, date_column)), tail[:-30:-1])
    remarks = [*head[:-1], *(row for row in footer if not any(map(read_number, row)))]
    notes = [f"Only the rows {options.rows} are read."] if options.rows else []
    if above := sum(any(map(looks_like_stamp, r)) and any(map(read_number, r)) for r in head[:-1]):
        notes.append(f"Left out {above} row(s) with a date and a number above the header.")
    table = Table(label, separator, head, columns, dates, rows, remarks, notes)
    table = keep_where(table, options.where) if options.where else table
    table = with_times(table, layout) if layout.time_column or layout.time_format else table
    return table if options.time_column else replace(table, stated_times=())


def _with_date_parts(text: Text, options: ReadOptions) -> ReadOptions:
    """Columns for the year, the month and the day are read as if the user had stated them."""
    found = _DATE_PARTS.search(start := text.data[:4096])
    if not found:
        return options
    if not found[1] and _DATED_ELSEWHERE.search(start[start.rfind(b"\n", 0, found.start()) + 1 :]):
        return options
    names = tuple(name.decode().lower() for name in found.groups() if name)
    header = int(text.numbers[start.count(b"\n", 0, found.start())])
    form = " ".join(_PART_CODES[name] for name in names)
    return replace(options, header_row=header, time_column=names, time_format=form)


def _find_body(text: Text, label: str, options: ReadOptions) -> tuple[str, list[Row], int, int]:
    """The separator, the first rows, and the indices of the dates' column and the body's start."""
    if options.time_column or options.time_format:
        separator = _likely_separator(text.data, options)
        sample = first_rows(text.data, separator, _SAMPLE_ROWS)
        date_column, start = _find_stated(sample, next(iter(options.time_column), "1"))
    else:
        separator, sample, date_column = _find_dates(text.data, label, options)
        start = _body_start(sample, date_column)
    if options.header_row is not None:
        start = int(np.searchsorted(text.numbers, options.header_row + 1))
    if options.header_row or options.time_column:
        start += sum(1 for _ in takewhile(_has_only_units, sample[start:]))
    return separator, sample, date_column, start


def _find_stated(sample: list[Row], name: str) -> tuple[int, int]:
    """The body starts below the time column's name or, given its number, where it has digits."""
    number = re.fullmatch(r"(?:column )?([1-9]\d*)", name)
    column = min(int(number[1]), max([1, *map(len, sample)])) - 1 if number else 0
    for at, row in enumerate(sample):
        names = list(map(without_unit, row)) if extent(row) > 1 else []
        if not number and without_unit(name.split(" #")[0]) in names:
            return names.index(without_unit(name.split(" #")[0])), at + 1
        if number and names and re.search(r"\d", cell_at(row, column)):
            return column, at
    return column, 1


def _has_only_units(row: Row) -> bool:
    return all(is_bare_unit(cell) for cell in row if cell)


def _find_dates(data: bytes, label: str, options: ReadOptions) -> tuple[str, list[Row], int]:
    """The separator under which a column of dates appears, the first rows, and that column."""
    start = data[: _SAMPLE_ROWS * 100]
    marks = _likely_separator(data, options) if options.separator else _SEPARATORS
    separators = sorted(marks, key=lambda mark: -start.count(mark.encode()))
    samples = {s: first_rows(data, s, _SAMPLE_ROWS) for s in separators if s.encode() in start}
    for counted in (False, True):
        dates = {separator: _date_columns(rows, counted) for separator, rows in samples.items()}
        if most := {separator: max(own.values()) for separator, own in dates.items() if own}:
            best = max(most, key=most.__getitem__)
            # A date or two in a preamble must not hide a column of serial numbers.
            if counted or most[best] > 3 or not _date_columns(samples[best], True):
                column = min(index for index, n in dates[best].items() if 2 * n > most[best])
                return best, samples[best], column
    fault = f"has no rows with both a date and a value in its first {_SAMPLE_ROWS} lines"
    raise NoTableError(f"{label} {fault}. {ROWS_NEED_DATES}")


def _date_columns(sample: list[Row], counted: bool) -> Counter[int]:
    """How many of the sample's last rows have a date, by column."""
    columns = list(zip_longest(*(row for row in sample if any(row[1:])), fillvalue=""))
    found: Counter[int] = Counter()
    for index, column in enumerate(columns):
        if _STAMP_SEARCH_WIDTH <= index < len(columns) - _STAMP_SEARCH_WIDTH:
            continue
        named = any(words.TIME.search(fold(cell)) for cell in column[:30] if cell[:1].isalpha())
        cells = list(filter(None, column))[-30:]
        cells = [c for c in cells if not re.search("[;\t|]", c)]  # parted at a decimal comma
        if not counted:  # Eight digits alone are as likely a counter or a customer's number.
            found[index] = sum((named or not c.isdigit()) and looks_like_stamp(c) for c in cells)
        elif named or run_like_a_clock(cells):
            found[index] = sum(count_to_seconds(cell) is not None for cell in cells)
    return +found


def _body_start(sample: list[Row], date_column: int) -> int:
    """The index of the first row below the header. A preamble may hold a few dates of its own."""
    start, dated, header_end = 0, 0, None
    last: Row = []
    for index, row in enumerate(sample):
        cell = cell_at(row, date_column)
        if looks_like_stamp(cell) or count_to_seconds(cell) is not None:
            if header_end is not None:
                start, header_end = header_end, None
            dated, last = dated + 1, row
            if dated > _LONGEST_DATED_PREAMBLE:
                break
        elif _is_header(row, date_column, last) and not (dated and row in sample[:start]):
            header_end = index + 1
    return start


def _is_header(row: Row, date_column: int, last_dated: Row) -> bool:
    filled = [cell for cell in row if cell]
    stamp = fold(cell_at(row, date_column))
    if last_dated and (len(filled) < 2 or not stamp):
        return False
    if any(map(read_number, filled)) and words.SUM.match(fold(filled[0])):
        return False
    among_readings = any(map(read_number, last_dated)) and extent(last_dated) == extent(row)
    if not any(map(read_number, filled)) and not among_readings:
        return bool(filled)
    return words.TIME.search(stamp) is not None or (not stamp and not last_dated)


def _is_plain(sample: list[Row], index: int) -> bool:
    """Whether a column starts as numbers with a sure decimal point, which pandas reads fastest."""
    cells = {cell_at(row, index) for row in sample}
    return all(map(_PLAIN_NUMBER.fullmatch, cells)) and any(map(_CLEAR_POINT.fullmatch, cells))


def _read_body(
    text: Text, label: str, separator: str, start: int, width: int, plain: set[int]
) -> list[tuple[Cells, Floats | None]]:
    stream, numbers = io.BytesIO(text.data), text.numbers[start:]
    list(islice(iter_rows(stream, separator), start))  # pandas would miscount quoted headers.
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                stream,
                sep=separator,
                header=None,
                names=[str(index) for index in range(width)],
                dtype={str(index): object for index in range(width) if index not in plain},
                keep_default_na=False,
                na_values={str(index): ["", "NaN"] for index in plain},
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        if match := re.search(r"in line (\d+), saw (\d+)", str(error)):
            where = f"{label}, row {numbers[int(match[1]) - 1]}"
            raise InputError(f"{where}: {_TOO_MANY_CELLS}") from None
        row = re.search(r"row (\d+)", str(error))
        where = f"{label}, row {numbers[int(row[1])]}" if row else label
        raise InputError(f"{where}: a quotation mark is never closed.") from None
    return [
        (Cells(np.empty(0, np.int32), []), column.to_numpy(dtype=np.float64))
        if column.dtype.kind in "fi" and not np.isinf(column.to_numpy()).any()
        else (Cells.of(column), None)
        for _, column in frame.items()
    ]

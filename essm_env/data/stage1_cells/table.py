"""Finding the table in a text file: its separator, preamble, header rows and body."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, takewhile

import numpy as np
import pandas as pd

from essm_env.data.options import OpenQuestionError, ReadOptions
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import count_to_seconds, looks_like_stamp
from essm_env.data.spelling.numbers import Cells, Floats, Ints, read_number
from essm_env.data.spelling.units import Unit
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.header import Row, cell_at, extent, read_headers
from essm_env.errors import InputError

MAX_CELLS = 300_000_000


_SEPARATORS = ",;\t|"
_SAMPLE_ROWS = 200
_STAMP_SEARCH_WIDTH = 24
_LONGEST_DATED_PREAMBLE = 5
_PLAIN_NUMBER = re.compile(r"|-?\d*\.?\d+(?:[eE][+-]?\d+)?|NaN")
_DATE_PARTS = re.compile(
    rb'(?P<year>"?\byear[" ]*[,;\t|] *)?"?\bmonth[" ]*(?P<mark>[,;\t|])[" ]*day[" ]*(?=[,;\t|])'
    rb'(?P<minute>\2 *"?hour"?\2 *"?minute"?)?',
    re.IGNORECASE,
)
_DATED_ELSEWHERE = re.compile(rb"(?i)^.*(?:year|date|stamp)|\n.*\d[-/.]\d\d?[-/.]\d")
_HOUR_HEADER = re.compile(r"\D*(\d\d?)(:00\b.*)?")
_PVGIS_STAMP = re.compile(rb"\b(\d{8}):(\d\d)[0-5]\d\b")
_CLEAR_POINT = re.compile(r"-?(?:0?\.\d+|\d+\.(?:\d\d?|\d{4,}))")


class NoTableError(InputError):
    """The text has no rows with dates, like the sheet of notes in a workbook."""


@dataclass(eq=False)
class Column:
    """A column's name, the unit its header states, and its cells (floats if plainly numbers)."""

    name: str
    unit: Unit | None
    cells: Cells | Floats


@dataclass
class Table:
    """``rows`` numbers the body's rows as an editor does; ``head`` is all that stands above.

    ``remarks`` are the rows around the table, and ``typical`` is for one that has no year.
    """

    label: str
    separator: str
    head: list[Row]
    columns: list[Column]
    date_column: int
    rows: Ints
    remarks: list[Row]
    typical: bool


def iter_rows(data: bytes, separator: str) -> Iterator[Row]:
    """The rows of a text, with their cells trimmed."""
    lines = (line.decode(errors="replace") for line in io.BytesIO(data))
    try:
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            yield [cell.strip() for cell in row]
    except csv.Error:
        raise InputError("A quotation mark is never closed.") from None


def first_rows(data: bytes, separator: str, count: int) -> list[Row]:
    """The first rows of a text, as far as they can be read."""
    rows: list[Row] = []
    with suppress(InputError):
        rows.extend(islice(iter_rows(data, separator), count))
    return rows


def read_table(data: bytes, label: str, options: ReadOptions, lines_above: int = 0) -> Table:
    """The one table in a text."""
    data, typical = _join_date_parts(data, label, options)
    if _PVGIS_STAMP.search(data[:4096]):  # In UTC, at the minute of the satellite's picture.
        data = _PVGIS_STAMP.sub(rb"\1T\2:00Z", data)
    separator, sample, date_column = _find_dates(data, label)
    start = _body_start(sample, date_column)
    head, body_sample = sample[:start], sample[start:]
    tail = first_rows(data[data.find(b"\n", -4096) + 1 :], separator, 999)
    width = max(map(len, sample + tail))
    if width * data.count(b"\n") > MAX_CELLS:
        raise InputError(f"{label} has more than the limit of {MAX_CELLS:,} cells. Split it.")
    if width > max(1000, 20 * max(sum(map(bool, row)) for row in sample)):
        raise InputError(f"{label} has {width:,} columns, nearly all empty. Delete those.")
    plain = {
        index
        for index in range(width)
        if index != date_column and options.decimal != "comma" and _is_plain(body_sample, index)
    }
    start, data = start + lines_above, b"\n" * lines_above + data
    cells = _read_body(data, label, separator, start, width, plain)
    headers = read_headers(head, date_column, width, max(map(extent, body_sample[:20])))
    columns = [Column(*header, column) for header, column in zip(headers, cells, strict=True)]
    dates = cells[date_column]
    assert isinstance(dates, Cells)
    rows = np.arange(len(dates.codes), dtype=np.int64) + start + 1
    _refuse_spilled_cells(label, head, columns, rows)
    footer = takewhile(lambda row: not looks_like_stamp(cell_at(row, date_column)), tail[:-30:-1])
    remarks = [*head[:-1], *(row for row in footer if not any(map(read_number, row)))]
    return Table(label, separator, head, columns, date_column, rows, remarks, typical)


def _join_date_parts(data: bytes, label: str, options: ReadOptions) -> tuple[bytes, bool]:
    """One column of adjacent ones for year, month and day, and whether the year was lacking."""
    header = _DATE_PARTS.search(data[:4096])
    if header is None:
        return data, False
    line = data.rfind(b"\n", 0, header.start()) + 1
    if typical := not header["year"]:
        if _DATED_ELSEWHERE.search(data[line : line + 4096]):
            return data, False
        if options.year is None or not 1970 < options.year < 2100:
            fault = f"{label} is a typical year: its rows have a month and a day, and no year."
            advice = f"Give one from 1971 to 2099, as in {options.spell('year', 2023)}."
            raise OpenQuestionError(f"{fault} {advice}", year=2023)
    mark, before = re.escape(header["mark"]), data[line : header.start()].count(header["mark"])
    parts = [rb'"?(\d{1,4})"?'] * (4 if header["minute"] else 2)
    year = rb'"?(\d{1,4})"?%b *' % mark if header["year"] else b"()"
    row = rb"(?m)^((?:[^%b\n]*%b){%d})" % (mark, mark, before) + year + (mark + rb" *").join(parts)
    joined = rb"\g<1>" + (rb"\2" if header["year"] else str(options.year).encode()) + rb"-\3-\4"
    body = re.sub(row, joined + rb" \5:0\6" * bool(header["minute"]), data[header.end() :])
    body = re.sub(rb"(?im)^\W*totals?\b.*", b"", body)  # It has the cells that were joined.
    return data[: header.start()] + b"date" + re.sub(rb":0(\d\d)", rb":\1", body), typical


def _refuse_times_across(sample: list[Row], label: str) -> None:
    """Hours across the page are read if each row has its date. Dates across it never are."""
    for at, row in enumerate(sample[:30]):
        hours = [int(m[1]) for cell in row[:500] if (m := _HOUR_HEADER.fullmatch(cell))]
        numbered = any(hours[n : n + 20] == list(range(1, 21)) for n in range(2))
        if numbered or sum(map(looks_like_stamp, row[:500])) > 6:
            if not any(looks_like_stamp(cell) for r in sample[at + 1 :] for cell in r[:500]):
                raise InputError(
                    f"{label}, row {at + 1}: {'hours' if numbered else 'dates'} run across the "
                    "page, and the rows have no date. That layout is not read. Give each row its "
                    "date, with a column for each hour or a row for each time."
                )
            return


def _find_dates(data: bytes, label: str) -> tuple[str, list[Row], int]:
    """The separator under which a column of dates appears, the first rows, and that column."""
    start = data[: _SAMPLE_ROWS * 100]
    separators = sorted(_SEPARATORS, key=lambda mark: -start.count(mark.encode()))
    samples = {s: first_rows(data, s, _SAMPLE_ROWS) for s in separators if s.encode() in start}
    for sample in list(samples.values())[:2]:
        if not _date_columns(sample, True):
            _refuse_times_across(sample, label)
    for counted in (False, True):
        best: tuple[int, str, int] | None = None
        for separator, sample in samples.items():
            found = _date_columns(sample, counted)
            if found and (best is None or max(found.values()) > best[0]):
                most = max(found.values())
                best = most, separator, min(i for i, n in found.items() if 2 * n > most)
        # A date or two in a preamble must not hide a column of serial numbers.
        if best and (counted or best[0] > 3 or not _date_columns(samples[best[1]], True)):
            return best[1], samples[best[1]], best[2]
    raise NoTableError(
        f"{label} has no rows with both a date and a value in its first {_SAMPLE_ROWS} lines. "
        "Expected CSV, TSV, xlsx or NEM12 with stamps such as 2024-01-31 13:30."
    )


def _date_columns(sample: list[Row], counted: bool) -> Counter[int]:
    """How many of the sample's last rows have a date, by column."""
    rows = [row for row in sample if extent(row) > 1]
    width = max(map(len, rows), default=0)
    found: Counter[int] = Counter()
    for index in range(width):
        if _STAMP_SEARCH_WIDTH <= index < width - _STAMP_SEARCH_WIDTH:
            continue
        cells = [cell_at(row, index) for row in rows]
        named = any(words.TIME.search(fold(cell)) for cell in cells[:30] if cell[:1].isalpha())
        for cell in [cell for cell in cells if cell][-30:]:
            if counted:
                found[index] += named and count_to_seconds(cell) is not None
            else:  # eight digits alone are as likely a counter or a customer's number
                found[index] += (named or not cell.isdigit()) and looks_like_stamp(cell)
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
    below_dates = bool(last_dated)
    filled = [cell for cell in row if cell]
    stamp = fold(cell_at(row, date_column))
    if below_dates and (len(filled) < 2 or not stamp):
        return False
    among_readings = any(map(read_number, last_dated)) and extent(last_dated) == extent(row)
    if not any(map(read_number, filled)) and not among_readings:
        return bool(filled)
    return words.TIME.search(stamp) is not None or (not stamp and not below_dates)


def _is_plain(sample: list[Row], index: int) -> bool:
    """Whether a column starts as numbers with a sure decimal point, which pandas reads fastest."""
    cells = {cell_at(row, index) for row in sample}
    return all(map(_PLAIN_NUMBER.fullmatch, cells)) and any(map(_CLEAR_POINT.fullmatch, cells))


def _read_body(
    data: bytes, label: str, separator: str, start: int, width: int, plain: set[int]
) -> list[Cells | Floats]:
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=separator,
                header=None,
                names=[str(index) for index in range(width)],
                skiprows=start,
                dtype={str(index): object for index in range(width) if index not in plain},
                keep_default_na=False,
                na_values={str(index): ["", "NaN"] for index in plain},
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        if match := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise InputError(_too_many_cells(label, int(match[1]))) from None
        row = re.search(r"row (\d+)", str(error))
        where = f"{label}, row {int(row[1]) + 1}" if row else label
        raise InputError(f"{where}: a quotation mark is never closed.") from None
    columns: list[Cells | Floats] = []
    for _, column in frame.items():
        if column.dtype.kind in "fi" and not np.isinf(column).any():
            columns.append(column.to_numpy(dtype=np.float64))
        else:
            columns.append(Cells.of(column))
    return columns


def _too_many_cells(label: str, row: int) -> str:
    return (
        f"{label}, row {row}: more cells than the header has. If numbers hold commas, save the "
        "file with semicolons between cells or with quotes around them."
    )


def _refuse_spilled_cells(label: str, head: list[Row], columns: list[Column], rows: Ints) -> None:
    """A number right of the header is most likely the decimals of an unquoted ``0,25``."""
    header_width = max(map(extent, head), default=0)
    for column in columns[header_width:] if header_width > 1 else []:
        if isinstance(column.cells, Cells):
            digits = np.array([text.isdigit() for text in column.cells.texts])
            if digits.any():
                raise InputError(_too_many_cells(label, rows[digits[column.cells.codes].argmax()]))

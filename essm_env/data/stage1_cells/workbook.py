"""The sheets of an xlsx workbook as CSV text, so that they take the same path as any table."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from datetime import datetime, time, timedelta

import openpyxl
from openpyxl.utils import column_index_from_string

from essm_env.errors import InputError

_EXCEL_DAY_ONE = datetime(1900, 1, 1)
_FILLED_CELL = re.compile(rb'[<:]c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
Parts = dict[str, bytes | InputError]  # by name: a text, or why there is none


def read_sheets(data: bytes, label: str, chosen: Callable[[list[str]], list[str]]) -> Parts:
    """The chosen sheets by their names."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            archive, texts = zipfile.ZipFile(io.BytesIO(data)), Parts()
            for name in chosen([sheet.title for sheet in book.worksheets]):
                book[name].reset_dimensions()  # some writers state a wrong size
                xml = archive.read(vars(book[name])["_worksheet_path"])
                try:
                    rows, columns = _extent(xml, f"{label}, sheet {name!r},")
                    texts[name] = _as_csv(book[name].iter_rows(1, rows, 1, columns, True))
                except InputError as error:
                    texts[name] = error
            return texts
    except InputError:
        raise
    except (KeyError, ValueError, SyntaxError, OSError):
        raise InputError(f"{label} is not a readable xlsx workbook.") from None


def _extent(xml: bytes, label: str) -> tuple[int | None, int | None]:
    """The last row and column that hold a value. openpyxl would make every cell up to there."""
    cells = _FILLED_CELL.findall(xml)
    rows = max((int(row) for _, row in cells), default=0)
    columns = max(map(column_index_from_string, {c.decode() for c, _ in cells}), default=0)
    if rows * columns > max(20 * len(cells), 50_000):
        raise InputError(
            f"{label} has only {len(cells):,} values, but they reach column {columns:,} and "
            f"row {rows:,}. Delete the stray cells, or copy the table to a new sheet."
        )
    return (rows, columns) if cells else (None, None) if b"</v>" in xml else (1, 1)


def _as_csv(rows: Iterable[tuple[object, ...]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = [_as_text(cell).replace("\n", " ") for cell in row]  # A row stays one line.
        if cells and not any(cells[1:]):  # CSV opened with the wrong separator sits in column A
            text.write(cells[0] + "\n")
        else:
            writer.writerow(cells)
    return text.getvalue().encode()


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime):
        if cell == _EXCEL_DAY_ONE:  # how a time of 24:00 comes back
            return "24:00:00"
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, time):
        cell = datetime.combine(_EXCEL_DAY_ONE, cell) - _EXCEL_DAY_ONE
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, float) and f"{cell:.3f}" == repr(cell):
        return f"{cell:.4f}"  # 1.2340 cannot be taken for a thousand and more
    return "" if cell is None else str(cell)

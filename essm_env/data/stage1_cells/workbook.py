"""The sheets of an xlsx workbook as CSV text, so that they take the same path as any table."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable
from datetime import datetime, time, timedelta

import openpyxl

from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.text import MAX_FILE_BYTES
from essm_env.errors import InputError, suggest

_EXCEL_DAY_ONE = datetime(1900, 1, 1)


def is_workbook(data: bytes, label: str) -> bool:
    """Whether the bytes are an xlsx file, whatever its name says."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{label} is an old or a locked Excel file. Save it as xlsx or CSV.")
    return data.startswith(b"PK\x03\x04")


def read_sheets(data: bytes, label: str, wanted: str | None) -> dict[str, bytes]:
    """Each sheet by its name, or only the wanted one."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(
                    f"{label} unpacks to more than the limit of {MAX_FILE_BYTES // 2**20:,} MiB. "
                    "Save it as CSV."
                )
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [s for s in book.worksheets if wanted is None or fold(s.title) == fold(wanted)]
            if wanted is not None and not sheets:
                raise InputError(
                    f"{label} has no sheet {wanted!r}.{suggest(wanted, book.sheetnames)}"
                )
            for sheet in sheets:
                sheet.reset_dimensions()  # some writers state a wrong size
            return {s.title: _as_csv(s.iter_rows(values_only=True)) for s in sheets}
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError):
        raise InputError(
            f"{label} is not a readable xlsx workbook. If it is a zip archive, unpack it first."
        ) from None


def _as_csv(rows: Iterable[tuple[object, ...]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = [_as_text(cell) for cell in row]
        if len(cells) == 1:  # a CSV file opened with the wrong separator sits in column A
            text.write(cells[0].replace("\n", " ") + "\n")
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

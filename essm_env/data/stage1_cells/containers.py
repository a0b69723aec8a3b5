"""What a file holds: one text, a workbook's sheets or an archive's files. Others are named."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from essm_env.data.options import ReadOptions
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.table import NoTableError
from essm_env.data.stage1_cells.text import MAX_FILE_BYTES, read_bytes, to_utf8
from essm_env.data.stage1_cells.workbook import Parts, read_sheets
from essm_env.errors import InputError, suggest

T = TypeVar("T")
# Readings pack to a tenth or so. What packs far tighter is refused as soon as it is large.
_LARGE, _TIGHTEST = 2**24, 150
_CSV, _UNPACK = "Download the data as CSV or xlsx, or convert it.", "Unpack it first."
_OTHER_FORMATS = (
    (rb'\s*(?:\{\s*["}]|\[\s*[\[{"])', "JSON", _CSV),
    (rb"\s*<(?:!doctype html|html|table)", "an HTML page", _CSV),
    (rb"\s*<[?!\w][^>]*>\s*<", "XML", _CSV),
    (rb"\xd0\xcf\x11\xe0", "an old (xls) or a locked Excel file", "Save it as xlsx or CSV."),
    (rb"PK.{28}mimetype", "an OpenDocument file", "Save it as xlsx or CSV."),
    (rb"%PDF", "a PDF file", _CSV),
    (rb"PAR1|SQLite format|\x89HDF", "a Parquet, SQLite or HDF5 file", _CSV),
    (rb"7z\xbc|Rar!|BZh\d1|\xfd7zXZ|.{257}ustar[\0 ]", "a 7z, rar, bz2, xz or tar file", _UNPACK),
    (rb"\x1f\x8b", "an archive in an archive", _UNPACK),
)


def read_parts(
    path: Path, options: ReadOptions, read: Callable[[bytes, str, str], T]
) -> tuple[list[T], Parts]:
    """What `read(text, label, name)` makes of each part, and the parts that have no table."""
    data, label = read_bytes(path), str(path)
    try:
        parts = _parts(_gunzip(data, label) if data[:2] == b"\x1f\x8b" else data, label, options)
    except (zipfile.BadZipFile, OSError, EOFError, zlib.error, RuntimeError):
        raise InputError(f"{label} is a damaged or locked archive or xlsx workbook.") from None
    found, faults = [], dict[str, InputError]()
    for name, text in parts.items():
        try:
            if isinstance(text, InputError):
                raise NoTableError(text)
            found.append(read(text, f"{label}, sheet {name!r}" if len(parts) > 1 else label, name))
        except NoTableError as error:
            faults[name] = error
    if not found:
        raise next(iter(faults.values()), InputError(f"{label} has no sheets."))
    return found, {name: parts[name] for name in faults}


def _check_size(label: str, size: int, packed: int) -> None:
    if size > MAX_FILE_BYTES or size > max(_LARGE, _TIGHTEST * packed):
        raise InputError(
            f"{label} unpacks to more than the limit: {MAX_FILE_BYTES // 2**20:,} MiB, or "
            f"{_TIGHTEST} times its size. Unpack it, or save it as CSV, and split it."
        )


def _gunzip(data: bytes, label: str) -> bytes:
    packed, pieces, stated = io.BytesIO(data), list[bytes](), int.from_bytes(data[-4:], "little")
    _check_size(label, stated * (len(data) > 2**20), stated)  # A file cut short states nonsense.
    with gzip.open(packed) as file:
        while piece := file.read(_LARGE // 4):
            pieces.append(piece)
            _check_size(label, len(pieces) * _LARGE // 4, packed.tell())
    return b"".join(pieces)


def _parts(data: bytes, label: str, options: ReadOptions, inner: bool = False) -> Parts:
    _refuse_other_formats(data, label)
    if not data.startswith(b"PK\x03\x04"):
        _refuse_other_formats(text := to_utf8(data, label, options.encoding), label)
        return {"": text}

    def chosen(names: list[str]) -> list[str]:
        if inner or (wanted := options.sheet) is None:
            return names
        if found := [n for n in names if fold(n) in map(fold, [wanted, *wanted.split("|")])]:
            return found
        raise InputError(f"{label} has no sheet {wanted!r}.{suggest(wanted, names)}")

    archive = zipfile.ZipFile(io.BytesIO(data))
    _check_size(label, sum(member.file_size for member in archive.infolist()), len(data))
    if "[Content_Types].xml" in (names := archive.namelist()):
        return read_sheets(data, label, chosen)
    if inner:
        raise InputError(f"{label} is an archive in an archive. {_UNPACK}")
    parts: Parts = {}
    for name in chosen([n for n in names if not re.search(r"/$|__MACOSX|(?:^|/)\.", n)]):
        try:
            inside = _parts(archive.read(name), f"{label}, {name!r},", options, inner=True)
            parts |= {f"{name} {s}" if len(inside) > 1 else name: inside[s] for s in inside}
        except InputError as error:
            parts[name] = error
    return parts


def _refuse_other_formats(data: bytes, label: str) -> None:
    for start, name, advice in _OTHER_FORMATS:
        if re.match(start, data[:4096], re.DOTALL | re.IGNORECASE):
            raise InputError(f"{label} is {name}, which is not read. {advice}")

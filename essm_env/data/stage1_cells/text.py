"""From a file's bytes to UTF-8 with plain line ends."""

import codecs
import re
from pathlib import Path

from charset_normalizer import from_bytes

from essm_env.errors import InputError

MAX_FILE_BYTES = 2**30

_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_SAMPLE_BYTES = 2**16
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's contents, refused unread if there are more than ``limit`` bytes."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name the files in it.")
        if (size := path.stat().st_size) > limit:
            raise InputError(
                f"{path} has {size / 2**20:,.0f} MiB and the limit for such a file is "
                f"{limit / 2**20:,.0f} MiB. Split it into several files."
            )
        with path.open("rb") as file:
            data = file.read(size or limit)
    except (OSError, UnicodeError) as error:
        reason = error.strerror if isinstance(error, OSError) else "this locale cannot spell it"
        raise InputError(f"Cannot read {path}: {reason}.") from None
    if not data or data.isspace():
        raise InputError(f"{path} is empty.")
    return data


def to_utf8(data: bytes, label: str, encoding: str | None = None) -> bytes:
    """Text in any encoding as UTF-8, without a byte-order mark and with ``\\n`` line ends."""
    data = _transcode(data, label, encoding or _marked_encoding(data))
    if b"\0" in data:
        raise InputError(f"{label} is not a text file. Save it as CSV or xlsx.")
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" not in data:
        return data
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def encoding_is_guessed(data: bytes) -> bool:
    """Whether the text is neither UTF-8 nor marked with its encoding."""
    return not _is_utf8(data) and not _marked_encoding(data)


def _marked_encoding(data: bytes) -> str | None:
    return next((encoding for marks, encoding in _MARKS.items() if data.startswith(marks)), None)


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _transcode(data: bytes, label: str, encoding: str | None) -> bytes:
    if encoding is None:
        sample = data[:_SAMPLE_BYTES]
        if b"\0" not in sample and _is_utf8(data):
            return data
        # A few accents among digits are too little for statistics. Western text has them singly
        # or in pairs; other scripts fill whole words. It may be mixed with UTF-8.
        if not re.search(rb"\0|[\x80-\xff]{4}", sample):
            return data.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
        if (guess := from_bytes(sample).best()) is None:
            raise InputError(f"{label} is not text in a known encoding. Save it as UTF-8.")
        encoding = guess.encoding
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}; try utf-8 or cp1252.") from None
    except UnicodeError:
        raise InputError(f"{label} is not text in the encoding {encoding}.") from None

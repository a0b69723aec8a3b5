"""Which lines of a text make a table: those that the user states, or each of several in turn."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from essm_env.data.options import ReadOptions
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import MONTHS, looks_like_stamp
from essm_env.data.spelling.numbers import Ints
from essm_env.data.stage1_cells.table import NoTableError
from essm_env.errors import InputError

_NO_NUMBER = re.compile(rb'\n(?!\d|(?:[^\n,;\t|]*+[,;\t|])*? *"?-?\d)[^\n]*[,;\t|][^\n]*')
_CELL = re.compile(r"[^,;\t|\"]+")
_LONGEST_PREAMBLE, _LONGEST_TITLE = 5, 20  # dated lines, and lines
_MOST_FAULTS = 8  # that a refusal spells out
_PAGING = re.compile(rf"\b(?:(?:{'|'.join(MONTHS)}|page|seite|week)[a-z]*|(?:19|20)\d\d)\b")


class Text(NamedTuple):
    """The lines of one table, and the number that each has in the file."""

    data: bytes
    numbers: Ints
    title: str = ""


def _text(lines: list[bytes], kept: list[int], title: str = "") -> Text:
    numbers = np.array([*kept, len(lines)]) + 1
    return Text(b"".join(lines[at] + b"\n" for at in kept), numbers, title)


def stated_rows(data: bytes, label: str, options: ReadOptions) -> Text:
    """The rows that the user chose, with the header. Without a choice it is the whole text."""
    data = data.rstrip(b"\n\t ,;") + b"\n"
    count, header = data.count(b"\n"), options.header_row
    if count > max(len(data) / 5, 1e5):
        raise NoTableError(f"{label} has {count:,} rows, nearly all empty. Delete those.")
    if not options.rows and not header:
        return Text(data, np.arange(count + 1) + 1)
    kept = np.zeros(count, dtype=bool)
    for part in (options.rows or "1-").replace(" ", "").split(","):
        span = part if "-" in part else f"{part}-{part}"
        match = re.fullmatch(r"([1-9]\d{0,9})-(\d{0,10})", span)
        rows = slice(int(match[1]) - 1, int(match[2] or count)) if match else slice(0)
        if not len(kept[rows]):
            raise NoTableError(f"{label} has the rows 1-{count}, and {part!r} is no part of those.")
        kept[rows] = True
    if header:
        if not 0 < header < count:
            raise NoTableError(f"{label} has {count:,} rows, so row {header} cannot be its header.")
        kept[: max(header - _LONGEST_TITLE, 0)], kept[header - 1] = False, True
    return _text(data.split(b"\n"), np.flatnonzero(kept).tolist())


def bad_rows(label: str, faults: dict[int, str], last: int, options: ReadOptions) -> InputError:
    """One refusal for all rows that have a fault, with the key that keeps those up to `last`."""
    bad, spans = sorted(faults), []
    for part in (options.rows or "1-").replace(" ", "").split(","):
        first, end = int(part.partition("-")[0]), part.rpartition("-")[2]
        cuts = [first - 1, *(row for row in bad if first <= row <= int(end or last))]
        spans += [f"{a + 1}-{b - 1}" for a, b in pairwise(cuts) if b > a + 1]
        spans += [f"{cuts[-1] + 1}-{end}"] if cuts[-1] < int(end or last) else []
    said = [f"row {row}: {faults[row]}" for row in bad[:_MOST_FAULTS]]
    said += [f"also the rows {', '.join(map(str, rest))}"] if (rest := bad[_MOST_FAULTS:]) else []
    key = options.spell("rows", ",".join(spans))
    return InputError(f"{label}, {'; '.join(said)}. Correct that, or read the rest with {key}.")


def _cells(line: bytes) -> list[str]:
    return [cell.strip() for cell in _CELL.findall(line.decode()) if cell.strip()]


def _is_dated(line: bytes) -> bool:
    return any(map(looks_like_stamp, _cells(line)))


def _ends_a_table(line: bytes) -> bool:
    """Whether a line has a reading or a total, and so is no part of the next table's title."""
    text = words.fold(line.decode())
    return _is_dated(line) or bool(words.SUMMARY.match(text) and re.search(r"\d", text))


def _headers(data: bytes) -> list[int]:
    """The lines that name a column of times and others, and hold no reading."""
    found, line, seen = [], -1, 0
    for match in _NO_NUMBER.finditer(data := b"\n" + data):
        line, seen = line + data.count(b"\n", seen, match.start() + 1), match.start() + 1
        cells = _cells(match[0])
        timed = any(words.mentions(words.TIME, cell) for cell in cells)
        if len(cells) > 1 and timed and not _is_dated(match[0]):
            found.append(line)
    return found


def _title(lines: list[bytes]) -> list[str]:
    """The lines above a header, less what changes as one table goes on: dates and pages."""
    texts = (words.fold(line.decode()) for line in lines)
    bare = (re.sub(r"\d|" + _PAGING.pattern, "", t) if _PAGING.search(t) else t for t in texts)
    return [" ".join(text.split()) for text in bare if text.strip()]


def split_tables(data: bytes, label: str, options: ReadOptions) -> list[Text]:
    """A header that comes again goes on with its table, unless it has a new title."""
    whole = stated_rows(data, label, options)
    if options.rows or options.header_row is not None:
        return [whole]
    headers = _headers(data := whole.data)
    lines = data.split(b"\n") if len(headers) > 1 else []
    found: list[tuple[int, int]] = []  # where each title starts, and each header
    for header, end in pairwise([*headers, len(lines)]):
        dated = sum(map(_is_dated, lines[header : min(end, header + _LONGEST_TITLE)]))
        if dated > (1 if found else _LONGEST_PREAMBLE):
            above = range(header - 1, max(header - _LONGEST_TITLE, 0), -1) if found else []
            start = next((at + 1 for at in above if _ends_a_table(lines[at])), header * bool(found))
            found.append((start, header))
    tables: list[tuple[str, list[str], list[int]]] = []  # each one's header, title and lines
    for (start, header), (end, _) in pairwise([*found, (len(lines), 0)]):
        names, title = words.fold(lines[header].decode()), _title(lines[start:header])
        for its_names, its_title, its_lines in reversed(tables):
            if its_names == names and its_title[len(its_title) - len(title) :] == title:
                its_lines += range(header, end)
                break
        else:
            tables.append((names, title, list(range(start, end))))
    if len(tables) < 2:
        return [whole]
    shared = set.intersection(*(set(title) for _, title, _ in tables))
    return [
        _text(lines, own, next((line for line in reversed(title) if line not in shared), ""))
        for _, title, own in tables
    ]

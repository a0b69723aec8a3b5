"""A text with several tables below one another, as a text for each."""

import re
from itertools import pairwise
from typing import NamedTuple

from essm_env.data.spelling import words
from essm_env.data.spelling.dates import MONTHS, looks_like_stamp

_NO_NUMBER = re.compile(rb'\n(?!(?:[^\n]*?[,;\t|])?? *"?-?\d)[^\n]*[,;\t|][^\n]*')
_CELL = re.compile(r"[^,;\t|\"]+")
_LONGEST_PREAMBLE, _LONGEST_TITLE = 5, 20  # dated lines, and lines
_PAGING = re.compile(rf"\b(?:(?:{'|'.join(MONTHS)}|page|seite|week)[a-z]*|(?:19|20)\d\d)\b")


class Stacked(NamedTuple):
    title: str
    lines_above: int
    text: bytes


def _cells(line: bytes) -> list[str]:
    return [cell.strip() for cell in _CELL.findall(line.decode()) if cell.strip()]


def _is_dated(line: bytes) -> bool:
    return any(map(looks_like_stamp, _cells(line)))


def _headers(data: bytes) -> list[int]:
    """The lines that name a column of times and others, and hold no reading."""
    found, line, seen = [], -1, 0
    for match in _NO_NUMBER.finditer(data := b"\n" + data):
        line, seen = line + data.count(b"\n", seen, match.start() + 1), match.start() + 1
        cells = _cells(match[0])
        timed = any(words.mentions(words.TIME, cell) for cell in cells)
        found += [line] * (len(cells) > 1 and timed and not _is_dated(match[0]))
    return found


def _title(lines: list[bytes]) -> list[str]:
    """The lines above a header, less what changes as one table goes on: dates, pages and totals."""
    texts = (words.fold(line.decode()) for line in lines)
    texts = (t for t in texts if not (words.TOTAL.match(t) and re.search(r"\d", t)))
    bare = (re.sub(r"\d|" + _PAGING.pattern, "", t) if _PAGING.search(t) else t for t in texts)
    return [" ".join(text.split()) for text in bare if text.strip()]


def split_tables(data: bytes) -> list[Stacked]:
    """A header that comes again goes on with its table, unless it has a new title."""
    headers = _headers(data)
    lines = data.split(b"\n") if len(headers) > 1 else []
    found: list[tuple[int, int]] = []  # where each title starts, and each header
    for header, end in pairwise([*headers, len(lines)]):
        dated = sum(map(_is_dated, lines[header : min(end, header + _LONGEST_TITLE)]))
        if dated > (1 if found else _LONGEST_PREAMBLE):
            above = range(header - 1, max(header - _LONGEST_TITLE, 0), -1) if found else []
            start = next((at + 1 for at in above if _is_dated(lines[at])), header * bool(found))
            found.append((start, header))
    tables: list[tuple[object, list[str], int, list[bytes]]] = []
    for (start, header), (end, _) in pairwise([*found, (len(lines), 0)]):
        names, title = words.fold(lines[header].decode()), _title(lines[start:header])
        same = (
            t for t in tables[::-1] if t[0] == names and t[1][len(t[1]) - len(title) :] == title
        )
        if table := next(same, None):  # Blank lines keep the rows' numbers.
            table[3].extend([b""] * (header - table[2] - len(table[3])) + lines[header:end])
        else:
            tables.append((names, title, start, lines[start:end]))
    if len(tables) < 2:
        return [Stacked("", 0, data)]
    shared = set.intersection(*(set(title) for _, title, _, _ in tables))
    own = ([line for line in title if line not in shared][-1:] for _, title, _, _ in tables)
    return [
        Stacked("".join(t), at, b"\n".join(text))
        for t, (_, _, at, text) in zip(own, tables, strict=True)
    ]

"""A text with several tables below one another, as a text for each."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from essm_env.data.spelling import words
from essm_env.data.spelling.dates import looks_like_stamp

_NO_NUMBER = re.compile(rb'\n(?!(?:[^\n]*?[,;\t|])?? *"?-?\d)[^\n]*[,;\t|][^\n]*')
_CELL = re.compile(r"[^,;\t|\"]+")
_SHORTEST, _LONGEST_TITLE = 7, 20  # lines. A shorter table is a preamble or a summary.


class Stacked(NamedTuple):
    title: str
    lines_above: int
    text: bytes


def _cells(line: bytes) -> list[str]:
    return [cell.strip() for cell in _CELL.findall(line.decode()) if cell.strip()]


def _stamps(line: bytes) -> tuple[str, ...]:
    return tuple(filter(looks_like_stamp, _cells(line)))


def _headers(data: bytes) -> list[int]:
    """The lines that name a column of times and others, and hold no reading."""
    found, line, seen = [], -1, 0
    for match in _NO_NUMBER.finditer(data := b"\n" + data):
        line, seen = line + data.count(b"\n", seen, match.start() + 1), match.start() + 1
        cells = _cells(match[0])
        timed = any(words.mentions(words.TIME, cell) for cell in cells)
        found += [line] * (len(cells) > 1 and timed and not _stamps(match[0]))
    return found


def split_tables(data: bytes) -> list[Stacked]:
    """A header that comes again goes on with its table, unless a new title repeats its times."""
    headers = _headers(data)
    lines = data.split(b"\n") if len(headers) > 1 else []
    spans = [(a, b) for a, b in pairwise([*headers, len(lines)]) if b - a > _SHORTEST]
    spans = [(a, b) for a, b in spans if sum(map(bool, map(_stamps, lines[a : a + _SHORTEST]))) > 3]
    starts = [0]
    for header, _ in spans[1:]:
        above = range(header - 1, max(header - _LONGEST_TITLE, 0), -1)
        starts.append(next((at + 1 for at in above if _stamps(lines[at])), header))
    tables: dict[tuple[object, int], tuple[str, int, list[bytes]]] = {}
    seen: Counter[object] = Counter()
    for (header, _), (start, end) in zip(spans, pairwise([*starts, len(lines)]), strict=False):
        title = next((" ".join(c) for c in map(_cells, lines[start:header][::-1]) if c), "")
        names = tuple(map(words.fold, _cells(lines[header])))
        opening = names, _stamps(lines[header + 1]) or _stamps(lines[header + 2])
        again = title in ("", tables.get((names, 0), [None])[0])
        key = names, 0 if again else seen[opening]
        _, first, own = tables.setdefault(key, (title, start, []))
        seen[opening] += 1
        start = header if own else start
        own += [b""] * (start - first - len(own)) + lines[start:end]  # Rows keep their numbers.
    if len(tables) < 2:
        return [Stacked("", 0, data)]
    return [Stacked(title, first, b"\n".join(own)) for title, first, own in tables.values()]

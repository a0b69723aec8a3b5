"""The parts of a stated layout that act on a table's cells: `where`, and the time's columns."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from unicodedata import normalize

import numpy as np

from essm_env.data.options import OpenQuestionError, ReadOptions
from essm_env.data.spelling.dates import split_range
from essm_env.data.spelling.numbers import Cells
from essm_env.data.stage1_cells.table import Column, NoTableError, Table
from essm_env.errors import InputError, suggest

_COUNTS = ("unix", "%s", "excel")  # These numbers are known by their size.


def keep_where(table: Table, conditions: tuple[str, ...]) -> Table:
    """The rows that have, in each column that a condition names, one of the values given for it."""
    wanted: dict[Column, set[str]] = defaultdict(set)
    for condition in conditions:
        name, equals, value = (part.strip() for part in condition.partition("="))
        if not equals:
            raise InputError(f"Write where as COLUMN=VALUE, not as {condition!r}.")
        texts = (column := table.column(name)).cells.texts
        if not (found := {text for text in texts if _spelling(text) == _spelling(value)}):
            hint = suggest(value, texts[:1000])[:400]
            raise InputError(f"{table.label}: no row has {value!r} in {column.name!r}.{hint}")
        wanted[column] |= found
    kept = np.all([column.cells.having(own.__contains__) for column, own in wanted.items()], axis=0)
    if not kept.any():
        raise NoTableError(f"{table.label} has no rows with {' and '.join(conditions)}.")
    columns = [column.take(kept) for column in table.columns]
    note = f"Left out {(~kept).sum():,} row(s) that do not have {' and '.join(conditions)}."
    dates, notes = columns[table.dates.number - 1], [*table.notes, note]
    return replace(table, columns=columns, dates=dates, rows=table.rows[kept], notes=notes)


def _spelling(text: str) -> str:
    return normalize("NFKC", text).casefold()


def with_times(table: Table, options: ReadOptions) -> Table:
    """The table with its stated time columns. A format makes one column of ISO stamps of them."""
    times = tuple(map(table.column, options.time_column)) or (table.dates,)
    if not (form := options.time_format) or form.lower() in _COUNTS:
        return replace(table, dates=times[0], stated_times=times)
    year = ""
    if not re.search("%[YyGcx]", form):
        if options.year is None or not 1970 < options.year < 2100:
            fault = "is a typical year: its dates have no year. Any from 1971 to 2099 will do"
            raise OpenQuestionError(f"{table.label} {fault}.", "year", 2023)
        year, form = f"{options.year} ", f"%Y {form}"
    texts = [np.array(column.cells.texts, object)[column.cells.codes] for column in times]
    for count in range(len(times), 0, -1):  # Those left over may be an end, or an hour's number.
        rows = zip(*texts[:count], strict=True)
        cells = Cells.of(np.array([" ".join(row).strip() for row in rows], object))
        if any(stamps := [_as_iso(year + text, form) for text in cells.texts]):
            break
    else:
        raise InputError(
            f"{table.label}, row {table.rows[0]}: {cells[0][:40]!r} does not have the time format "
            f"{options.time_format!r}, and no other row has."
        )
    # A question mark keeps the guessing from reading what the format does not fit.
    pairs = zip(stamps, cells.texts, strict=True)
    cells.texts = [new or (old and f"{old} (?)") for new, old in pairs]
    dates = replace(times[0], cells=cells)
    columns = [dates if c is times[0] else c for c in table.columns if c not in times[1:count]]
    stated = (dates, *times[count:])
    return replace(table, columns=columns, dates=dates, stated_times=stated, typical=bool(year))


def _as_iso(text: str, form: str) -> str | None:
    midnight = re.sub(r"(.*[ T])24\b", r"\g<1>00", text)  # strptime knows no hour 24.
    for spelling, days in ((text, 0), (midnight, 1)):
        with suppress(ValueError, re.error):
            return (datetime.strptime(spelling, form) + timedelta(days)).isoformat(" ", "seconds")
    start, end = split_range(text)
    return _as_iso(start, form) if end else None

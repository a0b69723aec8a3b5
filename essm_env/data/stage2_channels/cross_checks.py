"""What a table states twice must agree: a total with its parts, and a title with the stamps."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np

from essm_env.data.notes import Doubt, figure
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import DAY, ORDERS, read_date
from essm_env.data.spelling.numbers import Floats, Ints, Mask
from essm_env.data.stage1_cells.table import Column, Table
from essm_env.data.stage2_channels.channel import Channel

_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?\.? \w{3,9} \d{4}|\w{3,9} \d\d?, \d{4}")


def agree(a: Floats | float, b: Floats | float) -> np.ndarray:
    """Whether two amounts are equal but for the rounding of many readings."""
    return np.isclose(a, b, rtol=0.005, atol=0.02)


def total_rows(table: Table, kept: Mask) -> dict[int, Column]:
    """By its number, each column's cells in the rows that have no time and are called totals."""
    rows = np.zeros(len(kept), dtype=bool)
    for column in (column for column in table.columns if column.floats is None):
        untimed = column.cells.take(~kept)
        rows[~kept] |= untimed.having(lambda text: words.SUM.match(words.fold(text)))
    return {column.number: column.take(rows) for column in table.columns if rows.any()}


def check_total(totals: Floats, values: Floats) -> list[str]:
    """`totals` has the total of the values, or the totals of their parts, or both."""
    stated, found = np.nansum(totals), np.nansum(values)
    rises = np.diff(values[np.isfinite(values)])
    is_count = rises.any() and rises.min() >= 0
    fits = agree(np.append(totals, [stated, stated / 2]), found).any()
    if fits or is_count or np.isnan(totals).all():
        return []
    fault = f"The file's total is {figure(stated)}"
    return [Doubt(f"{fault}, but the values add up to {figure(found)}.")]


def follow_counters(channels: list[Channel]) -> None:
    """Values that are a counter's rise since the row above end at their stamps. It fills blanks."""
    energy = [c for c in channels[:12] if c.unit and c.unit.quantity == "energy"]
    for counter, own in permutations(energy, 2):
        if own.stamps is counter.stamps and own.unit == counter.unit and not own.stamps.side:
            rises, values = np.diff(counter.values, prepend=np.nan), own.values
            both = np.isfinite(rises) & (values > 0)
            fits = np.abs(rises - values)[both] <= 0.02 * values[both]
            if len(np.unique(values[both])) > 20 and fits.mean() > 0.9:
                own.values = np.where(np.isnan(values) & (rises >= 0), rises, values)
                own.stamps = replace(own.stamps, side="end")
                own.notes.append(f"Its stamps are ends, as {counter.name!r} shows.")


def check_period(table: Table, wall: Ints) -> list[str]:
    """A title such as "From 01.02.2024 to 29.02.2024" should span what the rows do."""
    stated = []
    for line in map(" ".join, table.head[:-1]):
        found = _DATE.findall(line)
        if len(found) == 2 or words.mentions(words.START, line) or words.mentions(words.END, line):
            stated += found
    days = np.array([[read_date(text, order) for text in stated] for order in ORDERS], float)
    span = np.array([wall.min(), wall.max()]) // DAY
    if len(stated) != 2 or np.isnan(days).any(axis=1).all():
        return []
    # The title of a first page speaks only of that page.
    pages = table.dates.name in table.dates.cells.texts
    if (np.abs(days - span)[:, : 1 if pages else 2] <= 1).all(axis=1).any():
        return []
    rows = "its rows run from {} to {}".format(*span.astype("M8[D]"))
    return [Doubt(f"The file's title says {stated[0]} to {stated[1]}, but {rows}.")]

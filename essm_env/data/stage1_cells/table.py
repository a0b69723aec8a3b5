"""A table of cells, and the ways to choose among its columns and rows."""

import re
from dataclasses import dataclass, replace
from unicodedata import normalize

import numpy as np

from essm_env.data.spelling.numbers import Cells, Floats, Ints, Mask
from essm_env.data.spelling.units import Unit
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.header import Row
from essm_env.errors import InputError, suggest

ROWS_NEED_DATES = "Each row needs its own date, also where dates or hours run across the page."


class NoTableError(InputError):
    """The text does not have the table that is sought, like the sheet of notes in a workbook."""


@dataclass(eq=False)
class Column:
    """A column's name, the unit that its header states, its cells, and its number from 1.

    A column that plainly holds numbers has them as `floats`, and no cells.
    """

    name: str
    unit: Unit | None
    cells: Cells
    floats: Floats | None
    number: int

    def take(self, rows: Mask | Ints) -> "Column":
        if self.floats is None:
            return replace(self, cells=self.cells.take(rows))
        return replace(self, floats=self.floats[rows])

    def text(self, row: int) -> str:
        if self.floats is None:
            return self.cells[row]
        return "" if np.isnan(self.floats[row]) else str(self.floats[row])

    def filled(self) -> Mask:
        return self.cells.having(bool) if self.floats is None else np.isfinite(self.floats)

    def is_numeric(self) -> bool:
        """Whether most of its cells are numbers, or any is and its header has a meter's unit."""
        if self.floats is not None or self.cells.is_numeric():
            return True
        return bool(self.unit and self.unit.quantity != "other" and any(self.cells.numbers))


@dataclass
class Table:
    """``rows`` numbers the body's rows as an editor does; ``head`` is all that stands above.

    ``dates`` is the column of dates, and ``stated_times`` are the time columns that the user named.
    ``remarks`` are the rows around the table, and a ``typical`` table is one that has no year.
    """

    label: str
    separator: str
    head: list[Row]
    columns: list[Column]
    dates: Column
    rows: Ints
    remarks: list[Row]
    notes: list[str]
    stated_times: tuple[Column, ...] = ()
    typical: bool = False

    def column(self, name: str) -> Column:
        """The column of this name, in any letter case and with or without its unit, or number."""
        for spelling in (str, fold, without_unit):
            found = [column for column in self.columns if spelling(column.name) == spelling(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.label}: {name!r} could mean {found[0].name!r} or {found[1].name!r}."
                )
            if found:
                return found[0]
        for column in self.columns:
            if name.removeprefix("column ") == str(column.number):
                return column
        hint = suggest(name, [column.name for column in self.columns])
        raise NoTableError(f"{self.label} has no column {name!r}.{hint[:400]}")


def without_unit(name: str) -> str:
    return re.sub(r" [km]?wh?$", "", fold(re.sub(r"[(\[].*", "", normalize("NFKC", name))))

"""Each column's unit: from its header, its cells, a column of units or the table's title."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from essm_env.data.notes import Doubt
from essm_env.data.spelling import words
from essm_env.data.spelling.numbers import Ints, is_missing
from essm_env.data.spelling.units import Unit, find_unit, names_price
from essm_env.data.stage1_cells.header import preamble_unit
from essm_env.data.stage1_cells.table import Column, Table
from essm_env.data.stage2_channels.channel import Channel
from essm_env.errors import InputError


def likely_readings(names: list[str], kind: str) -> list[str]:
    """Of columns that state no unit, those that a unit of this kind given elsewhere is for."""
    names = [name for name in names if not words.mentions(words.NOT_A_READING, name)]
    prices = [name for name in names if names_price(name)]
    if kind == "price":
        return prices or names
    return [name for name in names if name not in prices]


class TableUnits:
    """The units that a table gives outside its headers.

    They are for `takers`, the columns with no unit of their own that may well hold readings.
    """

    def __init__(self, table: Table, columns: list[Column], measured: list[Column]) -> None:
        self._title = preamble_unit(table.head) or table.dates.unit
        self._columns = list(filter(_holds_units, columns))
        names = likely_readings([c.name for c in measured if c.unit is None], "energy")
        if self._columns:  # Beside cubic metres alone, all is gas that does not say otherwise.
            units = (_unit_in_cell(text) for own in self._columns for text in own.cells.texts)
            is_gas = all(unit.of_fuel for unit in units if unit)
            fits = (n for n in names if words.is_reading(n) or (is_gas and words.fuel(n, "gas")))
            names = list(fits) or names
        self.takers = [c for c in measured if c.unit is None and c.name in names]
        # With no taker, a column called "Unit" can only repeat the unit of the one main column.
        main = [column for column in measured if column.unit and column.unit.is_metered]
        named = any(words.mentions(words.UNIT, column.name) for column in self._columns)
        self._served = self.takers or (main if named and len(main) == 1 else [])

    def apply(self, channel: Channel, column: Column, rows: Ints | slice) -> None:
        """Gives its unit to the channel that was made of these rows of the column."""
        in_cells = [number and number.unit for number in column.cells.numbers]
        if not column.unit and any(in_cells):
            _apply_row_units(channel, in_cells, column.cells.codes[rows])
        elif column in self._served and self._columns:
            # Where each column of values has its own column of units, that follows it.
            later = (other for other in self._columns if other.number > column.number)
            cells = next(later, self._columns[-1]).cells
            _apply_row_units(channel, list(map(_unit_in_cell, cells.texts)), cells.codes[rows])
        if channel.unit is None and column in self.takers and self._title:
            channel.unit, channel.unit_from_title = self._title, True


def _unit_in_cell(text: str) -> Unit | None:
    return None if is_missing(text) else find_unit(f"({text})") or Unit("other", 1.0, text)


def _holds_units(column: Column) -> bool:
    texts = [text for text in column.cells.texts[:51] if not is_missing(text)]
    if len(texts) > 49 or any(column.cells.numbers):
        return False
    named = words.mentions(words.UNIT, column.name)
    units = list(map(_unit_in_cell if named else find_unit, texts))
    return all(units) and any(unit and unit.is_metered for unit in units)


def _apply_row_units(channel: Channel, units: list[Unit | None], codes: NDArray[np.int32]) -> None:
    """Each row has the unit `units[code]`. All are converted to the first."""
    present = [unit for code in pd.unique(codes) if (unit := units[code])]
    if not present:
        return
    first = min(present, key=lambda unit: unit.quantity == "other")
    if channel.unit and first.quantity != "other":  # The header has a unit too, and it is kept.
        if other := next((unit for unit in present if unit != channel.unit), None):
            fault = f"The header says {channel.unit.label}, but the column of units says"
            channel.notes.append(Doubt(f"{fault} {other.label}. The header is followed."))
        return
    channel.unit = first
    if len(set(present)) == 1 or channel.error:
        return
    factors = [(u or first).factor if (u or first).quantity == first.quantity else 0 for u in units]
    scale = np.array(factors)[codes] / first.factor
    scale = scale.repeat(len(channel.values) // len(scale))  # A row may hold a whole day.
    if scale.all():
        channel.values = channel.values * scale
    else:
        row = channel.stamps.rows[scale.argmin()]
        channel.error = InputError(
            f"{channel.source}, row {row}: the unit does not measure what {first.label} does. "
            "Correct it, or give each quantity a label or a file of its own."
        )

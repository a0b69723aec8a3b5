"""What the ensemble holds of each slot: the community's totals, and the grid."""

from typing import NamedTuple

import numpy as np

from essm_env.model.grid import fraction
from essm_env.model.records import Floats, Ints, Records, record

# Totals hide two things about the homes. The `overlap` is the lesser of some homes' surplus and the
# others' deficit. `short` is the part of their shedding that would lessen a deficit.
_OF_THE_GRID = ("price", "export_price", "import_limit", "export_limit", "planned_limit")
SLOT = record(f"overlap short load solar {' '.join(_OF_THE_GRID)}")
# The same as columns of a table of numbers.
OVERLAP, SHORT, LOAD, SOLAR, PRICE, EXPORT_PRICE, IMPORT_LIMIT, EXPORT_LIMIT, _ = SERIES = range(9)
OF_HOMES = slice(SOLAR + 1)
_USUALLY_FLEXIBLE = 0.5  # of a load


class Arrivals(NamedTuple):
    """Cars that plug in, with an entry for each."""

    future: Ints
    slot: Ints
    stay: Ints  # in slots
    kwh: Floats
    plug: Ints  # among those of all households

    def picked(self, which: Ints | slice) -> "Arrivals":
        return Arrivals._make(column[which] for column in self)


class Ensemble(NamedTuple):
    """Some futures of one episode. Their slot 0 is the one after the present."""

    chances: Floats  # (futures,), which sum to 1
    series: Floats  # (futures, slots, SERIES)
    arrivals: Arrivals
    uses: Records  # (futures, slots, devices, households)


def totals(load: Floats, solar: Floats) -> Floats:
    """The columns `OF_HOMES`, in place of the last axis, which has the homes."""
    deficit, flexible = np.maximum(load - solar, 0), _USUALLY_FLEXIBLE * load
    sums = np.array([deficit, np.minimum(deficit, flexible), load, solar]).sum(axis=-1)
    sums[OVERLAP] -= np.maximum(sums[LOAD] - sums[SOLAR], 0)
    sums[SHORT] = fraction(sums[SHORT], _USUALLY_FLEXIBLE * sums[LOAD])
    return np.asarray(np.moveaxis(sums, 0, -1))


def series_of(load: Floats, solar: Floats, grid: Records) -> Floats:
    """(slots, SERIES), from the homes' (slots, households) and the grid's (slots,)."""
    return np.column_stack([totals(load, solar), *(grid[name] for name in _OF_THE_GRID)])


def as_records(series: Floats) -> Records:
    """A view of the same numbers by name, as `SLOT`."""
    return series.view(SLOT)[..., 0]


def arrivals_in(kwh: Floats, slots: Ints) -> Arrivals:
    """Those of two tables (futures, slots, plugs), in that order."""
    there = np.nonzero(slots)
    return Arrivals(there[0], there[1], slots[there], kwh[there], there[2])

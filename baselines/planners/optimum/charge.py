"""The battery's side of the oracle: the path of a stored kWh's value, and flows that follow it.

`values[t]` is the value before slot t, and the last is 0. It can rise only in a slot that fills all
the room, and fall only in one that takes all the stock (10). So a slot stores at the lower of the
values on its two sides, and draws at the higher.
"""

import numpy as np

from baselines.planners.optimum.households import HALVINGS
from baselines.planners.optimum.slots import Slots
from essm_env.model.jit import kernel
from essm_env.model.records import Floats


def sides(values: Floats, crowding: Floats) -> tuple[Floats, Floats]:
    """Each slot's value for storing, and for drawing. See `crowding_at`."""
    before, after = values[:-1], values[1:]
    return np.minimum(before, after) - crowding, np.maximum(before, after) + crowding


def value_path(slots: Slots, start: float, crowding: Floats) -> tuple[Floats, float]:
    """The values, and how far each may be off. `start` is the usable charge at first.

    Each halving finds which values lie above the middle of their brackets, all in one pass.
    """
    low, high = slots.values
    values, step = np.append(np.full(len(crowding), (low + high) / 2), 0.0), (high - low) / 2
    for _ in range(HALVINGS):
        step /= 2
        _halve(values, _at(slots, values, crowding), slots.usable, start, step)
    return values, step


def crowding_at(slots: Slots, values: Floats) -> Floats:
    """The price of a slot's flows together, which (10) keeps within the usable charge.

    Only a battery that can fill and empty in about a slot has one.
    """
    low, high = np.zeros(len(values) - 1), slots.values[1] - slots.values[0]
    for halving in range(HALVINGS):
        stored, taken, _ = _at(slots, values, low + high * (halving > 0) / 2**halving)
        crowded = stored + taken > slots.usable * (1 + 1e-12)
        if not halving and not crowded.any():
            break
        low += crowded * high * (halving > 0) / 2**halving
    return low


def follow(slots: Slots, start: float, crowding: Floats) -> tuple[Floats, Floats]:
    """The best charge to store and to take in each slot."""
    values, hair = value_path(slots, start, crowding)
    shift = np.append(np.full(len(crowding), 2 * hair), 0.0)
    found = np.empty((2, len(crowding)))
    cheap, dear = (_at(slots, values + sign * shift, crowding) for sign in (-1, 1))
    _follow(np.diff(values), cheap, dear, slots.usable, start, found)
    return found[0], found[1]


def _at(slots: Slots, values: Floats, crowding: Floats) -> Floats:
    """Three rows: the charge stored, that taken, and the charge that has each slot's value."""
    rows, (put_value, draw_value) = np.empty((3, len(crowding))), sides(values, crowding)
    rows[0], rows[1] = slots.stored(put_value), slots.taken(draw_value)
    _step_back(values, rows, slots.usable)
    return rows


@kernel
def _step_back(values: Floats, rows: Floats, usable: float) -> None:
    charge = 0.0
    for t in range(rows.shape[1] - 1, -1, -1):
        stored, taken = rows[0, t], rows[1, t]
        if values[t] == values[t + 1]:
            charge = max(charge + taken - stored, taken) - max(charge + taken - usable, 0.0)
        else:
            charge = taken if values[t] > values[t + 1] else usable - stored
        rows[2, t] = charge


@kernel
def _halve(values: Floats, rows: Floats, usable: float, start: float, step: float) -> None:
    rises, slots = rows[2, 0] > start, rows.shape[1]
    for t in range(slots):
        higher = rises if values[t] == values[t + 1] else values[t] > values[t + 1]
        values[t] += step if rises else -step
        # From a higher value the stock is all taken, and from a lower one the room is all filled.
        rises = t + 1 < slots and rows[2, t + 1] > (rows[0, t] if higher else usable - rows[1, t])


@kernel
def _follow(
    rises: Floats, cheap: Floats, dear: Floats, usable: float, charge: float, found: Floats
) -> None:
    """A hair either side of the values gives a corridor for the charge, and a range for each flow.

    Flows that just pay are taken in proportion, so that purchases spread over equally cheap slots.
    """
    slots = found.shape[1]
    for t in range(slots):
        width = cheap[2, t] - dear[2, t]
        along = min(max((charge - dear[2, t]) / width, 0.0), 1.0) if width > 1e-12 else 0.5
        most_stored, most_taken = min(dear[0, t], usable - charge), min(cheap[1, t], charge)
        stored = min(dear[0, t] + along * (cheap[0, t] - dear[0, t]), most_stored)
        taken = min(dear[1, t] + along * (cheap[1, t] - dear[1, t]), most_taken)
        if t + 1 < slots:
            after = charge + stored - taken
            wanted = min(max(after, dear[2, t + 1]), cheap[2, t + 1]) - charge
            if rises[t] <= 0.0:
                stored = min(max(wanted + taken, cheap[0, t]), most_stored)
            if rises[t] >= 0.0:
                taken = min(max(stored - wanted, dear[1, t]), most_taken)
        found[0, t], found[1, t] = stored, taken
        charge = min(max(charge + stored - taken, 0.0), usable)

"""The battery's side of the oracle: the marginal value of charge over time, and flows that fit it.

In slot t the battery gains g[t] kWh of charge and loses l[t]. With s the usable charge and U the
usable capacity, the problem is to minimise the slots' costs subject to

    s[t + 1] = s[t] + g[t] - l[t]       the charge (7), whose multiplier is the value v[t + 1]
    s[t] + g[t] <= U                    the room, of (10)
    l[t] <= s[t]                        the stock, of (10)

Charge that is left at the end is worth nothing, so the last value is 0. By the optimality (KKT)
conditions, the value stays the same from slot to slot, but for two cases. It can rise across a slot
that fills all the room, and fall across one that takes all the stock. A slot then gains what pays
at the lower of the values on its two sides, and loses what pays at the higher.

A battery that can fill and empty in about one slot may meet both limits at once, so that
g[t] + l[t] = U. The shadow price of that is the `throughput_price`. It is 0 for any other battery.
"""

from typing import NamedTuple

import numpy as np

from baselines.planners.optimum.households import HALVINGS
from baselines.planners.optimum.slots import Slots
from essm_env.model.jit import kernel
from essm_env.model.records import Floats


class Response(NamedTuple):
    """What each slot does under a path of values. All are in kWh of charge."""

    gained: Floats
    lost: Floats
    # The charge before the slot for which its value is the right one. With less, it would be
    # higher.
    charge: Floats


def sides(values: Floats, throughput_price: Floats) -> tuple[Floats, Floats]:
    """The value at which each slot puts in, and that at which it takes out."""
    before, after = values[:-1], values[1:]
    return np.minimum(before, after) - throughput_price, np.maximum(
        before, after
    ) + throughput_price


def value_path(slots: Slots, start: float, throughput_price: Floats) -> tuple[Floats, float]:
    """The value before each slot and after the last, and the tolerance to which they are found.

    It bisects all values at once. Each has a bracket, and one pass over the episode tells for every
    slot whether its value lies above the middle. `start` is the usable charge at first.
    """
    low, high = slots.values
    values = np.append(np.full(len(throughput_price), (low + high) / 2), 0.0)
    tolerance = (high - low) / 2
    for _ in range(HALVINGS):
        tolerance /= 2
        _bisect(values, _respond(slots, values, throughput_price), slots.usable, start, tolerance)
    return values, tolerance


def throughput_prices(slots: Slots, values: Floats) -> Floats:
    """By bisection, the least price that keeps each slot's gain and loss together within U."""

    def too_much(price: Floats) -> Floats:
        response = _respond(slots, values, price)
        return np.asarray(response.gained + response.lost > slots.usable * (1 + 1e-12))

    price, step = np.zeros(len(values) - 1), slots.values[1] - slots.values[0]
    if too_much(price).any():
        for _ in range(HALVINGS - 1):
            step /= 2
            price += step * too_much(price + step)
    return price


def best_changes(slots: Slots, start: float, throughput_price: Floats) -> tuple[Floats, Floats]:
    """The charge that each slot should gain, and lose."""
    values, tolerance = value_path(slots, start, throughput_price)
    shift = np.append(np.full(len(throughput_price), 2 * tolerance), 0.0)
    below = _respond(slots, values - shift, throughput_price)
    above = _respond(slots, values + shift, throughput_price)
    gained, lost = np.empty((2, len(throughput_price)))
    _follow(np.diff(values), below, above, slots.usable, start, gained, lost)
    return gained, lost


def _respond(slots: Slots, values: Floats, throughput_price: Floats) -> Response:
    put_value, take_value = sides(values, throughput_price)
    response = Response(slots.gained(put_value), slots.lost(take_value), np.empty(len(put_value)))
    _step_back(values, response, slots.usable)
    return response


@kernel
def _step_back(values: Floats, response: Response, usable: float) -> None:
    """Fill `response.charge`, from the last slot to the first."""
    charge = 0.0
    for t in range(len(response.charge) - 1, -1, -1):
        gained, lost = response.gained[t], response.lost[t]
        if values[t] > values[t + 1]:  # The slot takes all the stock.
            charge = lost
        elif values[t] < values[t + 1]:  # It fills all the room.
            charge = usable - gained
        else:  # Undo (7), within both limits.
            charge = max(charge + lost - gained, lost) - max(charge + lost - usable, 0.0)
        response.charge[t] = charge


@kernel
def _bisect(values: Floats, response: Response, usable: float, start: float, step: float) -> None:
    """Move each value up by `step` if the battery holds less than its `charge`, and down if not."""
    slots = len(response.charge)
    too_low = response.charge[0] > start
    for t in range(slots):
        # Whether this slot's true value is above the next one's trial value.
        falls = too_low if values[t] == values[t + 1] else values[t] > values[t + 1]
        values[t] += step if too_low else -step
        # A fall leaves only what the slot itself put in. A rise leaves all but what it took out.
        left = response.gained[t] if falls else usable - response.lost[t]
        too_low = t + 1 < slots and response.charge[t + 1] > left


@kernel
def _follow(
    rises: Floats,
    below: Response,
    above: Response,
    usable: float,
    charge: float,
    gains: Floats,
    losses: Floats,
) -> None:
    """Choose flows between the responses to values just `below` and just `above` the true ones.

    The two differ where a flow just pays, and any amount between is then as good, if the charge
    stays between their two paths. Each slot takes the amount that matches where the charge lies
    between those paths, so that purchases spread over equally cheap slots.
    """
    for t in range(len(gains)):
        width = below.charge[t] - above.charge[t]
        along = min(max((charge - above.charge[t]) / width, 0.0), 1.0) if width > 1e-12 else 0.5
        most_gained, most_lost = min(above.gained[t], usable - charge), min(below.lost[t], charge)
        gained = min(above.gained[t] + along * (below.gained[t] - above.gained[t]), most_gained)
        lost = min(above.lost[t] + along * (below.lost[t] - above.lost[t]), most_lost)
        if t + 1 < len(gains):  # Correct them, so that the next slot starts between the paths.
            after = charge + gained - lost
            wanted = min(max(after, above.charge[t + 1]), below.charge[t + 1]) - charge
            if rises[t] <= 0.0:
                gained = min(max(wanted + lost, below.gained[t]), most_gained)
            if rises[t] >= 0.0:
                lost = min(max(gained - wanted, above.lost[t]), most_lost)
        gains[t], losses[t] = gained, lost
        charge = min(max(charge + gained - lost, 0.0), usable)

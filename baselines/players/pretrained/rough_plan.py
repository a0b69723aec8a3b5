"""What a stored kWh is worth under the forecast, roughly and in a few microseconds.

This is dynamic programming on the marginal value at each of `LEVELS` levels of charge. The future
is in one of three regimes: energy is plentiful, as expected, or scarce. In the first, net demand
and unpublished prices are below the forecast by their usual spread, and in the last they are above
it. The regime lasts for some hours, and then changes at random.

A step offers the battery a few trades, each of so many kWh at one break-even value. Take an offer
to draw w kWh at the value t. If the last kWh is worth more than t afterwards, it is kept. If even
the kWh that is w lower is worth less, the whole offer is taken, and that one is then the last. In
between, the last kWh is the one that is drawn. So its value before the step is t, clipped to the
curve's values at its own level and at w below. An offer to charge looks w above.

Storing solar in a later step is charged a little more than it costs, as `editions.py` explains.

It leaves out what the network is there to learn: price spikes, how long surprises really last, how
far the usual day can be trusted, and the finer points of shedding and of a shared meter.
"""

from typing import NamedTuple

import numpy as np

from essm_env.model.jit import called, inlined
from essm_env.model.records import Floats, Record, Records

LEVELS, REGIMES = 32, 3
PLENTIFUL, EXPECTED, SCARCE = range(REGIMES)
_SPREADS_APART, _CHANGES_AN_HOUR = 1.3, 0.2
# A curve stands between margins, so that an offer may look beyond an empty or a full battery.
FIRST = LEVELS + 16
_BEYOND = 1e30
_UNSIGNED_FIRST, _UNSIGNED_LEVELS = np.uint64(FIRST), np.uint64(LEVELS)


class _Battery(NamedTuple):
    """Its constants in the plan's units, worked out once for all steps."""

    most_in: float
    most_out: float
    gained: float  # the charge that a kWh put in adds
    lost: float  # the charge that a kWh taken out uses
    put_for_a_kwh: float  # This and the next are the inverses of those two.
    got_for_a_kwh: float
    wear: float
    lost_load_price: float
    cost_of_waiting: float
    may_buy: bool
    may_sell: bool


@inlined
def _battery_of(rules: Record, site: Record) -> _Battery:
    return _Battery(
        rules.charge_max * site.per_kwh,
        rules.discharge_max * site.per_kwh,
        rules.eta_charge,
        rules.eta_discharge,
        1 / rules.eta_charge,
        1 / rules.eta_discharge,
        rules.wear / rules.value_scale,
        rules.lost_load_price / rules.value_scale,
        site.cost_of_waiting,
        rules.may_buy > 0,
        rules.may_sell > 0,
    )


def blank_curves() -> Floats:
    """Scratch space: a row for each regime, and then a second for each.

    Every change to a curve writes it into its other row.
    """
    curves = np.full((2 * REGIMES, 2 * FIRST + LEVELS), _BEYOND, np.float32)
    curves[:, FIRST:] = -_BEYOND
    return curves


@inlined
def _clipped(value: np.float32, one: np.float32, other: np.float32) -> np.float32:
    low, high = (one, other) if one < other else (other, one)
    value = value if value > low else low
    return value if value < high else high


@inlined
def _other(row: int) -> int:
    return row - REGIMES if row >= REGIMES else row + REGIMES


@inlined
def _offer(curves: Floats, row: int, change: float, value: float) -> int:
    """Step the curve in `row` back through an offer, and return the row that then holds it.

    `change` is the most that the offer adds to the charge, in capacities. One that ends between two
    levels goes to either of them by chance.
    """
    levels = min(abs(change), 1.0) * LEVELS
    if levels < 1e-4:
        return row
    # The curve falls, so one of its ends tells whether any level would take the offer.
    highest, lowest = curves[row, FIRST], curves[row, FIRST + LEVELS - 1]
    if (change > 0 and value >= highest) or (change < 0 and value <= lowest):
        return row
    whole, way = int(levels), 1 if change > 0 else -1
    along, break_even = np.float32(levels - whole), np.float32(value)
    # Unsigned indices need no check for counting from the end, which takes as long as the work.
    source, into = np.uint64(row), np.uint64(_other(row))
    near, far = np.uint64(FIRST + way * whole), np.uint64(FIRST + way * (whole + 1))
    for level in range(_UNSIGNED_LEVELS):
        own = curves[source, _UNSIGNED_FIRST + level]
        least = _clipped(break_even, own, curves[source, near + level])
        most = _clipped(break_even, own, curves[source, far + level])
        curves[into, _UNSIGNED_FIRST + level] = least + along * (most - least)
    return _other(row)


@inlined
def _step_back(battery: _Battery, step: Record, row: int, curves: Floats) -> int:
    """Step one regime's curve back through all offers, and return the row that then holds it."""
    off = (row % REGIMES - EXPECTED) * _SPREADS_APART
    demand = max(step.demand + off * step.demand_spread, -1.5 * step.solar)
    price = step.price + off * step.price_spread
    export_price = max(step.export_price + off * step.export_spread, 0.0)
    deficit, surplus = max(demand, 0.0) + step.overlap, max(-demand, 0.0) + step.overlap

    most, unserved = battery.most_out, step.unserved
    usual_deficit = max(step.demand, 0.0) + step.overlap
    if unserved > 0.0 and usual_deficit > unserved / 2:
        unserved *= deficit / usual_deficit
    rescued = min(unserved, most)
    drawn = min(max(deficit - unserved, 0.0), most - rescued)
    lost, wear, got = -step.hours * battery.lost, battery.wear, battery.got_for_a_kwh
    if battery.may_sell:
        sold = min(step.room_to_sell, most - rescued - drawn)
        row = _offer(curves, row, lost * sold, (export_price - wear) * got)
    row = _offer(curves, row, lost * drawn, (price - wear) * got)
    row = _offer(curves, row, lost * rescued, (battery.lost_load_price - wear) * got)

    most, waiting = battery.most_in, battery.cost_of_waiting
    free = min(step.curtailed, surplus, most)
    stored = min(surplus, most) - free
    gained, put = step.hours * battery.gained, battery.put_for_a_kwh
    if battery.may_buy:
        bought = min(step.room_to_buy, most - free - stored)
        row = _offer(curves, row, gained * bought, price * put)
    row = _offer(curves, row, gained * stored, (export_price + waiting) * put)
    return _offer(curves, row, gained * free, waiting * put)


@inlined
def _change_regime(curves: Floats, rows: tuple[int, int, int], chance: float) -> None:
    """With this chance, the next regime is any of the three. Each curve moves to its other row."""
    part = np.float32(chance)
    sources = np.uint64(rows[0]), np.uint64(rows[1]), np.uint64(rows[2])
    into = np.uint64(_other(rows[0])), np.uint64(_other(rows[1])), np.uint64(_other(rows[2]))
    for level in range(_UNSIGNED_LEVELS):
        at = _UNSIGNED_FIRST + level
        low, middle, high = curves[sources[0], at], curves[sources[1], at], curves[sources[2], at]
        mean = (low + middle + high) * np.float32(1 / REGIMES)
        curves[into[0], at] = low + part * (mean - low)
        curves[into[1], at] = middle + part * (mean - middle)
        curves[into[2], at] = high + part * (mean - high)


@called
def solve(rules: Record, site: Record, steps: Records, last_value: float, curves: Floats) -> None:
    """Leave in each regime's first row its marginal values before the first of `steps`.

    After the last step they fall from `last_value` in an empty battery to 0 in a full one.
    """
    for regime in range(REGIMES):
        for level in range(LEVELS):
            curves[regime, FIRST + level] = last_value * (1 - (level + 0.5) / LEVELS)
    battery, rows = _battery_of(rules, site), (PLENTIFUL, EXPECTED, SCARCE)
    for at in range(len(steps) - 1, -1, -1):
        step = steps[at]
        _change_regime(curves, rows, _CHANGES_AN_HOUR * step.hours)
        rows = (
            _step_back(battery, step, _other(rows[0]), curves),
            _step_back(battery, step, _other(rows[1]), curves),
            _step_back(battery, step, _other(rows[2]), curves),
        )
    for row in rows:
        for level in range(LEVELS):
            curves[row % REGIMES, FIRST + level] = curves[row, FIRST + level]

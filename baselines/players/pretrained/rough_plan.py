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

It leaves out what the network is there to learn: price spikes, how long surprises really last, how
far the usual day can be trusted, and the finer points of shedding and of a shared meter.
"""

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
def _step_back(rules: Record, site: Record, step: Record, row: int, curves: Floats) -> int:
    """Step one regime's curve back through all offers, and return the row that then holds it."""
    off = (row % REGIMES - EXPECTED) * _SPREADS_APART
    demand = max(step.demand + off * step.demand_spread, -1.5 * step.solar)
    price = step.price + off * step.price_spread
    export_price = max(step.export_price + off * step.export_spread, 0.0)
    deficit, surplus = max(demand, 0.0) + step.overlap, max(-demand, 0.0) + step.overlap

    most = rules.discharge_max * site.per_kwh
    usual_deficit = max(step.demand, 0.0) + step.overlap
    unserved = step.unserved * (deficit / usual_deficit if usual_deficit > step.unserved / 2 else 1)
    rescued = min(unserved, most)
    drawn = min(max(deficit - unserved, 0.0), most - rescued)
    sold = min(step.room_to_sell, most - rescued - drawn) if rules.may_sell else 0.0
    lost, wear = -step.hours * rules.eta_discharge, rules.wear / rules.value_scale
    lost_load_price, delivered = rules.lost_load_price / rules.value_scale, 1 / rules.eta_discharge
    row = _offer(curves, row, lost * sold, (export_price - wear) * delivered)
    row = _offer(curves, row, lost * drawn, (price - wear) * delivered)
    row = _offer(curves, row, lost * rescued, (lost_load_price - wear) * delivered)

    most = rules.charge_max * site.per_kwh
    free = min(step.curtailed, surplus, most)
    stored = min(surplus, most) - free
    bought = min(step.room_to_buy, most - free - stored) if rules.may_buy else 0.0
    gained = step.hours * rules.eta_charge
    row = _offer(curves, row, gained * bought, price / rules.eta_charge)
    waiting = site.cost_of_waiting
    row = _offer(curves, row, gained * stored, (export_price + waiting) / rules.eta_charge)
    return _offer(curves, row, gained * free, waiting / rules.eta_charge)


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
    rows = PLENTIFUL, EXPECTED, SCARCE
    for at in range(len(steps) - 1, -1, -1):
        step = steps[at]
        _change_regime(curves, rows, _CHANGES_AN_HOUR * step.hours)
        rows = (
            _step_back(rules, site, step, _other(rows[0]), curves),
            _step_back(rules, site, step, _other(rows[1]), curves),
            _step_back(rules, site, step, _other(rows[2]), curves),
        )
    for row in rows:
        for level in range(LEVELS):
            curves[row % REGIMES, FIRST + level] = curves[row, FIRST + level]

"""Where the charge is the only state: dynamic programming on what a stored kWh is worth.

W_j(x) is the marginal value of the charge x in future j. A plan that knew its future would keep no
reserve. So after each step there is a chance that the future turns into any of them:

    W_j  <-  (1 - chance) W_j + chance (the weighted mean of all W)

At a marginal value v, a step adds gained(v) to the charge and takes lost(v) from it. So if the
charge y has that value after the step, y - gained(v) + lost(v) has it before, within the bounds.
Both change only at a few break-even values, and between those the curve just moves sideways.
"""

import numpy as np

from baselines.planners.merit_order import (
    Storage,
    cheapest,
    dearest,
    on_one_side,
    worth_putting,
    worth_taking,
)
from baselines.planners.planner.plan import Plan, slot_by_slot
from baselines.planners.planner.steps import Steps
from essm_env.config import Config
from essm_env.model.battery import (
    charge_gained,
    charge_lost,
    cost_of_taking,
    usable_kwh,
    value_to_put_at,
    value_to_take_at,
    worth_of_putting,
)
from essm_env.model.grid import GridCost
from essm_env.model.jit import called, inlined, kernel
from essm_env.model.records import Floats, Ints, Record, Records, record

_LEVELS = 32  # of charge
_TURNS_AN_HOUR = 0.25  # the rate at which a future turns into another
# At the horizon the first kWh is worth so many mean prices, and the last one nothing.
_LAST_VALUE = 1.3
_IMPATIENCE = 1e-4  # Of plans that cost the same, it takes the one that buys last.
_LADDER = np.array([0.25, 0.5, 0.75, 1.0, 1.35, 1.8, 2.5, 4, 7])  # typical prices, for shedding
_BREAK_EVENS = 10
_STEP = record(
    "price export_price import_limit export_limit "
    "deficit short_most short_response surplus spare_most spare_response"
)
# What a step does at the values just above `value`. A list ends with what it does below them all.
_TRADE = record("value gained lost")


def plan_by_recursion(
    config: Config, steps: Steps, chances: Floats, goes_on: bool, slots: int
) -> Plan:
    """For so many slots. The last charge is worth nothing unless the episode `goes_on`."""
    levels, (lengths, cost, short, spare) = _LEVELS, steps
    first_kwh = goes_on * _LAST_VALUE * (cost.price @ lengths / lengths.sum()).clip(0)
    curves = np.outer(first_kwh, 1 - (np.arange(levels) + 0.5) / levels)
    means = np.empty((len(lengths) + 1, levels))
    ladder = (_LADDER if config.sheds else _LADDER[:0]) * config.typical.price
    table = np.stack([*cost[:4], *short, *spare], axis=-1).view(_STEP)[..., 0]
    scratch = np.empty(levels), np.empty(_BREAK_EVENS + len(ladder) + 1, _TRADE)
    _recede(config.rules, lengths, table, chances, ladder, *scratch, curves, means)
    worth = slot_by_slot(means, np.concatenate([[1], lengths]), slots)
    return Plan(worth - _IMPATIENCE * abs(worth))


@kernel
def _recede(
    all_rules: Records,
    lengths: Ints,
    table: Records,
    chances: Floats,
    ladder: Floats,
    after: Floats,
    trades: Records,
    curves: Floats,
    means: Floats,
) -> None:
    """Step `curves` back from the horizon. Row s of `means` gets their mean before step s."""
    rules = all_rules[0]
    for step in range(len(lengths) - 1, -1, -1):
        mean = means[step + 1]
        chance = 1.0 - np.exp(-_TURNS_AN_HOUR * lengths[step] * rules.slot_hours)
        _average(curves, chances, mean)
        for future, curve in enumerate(curves):
            for level in range(len(curve)):
                after[level] = curve[level] + chance * (mean[level] - curve[level])
            count = _list_trades(rules, table[future, step], lengths[step], ladder, trades)
            _step_back(after, trades[: count + 1], lengths[step], usable_kwh(rules), curve)
    _average(curves, chances, means[0])


@inlined
def _average(curves: Floats, chances: Floats, mean: Floats) -> None:
    for level in range(len(mean)):
        mean[level] = 0.0
    for future in range(len(chances)):
        for level in range(len(mean)):
            mean[level] += chances[future] * curves[future, level]


@inlined
def _insert(trades: Records, count: int, value: float) -> int:
    """Add `value` to the first `count` trades, whose values fall, unless it is there."""
    for at in range(count):
        if trades[at].value == value:
            return count
    at = count
    while at > 0 and trades[at - 1].value < value:
        trades[at].value, at = trades[at - 1].value, at - 1
    trades[at].value = value
    return count + 1


@called
def _list_trades(rules: Record, step: Record, slots: int, ladder: Floats, trades: Records) -> int:
    """Fill `trades`, and return how many break-even values there are."""
    fee, shared, count = rules.local_fee, 1.0 * rules.shared, 0
    limits = step.import_limit, step.export_limit, rules.lost_load_price
    grid = GridCost(step.price, step.export_price, *limits, shared, fee)
    grid = on_one_side(grid, step.deficit > step.surplus)
    low, export, price, high = cheapest(grid), grid.export_price, grid.price, dearest(grid)
    for worth in (low, export, price - fee, price, high - fee):
        count = _insert(trades, count, value_to_put_at(rules, worth))
    for cost in (low + fee, export, export + fee, price, high):
        count = _insert(trades, count, value_to_take_at(rules, cost))
    for value in ladder:  # Shedding changes the amounts smoothly, which these values trace.
        if value < 2 * high:
            count = _insert(trades, count, value)

    powers = slots * rules.charge_max, slots * rules.discharge_max
    storage = Storage(*powers, rules.may_buy, rules.may_sell)
    trades[count].value = trades[count - 1].value - rules.value_scale
    above = trades[0].value + rules.value_scale
    for trade in trades[: count + 1]:
        value, above = (above + trade.value) / 2, trade.value
        worth, cost = worth_of_putting(rules, value), cost_of_taking(rules, value)
        needs = _surplus(step, worth), _deficit(step, worth + fee)
        solar, buy = worth_putting(grid, storage, worth, cost, *needs)
        needs = _surplus(step, cost - fee), _deficit(step, cost)
        draw, sell = worth_taking(grid, storage, worth, cost, *needs)
        trade.gained = charge_gained(rules, min(solar + buy, storage.most_put))
        trade.lost = charge_lost(rules, min(draw + sell, storage.most_taken))
    return count


@inlined
def _shed(most: float, wanted: float) -> float:
    """A group nears its most gradually, since its homes reach their own one after another."""
    return float(most * wanted / np.sqrt(most**2 + wanted**2)) if min(most, wanted) > 1e-12 else 0.0


@inlined
def _deficit(step: Record, price: float) -> float:
    return float(step.deficit - _shed(step.short_most, step.short_response * price))


@inlined
def _surplus(step: Record, price: float) -> float:
    return float(step.surplus + _shed(step.spare_most, step.spare_response * price))


@inlined
def _step_back(after: Floats, trades: Records, slots: int, usable: float, before: Floats) -> None:
    """Go down through the values of the levels `after` the step and of its trades, in one order.

    Each moves the charge that has such a value `before` the step up to some `end`, in levels. A
    level then gets the mean of the values that fall within it.
    """
    levels, last = len(after), len(trades) - 1
    per_kwh, earlier = levels / max(usable, 1e-12), 1.0 - 1.0 / slots
    old, trade, level, place, total = 0, 0, 0, 0.0, 0.0
    while level < levels:
        if old < levels and (trade == last or after[old] >= trades[trade].value):
            value, old = after[old], old + 1
        else:
            value, trade = trades[trade].value, trade + 1
        gained, lost = trades[trade].gained * per_kwh, trades[trade].lost * per_kwh
        # By (10), room and stock must be there at a slot's start. Only `earlier` slots make them.
        end = max(min(old + lost, levels + earlier * lost) - gained, lost - earlier * gained, place)
        if old == levels and trade == last:
            end = 1.0 * levels
        while level < levels and end >= level + 1:
            before[level], total = total + value * (level + 1 - place), 0.0
            level, place = level + 1, level + 1.0
        total, place = total + value * (end - place), end

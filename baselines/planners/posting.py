"""From a planner's decision to what a market's coordinator posts: a value, and two quotas.

Households answer the posted value by themselves. Each flow has a break-even value, at which it just
pays. There every household gains the same from it, so all ask for it or none does, while the best
plan may need only a part. The coordinator therefore posts a value just on the side where they all
ask, and a quota that gives the amount.
"""

from typing import NamedTuple

import numpy as np

from baselines.planners.dispatch import dispatch, needs
from baselines.planners.recursion import decide
from baselines.policy import View, community_in
from essm_env.model.battery import value_to_put_at, value_to_take_at
from essm_env.model.coordinator import plan_in, total
from essm_env.model.grid import grid_cost, price_faced
from essm_env.model.jit import called, inlined, kernel
from essm_env.model.records import Community, Floats, Limits, Plan

# In typical prices. The tolerance is more than a float32 loses, and less than matters.
_TOLERANCE, _BUYING_MARGIN = 2e-4, 0.1
_FULL = 1 - 1e-9  # of a limit


class _BreakEven(NamedTuple):
    """Households put in above the first two values, and take out below the last two."""

    storing: float
    buying: float
    drawing: float
    selling: float


class _Totals(NamedTuple):
    stored: float
    bought: float
    drawn: float
    sold: float


def postings(view: View, worth: Floats) -> Floats:
    """(batch, 3): the value, the charge quota and the draw quota for each community's curve."""
    posted = np.empty((len(worth), 3))
    _post_each(view, worth, posted)
    return posted


@kernel
def _post_each(view: View, worth: Floats, posted: Floats) -> None:
    plan = plan_in(view.work)
    for k in range(len(worth)):
        community, limits = community_in(view, k), Limits(view.limits[k, 0], view.limits[k, 1])
        value = decide(community, view.stores[k].soc, worth[k], 0.0, limits, plan, False)
        planned = _Totals(total(plan.solar), total(plan.buy), total(plan.draw), total(plan.sell))
        posted[k, 1], posted[k, 2] = _quotas(community, value, planned, plan)
        posted[k, 0] = _value_to_post(community, value, planned, limits, plan)


@inlined
def _break_even(community: Community) -> _BreakEven:
    rules, cost = community.rules, grid_cost(community.rules, community.grid)
    return _BreakEven(
        value_to_put_at(rules, cost.export_price),
        value_to_put_at(rules, cost.price),
        value_to_take_at(rules, price_faced(cost)),
        value_to_take_at(rules, cost.export_price),
    )


@called
def _quotas(community: Community, value: float, planned: _Totals, plan: Plan) -> Limits:
    """The planned amounts, wherever the value alone would not lead households to them."""
    rules, grid, even = community.rules, community.grid, _break_even(community)
    put, taken = planned.stored + planned.bought, planned.drawn + planned.sold
    tolerance, charge_quota, draw_quota = _TOLERANCE * rules.value_scale, np.inf, np.inf
    selling_pays = rules.may_sell and value < even.selling + tolerance
    if rules.shared or selling_pays:  # The plan weighs sums that no household sees.
        return Limits(put, taken)
    if abs(value - even.drawing) < tolerance:
        draw_quota = taken
    elif value > even.drawing and taken > 0.0:  # The battery covers what the connection cannot.
        deficit, _ = needs(community, grid.price, 0.0, 0.0, plan)
        draw_quota = max(deficit - grid.import_limit, taken)
    storing_just_pays = even.storing > 0.0 and abs(value - even.storing) < tolerance
    buys = planned.bought > 0.0 and taken == 0.0
    if buys or storing_just_pays or abs(value - even.buying) < tolerance:
        charge_quota = put
    return Limits(charge_quota, draw_quota)


@called
def _value_to_post(
    community: Community, value: float, planned: _Totals, limits: Limits, plan: Plan
) -> float:
    """A value near the planner's, at which households ask for every flow of the plan."""
    rules, even = community.rules, _break_even(community)
    tolerance = _TOLERANCE * rules.value_scale
    # Scarce room or draws are posted at the value that clears them, which leaves no rent to grab.
    clearing = dispatch(community, value, 0.0, limits, plan, True)
    if planned.bought > 0.0 and planned.drawn == 0.0:
        # A purchase earns its price at any higher value, so a wide margin costs nothing.
        value = max(value, even.buying + _BUYING_MARGIN * rules.value_scale)
    elif planned.sold > 0.0:
        if planned.drawn + planned.sold >= limits.draw * _FULL:
            value = even.selling  # A draw then displaces a sale.
        return float(min(value, even.selling - tolerance))
    elif planned.drawn > 0.0 and planned.drawn >= limits.draw * _FULL:
        value = min(value_to_take_at(rules, clearing.draw), even.drawing - tolerance)
    else:
        if planned.stored > 0.0 and planned.stored >= limits.charge * _FULL:
            value = min(value, value_to_put_at(rules, clearing.store))
        if planned.drawn > 0.0:
            value = min(value, even.drawing - tolerance)
    return float(even.storing + tolerance if abs(value - even.storing) < tolerance else value)

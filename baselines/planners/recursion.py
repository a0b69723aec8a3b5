"""The marginal value of charge: one slot's step back, and the decision that follows from it.

A curve gives the worth of one more stored kWh at the middles of equal steps of the usable charge.
`mpc` gets its curve by stepping back through forecasts, and `fitted` learns one from the same step.

The step is dynamic programming with the curve turned on its side. If the charge after a slot has
the marginal value v, then so does the charge before it, unless a limit intervenes. So for each v,
the charge before is the charge after, plus what the slot takes out at v, less what it puts in.
"""

from baselines.declarations import WITHIN_A_SLOT, Plays
from baselines.planners.dispatch import ANY_PRICE, UNLIMITED, dispatch
from baselines.planners.merit_order import Storage, on_one_side, worth_putting, worth_taking
from baselines.policy import View, community_in
from essm_env.model import features as having
from essm_env.model.actions import write_flows
from essm_env.model.battery import (
    charge_change,
    charge_gained,
    charge_lost,
    cost_of_taking,
    put_to_gain,
    taken_to_lose,
    usable_kwh,
    worth_of_putting,
)
from essm_env.model.coordinator import plan_in, total
from essm_env.model.grid import GridCost, grid_cost
from essm_env.model.household import Caps, Household, Terms, best_response
from essm_env.model.jit import called, inlined, is_cached, kernel
from essm_env.model.records import Community, Floats, Limits, Plan, Record, Records

# The charge is the only state here. A peak charge would add the peak so far, and a car its need.
BY_THE_VALUE_OF_CHARGE = Plays(WITHIN_A_SLOT, blind_to=(having.BALANCES, *having.STORES))

# A slot's needs at each value: the surplus at the worth of a kWh put in, and the deficit at the
# cost of one taken out. A shared meter weighs each against the other, and so needs the last two as
# well.
SURPLUS, DEFICIT, DEFICIT_WHEN_PUTTING, SURPLUS_WHEN_TAKING = range(4)
_HALVINGS = 20


def rows_of_needs(rules: Record) -> int:
    return 4 if rules["shared"] else 2


@inlined
def _sum_needs(loads: Records, dear: float, cheap: float) -> tuple[float, float]:
    """The surplus and the deficit, at the prices `cheap` for the one and `dear` for the other."""
    terms, caps = Terms(ANY_PRICE, 0.0, cheap, dear), Caps(UNLIMITED, 0.0, UNLIMITED, UNLIMITED)
    surplus, deficit = 0.0, 0.0
    for load in loads:
        home = Household(load.net, load.most_shed, load.stiffness, load.penalty)
        choice = best_response(home, terms, caps)
        surplus, deficit = surplus + choice.solar, deficit + choice.draw
    return surplus, deficit


@called
def needs_at(rules: Record, loads: Records, values: Floats, needs: Floats) -> None:
    """Fill `needs`, which is (rows, values). They do not depend on the slot's prices."""
    for v in range(len(values)):
        worth, cost = worth_of_putting(rules, values[v]), cost_of_taking(rules, values[v])
        surplus, deficit = _sum_needs(loads, cost, worth)
        # Only what the battery can take matters then, and this interpolates better.
        if not rules.coupled:
            surplus, deficit = min(surplus, rules.charge_max), min(deficit, rules.discharge_max)
        needs[SURPLUS, v], needs[DEFICIT, v] = surplus, deficit
        if rules.shared:
            delivered, earned = worth + rules.local_fee, max(cost - rules.local_fee, 0.0)
            needs[DEFICIT_WHEN_PUTTING, v] = _sum_needs(loads, delivered, worth)[1]
            needs[SURPLUS_WHEN_TAKING, v] = _sum_needs(loads, cost, earned)[0]


@kernel
def needs_over(rules: Records, loads: Records, values: Floats, needs: Floats) -> None:
    """Fill `needs`, (slots, rows, values), from `loads`, (slots, households)."""
    for t in range(len(loads)):
        needs_at(rules[0], loads[t], values, needs[t])


@inlined
def cost_planned_for(rules: Record, grid: Record, needs: Floats) -> GridCost:
    """The slot's cost, on the side where the community is while the battery rests."""
    return on_one_side(grid_cost(rules, grid), needs[DEFICIT, 0] > needs[SURPLUS, 0])


@inlined
def step_back(rules: Record, grid: Record, values: Floats, needs: Floats, charge: Floats) -> None:
    """From the charge that has each marginal value after a slot, to the one that has it before."""
    cost = cost_planned_for(rules, grid, needs)
    if rules.shared or rules.may_sell:
        _step_back(rules, cost, rules.may_sell, values, needs, charge)
    else:  # With these constants the compiler drops half of the work.
        price, export, imports, exports, lost_load, _, _ = cost
        separate = GridCost(price, export, imports, exports, lost_load, 0.0, 0.0)
        _step_back(rules, separate, 0, values, needs, charge)


@inlined
def _step_back(
    rules: Record, grid: GridCost, may_sell: int, values: Floats, needs: Floats, charge: Floats
) -> None:
    storage = Storage(rules.charge_max, rules.discharge_max, rules.may_buy, may_sell)
    usable, surplus, deficit = usable_kwh(rules), needs[SURPLUS], needs[DEFICIT]
    deficit_when_putting = needs[DEFICIT_WHEN_PUTTING if grid.shared else DEFICIT]
    surplus_when_taking = needs[SURPLUS_WHEN_TAKING if grid.shared else SURPLUS]
    for v in range(len(values)):
        worth, cost = worth_of_putting(rules, values[v]), cost_of_taking(rules, values[v])
        solar, buy = worth_putting(grid, storage, worth, cost, surplus[v], deficit_when_putting[v])
        draw, sell = worth_taking(grid, storage, worth, cost, surplus_when_taking[v], deficit[v])
        gained = charge_gained(rules, min(solar + buy, storage.most_put))
        lost = charge_lost(rules, min(draw + sell, storage.most_taken))
        # By (10), the room for a charge and the stock for a draw must both be there at the start.
        before = min(charge[v] + lost, usable) - gained
        charge[v] = min(max(before, lost), usable)


@inlined
def _worth_at(rules: Record, worth: Floats, soc: float) -> float:
    at = (soc - rules.soc_min) / max(usable_kwh(rules), 1e-12) * len(worth) - 0.5
    below = min(max(int(at), 0), len(worth) - 2)
    along = min(max(at - below, 0.0), 1.0)
    return float(worth[below] + along * (worth[below + 1] - worth[below]))


@inlined
def put_in(plan: Plan) -> float:
    return total(plan.solar) + total(plan.buy)


@inlined
def taken_out(plan: Plan) -> float:
    return total(plan.draw) + total(plan.sell)


@inlined
def _change(rules: Record, plan: Plan) -> float:
    return float(charge_change(rules, put_in(plan), taken_out(plan)))


@called
def decide(
    community: Community,
    soc: float,
    worth: Floats,
    weight: float,
    limits: Limits,
    plan: Plan,
    exact: bool,
) -> float:
    """Find the value at which the slot's optimum leaves a charge that has just that value."""
    rules, low = community.rules, min(worth[-1] * 1.001, 0.0)
    high = max(worth[0] * 1.001, worth[0] * 0.999) + 1e-9 * rules.value_scale
    for _ in range(_HALVINGS):
        value = (low + high) / 2
        dispatch(community, value, weight, limits, plan, False)
        if value < _worth_at(rules, worth, soc + _change(rules, plan)):
            low = value
        else:
            high = value
    # At a value where buying or drawing just pays the flows jump, and the optimum lies between.
    dispatch(community, low, weight, limits, plan, False)
    least, most_taken = _change(rules, plan), taken_out(plan)
    dispatch(community, high, weight, limits, plan, False)
    change, most = least, _change(rules, plan)
    for halving in range(1, _HALVINGS):
        step = (most - least) / 2**halving
        change += step * (_worth_at(rules, worth, soc + change + step) > high)
    if most_taken - taken_out(plan) > taken_to_lose(rules, most - least) / 2:
        taken = most_taken - taken_to_lose(rules, change - least)
        dispatch(community, low, weight, Limits(limits.charge, max(taken, 0.0)), plan, exact)
    else:
        put = put_in(plan) - put_to_gain(rules, most - change)
        dispatch(community, high, weight, Limits(max(put, 0.0), limits.draw), plan, exact)
    return float((low + high) / 2)


def decisions(view: View, worth: Floats, queue_weight: float = 0.0) -> Floats:
    """The `flows` action for each community's curve."""
    actions = view.blank_actions()
    _decide_each(view, worth, queue_weight, actions)
    return actions


def is_compiled() -> bool:
    return is_cached(_decide_each)


@kernel
def _decide_each(view: View, worth: Floats, weight: float, actions: Floats) -> None:
    plan = plan_in(view.work)
    for k in range(len(worth)):
        community, limits = community_in(view, k), Limits(view.limits[k, 0], view.limits[k, 1])
        decide(community, view.stores[k].soc, worth[k], weight, limits, plan, True)
        write_flows(community, plan, actions[k])

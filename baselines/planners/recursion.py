"""The marginal value of charge: one slot's step back, and the decision that follows from it.

A curve gives the worth of one more stored kWh at the middles of equal steps of the usable charge.
`mpc` gets its curve by stepping back through forecasts, and `fitted` learns one from the same step.
"""

import numpy as np

from baselines.planners.dispatch import dispatch, needs, supply_of, worth_drawing, worth_storing
from baselines.policy import View
from essm_env.model.connection import price_faced
from essm_env.model.coordinator import plan_in, total
from essm_env.model.household import Caps, Terms, best_response, household_of, terms_of
from essm_env.model.jit import called, inlined, is_cached, kernel
from essm_env.model.records import Community, Floats, Limits, Plan, Record
from essm_env.model.slot import write_flows

_HALVINGS = 20
_HAIR = 2e-4  # of a typical price: more than a float32 loses, and less than matters
_MARGIN = 0.1


@called
def flows_at(community: Community, values: Floats, weight: float, curves: Floats) -> None:
    """The solar that would be stored, and the draw, at each value, whatever the price."""
    rules, caps = community.rules, Caps(1e30, 0.0, 1e30, 1e30)
    for v in range(len(values)):
        terms = terms_of(community, values[v])
        any_price = Terms(1e15, 0.0, terms.store, terms.draw)
        solar, draw = 0.0, 0.0
        for i in range(len(community.homes)):
            choice = best_response(household_of(community, i, weight), any_price, caps)
            solar, draw = solar + choice.solar, draw + choice.draw
        if not rules.connected:  # A connection's limits apply to the whole of each.
            solar, draw = min(solar, rules.charge_max), min(draw, rules.discharge_max)
        curves[0, v], curves[1, v] = solar, draw


@inlined
def step_back(rules: Record, grid: Record, values: Floats, curves: Floats, charge: Floats) -> None:
    """From the charge that has each marginal value after a slot, to the one that has it before."""
    eta_charge, eta_discharge = rules.eta_charge, rules.eta_discharge
    usable, wear = rules.soc_max - rules.soc_min, rules.wear
    most_put, most_taken = rules.charge_max, rules.discharge_max
    supply, surplus, deficit = supply_of(rules, grid), curves[0], curves[1]
    for v in range(len(values)):
        solar, buy = worth_storing(supply, values[v] * eta_charge, deficit[v], surplus[v])
        wanted = worth_drawing(supply, values[v] * eta_discharge + wear, deficit[v])
        put, taken = min(solar + buy, most_put), min(wanted, most_taken)
        # By (10), the room for a charge and the stock for a draw must both be there at the start.
        before = min(charge[v] + eta_discharge * taken, usable) - eta_charge * put
        charge[v] = min(max(before, eta_discharge * taken), usable)


@inlined
def _worth_at(rules: Record, worth: Floats, soc: float) -> float:
    at = (soc - rules.soc_min) / max(rules.soc_max - rules.soc_min, 1e-12) * len(worth) - 0.5
    below = min(max(int(at), 0), len(worth) - 2)
    along = min(max(at - below, 0.0), 1.0)
    return float(worth[below] + along * (worth[below + 1] - worth[below]))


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
    least, most_drawn = _change(rules, plan), total(plan.draw)
    dispatch(community, high, weight, limits, plan, False)
    change, most = least, _change(rules, plan)
    for halving in range(1, _HALVINGS):
        step = (most - least) / 2**halving
        change += step * (_worth_at(rules, worth, soc + change + step) > high)
    if most_drawn - total(plan.draw) > (most - least) / rules.eta_discharge / 2:
        draw = most_drawn - (change - least) / rules.eta_discharge
        dispatch(community, low, weight, Limits(limits.charge, max(draw, 0.0)), plan, exact)
    else:
        charge = total(plan.solar) + total(plan.buy) - (most - change) / rules.eta_charge
        dispatch(community, high, weight, Limits(max(charge, 0.0), limits.draw), plan, exact)
    return float((low + high) / 2)


@inlined
def _change(rules: Record, plan: Plan) -> float:
    put = total(plan.solar) + total(plan.buy)
    return float(rules.eta_charge * put - rules.eta_discharge * total(plan.draw))


def decisions(view: View, worth: Floats, queue_weight: float = 0.0) -> Floats:
    """The `flows` action for each community's curve."""
    actions = np.empty((len(worth), 3 * view.homes.shape[1]), np.float32)
    _decide_each(view, worth, queue_weight, actions, np.empty((0, 3)))
    return actions


def is_compiled() -> bool:
    return is_cached(_decide_each)


def postings(view: View, worth: Floats) -> Floats:
    """(batch, 3): the value and the two quotas that lead households to that action."""
    posted = np.empty((len(worth), 3))
    _decide_each(view, worth, 0.0, np.empty((0, 0), np.float32), posted)
    return posted


@kernel
def _decide_each(view: View, worth: Floats, weight: float, actions: Floats, posted: Floats) -> None:
    plan = plan_in(view.work)
    for k in range(len(worth)):
        community = Community(view.rules[0], view.grid[k], view.homes[k], view.accounts[k])
        limits = Limits(view.limits[k, 0], view.limits[k, 1])
        value = decide(
            community, view.stores[k].soc, worth[k], weight, limits, plan, len(posted) == 0
        )
        if len(posted):
            posted[k, 0], posted[k, 1], posted[k, 2] = _posting(community, value, limits, plan)
        else:
            write_flows(community, plan, actions[k])


@called
def _posting(
    community: Community, value: float, limits: Limits, plan: Plan
) -> tuple[float, float, float]:
    """Where a flow just pays, all households want it or none does, though only some should.

    So the value is put a hair to the side where they want it, and a quota gives the amount.
    """
    rules, grid, hair = community.rules, community.grid, _HAIR * community.rules.value_scale
    bought, stored, drawn = total(plan.buy), total(plan.solar), total(plan.draw)
    buying_pays, storing_pays = grid.price / rules.eta_charge, grid.export_price / rules.eta_charge
    drawing_pays = (price_faced(rules, grid) - rules.wear) / rules.eta_discharge
    charge_quota = draw_quota = np.inf
    if abs(value - drawing_pays) < hair:
        draw_quota = drawn
    elif value > drawing_pays and drawn > 0.0:  # The battery covers what the connection cannot.
        draw_quota = max(needs(community, grid.price, 0.0, 0.0, plan)[0] - grid.import_limit, drawn)
    if abs(value - buying_pays) < hair or (storing_pays > 0.0 and abs(value - storing_pays) < hair):
        charge_quota = stored + bought
    # Scarce room or draws are posted at the value that clears them, which leaves no rent to grab.
    clearing = dispatch(community, value, 0.0, limits, plan, True)
    if bought > 0.0 and drawn == 0.0:
        # A purchase earns its price at any higher value, so a wide margin costs nothing.
        value, charge_quota = max(value, buying_pays + _MARGIN * rules.value_scale), stored + bought
    elif drawn > 0.0 and drawn >= limits.draw * (1 - 1e-9):
        value = min((clearing.draw - rules.wear) / rules.eta_discharge, drawing_pays - hair)
    else:
        if stored > 0.0 and stored >= limits.charge * (1 - 1e-9):
            value = min(value, clearing.store / rules.eta_charge)
        if drawn > 0.0:
            value = min(value, drawing_pays - hair)
    if abs(value - storing_pays) < hair:
        value = storing_pays + hair
    return value, charge_quota, draw_quota

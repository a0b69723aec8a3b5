"""One slot solved for the whole community, given the value of a stored kWh.

The households are tied only by the two limits (10). Each limit has a shadow price, found by
bisection, at which the households' own best responses just fit it.
"""

import numpy as np

from baselines.policy import View
from essm_env.model.coordinator import plan_in, scale, total, write_choice
from essm_env.model.household import Caps, Terms, best_response, household_of, terms_of
from essm_env.model.jit import called, kernel
from essm_env.model.records import Community, Floats, Limits, Plan
from essm_env.model.slot import write_flows

_HALVINGS = 32


@called
def _respond(community: Community, terms: Terms, queue_weight: float, plan: Plan) -> None:
    caps = Caps(1e30, 0.0, 1e30, 1e30)
    for i in range(len(plan.shed)):
        write_choice(plan, i, best_response(household_of(community, i, queue_weight), terms, caps))


@called
def dispatch(
    community: Community, value: float, queue_weight: float, limits: Limits, plan: Plan, exact: bool
) -> Terms:
    """Fill `plan`, and return the terms that clear it. Unless `exact`, only totals are right."""
    price, export, store, draw = terms_of(community, value)
    buy_gain, draw_gain = max(store - price, 0.0), max(price - draw, 0.0)
    if buy_gain > 0.0:
        store = price  # Purchases fill the limit, so a stored solar kWh only displaces one.
    _respond(community, Terms(price, export, store, draw), queue_weight, plan)
    if buy_gain > 0.0 and draw_gain > 0.0:
        # Both pay at a negative value and price. A household can do only one, so do the better.
        if buy_gain * limits.charge > draw_gain * min(total(plan.draw), limits.draw):
            draw = price
        else:
            buy_gain = 0.0
        _respond(community, Terms(price, export, store, draw), queue_weight, plan)

    # Each bracket keeps an end at which the requests are too large, if only just.
    store_fits = export if total(plan.solar) > limits.charge else store
    draw_fits = price if total(plan.draw) > limits.draw else draw
    if exact and (store_fits != store or draw_fits != draw):
        for _ in range(_HALVINGS):
            tried = Terms(price, export, (store + store_fits) / 2, (draw + draw_fits) / 2)
            _respond(community, tried, queue_weight, plan)
            if total(plan.solar) > limits.charge:
                store = tried.store
            else:
                store_fits = tried.store
            if total(plan.draw) > limits.draw:
                draw = tried.draw
            else:
                draw_fits = tried.draw
        _respond(community, Terms(price, export, store, draw), queue_weight, plan)
    solar, drawn = total(plan.solar), total(plan.draw)
    if solar > limits.charge:
        scale(plan.solar, limits.charge / solar)
    if drawn > limits.draw:
        scale(plan.draw, limits.draw / drawn)
    for i in range(len(plan.buy)):
        plan.buy[i] = max(limits.charge - solar, 0.0) / len(plan.buy) if buy_gain > 0.0 else 0.0
    return Terms(price, export, store, draw)


def dispatch_flows(view: View, values: Floats, queue_weight: float) -> Floats:
    """The `flows` actions that carry out each community's optimum."""
    actions = np.empty((len(values), 3 * view.homes.shape[1]), np.float32)
    _dispatch_flows(view, values, queue_weight, actions)
    return actions


@kernel
def _dispatch_flows(view: View, values: Floats, queue_weight: float, actions: Floats) -> None:
    plan = plan_in(view.work)
    for k in range(len(actions)):
        community = Community(view.rules[0], view.grid[k], view.homes[k], view.accounts[k])
        dispatch(
            community,
            values[k],
            queue_weight,
            Limits(view.limits[k, 0], view.limits[k, 1]),
            plan,
            True,
        )
        write_flows(community, plan, actions[k])

"""One slot solved for the whole community, given the value of a stored kWh.

The households are tied only by the two limits (10). Each limit has a shadow price, found by
bisection, at which the households' own best responses just fit it. A limit of the connection
that then binds has one too.
"""

from typing import NamedTuple

import numpy as np

from baselines.policy import View
from essm_env.model.coordinator import plan_in, scale, total, write_choice
from essm_env.model.household import Caps, Terms, best_response, household_of, terms_of
from essm_env.model.jit import called, inlined, kernel
from essm_env.model.records import Community, Floats, Limits, Plan, Record
from essm_env.model.slot import write_flows

_HALVINGS = 32


class Supply(NamedTuple):
    """The grid's terms as plain numbers, which let a loop over values be vectorised."""

    price: float
    export_price: float
    import_limit: float
    export_limit: float
    lost_load_price: float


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
    terms = _on_an_endless_grid(community, value, queue_weight, limits, plan, exact)
    if community.rules.connected and _overflows(community, plan):
        return _within_the_connection(community, value, queue_weight, limits, plan, exact)
    return terms


@inlined
def _on_an_endless_grid(
    community: Community, value: float, queue_weight: float, limits: Limits, plan: Plan, exact: bool
) -> Terms:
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


@inlined
def _overflows(community: Community, plan: Plan) -> bool:
    grid, imported, spilled = community.grid, total(plan.buy) - total(plan.draw), -total(plan.solar)
    for i in range(len(plan.shed)):
        net = community.homes[i].demand_max - plan.shed[i] - community.homes[i].pv
        imported, spilled = imported + max(net, 0.0), spilled + max(-net, 0.0)
    return bool(imported > grid.import_limit or spilled > grid.export_limit > 0.0)


@called
def needs(
    community: Community, deficit_price: float, surplus_price: float, weight: float, plan: Plan
) -> tuple[float, float]:
    """The deficit and the surplus that are left once households have shed at these prices."""
    _respond(community, Terms(1e15, 0.0, max(surplus_price, 0.0), deficit_price), weight, plan)
    return total(plan.draw), total(plan.solar)


@inlined
def supply_of(rules: Record, grid: Record) -> Supply:
    lost = rules.lost_load_price
    return Supply(grid.price, grid.export_price, grid.import_limit, grid.export_limit, lost)


@inlined
def worth_drawing(grid: Supply, cost: float, deficit: float) -> float:
    """How much of the deficit a draw should cover, at this cost a kWh."""
    beyond = max(deficit - grid.import_limit, 0.0) if cost < grid.lost_load_price else 0.0
    return deficit if cost < grid.price else beyond


@inlined
def worth_storing(
    grid: Supply, worth: float, deficit: float, surplus: float
) -> tuple[float, float]:
    """The solar and the purchases that should go in, at this worth a kWh."""
    unsold, room = max(surplus - grid.export_limit, 0.0), max(grid.import_limit - deficit, 0.0)
    solar = surplus if worth >= grid.export_price else unsold
    return solar if worth >= 0.0 else 0.0, room if worth > grid.price else 0.0


@called
def _within_the_connection(
    community: Community, value: float, weight: float, limits: Limits, plan: Plan, exact: bool
) -> Terms:
    grid = supply_of(community.rules, community.grid)
    price, export, store, draw = terms_of(community, value)
    deficit, surplus = needs(community, store, store, weight, plan)
    solar, buy = worth_storing(grid, store, deficit, surplus)
    buying, put = buy > 0.0 and solar < limits.charge, min(solar + buy, limits.charge)
    deficit, surplus = needs(community, draw, store, weight, plan)
    drawn = 0.0 if buying else min(worth_drawing(grid, draw, deficit), limits.draw)

    # The prices at which households shed just enough for those totals.
    dear, cheap = max(grid.lost_load_price, price), max(store, export)
    least_dear, least_cheap = min(draw, grid.price), 0.0
    for _ in range(_HALVINGS if exact else 0):
        tried, tried_cheap = (least_dear + dear) / 2, (least_cheap + cheap) / 2
        deficit, surplus = needs(community, tried, tried if buying else tried_cheap, weight, plan)
        bought = max(put - surplus, 0.0) if buying else 0.0
        if deficit - drawn + bought > (grid.import_limit if tried >= grid.price else 0.0):
            least_dear = tried
        else:
            dear = tried
        if surplus < put + (grid.export_limit if tried_cheap < export else 0.0):
            least_cheap = tried_cheap
        else:
            cheap = tried_cheap
    if exact:
        cheap = dear if buying else cheap
        deficit, surplus = needs(community, dear, cheap, weight, plan)
    scale(plan.solar, min(put / surplus, 1.0) if surplus > 0.0 else 0.0)
    scale(plan.draw, min(drawn / deficit, 1.0) if deficit > 0.0 else 0.0)
    for i in range(len(plan.buy)):
        plan.buy[i] = max(put - surplus, 0.0) / len(plan.buy) if buying else 0.0
    return Terms(price, export, cheap, dear)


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

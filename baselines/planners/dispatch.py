"""One slot solved for the whole community, given the value of a stored kWh.

The problem is to choose each household's shedding and the battery's flows so that bills and
discomfort, less the value of the charge gained, are least. Households are tied only by sums: the
battery's two limits (10), the connection's limits, and a shared meter's balance. Each sum has a
shadow price, found by bisection, at which the households' own best responses just fit it.
"""

from baselines.planners.merit_order import (
    Storage,
    cheapest,
    cheapest_flows,
    dearest,
    on_one_side,
    worth_putting,
    worth_taking,
)
from baselines.policy import View, community_in
from essm_env.model.actions import write_flows
from essm_env.model.connection import idle_exchange, total_exchange
from essm_env.model.coordinator import plan_in, scale, total, write_choice
from essm_env.model.grid import GridCost, fraction, grid_cost
from essm_env.model.household import Caps, Terms, best_response, household_of, terms_of
from essm_env.model.jit import called, inlined, kernel
from essm_env.model.records import Community, Floats, Limits, Plan

_HALVINGS = 32
ANY_PRICE, UNLIMITED = 1e15, 1e30


@called
def _respond(community: Community, terms: Terms, queue_weight: float, plan: Plan) -> None:
    caps = Caps(UNLIMITED, 0.0, UNLIMITED, UNLIMITED)
    for i in range(len(plan.shed)):
        write_choice(plan, i, best_response(household_of(community, i, queue_weight), terms, caps))


@called
def needs(
    community: Community, deficit_price: float, surplus_price: float, weight: float, plan: Plan
) -> tuple[float, float]:
    """The deficit and the surplus that are left once households have shed at these prices."""
    _respond(community, Terms(ANY_PRICE, 0.0, max(surplus_price, 0.0), deficit_price), weight, plan)
    return total(plan.draw), total(plan.solar)


@called
def dispatch(
    community: Community, value: float, queue_weight: float, limits: Limits, plan: Plan, exact: bool
) -> Terms:
    """Fill `plan`, and return the terms that clear it. Unless `exact`, only totals are right."""
    rules = community.rules
    if not rules.shared and not rules.may_sell:
        terms = _at_the_grids_prices(community, value, queue_weight, limits, plan, exact)
        if not rules.connected or not _overflows(community, plan):
            return terms
    return _by_merit_order(community, value, queue_weight, limits, plan, exact)


@inlined
def _at_the_grids_prices(
    community: Community, value: float, queue_weight: float, limits: Limits, plan: Plan, exact: bool
) -> Terms:
    """The paper's case, which is several times as fast: only the battery ties the households."""
    price, export, store, draw = terms_of(community, value)
    buy_gain = max(store - price, 0.0) if community.rules.may_buy else 0.0
    draw_gain = max(price - draw, 0.0)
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
    grid, sums = community.grid, total_exchange(community, plan)
    too_much_in = sums.load + sums.bought > grid.import_limit
    return bool(too_much_in or sums.spilled > grid.export_limit > 0.0)


@called
def _by_merit_order(
    community: Community, value: float, weight: float, limits: Limits, plan: Plan, exact: bool
) -> Terms:
    """Find the battery's totals first, and then the prices at which households shed to fit them."""
    rules, idle = community.rules, idle_exchange(community)
    grid = on_one_side(grid_cost(rules, community.grid), idle.load > idle.spilled)
    storage = Storage(limits.charge, limits.draw, rules.may_buy, rules.may_sell)
    price, export, worth, cost = terms_of(community, value)

    deficit, surplus = needs(community, worth + grid.local_fee, worth, weight, plan)
    solar, buy = worth_putting(grid, storage, worth, cost, surplus, deficit)
    put = min(solar + buy, limits.charge)
    deficit, surplus = needs(community, cost, cost - grid.local_fee, weight, plan)
    draw, sell = worth_taking(grid, storage, worth, cost, surplus, deficit)
    # A household's meter runs one way at a time, so a community that buys takes nothing out.
    taken = 0.0 if buy > 0.0 and solar < limits.charge else min(draw + sell, limits.draw)

    deficit_price, surplus_price = cost, worth
    if exact:
        asking, giving = _meter_prices(community, grid, put, taken, weight, plan)
        # While the battery covers all deficits, a kWh shed saves a draw, or adds to the sales.
        least = min(giving if rules.may_sell and cost < giving else cost, asking)
        # While it takes all the surplus, a kWh shed is stored, or displaces a purchase.
        most = max(asking if rules.may_buy and worth > asking else worth, giving)
        deficit_price, surplus_price = _home_prices(
            community, (least, asking), (giving, most), put, taken, weight, plan
        )
    deficit, surplus = needs(community, deficit_price, surplus_price, weight, plan)
    flows = cheapest_flows(grid, storage, put, taken, surplus, deficit)
    scale(plan.solar, fraction(flows.solar, surplus))
    scale(plan.draw, fraction(flows.draw, deficit))
    # Rounding may leave a purchase or a sale where none was meant, and it would block the other.
    for i in range(len(plan.buy)):
        plan.buy[i] = flows.buy / len(plan.buy) if buy > 0.0 else 0.0
        plan.sell[i] = flows.sell / len(plan.sell) if sell > 0.0 else 0.0
    return Terms(price, export, surplus_price, deficit_price)


@called
def _meter_prices(
    community: Community, grid: GridCost, put: float, taken: float, weight: float, plan: Plan
) -> tuple[float, float]:
    """What one more kWh asked for costs the community, and what one more given earns it."""
    rules, fee = community.rules, grid.local_fee
    low_ask, high_ask = grid.price, dearest(grid)
    low_give, high_give = cheapest(grid), grid.export_price
    if rules.shared:  # There is one local price, and those who ask pay the fee on top.
        low_ask, high_give = low_give + fee, high_ask - fee
    for _ in range(_HALVINGS):
        asking, giving = (low_ask + high_ask) / 2, (low_give + high_give) / 2
        deficit, surplus = needs(community, asking, asking, weight, plan)
        asked = max(deficit - taken, 0.0) + rules.may_buy * max(put - surplus, 0.0)
        deficit, surplus = needs(community, giving, giving, weight, plan)
        given = max(surplus - put, 0.0) + rules.may_sell * max(taken - deficit, 0.0)
        imports = grid.import_limit if asking >= grid.price else 0.0
        exports = grid.export_limit if giving <= grid.export_price else 0.0
        if rules.shared:
            too_much_asked = asked + exports > given + imports
            too_little_given = too_much_asked
        else:
            too_much_asked, too_little_given = asked > imports, given < exports
        low_ask, high_ask = (asking, high_ask) if too_much_asked else (low_ask, asking)
        low_give, high_give = (giving, high_give) if too_little_given else (low_give, giving)
    return high_ask, high_give


@called
def _home_prices(
    community: Community,
    for_deficit: tuple[float, float],
    for_surplus: tuple[float, float],
    put: float,
    taken: float,
    weight: float,
    plan: Plan,
) -> tuple[float, float]:
    """Within these ranges, the prices at which the deficit is `taken` and the surplus is `put`."""
    (low_deficit, high_deficit), (low_surplus, high_surplus) = for_deficit, for_surplus
    for _ in range(_HALVINGS):
        dear, cheap = (low_deficit + high_deficit) / 2, (low_surplus + high_surplus) / 2
        deficit, surplus = needs(community, dear, cheap, weight, plan)
        low_deficit, high_deficit = (dear, high_deficit) if deficit > taken else (low_deficit, dear)
        low_surplus, high_surplus = (cheap, high_surplus) if surplus < put else (low_surplus, cheap)
    return high_deficit, high_surplus


def dispatch_flows(view: View, values: Floats, queue_weight: float) -> Floats:
    """The `flows` actions that carry out each community's optimum."""
    actions = view.blank_actions()
    _dispatch_flows(view, values, queue_weight, actions)
    return actions


@kernel
def _dispatch_flows(view: View, values: Floats, queue_weight: float, actions: Floats) -> None:
    plan = plan_in(view.work)
    for k in range(len(actions)):
        community, limits = community_in(view, k), Limits(view.limits[k, 0], view.limits[k, 1])
        dispatch(community, values[k], queue_weight, limits, plan, True)
        write_flows(community, plan, actions[k])

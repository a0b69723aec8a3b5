"""What households may draw, and pay each other, under the settlements that the paper lacks."""

from essm_env.model.battery import charge_change, charge_lost, taken_to_lose, worth_of_putting
from essm_env.model.grid import export_price_faced, grid_cost, price_faced
from essm_env.model.jit import inlined
from essm_env.model.records import (
    ACCOUNTS,
    FIRM_MARKET,
    MARKET,
    Community,
    Floats,
    Limits,
    Plan,
    Record,
)

# Flows that fill a limit exactly come back from float32 actions this much off.
_ROUNDING = 1e-5


@inlined
def drawable(rules: Record, account: Record) -> float:
    """The most that a household may draw and sell. Under `accounts`, that is what it has stored."""
    most: float = taken_to_lose(rules, account.balance) if rules.settlement == ACCOUNTS else 1e30
    return most


@inlined
def book(community: Community, plan: Plan) -> None:
    """Add to each balance what its household stores, after losses, less what it takes out."""
    rules = community.rules
    for i in range(len(plan.draw)):
        change = charge_change(rules, plan.solar[i] + plan.buy[i], plan.draw[i] + plan.sell[i])
        community.accounts[i].balance = max(community.accounts[i].balance + change, 0.0)


@inlined
def in_a_market(rules: Record) -> bool:
    return bool(rules.settlement == MARKET or rules.settlement == FIRM_MARKET)


@inlined
def within_quotas(limits: Limits, store: Record) -> Limits:
    return Limits(min(limits.charge, store.charge_quota), min(limits.draw, store.draw_quota))


@inlined
def draws_are_rationed(community: Community, plan: Plan, asked: float, limit: float) -> bool:
    """Whether more was asked than the limit, or all of it is drawn while the grid serves load.

    The second case is a community that cut its own requests to fit.
    """
    drawn, from_grid = 0.0, 0.0
    for i in range(len(plan.draw)):
        home = community.homes[i]
        drawn += plan.draw[i]
        from_grid += max(home.demand_max - plan.shed[i] - home.pv - plan.draw[i], 0.0)
    slack = _ROUNDING * max(limit, 1.0)
    return asked > limit + slack or (drawn >= limit - slack and from_grid > slack)


@inlined
def trade(
    community: Community, value: float, rationed: bool, plan: Plan, transfers: Floats
) -> None:
    """What each household pays for its flows at the posted `value`, less its part of the takings.

    Trade with the grid leaves a household no margin to race for: a kWh put in earns at most the
    price, and a kWh sold costs at least what it fetches. The margin goes into the takings.

    Under `market`, draws that are `rationed` cost the grid's price, for the same reason. But one
    household can tip a slot into rationing, and collect its part of what the others then pay more.
    Under `firm-market` no action moves a price, and it is left to the coordinator to post a value
    at which the requests fit. So it is behind a shared meter, where a draw may only displace a
    neighbour's solar, which costs less than the grid's price.
    """
    rules, cost = community.rules, grid_cost(community.rules, community.grid)
    earned = min(worth_of_putting(rules, value), price_faced(cost))
    for_a_draw = value * charge_lost(rules, 1.0)
    for_a_sale = max(for_a_draw, export_price_faced(cost) - rules.wear)
    if rationed and rules.settlement == MARKET and not rules.shared:
        for_a_draw = price_faced(cost) - rules.wear
    takings = 0.0
    for i in range(len(transfers)):
        transfers[i] = for_a_draw * plan.draw[i] + for_a_sale * plan.sell[i]
        transfers[i] -= earned * (plan.solar[i] + plan.buy[i])
        takings += transfers[i]
    for i in range(len(transfers)):
        transfers[i] -= takings / len(transfers)

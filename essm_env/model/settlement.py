"""What households may draw, and pay each other, under the settlements that the paper lacks."""

from essm_env.model.battery import charge_change, charge_lost, taken_to_lose, worth_of_putting
from essm_env.model.grid import grid_cost, price_faced
from essm_env.model.jit import inlined
from essm_env.model.records import ACCOUNTS, Community, Floats, Limits, Plan, Record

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
    """The market: what each household pays for its flows, less an equal part of the takings."""
    rules = community.rules
    price = price_faced(grid_cost(rules, community.grid))
    earned, worth_taken = (
        min(worth_of_putting(rules, value), price),
        value * charge_lost(rules, 1.0),
    )
    charged = price - rules.wear if rationed else worth_taken
    takings = 0.0
    for i in range(len(transfers)):
        transfers[i] = charged * plan.draw[i] + worth_taken * plan.sell[i]
        transfers[i] -= earned * (plan.solar[i] + plan.buy[i])
        takings += transfers[i]
    for i in range(len(transfers)):
        transfers[i] -= takings / len(transfers)

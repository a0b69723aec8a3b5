"""The coordinator: rationing the battery's limits, and the two rounds of Algorithm 1.

Rationing reads requests and credits, and nothing else of a household.
"""

from essm_env.model.device import answer_bids
from essm_env.model.household import (
    Caps,
    Choice,
    household_of,
    response,
    terms_of,
)
from essm_env.model.jit import Number, called, inlined, lesser
from essm_env.model.records import (
    CREDIT,
    CREDIT_LITERAL,
    NO_CLAIM,
    PROPORTIONAL,
    ROUNDING,
    Community,
    Floats,
    Limits,
    Plan,
    Record,
    Records,
)
from essm_env.model.settlement import drawable

# A weight that is served in full before a weight of 1 gets more than a rounding error.
_SERVED_FIRST = 1e100


@inlined
def plan_in(rows: Floats) -> Plan:
    return Plan(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6])


@inlined
def write_choice(plan: Plan, i: int, choice: Choice) -> None:
    plan.shed[i], plan.solar[i], plan.buy[i], plan.draw[i] = choice


@inlined
def total(requests: Floats) -> float:
    asked = 0.0
    for i in range(len(requests)):
        asked += requests[i]
    return asked


@inlined
def scale(requests: Floats, factor: float) -> None:
    for i in range(len(requests)):
        requests[i] *= factor


@inlined
def _fill(requests: Floats, weights: Floats, limit: float) -> None:
    """Raise every share in step with its weight, until `limit` is used or all are served."""
    level, met_before = 0.0, -1
    while True:
        left, open_weight, met = limit, 0.0, 0
        for i in range(len(requests)):
            is_met = requests[i] <= level * weights[i]
            left -= requests[i] * is_met  # A product, since a branch here is mispredicted.
            open_weight += weights[i] * (not is_met)
            met += is_met
        if met == met_before or open_weight == 0.0:
            break
        level, met_before = max(left / open_weight, level), met
    for i in range(len(requests)):
        requests[i] = min(requests[i], level * weights[i])


@called
def _share_by_weight(
    requests: Floats, limit: float, accounts: Records, by_credit: bool, weights: Floats
) -> None:
    creditors_ask = 0.0
    for i in range(len(requests)):
        weights[i] = max(accounts[i].credit, 0.0) if by_credit else 1.0
        creditors_ask += requests[i] * (weights[i] > 0.0)
    if creditors_ask < limit:
        # All who have credit can be served in full, and the others share the rest equally.
        for i in range(len(requests)):
            weights[i] = _SERVED_FIRST if weights[i] > 0.0 else 1.0
    _fill(requests, weights, limit)


@inlined
def _share(
    requests: Floats, limit: float, accounts: Records, rule: int, earned: bool, weights: Floats
) -> float:
    """Cut `requests` to `limit`, and return what is left of the limit."""
    asked = total(requests)
    if asked <= limit:
        return limit - asked
    if rule == PROPORTIONAL or limit == 0.0:
        scale(requests, limit / asked)
    else:
        _share_by_weight(requests, limit, accounts, earned and rule == CREDIT, weights)
    return 0.0


@called
def _share_literally(first: Floats, second: Floats, limit: float, accounts: Records) -> None:
    """One share by credit covers both requests (`second` may be empty). What is unused is lost."""
    asked = total(first) + total(second)
    if asked <= limit:
        return
    if asked <= limit + ROUNDING * max(limit, 1.0):
        scale(first, limit / asked)
        scale(second, limit / asked)
        return
    credit, claimants = 0.0, 0
    for i in range(len(first)):
        if first[i] > NO_CLAIM or (len(second) > 0 and second[i] > NO_CLAIM):
            credit += max(accounts[i].credit, 0.0)
            claimants += 1
    for i in range(len(first)):
        share = limit * (max(accounts[i].credit, 0.0) / credit if credit > 0.0 else 1 / claimants)
        first[i] = min(first[i], share)
        if len(second) > 0:
            second[i] = min(second[i], share - first[i])


@inlined
def ration(plan: Plan, limits: Limits, accounts: Records, rules: Record) -> None:
    """Turn requests into grants. Requests that fit the limits pass untouched.

    Solar is served before purchases, and draws for load before sales.
    """
    rule, nothing = rules.allocation, plan.draw[:0]
    if rule == CREDIT_LITERAL:
        _share_literally(plan.solar, plan.buy, limits.charge, accounts)
        _share_literally(plan.draw, nothing, limits.draw, accounts)
        if rules.may_sell:
            _share_literally(plan.sell, nothing, max(limits.draw - total(plan.draw), 0.0), accounts)
    else:
        room = _share(plan.solar, limits.charge, accounts, rule, True, plan.weights)
        _share(plan.buy, room, accounts, rule, False, plan.weights)
        left = _share(plan.draw, limits.draw, accounts, rule, True, plan.weights)
        if rules.may_sell:
            _share(plan.sell, left, accounts, rule, True, plan.weights)


@inlined
def _respond(
    community: Community, i: int, value: float, queue_weight: float, caps: Caps, plan: Plan
) -> None:
    """Put household i's best response in `plan`."""
    terms = terms_of(community, value)
    if len(community.devices):
        answer_bids(community, i, terms, caps)
    home = household_of(community, i, queue_weight)
    choice, plan.sell[i] = response(community.rules, home, terms, caps)
    write_choice(plan, i, choice)


@inlined
def _flows_together(plan: Plan, i: int) -> float:
    return float(plan.solar[i] + plan.buy[i] + plan.draw[i] + plan.sell[i])


@inlined
def whole_battery(rules: Record, limits: Limits, balance: Number) -> Caps:
    most_taken = lesser(limits.draw, drawable(rules, balance))
    return Caps(limits.charge, limits.charge * rules["may_buy"], limits.charge, most_taken)


@inlined
def within_grants(rules: Record, solar: Number, buy: Number, taken: Number) -> Caps:
    charge = solar + buy
    if rules["allocation"] == CREDIT_LITERAL:  # It grants one share for both.
        return Caps(charge, charge * rules["may_buy"], charge, taken)
    return Caps(solar, buy, charge, taken)


@called
def request(
    community: Community, values: Floats, queue_weight: float, limits: Limits, plan: Plan
) -> None:
    """Round one: each household answers its value as if the whole battery were its own."""
    for i in range(len(values)):
        caps = whole_battery(community.rules, limits, community.accounts[i].balance)
        _respond(community, i, values[i], queue_weight, caps, plan)
        plan.asked[i] = _flows_together(plan, i)


@called
def answer_grants(community: Community, values: Floats, queue_weight: float, plan: Plan) -> None:
    """Round two: those who got less than they asked for solve again within their grants."""
    rules = community.rules
    for i in range(len(values)):
        if _flows_together(plan, i) < plan.asked[i]:
            caps = within_grants(rules, plan.solar[i], plan.buy[i], plan.draw[i] + plan.sell[i])
            _respond(community, i, values[i], queue_weight, caps, plan)

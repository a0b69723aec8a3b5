"""The coordinator: the limits (10), their rationing, and the two rounds of Algorithm 1.

Rationing reads requests and credits, and nothing else of a household.
"""

from essm_env.model.household import Caps, Choice, best_response, household_of, terms_of
from essm_env.model.jit import called, inlined
from essm_env.model.records import (
    CREDIT,
    CREDIT_LITERAL,
    PROPORTIONAL,
    Community,
    Floats,
    Limits,
    Plan,
    Record,
    Records,
)
from essm_env.model.settlement import drawable

# Requests that fill a limit exactly come back from a float32 action this much too large.
_ROUNDING = 1e-5
# A weight that is served in full before a weight of 1 gets more than a rounding error.
_SERVED_FIRST = 1e100


@inlined
def limits_at(rules: Record, soc: float) -> Limits:
    """Equation (10), from the state of charge at the slot's start."""
    return Limits(
        max(min(rules.charge_max, (rules.soc_max - soc) / rules.eta_charge), 0.0),
        max(min(rules.discharge_max, (soc - rules.soc_min) / rules.eta_discharge), 0.0),
    )


@inlined
def plan_in(rows: Floats) -> Plan:
    return Plan(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])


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
    if asked <= limit + _ROUNDING * max(limit, 1.0):
        scale(first, limit / asked)
        scale(second, limit / asked)
        return
    credit, claimants = 0.0, 0
    for i in range(len(first)):
        if first[i] > 0.0 or (len(second) > 0 and second[i] > 0.0):
            credit += max(accounts[i].credit, 0.0)
            claimants += 1
    for i in range(len(first)):
        share = limit * (max(accounts[i].credit, 0.0) / credit if credit > 0.0 else 1 / claimants)
        first[i] = min(first[i], share)
        if len(second) > 0:
            second[i] = min(second[i], share - first[i])


@called
def ration(plan: Plan, limits: Limits, accounts: Records, rule: int) -> None:
    """Turn requests into grants. Requests that fit the limits pass untouched."""
    if rule == CREDIT_LITERAL:
        _share_literally(plan.solar, plan.buy, limits.charge, accounts)
        _share_literally(plan.draw, plan.draw[:0], limits.draw, accounts)
    else:
        room = _share(plan.solar, limits.charge, accounts, rule, True, plan.weights)
        _share(plan.buy, room, accounts, rule, False, plan.weights)
        _share(plan.draw, limits.draw, accounts, rule, True, plan.weights)


@called
def request(
    community: Community, values: Floats, queue_weight: float, limits: Limits, plan: Plan
) -> None:
    """Round one: each household answers its value as if the whole battery were its own."""
    for i in range(len(values)):
        most_drawn = min(limits.draw, drawable(community.rules, community.accounts[i]))
        caps = Caps(limits.charge, limits.charge, limits.charge, most_drawn)
        home = household_of(community, i, queue_weight)
        choice = best_response(home, terms_of(community, values[i]), caps)
        write_choice(plan, i, choice)
        plan.asked[i] = choice.solar + choice.buy + choice.draw


@called
def answer_grants(community: Community, values: Floats, queue_weight: float, plan: Plan) -> None:
    """Round two: those who got less than they asked for solve again within their grants."""
    one_share = community.rules.allocation == CREDIT_LITERAL
    for i in range(len(values)):
        charge = plan.solar[i] + plan.buy[i]
        if charge + plan.draw[i] < plan.asked[i]:
            solar, buy = (charge, charge) if one_share else (plan.solar[i], plan.buy[i])
            home, terms = household_of(community, i, queue_weight), terms_of(community, values[i])
            caps = Caps(solar, buy, charge, plan.draw[i])
            write_choice(plan, i, best_response(home, terms, caps))

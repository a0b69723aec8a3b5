"""The coordinator: the limits (10), their rationing, and the two rounds of Algorithm 1.

Rationing reads requests and credits, and nothing else of a household.
"""

from essm_env.model.household import Caps, Choice, best_response, household_of, terms_of
from essm_env.model.jit import inlined, kernel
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

# Requests that fill a limit exactly come back from a float32 action this much too large.
_ROUNDING = 1e-5


@inlined
def limits_at(rules: Record, soc: float) -> Limits:
    """Equation (10), from the state of charge at the slot's start."""
    return Limits(
        max(min(rules.charge_max, (rules.soc_max - soc) / rules.eta_charge), 0.0),
        max(min(rules.discharge_max, (soc - rules.soc_min) / rules.eta_discharge), 0.0),
    )


@inlined
def plan_in(rows: Floats) -> Plan:
    return Plan(rows[0], rows[1], rows[2], rows[3])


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
def _scale(requests: Floats, factor: float) -> None:
    for i in range(len(requests)):
        requests[i] *= factor


@kernel
def _fill_by_weight(requests: Floats, limit: float, accounts: Records, by_credit: bool) -> None:
    """Raise every claimant's share in step with its weight until the limit is used up."""
    level, met_before, weightless_only = 0.0, -1, False
    while True:
        left, open_weight, met = limit, 0.0, 0
        for i in range(len(requests)):
            weight = _weight(accounts[i].credit, by_credit, weightless_only)
            is_met = requests[i] <= level * weight or weight < 0.0
            left -= requests[i] if is_met else 0.0
            open_weight += 0.0 if is_met else weight
            met += is_met
        if open_weight == 0.0 and by_credit and not weightless_only:
            # All who have credit are served in full, and the others share the rest equally.
            level, met_before, weightless_only = 0.0, -1, True
        elif met == met_before or open_weight == 0.0:
            break
        else:
            level, met_before = max(left / open_weight, level), met
    for i in range(len(requests)):
        weight = _weight(accounts[i].credit, by_credit, weightless_only)
        requests[i] = requests[i] if weight < 0.0 else min(requests[i], level * weight)


@inlined
def _weight(credit: float, by_credit: bool, weightless_only: bool) -> float:
    """A household's weight in a share-out; negative for one that is already served."""
    if weightless_only:
        return -1.0 if credit > 0.0 else 1.0
    return max(credit, 0.0) if by_credit else 1.0


@inlined
def _share(requests: Floats, limit: float, accounts: Records, rule: int, earned: bool) -> float:
    """Cut `requests` to `limit`, and return what is left of the limit."""
    asked = total(requests)
    if asked <= limit:
        return limit - asked
    if rule == PROPORTIONAL or limit == 0.0:
        _scale(requests, limit / asked)
    else:
        _fill_by_weight(requests, limit, accounts, earned and rule == CREDIT)
    return 0.0


@kernel
def _share_literally(first: Floats, second: Floats, limit: float, accounts: Records) -> None:
    """One share by credit covers both requests (`second` may be empty). What is unused is lost."""
    asked = total(first) + total(second)
    if asked <= limit:
        return
    if asked <= limit + _ROUNDING * max(limit, 1.0):
        _scale(first, limit / asked)
        _scale(second, limit / asked)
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


@inlined
def ration(plan: Plan, limits: Limits, accounts: Records, rule: int) -> None:
    """Turn requests into grants. Requests that fit the limits pass untouched."""
    if rule == CREDIT_LITERAL:
        _share_literally(plan.solar, plan.buy, limits.charge, accounts)
        _share_literally(plan.draw, plan.draw[:0], limits.draw, accounts)
    else:
        room = _share(plan.solar, limits.charge, accounts, rule, True)
        _share(plan.buy, room, accounts, rule, False)
        _share(plan.draw, limits.draw, accounts, rule, True)


@inlined
def request(
    community: Community, values: Floats, queue_weight: float, limits: Limits, plan: Plan
) -> None:
    """Round one: each household answers its value as if the whole battery were its own."""
    caps = Caps(limits.charge, limits.charge, limits.charge, limits.draw)
    for i in range(len(values)):
        home = household_of(community, i, queue_weight)
        write_choice(plan, i, best_response(home, terms_of(community, values[i]), caps))


@inlined
def answer_grants(
    community: Community, values: Floats, queue_weight: float, asked: Floats, plan: Plan
) -> None:
    """Round two: those who got less than they `asked` for solve again within their grants."""
    one_share = community.rules.allocation == CREDIT_LITERAL
    for i in range(len(values)):
        charge = plan.solar[i] + plan.buy[i]
        if charge + plan.draw[i] < asked[i]:
            solar, buy = (charge, charge) if one_share else (plan.solar[i], plan.buy[i])
            home, terms = household_of(community, i, queue_weight), terms_of(community, values[i])
            caps = Caps(solar, buy, charge, plan.draw[i])
            write_choice(plan, i, best_response(home, terms, caps))


@inlined
def note_requests(plan: Plan, asked: Floats) -> None:
    for i in range(len(asked)):
        asked[i] = plan.solar[i] + plan.buy[i] + plan.draw[i]

"""One slot of one community. Start at `play_slot`, at the end, which names the stages."""

from essm_env.model.actions import read_flows, read_values
from essm_env.model.battery import limits_at, soc_after
from essm_env.model.connection import connect, exchange_of, idle_exchange, total_exchange
from essm_env.model.coordinator import answer_grants, plan_in, ration, request, total
from essm_env.model.demand import IDLE, REAL, Billing, charged
from essm_env.model.grid import Rates, excess_kwh, grid_cost, plain_rates, rates_for
from essm_env.model.household import after_shedding
from essm_env.model.jit import called, inlined
from essm_env.model.records import ACCOUNTS, USERS_RULE, Community, Floats, Limits, Plan, Record
from essm_env.model.report import (
    costs_of,
    report_accounts,
    report_devices,
    report_flows,
    report_transfers,
    shed_part,
)
from essm_env.model.settlement import balance_after, in_a_market

# A slot's scratch space, which starts as 0: the rows of a Plan, and the values named.
WORK_ROWS = len(Plan._fields) + 1


@inlined
def ask(community: Community, store: Record, action: Floats, work: Floats) -> Limits:
    """Put the households' requests in `work`, and return the limits that they must be cut to."""
    rules, plan, values = community.rules, plan_in(work), work[WORK_ROWS - 1]
    limits = limits_at(rules, store.soc)
    if rules.value_actions:
        read_values(community, action, values)
        request(community, values, 0.0, limits, plan)
    else:
        read_flows(community, action, plan)
    if in_a_market(rules):
        return Limits(min(limits.charge, store.charge_quota), min(limits.draw, store.draw_quota))
    return limits


@inlined
def _grant(community: Community, limits: Limits, grants: Floats, work: Floats) -> None:
    """Turn the requests into grants. Households that named a value then answer theirs."""
    rules, plan = community.rules, plan_in(work)
    if rules.allocation == USERS_RULE:
        for i in range(len(plan.draw)):
            plan.solar[i], plan.buy[i] = grants[0, i], grants[1, i]
            plan.draw[i], plan.sell[i] = grants[2, i], grants[3, i]
    else:
        ration(plan, limits, community.accounts, rules)
    if rules.value_actions:
        answer_grants(community, work[WORK_ROWS - 1], 0.0, plan)


@called
def _meter(
    community: Community, store: Record, plan: Plan, billing: Billing
) -> tuple[Rates, Rates]:
    """Pass `plan` through the connection and the meter, and book it under the month's charges.

    Returns its rates, and those that would hold with no battery and no shedding.
    """
    rules, cost = community.rules, grid_cost(community.rules, community.grid)
    if rules.connected:
        store.last_excess_kwh = excess_kwh(cost, total_exchange(community, plan))
    rates = rates_for(cost, connect(community, plan), rules.sellers_share)
    rates = idle = charged(rules, rates, billing.demands[REAL], billing.terms)
    if rules.saving_reward:
        idle = rates_for(cost, idle_exchange(community), rules.sellers_share)
        idle = charged(rules, idle, billing.demands[IDLE], billing.terms)
    return rates, idle


@inlined
def _bill(community: Community, plan: Plan, rates: Rates, idle: Rates) -> tuple[float, float]:
    """The community's reward, and what its homes take through their own meters."""
    reward, taken = 0.0, 0.0
    for i in range(len(community.homes)):
        meter = exchange_of(community, plan, i)
        reward += costs_of(community, plan, rates, idle, i)[2]
        taken += meter.load + meter.bought
    return reward, taken


@inlined
def _settle(community: Community, store: Record, plan: Plan) -> None:
    """Book the slot in the accounts and the battery."""
    rules, put, taken = community.rules, 0.0, 0.0
    for i in range(len(community.homes)):
        account, part = community.accounts[i], shed_part(community.homes[i], plan.shed[i])
        solar, buy, draw, sell = plan.solar[i], plan.buy[i], plan.draw[i], plan.sell[i]
        account.allowance, account.queue = after_shedding(
            account.allowance, account.queue, account.beta, part
        )
        account.credit += solar + buy - draw - sell  # Equation 30.
        put, taken = put + (solar + buy), taken + (draw + sell)
    for i in range(len(plan.buy) if rules.settlement == ACCOUNTS else 0):
        account, own = (
            community.accounts[i],
            (plan.solar[i] + plan.buy[i], plan.draw[i] + plan.sell[i]),
        )
        account.balance = balance_after(rules, account.balance, *own)
    store.soc, store.slot = soc_after(rules, store.soc, put, taken), store.slot + 1


@inlined
def play_slot(
    community: Community,
    store: Record,
    billing: Billing,
    action: Floats,
    grants: Floats,
    work: Floats,
    report: Floats,
    detailed: bool,
) -> float:
    """Play one slot, and return the community's reward. Fills `report` if `detailed`.

    The reward still lacks the devices' wear and shortfalls, which `device.next_slot` books.
    Under the user's own allocation, `grants` has its solar, purchases, draws and sales.
    """
    # Transfers leave the community's cost as it is, so only a report needs them.
    plan, trading = plan_in(work), detailed and in_a_market(community.rules)

    limits = ask(community, store, action, work)
    asked = total(plan.draw) if trading else 0.0
    _grant(community, limits, grants, work)
    rates = idle = plain_rates(grid_cost(community.rules, community.grid))
    if community.rules.coupled:
        rates, idle = _meter(community, store, plan, billing)
    if detailed:
        report_flows(community, plan, rates, idle, report)
        report_devices(community, report)
    if trading:
        report_transfers(community, plan, store.posted_value, asked, limits.draw, report)
    reward, taken = _bill(community, plan, rates, idle)
    store.last_import_kwh = rates.imported_kwh if community.rules.coupled else taken
    _settle(community, store, plan)
    if detailed:
        report_accounts(community, report)
    return reward

"""One slot of one community: from actions to requests, and from grants to accounts."""

import numpy as np

from essm_env.model.connection import Passed, connect, passed_when_idle, rates
from essm_env.model.coordinator import answer_grants, limits_at, plan_in, ration, request, total
from essm_env.model.household import sheddable
from essm_env.model.jit import inlined
from essm_env.model.records import (
    ACCOUNTS,
    MARKET,
    USERS_RULE,
    Community,
    Floats,
    Limits,
    Plan,
    Record,
)
from essm_env.model.settlement import book, drawable, draws_are_rationed, trade, within_quotas

# The rows of a slot's report, each with a value a household. Those up to `reward` are always
# keys of `info`, and those after it under the settlement or connection that has them.
REPORT = (
    "pv",
    "demand_max",
    "demand_min",
    "alpha",
    "load",
    "grid_to_load",
    "grid_to_battery",
    "solar_to_battery",
    "discharge",
    "spilled",
    "bill",
    "discomfort",
    "credit",
    "qos_excess",
    "beta",
    "reward",
    "balance",
    "transfer",
    "unserved",
    "exported",
)
ROW = {name: row for row, name in enumerate(REPORT)}
_REWARD, _TRANSFER, _UNSERVED, _EXPORTED = (ROW[name] for name in ("reward", *REPORT[-3:]))
# A slot's scratch space: the rows of a Plan, and the values named.
WORK_ROWS = len(Plan._fields) + 1


@inlined
def _clip(action: float) -> float:
    return min(max(action, -1.0), 1.0)


@inlined
def value_of(rules: Record, action: float) -> float:
    """The worth of a stored kWh that a `value` action names."""
    value: float = rules.value_scale * (1.0 + _clip(action))
    return value


@inlined
def read_flows(community: Community, action: Floats, plan: Plan) -> None:
    """Read a `flows` action. Every point in its box keeps to (2), (3), (4) and (6)."""
    rules = community.rules
    for i in range(len(community.homes)):
        home, at = community.homes[i], np.uint64(3 * i)  # Unsigned, it needs no check for wrapping.
        fraction = min((_clip(action[at]) + 1.0) / 2.0, sheddable(rules, community.accounts[i]))
        shed = fraction * (home.demand_max - home.demand_min)
        net = home.demand_max - shed - home.pv
        signed = _clip(action[at + np.uint64(2)])
        plan.shed[i] = shed
        plan.solar[i] = (_clip(action[at + np.uint64(1)]) + 1.0) / 2.0 * max(-net, 0.0)
        plan.buy[i] = max(signed, 0.0) * rules.charge_max
        plan.draw[i] = max(-signed, 0.0) * max(net, 0.0)
    for i in range(len(plan.draw) if rules.settlement == ACCOUNTS else 0):
        plan.draw[i] = min(plan.draw[i], drawable(rules, community.accounts[i]))


@inlined
def write_flows(community: Community, plan: Plan, action: Floats) -> None:
    """Write the `flows` action that asks for `plan`."""
    for i in range(len(community.homes)):
        home = community.homes[i]
        flexible = home.demand_max - home.demand_min
        net = home.demand_max - plan.shed[i] - home.pv
        action[3 * i] = _clip(2.0 * plan.shed[i] / flexible - 1.0) if flexible > 0.0 else -1.0
        action[3 * i + 1] = _clip(2.0 * plan.solar[i] / -net - 1.0) if net < 0.0 else 1.0
        if plan.buy[i] > 0.0:
            action[3 * i + 2] = _clip(plan.buy[i] / community.rules.charge_max)
        else:
            action[3 * i + 2] = _clip(-plan.draw[i] / net) if net > 0.0 else 0.0


@inlined
def _settle(
    community: Community, store: Record, plan: Plan, passed: Passed, report: Floats, detailed: bool
) -> float:
    """Carry out the grants: (1), (3), (5), (6), (7), (18) and (30). Returns the reward."""
    rules, grid = community.rules, community.grid
    charged, drawn, total_reward = 0.0, 0.0, 0.0
    cost, pay = idle_cost, idle_pay = rates(community, passed)
    if rules.saving_reward and rules.connected:
        idle_cost, idle_pay = rates(community, passed_when_idle(community))
    # Read once: the compiler must assume that writing an account changes any record.
    price, wear, hours, saving = grid.price, rules.wear, rules.slot_hours, rules.saving_reward
    beyond_price = cost - price  # Just 0, unless load goes unserved.
    for i in range(len(community.homes)):
        home, account = community.homes[i], community.accounts[i]
        shed, solar, buy, draw = plan.shed[i], plan.solar[i], plan.buy[i], plan.draw[i]
        load = max(home.demand_max - shed, home.demand_min)
        asked = max(load - home.pv - draw, 0.0)
        spilled = max(home.pv - load - solar, 0.0)
        bill = price * (asked + buy) + beyond_price * asked - pay * spilled + wear * draw
        discomfort = home.alpha * shed * shed / hours
        reward = -(bill + discomfort)
        if saving:
            net = home.demand_max - home.pv
            reward += net * (idle_cost if net > 0.0 else idle_pay)

        flexible = home.demand_max - home.demand_min
        fraction = shed / flexible if flexible > 0.0 else 0.0
        unspent = account.allowance - fraction
        account.allowance = unspent + account.beta
        account.queue = max(account.queue - account.beta, 0.0) + fraction
        account.credit += solar + buy - draw
        charged += solar + buy
        drawn += draw
        total_reward += reward
        if detailed:
            excess = 0.0 if rules.enforce_qos else max(-unspent, 0.0)
            inputs = (home.pv, home.demand_max, home.demand_min, home.alpha)
            flows = (load, asked * passed.load, buy, solar, draw, spilled)
            standing = (account.credit, excess, account.beta, reward, account.balance, 0.0)
            column = inputs + flows + (bill, discomfort) + standing
            for row in range(len(column)):
                report[row, i] = column[row]
            report[_UNSERVED, i] = asked * (1.0 - passed.load)
            report[_EXPORTED, i] = spilled * passed.spill

    soc = store.soc + rules.eta_charge * charged - rules.eta_discharge * drawn
    store.soc = min(max(soc, rules.soc_min), rules.soc_max)  # Rounding must not break (9).
    store.slot += 1
    return total_reward


@inlined
def ask(community: Community, store: Record, action: Floats, work: Floats) -> Limits:
    """Put the households' requests in `work`, and return the limits that they must be cut to."""
    rules, plan, values = community.rules, plan_in(work), work[WORK_ROWS - 1]
    limits = limits_at(rules, store.soc)
    if rules.value_actions:
        for i in range(len(values)):
            values[i] = value_of(rules, action[min(i, len(action) - 1)])
        request(community, values, 0.0, limits, plan)
    else:
        read_flows(community, action, plan)
    return within_quotas(limits, store) if rules.settlement == MARKET else limits


@inlined
def play_slot(
    community: Community,
    store: Record,
    action: Floats,
    grants: Floats,
    work: Floats,
    report: Floats,
    detailed: bool,
) -> float:
    """Play one slot, and return the community's reward. Fills `report` if `detailed`.

    Under the user's own allocation, `grants` has its solar, purchases and draws.
    """
    rules, plan = community.rules, plan_in(work)
    limits = ask(community, store, action, work)
    # Transfers leave the community's cost as it is.
    trading = detailed and rules.settlement == MARKET
    asked = total(plan.draw) if trading else 0.0
    if rules.allocation == USERS_RULE:
        for i in range(len(plan.draw)):
            plan.solar[i], plan.buy[i], plan.draw[i] = grants[0, i], grants[1, i], grants[2, i]
    else:
        ration(plan, limits, community.accounts, rules.allocation)
    if rules.value_actions:
        answer_grants(community, work[WORK_ROWS - 1], 0.0, plan)
    passed = connect(community, plan) if rules.connected else Passed(1.0, 1.0)
    if rules.settlement == ACCOUNTS:
        book(community, plan)
    reward = _settle(community, store, plan, passed, report, detailed)
    if trading:
        rationed = draws_are_rationed(community, plan, asked, limits.draw)
        trade(community, store.posted_value, rationed, plan, report[_TRANSFER])
        for i in range(len(plan.draw)):
            report[_REWARD, i] -= report[_TRANSFER, i]
    return reward

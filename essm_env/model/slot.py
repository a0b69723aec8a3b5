"""One slot of one community: from actions to requests, and from grants to accounts."""

from essm_env.model.actions import read_flows, read_values
from essm_env.model.battery import charge_change, limits_at
from essm_env.model.car import close_slot, count_down, open_slot
from essm_env.model.connection import (
    charge_idle_cars,
    connect,
    exchange_of,
    idle_exchange,
    idle_net,
)
from essm_env.model.coordinator import answer_grants, plan_in, ration, request, total
from essm_env.model.entries import ROW, SHORT_REPORT
from essm_env.model.grid import Rates, bill_at, grid_cost, peak_at, plain_rates, rates_for
from essm_env.model.jit import called, inlined
from essm_env.model.records import (
    ACCOUNTS,
    USERS_RULE,
    Community,
    Floats,
    Limits,
    Plan,
    Record,
)
from essm_env.model.settlement import book, draws_are_rationed, in_a_market, trade, within_quotas

_REWARD, _TRANSFER = ROW["reward"], ROW["transfer"]
_DEMAND_MAX, _DEMAND_MIN, _LOAD = ROW["demand_max"], ROW["demand_min"], ROW["load"]
_CAR_KWH, _IDLE_CAR_KWH = ROW["car_kwh"], ROW["idle_car_kwh"]
# A slot's scratch space, which starts as 0: the rows of a Plan, and the values named.
WORK_ROWS = len(Plan._fields) + 1


@called
def _meter(community: Community, store: Record, plan: Plan) -> tuple[Rates, Rates]:
    """Pass `plan` through the connection and the meter, and carry the peak forward.

    Returns its rates, and those that would hold with no battery and no shedding.
    """
    rules, cost = community.rules, grid_cost(community.rules, community.grid)
    peak = peak_at(rules, store.slot, store.peak_kwh)
    rates = idle = rates_for(cost, connect(community, plan), peak, rules.sellers_share)
    if rules.saving_reward:
        peak = peak_at(rules, store.slot, store.idle_peak_kwh)
        idle = rates_for(cost, idle_exchange(community), peak, rules.sellers_share)
    store.last_import_kwh = rates.imported_kwh
    if (store.slot + 1) % rules.billing_slots == 0:
        store.peak_kwh = store.idle_peak_kwh = 0.0
    else:
        store.peak_kwh = max(store.peak_kwh, rates.imported_kwh)
        store.idle_peak_kwh = max(store.idle_peak_kwh, idle.imported_kwh)
    return rates, idle


@inlined
def _settle(
    community: Community,
    store: Record,
    plan: Plan,
    rates: Rates,
    idle: Rates,
    report: Floats,
    detailed: bool,
) -> float:
    """Carry out the grants: bills, discomfort, shedding allowances, the charge and the credits.

    Returns the community's reward.
    """
    rules, put, taken, total_reward = community.rules, 0.0, 0.0, 0.0
    # Read once: the compiler must assume that writing an account changes any record.
    wear, hours, saving = rules.wear, rules.slot_hours, rules.saving_reward
    for i in range(len(community.homes)):
        home, account = community.homes[i], community.accounts[i]
        shed, solar, draw = plan.shed[i], plan.solar[i], plan.draw[i]
        meter = exchange_of(home, plan, i)
        bill = bill_at(rates, meter) + wear * (draw + meter.sold)
        discomfort = home.alpha * shed * shed / hours
        reward = -(bill + discomfort)
        if saving:
            net = idle_net(community, i)
            reward += net * (idle.load if net > 0.0 else idle.given)

        flexible = home.demand_max - home.demand_min
        fraction = shed / flexible if flexible > 0.0 else 0.0
        unspent = account.allowance - fraction
        account.allowance = unspent + account.beta
        account.queue = max(account.queue - account.beta, 0.0) + fraction
        account.credit += solar + meter.bought - draw - meter.sold
        put += solar + meter.bought
        taken += draw + meter.sold
        total_reward += reward
        if detailed:
            load = max(home.demand_max - shed, home.demand_min)
            overspent = 0.0 if rules.enforce_qos else max(-unspent, 0.0)
            inputs = (home.pv, home.demand_max, home.demand_min, home.alpha)
            flows = (load, meter.load * rates.served, meter.bought, solar, draw, meter.spilled)
            standing = (account.credit, overspent, account.beta, fraction - account.beta)
            column = inputs + flows + (bill, discomfort) + standing + (reward,)  # as in REPORT
            for row in range(SHORT_REPORT):
                report[row, i] = column[row]

    soc = store.soc + charge_change(rules, put, taken)
    store.soc = min(max(soc, rules.soc_min), rules.soc_max)  # Rounding must not pass a bound.
    store.slot += 1
    return total_reward


@called
def _report_features(community: Community, plan: Plan, rates: Rates, report: Floats) -> None:
    """Fill the rows of the report that follow the reward. Transfers are added later."""
    for i in range(len(community.homes)):
        meter = exchange_of(community.homes[i], plan, i)
        delivered, given = meter.load * rates.served + meter.bought, meter.spilled + meter.sold
        settled = (community.accounts[i].balance, 0.0)
        connected = (meter.load * (1.0 - rates.served), given * rates.exported)
        neighbours = (delivered * rates.from_neighbours, given * rates.to_neighbours)
        column = settled + connected + neighbours + (meter.sold, delivered * rates.peak, 0.0, 0.0)
        for row in range(len(column)):
            report[SHORT_REPORT + row, i] = column[row]


@called
def _report_cars(community: Community, plan: Plan, report: Floats) -> None:
    """Report each car's energy apart from its home's own load."""
    for i in range(len(community.cars)):
        car = community.cars[i]
        report[_DEMAND_MAX, i], report[_DEMAND_MIN, i] = car.home_max, car.home_min
        report[_LOAD, i] = max(car.home_max - plan.shed[i], car.home_min)
        report[_CAR_KWH, i], report[_IDLE_CAR_KWH, i] = car.charging, car.idle_kwh


@inlined
def ask(community: Community, store: Record, action: Floats, work: Floats) -> Limits:
    """Put the households' requests in `work`, and return the limits that they must be cut to.

    It leaves the cars' charging in their homes' demands, until `close_slot` is called.
    """
    if len(community.cars):
        open_slot(community)
    rules, plan, values = community.rules, plan_in(work), work[WORK_ROWS - 1]
    limits = limits_at(rules, store.soc)
    if rules.value_actions:
        read_values(community, action, values)
        request(community, values, 0.0, limits, plan)
    else:
        read_flows(community, action, plan)
    return within_quotas(limits, store) if in_a_market(rules) else limits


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

    Under the user's own allocation, `grants` has its solar, purchases, draws and sales.
    """
    rules, plan = community.rules, plan_in(work)
    limits = ask(community, store, action, work)
    # Transfers leave the community's cost as it is.
    trading = detailed and in_a_market(rules)
    asked = total(plan.draw) if trading else 0.0
    if rules.allocation == USERS_RULE:
        for i in range(len(plan.draw)):
            plan.solar[i], plan.buy[i] = grants[0, i], grants[1, i]
            plan.draw[i], plan.sell[i] = grants[2, i], grants[3, i]
    else:
        ration(plan, limits, community.accounts, rules)
    if rules.value_actions:
        answer_grants(community, work[WORK_ROWS - 1], 0.0, plan)
    if len(community.cars):
        charge_idle_cars(community)
    if rules.coupled:
        rates, idle = _meter(community, store, plan)
    else:
        rates = idle = plain_rates(grid_cost(rules, community.grid))
    if rules.settlement == ACCOUNTS:
        book(community, plan)
    if rules.coupled or detailed:
        reward = _settle(community, store, plan, rates, idle, report, detailed)
    else:  # The vector environment's usual case. With constants here, the compiler drops some work.
        plain = plain_rates(grid_cost(rules, community.grid))
        reward = _settle(community, store, plan, plain, plain, report, False)
    if detailed and len(report) > SHORT_REPORT:
        _report_features(community, plan, rates, report)
    if trading:
        rationed = draws_are_rationed(community, plan, asked, limits.draw)
        trade(community, store.posted_value, rationed, plan, report[_TRANSFER])
        for i in range(len(plan.draw)):
            report[_REWARD, i] -= report[_TRANSFER, i]
    if len(community.cars):
        if detailed:
            _report_cars(community, plan, report)
        close_slot(community)
        count_down(community.cars)
    return reward

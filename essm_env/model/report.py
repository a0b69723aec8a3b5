"""A slot's bills, and its report: a row for each key of `info`, and a column for each household."""

from essm_env.model.connection import exchange_of, idle_net
from essm_env.model.coordinator import total
from essm_env.model.device import need_after, shortfall_kwh, wear_of
from essm_env.model.entries import REPORT, SHORT_REPORT
from essm_env.model.entry import numbered
from essm_env.model.grid import Exchange, Rates, bill_at, grid_cost, traded_at
from essm_env.model.household import discomfort_of
from essm_env.model.jit import Number, called, inlined, where
from essm_env.model.records import Community, Floats, Plan, Record
from essm_env.model.settlement import draws_are_rationed, market_payment

_ROW = numbered("Row", REPORT)
_ROWS = len(REPORT)


@inlined
def bill_of(rules: Record, rates: Rates, meter: Exchange, draw: Number) -> Number:
    """A household pays for what passes its meter, and for the wear of what it takes out."""
    return bill_at(rates, meter) + rules["wear"] * (draw + meter.sold)


@inlined
def idle_bill(rates: Rates, net: Number) -> Number:
    """What a household's load less its solar costs it with no battery."""
    return net * where(net > 0.0, rates.load, rates.given) + (rates.standing + rates.fixed)


@inlined
def costs_of(
    community: Community, plan: Plan, rates: Rates, idle: Rates, i: int
) -> tuple[float, float, float]:
    """Household i's bill, its discomfort, and its reward before any transfer (equation 13)."""
    rules = community.rules
    bill = bill_of(rules, rates, exchange_of(community, plan, i), plan.draw[i])
    discomfort = discomfort_of(rules, community.homes[i].alpha, plan.shed[i])
    reward = -(bill + discomfort)
    if rules.saving_reward:
        reward += idle_bill(idle, idle_net(community, i))
    return bill, discomfort, reward


@inlined
def shed_part(home: Record, shed: float) -> float:
    flexible = home.demand_max - home.demand_min
    return float(shed / flexible) if flexible > 0.0 else 0.0


@called
def report_flows(
    community: Community, plan: Plan, rates: Rates, idle: Rates, report: Floats
) -> None:
    """Fill in all that follows from the plan. The accounts must still be those before the slot."""
    for i in range(len(community.homes)):
        home, account, own = community.homes[i], community.accounts[i], report[:, i]
        meter, part = exchange_of(community, plan, i), shed_part(home, plan.shed[i])
        traded = traded_at(rates, meter)
        own[_ROW.pv], own[_ROW.alpha] = home.pv, home.alpha
        own[_ROW.demand_max], own[_ROW.demand_min] = home.demand_max, home.demand_min
        own[_ROW.load] = max(home.demand_max - plan.shed[i], home.demand_min)
        own[_ROW.grid_to_load], own[_ROW.spilled] = traded.grid_to_load, meter.spilled
        own[_ROW.grid_to_battery], own[_ROW.solar_to_battery] = plan.buy[i], plan.solar[i]
        own[_ROW.discharge] = plan.draw[i]
        own[_ROW.bill], own[_ROW.discomfort], own[_ROW.reward] = costs_of(
            community, plan, rates, idle, i
        )
        own[_ROW.beta], own[_ROW.shed_excess] = account.beta, part - account.beta
        overspent = max(part - account.allowance, 0.0)
        own[_ROW.qos_excess] = 0.0 if community.rules.enforce_qos else overspent
        if len(report) > SHORT_REPORT:
            own[_ROW.unserved], own[_ROW.exported] = traded.unserved, traded.exported
            own[_ROW.from_neighbours] = traded.from_neighbours
            own[_ROW.to_neighbours] = traded.to_neighbours
            own[_ROW.sold], own[_ROW.peak_charge] = plan.sell[i], traded.peak_charge
            own[_ROW.fixed_charge] = traded.fixed_charge
            own[_ROW.transfer] = own[_ROW.car_kwh] = own[_ROW.idle_car_kwh] = 0.0
            own[_ROW.device_kwh] = own[_ROW.idle_device_kwh] = 0.0
            own[_ROW.fed_kwh] = own[_ROW.device_wear] = own[_ROW.idle_discomfort] = 0.0


@called
def report_devices(community: Community, report: Floats) -> None:
    """Add what each took, its wear and its shortfall."""
    rules, (kinds, households) = community.rules, community.devices.shape
    others = kinds - rules.plugs
    for j in range(kinds):
        for i in range(households):
            device, own = community.devices[j, i], report[:, i]
            kwh, wear = device.charging, wear_of(device, device.charging)
            own[_ROW.reward] -= wear
            own[_ROW.bill] += wear
            own[_ROW.device_wear] += wear
            own[_ROW.fed_kwh] += max(-kwh, 0.0)
            own[_ROW.device_kwh] += kwh
            own[_ROW.idle_device_kwh] += device.idle_kwh
            if j < rules.plugs:
                own[_ROW.car_kwh] += kwh
                own[_ROW.idle_car_kwh] += device.idle_kwh
                continue
            short, price = shortfall_kwh(device, device.lacking), device.shortfall_price
            idle_discomfort = price * shortfall_kwh(device, device.idle_lacking)
            own[_ROW.reward] += rules.saving_reward * idle_discomfort - price * short
            own[_ROW.discomfort] += price * short
            own[_ROW.idle_discomfort] += idle_discomfort
            row = _ROWS + j - rules.plugs  # the first of its rows `OF_A_DEVICE`
            level = max(device.capacity - need_after(device, device.lacking, kwh), 0.0)
            own[row], own[row + others], own[row + 2 * others] = kwh, short, level


@called
def report_accounts(community: Community, report: Floats) -> None:
    for i in range(len(community.accounts)):
        report[_ROW.credit, i] = community.accounts[i].credit
        if len(report) > SHORT_REPORT:
            report[_ROW.balance, i] = community.accounts[i].balance


@called
def report_transfers(
    community: Community, plan: Plan, value: float, asked: float, limit: float, report: Floats
) -> None:
    """What households pay each other in a market, where they `asked` to draw so much."""
    rules, cost = community.rules, grid_cost(community.rules, community.grid)
    transfers, from_grid = report[_ROW.transfer], 0.0
    for i in range(len(transfers)):
        from_grid += exchange_of(community, plan, i).load
    rationed = draws_are_rationed(asked, total(plan.draw), from_grid, limit)
    for i in range(len(transfers)):
        put = plan.solar[i] + plan.buy[i]
        transfers[i] = market_payment(rules, cost, value, rationed, put, plan.draw[i], plan.sell[i])
    rebate = total(transfers) / len(transfers)
    for i in range(len(transfers)):
        transfers[i] -= rebate
        report[_ROW.reward, i] -= transfers[i]

"""From an action to the households' requests, and back. Every point of the box is feasible."""

import numpy as np

from essm_env.model.device import entry_for, kwh_for
from essm_env.model.entries import ACTIONS
from essm_env.model.entry import numbered
from essm_env.model.household import net_demand, sheddable
from essm_env.model.jit import Number, greater, inlined, lesser, where
from essm_env.model.records import ACCOUNTS, Community, Floats, Plan, Record
from essm_env.model.settlement import within_balance

# Where each entry stands among a household's. An unsigned index needs no check for wrapping.
# Those of cars and devices are the last, whatever comes before them.
SHED, STORE, BUY_OR_DRAW, SELL, *_ = numbered("At", (e.name for e in ACTIONS["flows"]), np.uint64)


@inlined
def _clip(entry: float) -> float:
    return min(max(entry, -1.0), 1.0)


@inlined
def _as_entry(part: float, whole: float) -> float:
    return _clip(2.0 * part / whole - 1.0)


@inlined
def value_of(rules: Record, entry: Number) -> Number:
    """The worth of a stored kWh that a `value` action names, for an entry from -1 to 1."""
    return rules["value_scale"] * (1.0 + entry)


@inlined
def read_values(community: Community, action: Floats, values: Floats) -> None:
    """Read a `value` action, which is each household's own or one for all."""
    rules, devices = community.rules, community.devices
    width = 1 + len(devices)
    for i in range(len(values)):
        first = min(width * i, len(action) - width)
        values[i] = value_of(rules, _clip(action[first]))
        for j in range(len(devices)):
            devices[j, i].bid = value_of(rules, _clip(action[first + 1 + j]))


@inlined
def part_shed(rules: Record, allowance: Number, entry: Number) -> Number:
    """The fraction of its flexible load that a household sheds, for an entry from -1 to 1."""
    return lesser((entry + 1.0) / 2.0, sheddable(rules, allowance))


@inlined
def requests_for(
    rules: Record, net: Number, store: Number, buy_or_draw: Number
) -> tuple[Number, Number, Number]:
    """The solar, the purchase and the draw that a household's two entries ask for."""
    solar = (store + 1.0) / 2.0 * greater(-net, 0.0)
    buy = greater(buy_or_draw, 0.0) * (rules["charge_max"] * rules["may_buy"])
    return solar, buy, greater(-buy_or_draw, 0.0) * greater(net, 0.0)


@inlined
def with_a_sale(rules: Record, buy: Number, sell: Number) -> tuple[Number, Number]:
    """The purchase and the sale, for the entry `sell`. A meter runs one way at a time."""
    sale = (sell + 1.0) / 2.0 * rules["discharge_max"]
    return where(sale > 0.0, 0.0, buy), sale


@inlined
def read_flows(community: Community, action: Floats, plan: Plan) -> None:
    """Read a `flows` action. Every point in its box keeps a home's balances and shedding limit."""
    rules, width = community.rules, community.rules.flow_entries
    for j in range(len(community.devices)):
        place = width - len(community.devices) + j
        for i in range(len(community.homes)):
            device, entry = community.devices[j, i], _clip(action[np.uint64(width * i + place)])
            device.charging = kwh_for(entry, device.least, device.most)
    for i in range(len(community.homes)):
        home, first = community.homes[i], np.uint64(width * i)
        part = part_shed(rules, community.accounts[i].allowance, _clip(action[first + SHED]))
        shed = part * (home.demand_max - home.demand_min)
        store, buy_or_draw = _clip(action[first + STORE]), _clip(action[first + BUY_OR_DRAW])
        requests = requests_for(rules, net_demand(community, i, shed), store, buy_or_draw)
        plan.shed[i], (plan.solar[i], plan.buy[i], plan.draw[i]) = shed, requests
    for i in range(len(plan.sell) if rules.may_sell else 0):  # If it may not, that row stays 0.
        sell = _clip(action[np.uint64(width * i) + SELL])
        plan.buy[i], plan.sell[i] = with_a_sale(rules, plan.buy[i], sell)
    for i in range(len(plan.draw) if rules.settlement == ACCOUNTS else 0):
        balance = community.accounts[i].balance
        plan.draw[i], plan.sell[i] = within_balance(rules, balance, plan.draw[i], plan.sell[i])


@inlined
def write_flows(community: Community, plan: Plan, action: Floats) -> None:
    """Write the `flows` action that asks for `plan`, and for the devices' present charging."""
    rules, kinds = community.rules, len(community.devices)
    for i in range(len(community.homes)):
        home, own = community.homes[i], action[rules.flow_entries * i :]
        flexible = home.demand_max - home.demand_min
        net = net_demand(community, i, plan.shed[i])
        own[SHED] = _as_entry(plan.shed[i], flexible) if flexible > 0.0 else -1.0
        own[STORE] = _as_entry(plan.solar[i], -net) if net < 0.0 else 1.0
        if plan.buy[i] > 0.0:
            own[BUY_OR_DRAW] = _clip(plan.buy[i] / rules.charge_max)
        else:
            own[BUY_OR_DRAW] = _clip(-plan.draw[i] / net) if net > 0.0 else 0.0
        if rules.flow_entries - kinds > SELL:
            own[SELL] = _as_entry(plan.sell[i], rules.discharge_max) if plan.sell[i] > 0.0 else -1.0
        for j in range(kinds):
            device = community.devices[j, i]
            entry = entry_for(device.charging, device.least, device.most)
            own[rules.flow_entries - kinds + j] = entry

"""From an action to the households' requests, and back. Every point of the box is feasible."""

import numpy as np

from essm_env.model.car import set_charging
from essm_env.model.entries import ACTIONS, places
from essm_env.model.household import sheddable
from essm_env.model.jit import inlined
from essm_env.model.records import ACCOUNTS, Community, Floats, Plan, Record
from essm_env.model.settlement import drawable

# Where each entry stands among a household's. An unsigned index needs no check for wrapping.
# A car's entry is the last, whatever comes before it.
SHED, STORE, BUY_OR_DRAW, SELL, _ = map(np.uint64, places(ACTIONS["flows"]).values())


@inlined
def _clip(entry: float) -> float:
    return min(max(entry, -1.0), 1.0)


@inlined
def _as_fraction(entry: float) -> float:
    return (_clip(entry) + 1.0) / 2.0


@inlined
def _as_entry(part: float, whole: float) -> float:
    return _clip(2.0 * part / whole - 1.0)


@inlined
def value_of(rules: Record, action: float) -> float:
    """The worth of a stored kWh that a `value` action names."""
    value: float = rules.value_scale * (1.0 + _clip(action))
    return value


@inlined
def read_values(community: Community, action: Floats, values: Floats) -> None:
    """Read a `value` action, which is each household's own or one for all."""
    rules, cars = community.rules, community.cars
    width = 2 if len(cars) else 1
    for i in range(len(values)):
        values[i] = value_of(rules, action[min(width * i, len(action) - width)])
    for i in range(len(cars)):
        cars[i].bid = value_of(rules, action[min(width * i + 1, len(action) - 1)])


@inlined
def read_flows(community: Community, action: Floats, plan: Plan) -> None:
    """Read a `flows` action. Every point in its box keeps a home's balances and shedding limit."""
    rules, width = community.rules, community.rules.flow_entries
    most_bought = rules.charge_max if rules.may_buy else 0.0
    for i in range(len(community.cars)):
        car, part = community.cars[i], _as_fraction(action[width * (i + 1) - 1])
        set_charging(community, i, car.least + part * (car.most - car.least))
    for i in range(len(community.homes)):
        home, first = community.homes[i], np.uint64(width * i)
        fraction = min(_as_fraction(action[first + SHED]), sheddable(rules, community.accounts[i]))
        shed = fraction * (home.demand_max - home.demand_min)
        net = home.demand_max - shed - home.pv
        signed = _clip(action[first + BUY_OR_DRAW])
        plan.shed[i] = shed
        plan.solar[i] = _as_fraction(action[first + STORE]) * max(-net, 0.0)
        plan.buy[i] = max(signed, 0.0) * most_bought
        plan.draw[i] = max(-signed, 0.0) * max(net, 0.0)
    if rules.may_sell:  # If not, that row of the plan stays 0.
        for i in range(len(plan.sell)):
            plan.sell[i] = _as_fraction(action[np.uint64(width * i) + SELL]) * rules.discharge_max
            if plan.sell[i] > 0.0:
                plan.buy[i] = 0.0
    if rules.settlement == ACCOUNTS:
        for i in range(len(plan.draw)):
            own = drawable(rules, community.accounts[i])
            plan.draw[i] = min(plan.draw[i], own)
            plan.sell[i] = min(plan.sell[i], own - plan.draw[i])


@inlined
def write_flows(community: Community, plan: Plan, action: Floats) -> None:
    """Write the `flows` action that asks for `plan`, and for the cars' present charging."""
    rules, has_cars = community.rules, len(community.cars) > 0
    for i in range(len(community.homes)):
        home, own = community.homes[i], action[rules.flow_entries * i :]
        flexible = home.demand_max - home.demand_min
        net = home.demand_max - plan.shed[i] - home.pv
        own[SHED] = _as_entry(plan.shed[i], flexible) if flexible > 0.0 else -1.0
        own[STORE] = _as_entry(plan.solar[i], -net) if net < 0.0 else 1.0
        if plan.buy[i] > 0.0:
            own[BUY_OR_DRAW] = _clip(plan.buy[i] / rules.charge_max)
        else:
            own[BUY_OR_DRAW] = _clip(-plan.draw[i] / net) if net > 0.0 else 0.0
        if rules.flow_entries - has_cars > SELL:
            own[SELL] = _as_entry(plan.sell[i], rules.discharge_max) if plan.sell[i] > 0.0 else -1.0
        if has_cars:
            car = community.cars[i]
            optional = car.most - car.least
            entry = _as_entry(car.charging - car.least, optional) if optional > 0.0 else 1.0
            own[rules.flow_entries - 1] = entry

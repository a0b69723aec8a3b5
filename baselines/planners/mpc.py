"""Receding-horizon control, with forecasts from the past and the published tariff.

Each of the last days is one forecast of the next two, weighted by how like today it was. For each,
the horizon's optimum is found by dynamic programming, which for one battery is a recursion on the
charge at which a stored kWh has a given marginal value. The present slot is then solved against the
mean of those marginal values.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.planners.dispatch import dispatch
from baselines.policy import Policy, View
from baselines.prices import Prices
from essm_env.errors import check_count
from essm_env.model.coordinator import plan_in, total
from essm_env.model.household import Caps, Terms, best_response, household_of, terms_of
from essm_env.model.jit import called, inlined, kernel
from essm_env.model.records import Community, Floats, Limits, Plan, Record
from essm_env.model.slot import write_flows

# Marginal values, in typical prices: fine where tariffs are, and coarse up to spot price spikes.
_VALUES = np.concatenate([np.linspace(0, 2.5, 126), np.geomspace(2.6, 50, 18)])
_CHARGE_STEPS = 128
_HALVINGS = 20
# A past day counts less the older it is, and the more its last hours' net demand differs.
_LIKENESS_HOURS, _LIKENESS_WIDTH, _DAILY_DECAY = 6, 0.5, 0.8
_NET, _PRICE, _EXPORT = range(3)


class _Memory(NamedTuple):
    """Rings over the past slots of each episode, and scratch space."""

    values: Floats  # (values,)
    curves: Floats  # (batch, slots, 2, values): the solar offered and the draw wanted at each value
    facts: Floats  # (batch, slots, 3): net demand in typical loads, price, export price
    charge: Floats  # (values,)
    worth: Floats  # (charge steps,): the marginal value of the charge left after this slot


class Mpc(Policy):
    """Plans `horizon_hours` ahead, with the last `history_days` as its forecasts."""

    def __init__(self, env: Any, *, horizon_hours: int = 48, history_days: int = 10) -> None:
        super().__init__(env)
        day = self._config.slots_a_day
        self._horizon = check_count("horizon_hours", horizon_hours, 1, 168) * day // 24
        self._ring = (check_count("history_days", history_days, 1, 60) + 1) * day

    def _blank(self, batch: int) -> tuple[Prices, _Memory]:
        return Prices(self._config, batch), _Memory(
            _VALUES * self._config.typical.price,
            np.zeros((batch, self._ring, 2, len(_VALUES))),
            np.zeros((batch, self._ring, 3)),
            np.zeros(len(_VALUES)),
            np.zeros(_CHARGE_STEPS),
        )

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view, config, batch = self._look(obs, members), self._config, len(obs)
        prices, memory = self._memory(obs, members, lambda: self._blank(batch))
        prices.note(view)
        tariff = prices.tariff() if prices.published else np.empty((batch, 0))
        actions = np.empty((batch, 3 * len(members)), np.float32)
        unit = config.typical_slot_kwh * len(members)
        _control(view, memory, tariff, self._horizon, unit, actions)
        return actions


@kernel
def _control(
    view: View, memory: _Memory, tariff: Floats, horizon: int, unit: float, actions: Floats
) -> None:
    plan = plan_in(view.work)
    for k in range(len(actions)):
        community = Community(view.rules[0], view.grid[k], view.homes[k], view.accounts[k])
        slot, soc = view.stores[k].slot, view.stores[k].soc
        at = slot % memory.facts.shape[1]
        _remember(community, memory.values, memory.curves[k, at], memory.facts[k, at], unit)
        _look_ahead(community, memory, k, slot, tariff[k], horizon)
        _decide(community, soc, memory.worth, Limits(view.limits[k, 0], view.limits[k, 1]), plan)
        write_flows(community, plan, actions[k])


@called
def _remember(
    community: Community, values: Floats, curves: Floats, facts: Floats, unit: float
) -> None:
    """Store what this slot's households would have done at each value, whatever the price."""
    rules, caps = community.rules, Caps(1e30, 0.0, 1e30, 1e30)
    for v in range(len(values)):
        terms = terms_of(community, values[v])
        any_price = Terms(1e15, 0.0, terms.store, terms.draw)
        solar, draw = 0.0, 0.0
        for i in range(len(community.homes)):
            choice = best_response(household_of(community, i, 0.0), any_price, caps)
            solar, draw = solar + choice.solar, draw + choice.draw
        curves[0, v], curves[1, v] = min(solar, rules.charge_max), min(draw, rules.discharge_max)
    net = 0.0
    for home in community.homes:
        net += home.demand_max - home.pv
    facts[_NET], facts[_PRICE] = net / unit, community.grid.price
    facts[_EXPORT] = community.grid.export_price


@called
def _look_ahead(
    community: Community, memory: _Memory, k: int, slot: int, tariff: Floats, horizon: int
) -> None:
    rules, values, charge, worth = community.rules, memory.values, memory.charge, memory.worth
    curves, facts, ring = memory.curves[k], memory.facts[k], memory.facts.shape[1]
    day, usable = round(24 / rules.slot_hours), rules.soc_max - rules.soc_min
    for step in range(len(worth)):
        worth[step] = 0.0
    weights = 0.0
    for days_ago in range(1, max(min((slot + 1) // day, ring // day - 1), 1) + 1):
        lag = days_ago * day
        for v in range(len(values)):  # At the horizon, the value falls from a typical price to 0.
            charge[v] = usable * max(1.0 - values[v] / rules.value_scale, 0.0)
        # A spot price's departure from that day's fades over some hours.
        departure = community.grid.price - facts[max(slot - lag, 0) % ring, _PRICE]
        departure = min(max(departure, -rules.value_scale), rules.value_scale)
        for ahead in range(horizon, 0, -1):
            past = slot - lag + (ahead - 1) % lag + 1
            then = (past if past >= 0 else slot) % ring  # The first day has only the present.
            if len(tariff):
                price = tariff[(community.grid.clock + ahead) % len(tariff)]
            else:
                price = facts[then, _PRICE] + departure * 0.9 ** (ahead * rules.slot_hours)
            _step_back(rules, price, facts[then, _EXPORT], values, curves[then], charge)
        weight = _likeness(facts, slot, lag, day) * _DAILY_DECAY**days_ago
        weights += weight
        v = 0
        for step in range(len(worth) - 1, -1, -1):
            level = usable * (step + 0.5) / len(worth)
            while v < len(values) - 1 and charge[v] > level:
                v += 1
            worth[step] += weight * (values[v] + values[max(v - 1, 0)]) / 2
    for step in range(len(worth)):
        worth[step] /= weights


@inlined
def _step_back(
    rules: Record, price: float, export: float, values: Floats, curves: Floats, charge: Floats
) -> None:
    """From the charge that has each marginal value after a slot, to the one that has it before."""
    eta_charge, eta_discharge, usable = (
        rules.eta_charge,
        rules.eta_discharge,
        rules.soc_max - rules.soc_min,
    )
    most, wear = rules.charge_max, rules.wear
    for v in range(len(values)):
        put = curves[0, v] * (values[v] * eta_charge >= export)
        put = most if values[v] * eta_charge > price else put
        taken = curves[1, v] * (values[v] * eta_discharge + wear < price)
        # By (10), the room for a charge and the stock for a draw must both be there at the start.
        before = min(charge[v] + eta_discharge * taken, usable) - eta_charge * put
        charge[v] = min(max(before, eta_discharge * taken), usable)


@inlined
def _likeness(facts: Floats, slot: int, lag: int, day: int) -> float:
    slots, gap = min(_LIKENESS_HOURS * day // 24, slot - lag + 1), 0.0
    for back in range(slots):
        gap += (
            facts[(slot - back) % len(facts), _NET] - facts[(slot - lag - back) % len(facts), _NET]
        )
    return 1.0 / (1.0 + (gap / max(slots, 1) / _LIKENESS_WIDTH) ** 2)


@inlined
def _worth_at(rules: Record, worth: Floats, soc: float) -> float:
    at = (soc - rules.soc_min) / max(rules.soc_max - rules.soc_min, 1e-12) * len(worth) - 0.5
    below = min(max(int(at), 0), len(worth) - 2)
    along = min(max(at - below, 0.0), 1.0)
    return float(worth[below] + along * (worth[below + 1] - worth[below]))


@called
def _decide(community: Community, soc: float, worth: Floats, limits: Limits, plan: Plan) -> None:
    """Find the value at which the slot's optimum leaves a charge that has just that value."""
    rules, low, high = community.rules, 0.0, worth[0] * 1.001 + 1e-9 * community.rules.value_scale
    for _ in range(_HALVINGS):
        value = (low + high) / 2
        dispatch(community, value, 0.0, limits, plan)
        if value < _worth_at(rules, worth, soc + _change(rules, plan)):
            low = value
        else:
            high = value
    # At a value where buying or drawing just pays the flows jump, and the optimum lies between.
    dispatch(community, low, 0.0, limits, plan)
    least, most_drawn = _change(rules, plan), total(plan.draw)
    dispatch(community, high, 0.0, limits, plan)
    change, most = least, _change(rules, plan)
    for halving in range(1, _HALVINGS):
        step = (most - least) / 2**halving
        change += step * (_worth_at(rules, worth, soc + change + step) > high)
    if most_drawn - total(plan.draw) > (most - least) / rules.eta_discharge / 2:
        draw = most_drawn - (change - least) / rules.eta_discharge
        dispatch(community, low, 0.0, Limits(limits.charge, max(draw, 0.0)), plan)
    else:
        charge = total(plan.solar) + total(plan.buy) - (most - change) / rules.eta_charge
        dispatch(community, high, 0.0, Limits(max(charge, 0.0), limits.draw), plan)


@inlined
def _change(rules: Record, plan: Plan) -> float:
    put = total(plan.solar) + total(plan.buy)
    return float(rules.eta_charge * put - rules.eta_discharge * total(plan.draw))

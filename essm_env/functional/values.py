"""The mode `value` in whole arrays: the two rounds of `model/coordinator.py`, with its formulas."""

import jax.numpy as jnp

from essm_env.functional import devices
from essm_env.functional.rationing import ration
from essm_env.functional.records import Array, Plan, Rules, State
from essm_env.model import device
from essm_env.model.actions import value_of
from essm_env.model.battery import limits_at
from essm_env.model.coordinator import whole_battery, within_grants
from essm_env.model.grid import GridCost
from essm_env.model.household import Caps, Household, response, sheddable, terms_at


def answered(
    rules: Rules, cost: GridCost, state: State, action: dict[str, Array]
) -> tuple[Plan, Plan]:
    """What the households ask for, and what they do once they know their grants."""
    value, *bids = (value_of(rules, entry) for entry in action.values())
    now, terms = state.now, terms_at(rules, cost, value)
    most_shed = (now.demand_max - now.demand_min) * sheddable(rules, state.allowance)
    kinds = devices.by_kind(rules, state)

    def respond(caps: Caps) -> Plan:
        taken = [jnp.maximum(kind["least"], 0.0) for kind in kinds]
        for at, (kind, bid) in enumerate(zip(kinds, bids, strict=True)):
            net = now.demand_max + sum(taken) - now.pv
            taken[at] = device.kwh_at_its_bid(rules, kind | {"bid": bid}, net, terms, caps)
        net = now.demand_max + sum(taken) - now.pv
        home = Household(net, most_shed, now.alpha / rules.slot_hours, 0.0)
        (shed, *flows), sell = response(rules, home, terms, caps)
        of_devices = jnp.stack(taken) if taken else jnp.zeros((0, *net.shape), net.dtype)
        return Plan(shed, of_devices, *(flow + jnp.zeros_like(net) for flow in (*flows, sell)))

    asked = respond(whole_battery(rules, limits_at(rules, state.soc), state.balance))
    granted = ration(rules, state, asked)
    again = respond(within_grants(rules, granted.solar, granted.buy, granted.draw + granted.sell))
    was_cut = _flows_together(granted) < _flows_together(asked)
    return asked, Plan(*(jnp.where(was_cut, *pair) for pair in zip(again, granted, strict=True)))


def _flows_together(plan: Plan) -> Array:
    return plan.solar + plan.buy + plan.draw + plan.sell

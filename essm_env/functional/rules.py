"""One slot in whole arrays. Start at `play`, at the end.

The formulas are those of `essm_env/model`, called with JAX's arrays. This file only puts them in
the order of `model/slot.py`, and takes sums where that has loops. A test plays both alike.

An `if` here only ever tests a switch of `rules`, so that JAX can trace and differentiate all else.
Households are on the first axis, so `.sum(0)` is a sum over the community. Copies, if any, are on
the last.
"""

import jax.numpy as jnp

from essm_env.functional import billing, devices, values
from essm_env.functional.rationing import ration
from essm_env.functional.records import Array, Plan, Rules, Slot, State
from essm_env.model import demand, device, grid, household, settlement
from essm_env.model.actions import part_shed, requests_for, with_a_sale
from essm_env.model.battery import limits_at, soc_after
from essm_env.model.grid import Exchange, GridCost, Rates
from essm_env.model.records import ACCOUNTS
from essm_env.model.report import bill_of, idle_bill


def cost_of(rules: Rules, now: Slot) -> GridCost:
    """A limit that the inputs leave out can never bind."""
    given = {name: jnp.inf if value is None else value for name, value in now._asdict().items()}
    return grid.grid_cost(rules, given)


def net_demand(now: Slot, plan: Plan) -> Array:
    return now.demand_max + plan.devices.sum(0) - plan.shed - now.pv


def at_own_meters(now: Slot, plan: Plan) -> Exchange:
    return grid.at_own_meter(net_demand(now, plan), plan.solar, plan.buy, plan.draw, plan.sell)


def summed(meters: Exchange) -> Exchange:
    return Exchange(*(flow.sum(0) for flow in meters))


def at_once(rules: Rules, state: State, lacking: str) -> Plan:
    """No battery, no shedding, and devices that take the most. Savings are measured from it."""
    plan = Plan(*[jnp.zeros_like(state.now.pv)] * len(Plan._fields))
    return plan._replace(devices=devices.each(rules, state, device.most_kwh, lacking))


def ask(rules: Rules, now: Slot, state: State, action: dict[str, Array]) -> tuple[Plan, Array]:
    """What the households ask for, and the part of its flexible load that each sheds."""
    plan, flexible = at_once(rules, state, "lacking"), now.demand_max - now.demand_min
    if kinds := len(plan.devices):  # Their entries are the last.
        entries = jnp.stack(list(action.values())[-kinds:])
        least = devices.each(rules, state, device.least_kwh, "lacking")
        plan = plan._replace(devices=device.kwh_for(entries, least, plan.devices))
    part = jnp.where(flexible > 0, part_shed(rules, state.allowance, action["shed"]), 0.0)
    plan = plan._replace(shed=part * flexible)
    net, sell = net_demand(now, plan), plan.sell
    solar, buy, draw = requests_for(rules, net, action["store"], action["buy_or_draw"])
    if rules.may_sell:
        buy, sell = with_a_sale(rules, buy, action["sell"])
    if rules.settlement == ACCOUNTS:
        draw, sell = settlement.within_balance(rules, state.balance, draw, sell)
    return plan._replace(solar=solar, buy=buy, draw=draw, sell=sell), part


def meter(rules: Rules, now: Slot, state: State, plan: Plan, lacking: str) -> tuple[Plan, Rates]:
    """Cut a plan to what the connection permits, and find its rates.

    `lacking` names the devices' field that the plan goes by: the real one, or the idle one.
    """
    cost = cost_of(rules, now)
    if not rules.coupled:
        return plan, grid.plain_rates(cost)
    if len(plan.devices) and rules.connected:
        least, meters = (
            devices.each(rules, state, device.least_kwh, lacking),
            at_own_meters(now, plan),
        )
        of_each = device.could_wait_kwh(plan.devices, least)
        could_wait = jnp.minimum(of_each.sum(0), meters.load)
        put_off = grid.part_put_off(cost, summed(meters), could_wait.sum(0)) * could_wait
        plan = plan._replace(
            devices=plan.devices - put_off * grid.fraction(of_each, of_each.sum(0))
        )
    passed = wanted = summed(at_own_meters(now, plan))
    if rules.connected or rules.may_sell:
        passed = grid.permitted(cost, wanted)
        plan = plan._replace(
            buy=plan.buy * grid.fitting(wanted.bought, passed.bought),
            sell=plan.sell * grid.fitting(wanted.sold, passed.sold),
        )
    return plan, grid.rates_for(cost, passed, rules.sellers_share)


def charged(rules: Rules, state: State, which: int, rates: Rates) -> tuple[State, Rates]:
    """Book the slot under the monthly charges, of the real community or of the idle one."""
    if not rules.charges:
        return state, rates
    charges, terms = zip(*billing.charges_in(rules, state, which), strict=True)
    rates = demand.charged(rules, rates, charges, terms)  # type: ignore[arg-type]
    return billing.carrying(rules, state, which, list(charges)), rates


def transfers(rules: Rules, now: Slot, state: State, asked: Plan, plan: Plan) -> Array:
    """What each household pays in a market, less its part of the takings."""
    sums = asked.draw.sum(0), plan.draw.sum(0), at_own_meters(now, plan).load.sum(0)
    rationed = settlement.draws_are_rationed(*sums, limits_at(rules, state.soc).draw)
    terms = cost_of(rules, now), settlement.papers_value(rules, state.soc), rationed
    paid = settlement.market_payment(rules, *terms, plan.solar + plan.buy, plan.draw, plan.sell)
    return paid - paid.mean(0)


def settle(rules: Rules, state: State, plan: Plan, part: Array) -> State:
    """Book the slot in the accounts and the battery."""
    put, taken = plan.solar + plan.buy, plan.draw + plan.sell
    if rules.settlement == ACCOUNTS:
        state = state._replace(balance=settlement.balance_after(rules, state.balance, put, taken))
    allowance, queue = household.after_shedding(state.allowance, state.queue, state.beta, part)
    return state._replace(
        slot=state.slot + 1,
        soc=soc_after(rules, state.soc, put.sum(0), taken.sum(0)),
        allowance=allowance,
        queue=queue,
        credit=state.credit + put - taken,
    )


def play(
    rules: Rules, state: State, action: dict[str, Array], coming: Slot
) -> tuple[State, dict[str, Array]]:
    """Play one slot. Returns the next state, and its report with each household's "reward"."""
    now = state.now
    cost = cost_of(rules, now)
    if rules.value_actions:
        asked, granted = values.answered(rules, cost, state, action)
        part = grid.fraction(granted.shed, now.demand_max - now.demand_min)
    else:
        asked, part = ask(rules, now, state, action)
        granted = ration(rules, state, asked)
    plan, rates = meter(rules, now, state, granted, "lacking")
    state, rates = charged(rules, state, demand.REAL, rates)
    idle = at_once(rules, state, "idle_lacking")
    idle, idle_rates = meter(rules, now, state, idle, "idle_lacking")

    meters = at_own_meters(now, plan)
    wear, discomfort, idle_discomfort, of_devices = devices.costs(rules, state, plan.devices)
    bill = bill_of(rules, rates, meters, plan.draw) + wear
    discomfort += household.discomfort_of(rules, now.alpha, plan.shed)
    transfer = jnp.zeros_like(bill)
    if settlement.in_a_market(rules):
        transfer = transfers(rules, now, state, asked, plan)
    reward = -(bill + discomfort + transfer)

    if rules.saving_reward:
        state, idle_rates = charged(rules, state, demand.IDLE, idle_rates)
        reward += idle_bill(idle_rates, net_demand(now, idle)) + idle_discomfort
    after = settle(rules, state, plan, part)
    imported = rates.imported_kwh if rules.coupled else (meters.load + meters.bought).sum(0)
    after = after._replace(last_import_kwh=imported)
    after = devices.next_slot(rules, after, coming, plan.devices, idle.devices)

    report = grid.traded_at(rates, meters)._asdict() | {
        "pv": now.pv,
        "demand_max": now.demand_max,
        "demand_min": now.demand_min,
        "alpha": now.alpha,
        "load": now.demand_max - plan.shed,
        "grid_to_battery": plan.buy,
        "solar_to_battery": plan.solar,
        "discharge": plan.draw,
        "spilled": meters.spilled,
        "sold": plan.sell,
        "bill": bill,
        "discomfort": discomfort,
        "credit": after.credit,
        "balance": after.balance,
        "transfer": transfer,
        "beta": state.beta,
        "qos_excess": jnp.maximum(part - state.allowance, 0.0) * (not rules.enforce_qos),
        "shed_excess": part - state.beta,
        "reward": reward,
        "price": now.price,
        "community_import_kwh": imported,
        "excess_import_kwh": grid.excess_kwh(cost, summed(at_own_meters(now, granted))),
        "co2_kg": None if now.carbon is None else imported * now.carbon,
        "posted_value": settlement.papers_value(rules, state.soc),
    }
    return after, report | of_devices

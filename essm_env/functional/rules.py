"""The physics of one slot in whole arrays, with a function for each rule.

Start at `play`, at the end. Numbers in brackets are the paper's equations. `essm_env/model` states
the same rules as compiled loops, and a test plays the two side by side.

An `if` here only ever tests `rules`, which are constants. Whatever depends on the state or on the
action uses `minimum`, `maximum` or `where`, so that JAX can trace and differentiate it. Households
are on the first axis, so `.sum(0)` is a sum over the community. Copies, if any, are on the last.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax.numpy import maximum, minimum, where

from essm_env.functional.records import Array, Metered, Plan, Rules, Slot, State
from essm_env.model.records import MARKETS

# Requests that fill a limit exactly come back from a float32 action this much too large.
_ROUNDING = 1e-5
# The derivative of a quotient has the square of its divisor, which must not underflow.
_NEGLIGIBLE = 1e-12
# A level of shares that is above any request.
_SERVES_ALL = 1e20


def positive(amount: Array) -> Array:
    return maximum(amount, 0.0)


def fraction(part: Array, whole: Array) -> Array:
    """`part` over `whole`, or 0 if there is no whole. The gradient is finite either way."""
    some = whole > _NEGLIGIBLE
    return where(some, part, 0.0) / where(some, whole, 1.0)


def fitting(wanted: Array, limit: Array) -> Array:
    """The fraction of `wanted` that fits within `limit`, which may be infinite."""
    too_much = wanted > limit
    return where(too_much, fraction(where(too_much, limit, 0.0), wanted), 1.0)


# The battery


def charge_change(rules: Rules, put: Array, taken: Array) -> Array:
    """(7): less than is put in arrives, and more than is taken out leaves."""
    return rules.eta_charge * put - rules.eta_discharge * taken


def battery_limits(rules: Rules, soc: Array) -> tuple[Array, Array]:
    """(10): the most that may go in and come out. Room and stock must be there at the start."""
    room = (rules.soc_max - soc) / rules.eta_charge
    stock = (soc - rules.soc_min) / rules.eta_discharge
    return jnp.clip(room, 0.0, rules.charge_max), jnp.clip(stock, 0.0, rules.discharge_max)


# Cars


def car_range(rules: Rules, need: Array, slots_left: Array) -> tuple[Array, Array]:
    """The least that a car must take now to be ready in time, and the most that it can."""
    most = minimum(need, rules.charger_kwh)
    later = rules.charger_kwh * positive(slots_left - 1)
    return minimum(positive(need - later), most), most


def count_down(state: State, charged: Array, idle_charged: Array) -> State:
    """Book the slot's charging, and let the cars whose time is up leave."""
    stays = state.car_slots_left > 1
    return state._replace(
        car_need=where(stays, positive(state.car_need - charged), 0.0),
        idle_car_need=where(stays, positive(state.idle_car_need - idle_charged), 0.0),
        car_slots_left=maximum(state.car_slots_left - 1, 0),
    )


def plug_in(state: State, now: Slot) -> State:
    """Take in a slot's arrivals. A household has one charger, so one that is taken stays so."""
    arrives = (now.arriving_slots > 0) & (state.car_slots_left == 0)
    return state._replace(
        car_need=where(arrives, now.arriving_kwh, state.car_need),
        idle_car_need=where(arrives, now.arriving_kwh, state.idle_car_need),
        car_slots_left=where(arrives, now.arriving_slots, state.car_slots_left),
    )


# The households


def net_demand(now: Slot, plan: Plan) -> Array:
    """Load less solar. It is a deficit if it is positive, and otherwise a surplus."""
    return now.demand_max + plan.car - plan.shed - now.pv


def at_own_meter(now: Slot, plan: Plan) -> tuple[Array, Array]:
    """(2) and (3): the load that is left for the grid, and the solar that is left over."""
    net = net_demand(now, plan)
    return positive(net - plan.draw), positive(-net - plan.solar)


def shed_fraction(rules: Rules, now: Slot, state: State, wanted: Array) -> Array:
    """(4) and (6): a household sheds only flexible load, and no more than its allowance."""
    allowed = jnp.clip(state.allowance, 0.0, 1.0) if rules.enforce_qos else 1.0
    return where(now.demand_max > now.demand_min, minimum(wanted, allowed), 0.0)


def requests(rules: Rules, now: Slot, state: State, action: dict[str, Array]) -> tuple[Plan, Array]:
    """What the households ask for, and the fraction that each sheds. Any action is feasible."""
    part = {name: (entry + 1) / 2 for name, entry in action.items()}  # from 0 to 1
    plan = Plan(*[jnp.zeros_like(now.pv)] * len(Plan._fields))
    if rules.charger_kwh:
        least, most = car_range(rules, state.car_need, state.car_slots_left)
        plan = plan._replace(car=least + part["car"] * (most - least))
    shed = shed_fraction(rules, now, state, part["shed"])
    plan = plan._replace(shed=shed * (now.demand_max - now.demand_min))

    net = net_demand(now, plan)
    solar = part["store"] * positive(-net)
    buy = positive(action["buy_or_draw"]) * rules.charge_max * rules.may_buy
    draw, sell = positive(-action["buy_or_draw"]) * positive(net), plan.sell
    if rules.may_sell:
        sell = part["sell"] * rules.discharge_max
        buy = where(sell > 0, 0.0, buy)  # A meter runs one way at a time.
    if rules.settlement == "accounts":  # Each may take out only what it has stored.
        own = state.balance / rules.eta_discharge
        draw = minimum(draw, own)
        sell = minimum(sell, own - draw)
    return plan._replace(solar=solar, buy=buy, draw=draw, sell=sell), shed


# The coordinator


def fill(asked: Array, weights: Array, limit: Array) -> Array:
    """Raise every share in step with its weight, until `limit` is used or all are served."""
    # Who is served in full does not change under a small nudge, so the search needs no gradient.
    served = served_in_full(*jax.lax.stop_gradient((asked, weights, limit)))
    left, open_weight = limit - (asked * served).sum(0), (weights * ~served).sum(0)
    level = where(open_weight > 0, positive(fraction(left, open_weight)), _SERVES_ALL)
    return minimum(asked, weights * level)


def served_in_full(asked: Array, weights: Array, limit: Array) -> Array:
    """Those whom a level serves in full take no more, so it rises for the rest, until it stays."""

    def rise(levels: tuple[Array, Array]) -> tuple[Array, Array]:
        level, zero = levels[1], jnp.zeros((), asked.dtype)
        served = asked <= level * weights
        # Two sums in one pass, which on a CPU makes this loop three times as fast.
        parts = where(served, asked, 0.0), where(served, 0.0, weights)
        taken, rest = jax.lax.reduce(parts, (zero, zero), partial(jax.tree.map, jnp.add), [0])
        return level, maximum(fraction(limit - taken, rest), level)

    fits, lowest = asked.sum(0) <= limit, fraction(limit, weights.sum(0))
    levels = where(fits, lowest, -1.0), lowest  # the last one, and the present one
    _, level = jax.lax.while_loop(lambda levels: (levels[1] > levels[0]).any(), rise, levels)
    return fits | (asked <= level * weights)


def share(rules: Rules, asked: Array, limit: Array, credit: Array | None) -> Array:
    """Cut requests to a limit. Under the rule "credit", they are weighed by `credit` if given."""
    if rules.allocation == "proportional":
        return asked * fitting(asked.sum(0), limit)
    if rules.allocation == "equal" or credit is None:
        return fill(asked, jnp.ones_like(asked), limit)
    # If all who have credit can be served in full, they are, and the others share the rest equally.
    creditors_ask = where(credit > 0, asked, 0.0)
    enough = creditors_ask.sum(0) <= limit
    first, weights = enough * creditors_ask, enough + ~enough * positive(credit)
    return first + fill(asked - first, weights, limit - enough * creditors_ask.sum(0))


def share_literally(first: Array, second: Array, limit: Array, credit: Array) -> list[Array]:
    """The paper's own words: one share by credit covers both requests, and the unused is lost."""
    total, claims = (first + second).sum(0), (first > 0) | (second > 0)
    weights = where(claims, positive(credit), 0.0)
    weights = where(weights.sum(0) > 0, weights, claims)
    own = limit * fraction(weights, weights.sum(0))
    cut = minimum(first, own), minimum(second, positive(own - first))
    fits = total <= limit + _ROUNDING * maximum(limit, 1.0)
    return [
        where(fits, asked * fitting(total, limit), granted)
        for asked, granted in zip((first, second), cut, strict=True)
    ]


def ration(rules: Rules, state: State, plan: Plan) -> Plan:
    """Turn requests into grants. Solar goes before purchases, and draws for load before sales."""
    (room, stock), sell = battery_limits(rules, state.soc), plan.sell
    if rules.allocation == "credit-literal":
        nothing = jnp.zeros_like(sell)
        solar, buy = share_literally(plan.solar, plan.buy, room, state.credit)
        draw, _ = share_literally(plan.draw, nothing, stock, state.credit)
        if rules.may_sell:
            sell, _ = share_literally(sell, nothing, positive(stock - draw.sum(0)), state.credit)
    else:
        solar = share(rules, plan.solar, room, state.credit)
        buy = share(rules, plan.buy, positive(room - plan.solar.sum(0)), None)
        draw = share(rules, plan.draw, stock, state.credit)
        if rules.may_sell:
            sell = share(rules, sell, positive(stock - plan.draw.sum(0)), state.credit)
    return plan._replace(solar=solar, buy=buy, draw=draw, sell=sell)


# The grid


def connect(rules: Rules, now: Slot, plan: Plan, least_charging: Array) -> Plan:
    """Cut a plan to the connection's limits: first purchases, then cars that could wait."""
    load, spilled = at_own_meter(now, plan)
    room = now.import_limit + ((spilled + plan.sell).sum(0) if rules.shared else 0.0)
    if rules.charger_kwh:
        optional = minimum(plan.car - least_charging, load)
        kept = fitting(optional.sum(0), positive(room - (load - optional).sum(0)))
        plan = plan._replace(car=plan.car - (1 - kept) * optional)
        load = load - (1 - kept) * optional
    buy = plan.buy * fitting(plan.buy.sum(0), positive(room - load.sum(0)))
    # Energy that nobody would take stays in the battery.
    outlet = now.export_limit + ((load + buy).sum(0) if rules.shared else 0.0)
    sell = plan.sell * fitting(plan.sell.sum(0), positive(outlet - spilled.sum(0)))
    return plan._replace(buy=buy, sell=sell)


def period_end(rules: Rules, slot: Array) -> Array:
    """The slot after the last of this billing period. The episode's end cuts a period short."""
    return minimum((slot // rules.billing_slots + 1) * rules.billing_slots, rules.episode_slots)


def peak_rate(rules: Rules, slot: Array) -> Array:
    """Money for each kWh by which a slot raises the peak. A short period is charged pro rata."""
    length = period_end(rules, slot) - slot // rules.billing_slots * rules.billing_slots
    return rules.peak_price / rules.slot_hours * length / rules.billing_slots


def meter(rules: Rules, now: Slot, plan: Plan, slot: Array, peak_kwh: Array) -> Metered:
    """(1), extended to a shared meter, limits and a peak charge. Everything divides pro rata."""
    load, spilled = at_own_meter(now, plan)
    given, nothing = spilled + plan.sell, jnp.zeros_like(load)
    # Behind a shared meter, the lesser of what is asked and what is given stays in the street.
    local = minimum((load + plan.buy).sum(0), given.sum(0)) if rules.shared else 0.0
    served = load * fitting(load.sum(0), now.import_limit + local) if rules.connected else load
    delivered = served + plan.buy
    from_neighbours = delivered * fraction(local, delivered.sum(0)) if rules.shared else nothing
    to_neighbours = given * fraction(local, given.sum(0)) if rules.shared else nothing
    exported = given - to_neighbours
    if rules.connected:  # Solar beyond the export limit is curtailed.
        exported = exported * fitting(given.sum(0) - local, now.export_limit)
    imported = positive(delivered.sum(0) - local)

    bill = now.price * (delivered - from_neighbours) - now.export_price * exported
    if rules.connected:
        bill += rules.lost_load_price * (load - served)
    if rules.shared:
        gain = now.price - rules.local_fee - now.export_price
        local_price = now.export_price + rules.sellers_share * gain
        bill += (local_price + rules.local_fee) * from_neighbours - local_price * to_neighbours
    peak_charge = nothing
    if rules.peak_price:
        rise = peak_rate(rules, slot) * positive(imported - peak_kwh)
        peak_charge = delivered * fraction(rise, delivered.sum(0))
    bill += peak_charge + rules.wear * (plan.draw + plan.sell)
    flows = served, load - served, spilled, exported, from_neighbours, to_neighbours
    return Metered(*flows, peak_charge, bill, imported)


def next_peak(rules: Rules, slot: Array, peak_kwh: Array, imported: Array) -> Array:
    return where((slot + 1) % rules.billing_slots == 0, 0.0, maximum(peak_kwh, imported))


# The market


def posted_value(rules: Rules, soc: Array) -> Array:
    """The paper's value of a stored kWh, which falls in a line as the battery fills."""
    return rules.line_top - rules.line_slope * soc


def transfers(rules: Rules, now: Slot, state: State, asked: Plan, plan: Plan) -> Array:
    """What each household pays for its flows at the posted value, less its part of the takings."""
    value, price, export_price = posted_value(rules, state.soc), now.price, now.export_price
    if rules.connected:
        price = where(now.import_limit == 0, rules.lost_load_price, price)
        export_price = where(now.export_limit > 0, export_price, 0.0)
    earned = minimum(value * rules.eta_charge, price)
    for_a_draw = value * rules.eta_discharge
    for_a_sale = maximum(for_a_draw, export_price - rules.wear)
    if rules.settlement == "market" and not rules.shared:  # Rationed draws cost the grid's price.
        _, stock = battery_limits(rules, state.soc)
        slack, from_grid = _ROUNDING * maximum(stock, 1.0), at_own_meter(now, plan)[0].sum(0)
        used_up = (plan.draw.sum(0) >= stock - slack) & (from_grid > slack)
        rationed = (asked.draw.sum(0) > stock + slack) | used_up
        for_a_draw = where(rationed, price - rules.wear, for_a_draw)
    paid = for_a_draw * plan.draw + for_a_sale * plan.sell - earned * (plan.solar + plan.buy)
    return paid - paid.mean(0)


# The slot


def idle_plan(rules: Rules, now: Slot, state: State) -> Plan:
    """What savings are measured from: no battery, no shedding, and cars that charge at once."""
    plan = Plan(*[jnp.zeros_like(now.pv)] * len(Plan._fields))
    if not rules.charger_kwh:
        return plan
    least, most = car_range(rules, state.idle_car_need, state.car_slots_left)
    plan = plan._replace(car=most)
    return connect(rules, now, plan, least) if rules.connected else plan


def keep_accounts(rules: Rules, state: State, plan: Plan, shed: Array) -> State:
    """The charge (7), the allowance (6), its queue (18), the credits (30) and the balances."""
    put, taken = plan.solar + plan.buy, plan.draw + plan.sell
    soc = state.soc + charge_change(rules, put.sum(0), taken.sum(0))
    if rules.settlement == "accounts":
        state = state._replace(balance=positive(state.balance + charge_change(rules, put, taken)))
    return state._replace(
        soc=jnp.clip(soc, rules.soc_min, rules.soc_max),  # Rounding must not break (9).
        allowance=state.allowance - shed + state.beta,
        queue=positive(state.queue - state.beta) + shed,
        credit=state.credit + put - taken,
    )


def play(
    rules: Rules, now: Slot, state: State, action: dict[str, Array]
) -> tuple[State, dict[str, Array]]:
    """Play one slot. Returns the next state, and each household's report with its "reward"."""
    asked, shed = requests(rules, now, state, action)
    plan = ration(rules, state, asked)
    if rules.connected:
        plan = connect(rules, now, plan, car_range(rules, state.car_need, state.car_slots_left)[0])
    metered = meter(rules, now, plan, state.slot, state.peak_kwh)
    discomfort = now.alpha * plan.shed**2 / rules.slot_hours  # (5)
    transfer = jnp.zeros_like(discomfort)
    if rules.settlement in MARKETS:
        transfer = transfers(rules, now, state, asked, plan)
    reward = -(metered.bill + discomfort + transfer)  # (13)

    after, idle = keep_accounts(rules, state, plan, shed), idle_plan(rules, now, state)
    if rules.saving_reward:
        without = meter(rules, now, idle, state.slot, state.idle_peak_kwh)
        reward += without.bill
        peak = next_peak(rules, state.slot, state.idle_peak_kwh, without.imported)
        after = after._replace(idle_peak_kwh=peak)
    if rules.peak_price:
        peak = next_peak(rules, state.slot, state.peak_kwh, metered.imported)
        after = after._replace(peak_kwh=peak, last_import_kwh=metered.imported)
    if rules.charger_kwh:
        after = count_down(after, plan.car, idle.car)

    report = metered._asdict() | {
        "pv": now.pv,
        "demand_max": now.demand_max,
        "demand_min": now.demand_min,
        "alpha": now.alpha,
        "load": now.demand_max - plan.shed,
        "grid_to_battery": plan.buy,
        "solar_to_battery": plan.solar,
        "discharge": plan.draw,
        "sold": plan.sell,
        "car_kwh": plan.car,
        "discomfort": discomfort,
        "credit": after.credit,
        "balance": after.balance,
        "transfer": transfer,
        "beta": state.beta,
        "qos_excess": positive(shed - state.allowance) * (not rules.enforce_qos),
        "shed_excess": shed - state.beta,
        "reward": reward,
    }
    return after._replace(slot=state.slot + 1), report

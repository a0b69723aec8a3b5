"""Bills in pandas and least costs in cvxpy, with none of the model's or the planners' code."""

from collections import namedtuple
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd

DAYS = {"weekdays": range(5), "weekend": (5, 6), None: range(7)}


def _is_open(charge, moment, holidays):
    day = 6 if str(moment.date()) in holidays else moment.weekday()
    hours = charge.weekend_hours if day > 4 and charge.weekend_hours is not None else charge.hours
    if day not in DAYS[charge.days] or moment.month not in (charge.months or range(1, 13)):
        return False
    now = f"{moment:%H:%M}"
    ranges = ["00:00-24:00"] if hours is None else [hours] if isinstance(hours, str) else hours
    return any(
        start <= now < end if start < end else now >= start or now < end
        for start, end in (one.split("-") for one in ranges)
    )


def _length(moment, unit):
    """Of the month or the day, in hours."""
    period = moment.tz_localize(None).to_period(unit)
    start, end = (edge.start_time.tz_localize(moment.tz) for edge in (period, period + 1))
    return (end - start) / pd.Timedelta(hours=1)


def _months(charge, stamps, hours, holidays):
    """For each month: its number, the part that is played, and each day's matrix from kWh to kW."""
    minutes = int(max(charge.minutes or 0, hours * 60))
    local = stamps.tz_localize(None)
    slots = pd.DataFrame({"month": local.to_period("M"), "day": local.date})
    starts = local.floor(f"{minutes}min")
    slots["interval"] = ((local == starts) | (starts != np.roll(starts, 1))).cumsum()
    for month, of_month in slots.groupby("month"):
        days = []
        for _, of_day in of_month.groupby("day"):
            rows = []
            for _, interval in of_day.groupby("interval"):
                inside = pd.date_range(
                    starts[interval.index[0]], periods=minutes // 15, freq="15min"
                )
                if all(_is_open(charge, moment, holidays) for moment in inside):
                    rows.append(slots.index.isin(interval.index) * 60 / minutes)
            days.append(np.array(rows or [np.zeros(len(slots))]))
        part = len(of_month) * hours / _length(stamps[of_month.index[0]], "M")
        yield month.month, part * (month.month in (charge.months or range(1, 13))), days


def fixed_bill(metering, stamps, hours):
    """Of one meter."""
    a_month = sum(hours / _length(moment, "M") for moment in stamps) * metering.fixed_a_month
    return a_month + sum(hours / _length(moment, "D") for moment in stamps) * metering.fixed_a_day


def demand_bill(charge, kwh, stamps, hours, holidays=()):
    bill, earlier = 0.0, []
    for month, part, days in _months(charge, stamps, hours, holidays):
        peaks = sorted((day @ kwh).max() for day in days)
        demand = sum(peaks[-charge.daily_peaks :]) / charge.daily_peaks
        ratchet = charge.ratchet_share * max(earlier[-charge.ratchet_months :], default=0)
        kw = max(demand, charge.least_kw, ratchet)
        earlier.append(demand)
        step = next((money for up_to, money in charge.steps if kw <= up_to), 0)
        bill += part * (np.broadcast_to(charge.price, 12)[month - 1] * kw + step)
    return bill


def _demand_costs(charge, imported, stamps, hours, holidays):
    """The convex cost, and for each month with steps the ways to meet one: (money, limits)."""
    cost, ways, earlier = 0.0, [], []
    for month, part, days in _months(charge, stamps, hours, holidays):
        peaks = cp.hstack([*(cp.max(day @ imported) for day in days), np.zeros(charge.daily_peaks)])
        demand = cp.sum_largest(peaks, charge.daily_peaks) / charge.daily_peaks
        ratchets = (charge.ratchet_share * past for past in earlier[-charge.ratchet_months :])
        kw = cp.maximum(demand, charge.least_kw, *ratchets)
        earlier.append(demand)
        cost += part * np.broadcast_to(charge.price, 12)[month - 1] * kw
        if charge.steps:
            ways.append([(part * money, kw <= min(up_to, 1e4)) for up_to, money in charge.steps])
    return cost, ways


Store = namedtuple("Store", "household first kwh power feed limits cost")


def _cars(cars, hours):
    """Each session, by the charge that its car has gained since it came."""
    for household, arrives, leaves, kwh, *charger in cars.sessions if cars else ():
        kw, feed_kw, spare, efficiency, wear = (
            value[int([*charger, household][0])] if np.ndim(value) else value
            for value in (
                cars.charger_kw,
                cars.feed_kw,
                cars.spare_kwh,
                cars.feed_efficiency,
                cars.wear_per_kwh,
            )
        )
        stay = int(leaves - arrives)
        taken, fed = (cp.Variable(stay, nonneg=True) for _ in range(2))
        gained, need = cp.cumsum(taken - fed / efficiency), min(kwh, kw * hours * stay)
        limits = [taken <= kw * hours, fed <= feed_kw * hours]
        limits += [gained >= -spare, gained <= need, gained[-1] == need]
        sizes = kw * hours, feed_kw * hours
        yield Store(int(household), int(arrives), taken - fed, *sizes, limits, wear * cp.sum(fed))


def _devices(env, hours):
    """Each household's own of each. A shortfall must be dear, since here it can be chosen."""
    world = env.unwrapped.world
    uses, n = world.of_the_devices(0)[1], world.config.scenario.n_households
    for (kind, device), i in product(
        enumerate(world.config.scenario.devices), range(uses.shape[2])
    ):
        keys = "capacity_kwh power_kw feed_kw feed_efficiency loss_an_hour initial_soc wear_per_kwh"
        capacity, kw, feed_kw, efficiency, loss, soc, wear, price = (
            np.broadcast_to(getattr(device, key), n)[i]
            for key in [*keys.split(), "shortfall_price"]
        )
        if not capacity:
            continue
        use, gain = uses["kwh"][:, kind, i], uses["efficiency"][:, kind, i]
        taken, fed, short, lost, level = (cp.Variable(len(use), nonneg=True) for _ in range(5))
        before = cp.hstack([soc * capacity, level[:-1]])
        stored = cp.multiply(gain, taken) - fed / efficiency
        limits = [level == (1 - loss) ** hours * before + stored - use + short - lost]
        limits += [level <= capacity, taken <= kw * hours, fed <= feed_kw * hours]
        limits += [lost <= (-use).clip(0)]
        cost = wear * cp.sum(fed) + price * cp.sum(short)
        yield Store(i, 0, taken - fed, kw * hours, feed_kw * hours, limits, cost)


def least_cost(env, seed=0):
    """It is exact where the cost is convex: exports are unpaid, or no load can be shed.

    Every choice of steps is tried. The episode must be measured data, in order.
    """
    env.reset(seed=seed)
    world = env.unwrapped.world
    config = world.config
    battery, metering, hours = config.battery, config.scenario.metering, config.slot_hours
    window, betas = world.inputs(0, 0, config.episode_slots), world.state.accounts["beta"][0]
    homes, grid = window.homes[:, 0], window.grid[:, 0]
    slots, flexible = len(grid), homes["demand_max"] - homes["demand_min"]
    part, from_grid, spilled, solar, draw = (
        cp.Variable(homes.shape, nonneg=True) for _ in range(5)
    )
    buy, sell, local, imported, exported, unserved, curtailed = (
        cp.Variable(slots, nonneg=True) for _ in range(7)
    )
    shed = cp.multiply(flexible, part)
    load = homes["demand_max"] - shed
    stores = [*_cars(config.scenario.cars, hours), *_devices(env, hours)]
    of_stores, most_taken, most_fed, wear = 0, *np.zeros((2, *homes.shape)), 0
    for household, first, kwh, power, feed, _, own_cost in stores:
        times, whose = np.eye(slots)[:, first : first + kwh.size], np.eye(len(betas))[[household]]
        of_stores, wear = (
            of_stores + cp.reshape(times @ kwh, (slots, 1), "C") @ whose,
            wear + own_cost,
        )
        most_taken[first : first + kwh.size, household] += power
        most_fed[first : first + kwh.size, household] += feed
    net = homes["demand_max"] - homes["pv"] + most_taken
    put, taken = cp.sum(solar, axis=1) + buy, cp.sum(draw, axis=1) + sell
    gained, lost = battery.charge_efficiency * put, taken / battery.discharge_efficiency
    before = config.initial_soc + cp.cumsum(gained - lost) - gained + lost
    limits = [
        part <= 1,
        cp.cumsum(part, axis=0) <= np.outer(np.arange(1, slots + 1), betas),
        *(limit for store in stores for limit in store.limits),
        load + of_stores - homes["pv"] == draw + from_grid - solar - spilled,
        # Where a home cannot be short of solar, it has no use for the battery or the grid.
        draw + from_grid <= net.clip(0),
        solar + spilled
        <= (homes["pv"] + most_fed - homes["demand_max"] + flexible * (betas > 0)).clip(0),
        cp.sum(from_grid, axis=1) + buy == local + imported + unserved,
        cp.sum(spilled, axis=1) + sell == local + exported + curtailed,
        imported <= grid["import_limit"].clip(max=1e4),
        exported <= grid["export_limit"].clip(max=1e4),
        unserved <= (net.clip(0).sum(axis=1) - grid["import_limit"]).clip(0),
        put <= config.rules[0]["charge_max"],
        taken <= config.rules[0]["discharge_max"],
        before + gained <= battery.max_soc * battery.capacity_kwh,
        before - lost >= battery.min_soc * battery.capacity_kwh,
    ]
    for flow, allowed in (
        (buy, battery.may_buy),
        (sell, battery.may_sell),
        (local, metering.shared),
    ):
        limits += [] if allowed else [flow == 0]
    cost = grid["price"] @ imported - grid["export_price"] @ exported
    cost += metering.local_fee * cp.sum(local) + battery.wear_per_kwh * cp.sum(taken) + wear
    cost += (config.typical.lost_load_price or 0) * cp.sum(unserved)
    cost += cp.sum(cp.multiply(homes["alpha"] / hours, cp.square(shed)))
    period = metering.billing_days * config.slots_a_day
    for first in range(0, slots if metering.peak_price else 0, period):
        share = min(period, slots - first) / period
        cost += metering.peak_price * share * cp.max(imported[first : first + period]) / hours
    ways = []
    if metering.demand_charges or metering.fixed_a_month or metering.fixed_a_day:
        dates = config.dated(world.keys[0])[1]
        first = pd.Timestamp(dates.floored("m")[0]).tz_localize(dates.zone)
        stamps = pd.date_range(first, periods=slots, freq=pd.Timedelta(hours=hours))
        cost += fixed_bill(metering, stamps, hours) * (1 if metering.shared else len(betas))
    for charge in metering.demand_charges:
        convex, own = _demand_costs(charge, imported, stamps, hours, metering.holidays)
        cost, ways = cost + convex, ways + own
    return min(
        cp.Problem(cp.Minimize(cost), limits + [limit for _, limit in steps]).solve(
            cp.CLARABEL, canon_backend="SCIPY"
        )
        + sum(money for money, _ in steps)
        for steps in product(*ways)
    )

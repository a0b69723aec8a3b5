"""An episode's least cost written out for cvxpy, home by home, with none of the planners' code."""

import cvxpy as cp
import numpy as np


def least_cost(env, seed=0):
    """It is exact where the cost is convex: exports are unpaid, or no load can be shed."""
    env.reset(seed=seed)
    world = env.unwrapped.world
    config = world.config
    battery, metering, hours = config.battery, config.scenario.metering, config.slot_hours
    window, betas = world.inputs(0, 0, config.episode_slots), world.state.accounts["beta"][0]
    homes, grid = window.homes[:, 0], window.grid[:, 0]
    slots, flexible = len(grid), homes["demand_max"] - homes["demand_min"]
    part, from_grid, spilled, solar, draw, own, car = (
        cp.Variable(homes.shape, nonneg=True) for _ in range(7)
    )
    buy, sell, local, imported, exported, unserved, curtailed = (
        cp.Variable(slots, nonneg=True) for _ in range(7)
    )
    shed = cp.multiply(flexible, part)
    load = homes["demand_max"] - shed
    cars, plugged_in, deadlines = config.scenario.cars, np.zeros(homes.shape), []
    for household, arrives, leaves, kwh in cars.sessions if cars else ():
        stay = slice(int(arrives), int(leaves)), int(household)
        plugged_in[stay] = cars.charger_kw * hours
        deadlines.append(cp.sum(car[stay]) == min(kwh, plugged_in[stay].sum()))
    net = homes["demand_max"] - homes["pv"] + plugged_in
    put, taken = cp.sum(solar, axis=1) + buy, cp.sum(draw, axis=1) + sell
    gained, lost = battery.charge_efficiency * put, taken / battery.discharge_efficiency
    before = config.initial_soc + cp.cumsum(gained - lost) - gained + lost
    limits = [
        part <= 1,
        cp.cumsum(part, axis=0) <= np.outer(np.arange(1, slots + 1), betas),
        car <= plugged_in,
        *deadlines,
        load + car == own + draw + from_grid,
        homes["pv"] == own + solar + spilled,
        # Where a home cannot be short of solar, it has no use for the battery or the grid.
        draw + from_grid <= net.clip(0),
        own >= np.minimum(homes["pv"], homes["demand_max"] - flexible * (betas > 0)),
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
    cost += metering.local_fee * cp.sum(local) + battery.wear_per_kwh * cp.sum(taken)
    cost += (config.typical.lost_load_price or 0) * cp.sum(unserved)
    cost += cp.sum(cp.multiply(homes["alpha"] / hours, cp.square(shed)))
    period = metering.billing_days * config.slots_a_day
    for first in range(0, slots if metering.peak_price else 0, period):
        share = min(period, slots - first) / period
        cost += metering.peak_price * share * cp.max(imported[first : first + period]) / hours
    return cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL, canon_backend="SCIPY")

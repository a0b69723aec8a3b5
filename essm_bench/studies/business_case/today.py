"""What the households pay under the tariff and the meters that they have today."""

from dataclasses import replace
from typing import Any

import numpy as np

from essm_bench.scoring.entry import entrant
from essm_bench.scoring.play import prepare, stretches, unsettled
from essm_env.config import Config, changed
from essm_env.engine.world import episode_keys, seeded
from essm_env.model.demand import Billing
from essm_env.model.entries import ROW
from essm_env.model.metering import Metering, Today
from essm_env.model.records import Floats
from essm_env.observed.metrics import idle_bills


def yearly_bills(config: Config, today: Today, seed: int) -> Floats:
    """Each household's, with no battery and no control of cars or devices, scaled to 365 days."""
    scenario, key = config.scenario, episode_keys([seeded(seed)])[0]
    options = unsettled(vars(config.options)) | {"scenario": scenario}
    played = list(stretches(prepare(entrant("no-battery"), options, [seed])))
    reports = np.concatenate([stretch.reports[:, 0] for stretch in played])
    grid = np.concatenate([stretch.grid[:, 0] for stretch in played])
    net = reports[:, ROW["demand_max"]] - reports[:, ROW["pv"]]
    shortfalls: Any = 0.0
    if config.devices.size:
        net, shortfalls = (
            net + reports[:, ROW["idle_device_kwh"]],
            reports[:, ROW["idle_discomfort"]],
        )
    for name, prices in (("price", today.price), ("export_price", today.export_price)):
        if prices is not None:
            grid[name] = np.asarray(prices)[config.dated(key)[0]] if np.ndim(prices) else prices
    grid["export_price"] = grid["export_price"].clip(0)

    charges = {name: getattr(today, name) for name in ("fixed_a_month", "fixed_a_day")}
    charges |= {"demand_charges": today.demand_charges, "holidays": scenario.metering.holidays}
    meter = changed(config, scenario=replace(scenario, metering=Metering(True, **charges)))
    if today.shared:
        bills = idle_bills(meter, net, grid, meter.billing(key))
    else:  # Each home is a community of one, with an equal part of the connection.
        meter.rules["households"], n = 1, config.n_households
        terms, demands = meter.billing(key)
        terms["fixed"] *= n
        grid["import_limit"] /= n
        grid["export_limit"] /= n
        each = Billing(terms[:, None], np.tile(demands, (n, 1)))
        bills = idle_bills(meter, net[..., None], grid[:, None], each)[..., 0]
    return np.asarray(
        (bills + shortfalls).sum(axis=0) * 365 * config.slots_a_day / config.episode_slots
    )

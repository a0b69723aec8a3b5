"""What each household would pay with no battery and no control, on some tariff and meters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from essm_bench.scoring.dividing import DemandMeter
from essm_bench.scoring.months import Month
from essm_env.config import Config, changed
from essm_env.model.demand import Billing, rates_over
from essm_env.model.grid import Exchange, Rates, grid_cost, rates_for
from essm_env.model.metering import Metering, Today
from essm_env.model.records import Floats
from essm_env.model.report import idle_bill


class Unchanged(NamedTuple):
    bills: Floats  # of each member, with its share of the common things'
    demand_charges: float  # the part of their sum that is for peaks
    import_kw: Floats  # of all together, in each slot


class DoingNothing:
    """One episode's months in turn, under `today`'s tariff if that is given, or the scenario's.

    With `alone`, every household has a meter of its own, and an equal part of the connection.
    """

    def __init__(self, config: Config, key: int, alone: bool, today: Today | None = None) -> None:
        metering = config.scenario.metering
        if today:
            charges = {name: getattr(today, name) for name in ("fixed_a_month", "fixed_a_day")}
            charges |= {"demand_charges": today.demand_charges, "holidays": metering.holidays}
            metering = Metering(True, **charges)
        scenario = replace(
            config.scenario, metering=replace(metering, shared=metering.shared or alone)
        )
        self._config, self._today = changed(config, scenario=scenario, settlement="none"), today
        self._terms, demands = self._config.billing(key)
        self._meter = None if alone else DemandMeter(self._config)
        self._own_demands = np.tile(demands, (config.n_households * alone, 1))

    def month(self, month: Month) -> Unchanged:
        config, grid, net = self._config, month.grid.copy(), month.idle_net()
        for name in ("price", "export_price"):
            if (prices := getattr(self._today, name, None)) is not None:
                grid[name] = np.asarray(prices)[month.data_rows] if np.ndim(prices) else prices
        grid["export_price"] = grid["export_price"].clip(0)
        rules, terms, n = config.rules.copy()[0], self._terms[month.slots].copy(), net.shape[1]
        if self._meter:
            flows = Exchange(net.clip(0).sum(axis=1), 0.0, (-net).clip(0).sum(axis=1), 0.0)
            rates = rates_for(grid_cost(rules, grid), flows, rules["sellers_share"])
            imported = rates.imported_kwh
            demands = self._meter.month(terms, month.dates, imported, net)
            peaks = sum((demand.parts for demand in demands), np.zeros(n))
            energy = idle_bill(Rates._make(np.expand_dims(rate, -1) for rate in rates), net)
            fixed: Floats = np.full(n, terms["fixed"].sum())
            fixed = config.owners.evened(fixed) if rules["shared"] else fixed
            bills = energy.sum(axis=0) + peaks + fixed
        else:  # Each is a community of one.
            rules["households"], terms["fixed"] = 1, n * terms["fixed"]
            grid["import_limit"] /= n
            grid["export_limit"] /= n
            flows = Exchange(net.clip(0), 0.0, (-net).clip(0), 0.0)
            billing = Billing(terms[:, None], self._own_demands)
            rates = rates_over(rules, grid[:, None], flows, billing)
            imported, bills = rates.imported_kwh.sum(axis=1), idle_bill(rates, net).sum(axis=0)
            peaks = rates.peak * rates.delivered_kwh + rates.standing
        return Unchanged(
            config.owners.by_member(bills), float(peaks.sum()), imported / config.slot_hours
        )

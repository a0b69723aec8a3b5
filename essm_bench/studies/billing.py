"""A policy's bill for each month, item by item."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from essm_bench.reporting.bills import Bills, Item
from essm_bench.scoring.entry import entrant
from essm_bench.scoring.play import blaming, evaluation_options, prepare, stretches
from essm_env import load_scenario
from essm_env.config import Config
from essm_env.engine.world import episode_keys, seeded
from essm_env.model.demand import booked_along
from essm_env.model.entries import REPORT
from essm_env.model.grid import Exchange, fraction, grid_cost, rates_for
from essm_env.model.metering import has_fixed_charge
from essm_env.model.records import Floats, Records
from essm_env.scenarios.billing import interval_minutes, label_of, months_of
from essm_env.scenarios.dates import Dates


def bills(policy: Any = "no-battery", seed: int = 0, **options: Any) -> Bills:
    """Each calendar month's bill, item by item, with each demand and the time that set it.

    The items sum to the `bill` of `compare`. With separate meters they are sums over the homes.

    Args:
        policy: Anything that `compare` takes as one.
        seed: The episode.
        **options: The environment's. All of measured data is played, unless `split` is given.
    """
    scenario = load_scenario(options.get("scenario", "paper"))
    split = options.get("split") or ("all" if scenario.source.measured else None)
    who, options = (
        entrant(policy),
        evaluation_options(options | {"scenario": scenario, "split": split}),
    )
    config, key = Config(**options), episode_keys([seeded(seed)])[0]

    def play() -> list[tuple[Floats, Records]]:
        played = stretches(prepare(who, options, [seed]))
        return [(part.reports[:, 0].sum(axis=2), part.grid[:, 0]) for part in played]

    sums, grid = map(np.concatenate, zip(*blaming(who, play), strict=True))
    total = dict.fromkeys(REPORT, 0 * sums[:, 0]) | dict(zip(REPORT, sums.T, strict=False))
    by_kwh = _by_the_kwh(config, total, grid)
    booked = booked_along(config.billing(key), by_kwh["Imports"][0])
    rows, dates = config.dated(key)
    months, items = months_of(rows, dates), []
    for own in (months == month for month in range(months[-1] + 1)):
        own_dates = dates.at(own)
        month, days = str(own_dates.floored("M")[0]), own.sum() / config.slots_a_day
        items += [
            Item(month, name, float(kwh[own].sum()), "kWh", "", float((kwh * price)[own].sum()))
            for name, (kwh, price) in by_kwh.items()
            if name == "Imports" or (kwh * price).any()
        ]
        items += _demands(config, month, booked[own], own_dates)
        if has_fixed_charge(scenario.metering):
            fixed = float(total["fixed_charge"][own].sum())
            items.append(Item(month, "Fixed charges", float(days), "days", "", fixed))
    return Bills(scenario.name, who.label, scenario.currency, items, scenario.notes)


def _by_the_kwh(
    config: Config, total: dict[str, Floats], grid: Records
) -> dict[str, tuple[Floats, Any]]:
    """Each item's kWh in each slot, and their price."""
    rules, given = config.rules[0], total["spilled"] + total["sold"]
    load, bought = total["grid_to_load"] + total["unserved"], total["grid_to_battery"]
    flows = Exchange(load, bought, total["spilled"], total["sold"])
    rates = rates_for(grid_cost(rules, grid), flows, 0.0)
    return {
        "Imports": (rates.imported_kwh, grid["price"]),
        "Exports": (given * rates.exported, -grid["export_price"]),
        "Fee between neighbours": (total["from_neighbours"], rules["local_fee"]),
        "Unserved load": (total["unserved"], rules["lost_load_price"]),
        "Battery wear": (total["discharge"] + total["sold"], rules["wear"]),
        "Wear of cars and devices": (
            total["fed_kwh"],
            fraction(total["device_wear"], total["fed_kwh"]),
        ),
    }


def _demands(config: Config, month: str, booked: Records, dates: Dates) -> Iterator[Item]:
    """One month's. A `peak_price` keeps its own periods, so it has what was booked in the month."""
    metering, slot_minutes = config.scenario.metering, config.scenario.slot_minutes
    money = (booked["standing"] + booked["caused"]).sum(axis=0).tolist()
    for c, charge in enumerate(metering.demand_charges):
        own, length = booked[:, c], interval_minutes(charge, slot_minutes)
        kw, set_at = own["billed_kw"][-1], _highest(own, dates, charge.daily_peaks, length)
        if kw > own["demand_kw"][-1]:
            set_at = "the least that is billed" if kw == charge.least_kw else "the ratchet"
        if kw or money[c]:
            yield Item(month, label_of(charge, c + 1), float(kw), "kW", set_at, money[c])
    if metering.peak_price:
        own = booked[:, -1]
        kw, set_at = float(own["interval_kw"].max()), _highest(own, dates, 1, slot_minutes)
        yield Item(month, "Peak charge", kw, "kW", set_at, money[-1])


def _highest(booked: Records, dates: Dates, count: int, length: int) -> str:
    """When the intervals began that hold so many highest daily peaks."""
    order = np.argsort(-booked["interval_kw"].round(9), kind="stable")
    of_each_day = np.sort(np.unique(dates.minutes[order] // 1440, return_index=True)[1])
    peaks = [slot for slot in order[of_each_day[:count]] if booked["interval_kw"][slot] > 0]
    starts = Dates(np.sort(dates.minutes[peaks]) // length * length).floored("m")
    return ", ".join(str(start).replace("T", " ") for start in starts)

"""Proposition 2, tested where its assumption holds: on inputs that are i.i.d. over time."""

from typing import Any

import numpy as np

from baselines.rules.lyapunov import paper_bound
from essm_bench.scoring.entry import Entrant
from essm_bench.studies.matches import arrange, play_matches
from essm_bench.workers import Workers
from essm_env import Battery, Scenario
from essm_env.config import Config
from essm_env.engine.world import episode_keys, seeded

V_FRACTIONS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)
CAPACITIES_KWH = (45.0, 90.0, 180.0, 360.0)
# The paper's rate at 45 kWh, held as the capacity grows. Otherwise B would grow faster than V.
RATE_KW = 6.75


def iid_scenario(days: int, capacity_kwh: float) -> Scenario:
    """Slots of the paper's scenario, each drawn anew from a year of them."""
    year = Config().inputs(episode_keys([seeded(0)]), 0, 365 * 24)
    slots = np.random.default_rng(0).integers(365 * 24, size=days * 24)
    homes, price = year.homes[slots, 0], year.grid["price"][slots, 0]
    return Scenario.from_arrays(
        homes["demand_max"],
        homes["pv"],
        price,
        name="i.i.d.",
        battery=Battery(capacity_kwh, RATE_KW, RATE_KW),
        published=False,
        alpha=(1.5, 3.5),
        splits=["train"] * len(price),
    )


def study(days: int, workers: Workers) -> list[dict[str, Any]]:
    """Cost a slot of `central` and the oracle, and the bound: by V at 90 kWh, and by capacity."""
    matches, rows = [], list[dict[str, Any]]()
    points = [("V", 90.0, part) for part in V_FRACTIONS] + [
        ("capacity", c, 1) for c in CAPACITIES_KWH
    ]
    scenarios = {capacity: iid_scenario(days, capacity) for capacity in CAPACITIES_KWH}
    for over, capacity, part in points:
        options = {"scenario": scenarios[capacity], "qos": "track"}
        V = part * (Config(**options).v_max or 0)
        policies = [Entrant(name, name, {"V": V}) for name in ("central", "credit")]
        matches.append(arrange(policies, range(1), True, options))
        rows.append({"over": over, "capacity": capacity, "V": V})
    for row, match, played in zip(rows, matches, play_matches(matches, workers), strict=True):
        first = played.results[0]
        bound = paper_bound(match.config, np.array(first["household_betas"]), row["V"])
        # The bound is on a long-run mean. A controller ends an episode with the battery part full,
        # where the oracle ends empty, so that energy counts at the least it would save.
        config = match.config
        worth = config.typical.price_min * config.battery.discharge_efficiency
        for result in played.results:
            left = result["final_soc_kwh"] - config.initial_soc
            row[result["policy"]] = (result["total_cost"] - worth * left) / result["slots"]
        row |= {"oracle": first["optimum"] / first["slots"]}
        row |= {"bound_printed": bound.printed, "bound_corrected": bound.corrected}
    return rows

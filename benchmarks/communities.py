"""Trains `fitted` with its defaults on six other communities, and compares it with `mpc`.

Usage: python benchmarks/communities.py CITYLEARN AEMO [NAME ...]

CITYLEARN is the folder of the CityLearn Challenge 2022, and AEMO that of the twelve monthly price
files for New South Wales in 2024. The communities were fixed before any was trained on.
"""

import sys
import tempfile
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agents.fitted.trainer import train
from agents.settings import Settings
from essm_bench import compare
from essm_env import Battery, Scenario
from essm_env.scenarios.citylearn import read_citylearn


def communities(citylearn: Path, aemo: Path) -> dict[str, Scenario]:
    data = read_citylearn(citylearn)
    files = sorted(aemo.glob("*.csv"))
    # From 1 February, which south of the equator is Fontana's August.
    spot = np.roll(pd.concat(map(pd.read_csv, files))["RRP"].to_numpy() / 1000, -31 * 288)

    def street(
        homes: list[int], weeks: range, minutes: int, price: Any, **options: Any
    ) -> Scenario:
        """Hourly energy is spread evenly over shorter slots. `price` maps the hour to a price."""
        rows, parts = slice(1 + 168 * weeks.start, 1 + 168 * weeks.stop), 60 // minutes
        load, solar = (
            table[rows, np.array(homes) - 1].repeat(parts, axis=0) / parts
            for table in (data.load_kwh, data.solar_kwh)
        )
        hours = np.arange(len(load)) / parts + 168 * weeks.start
        start = datetime(2016, 8, 1)
        return Scenario.from_arrays(
            load, solar, price(hours), slot_minutes=minutes, start=start, **options
        )

    def spot_price(hours: Any, minutes: int) -> Any:
        return spot.reshape(-1, minutes // 5).mean(axis=1)[: len(hours)]

    def seasonal(hours: Any) -> Any:
        peak = (hours % 24 >= 17) & (hours % 24 < 21) & (hours % 168 < 120)
        winter = (hours >= 13 * 168) & (hours < 35 * 168)
        return np.where(peak, np.where(winter, 0.55, 0.40), np.where(hours % 24 < 6, 0.12, 0.25))

    year = range(52)
    good: dict[str, Any] = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    return {
        "aemo-hourly": street(
            [1, 2, 3, 4, 5, 6, 8, 9], year, 60, lambda h: spot_price(h, 60), battery=Battery(60)
        ),
        "aemo-half-hourly-retail": street(
            [10, 11, 13, 16, 17],
            year,
            30,
            lambda h: spot_price(h, 30) + 0.1,
            export_price=0.04,
            battery=Battery(40, 15, 15, **good),
        ),
        "seasonal-tariff-wear": street(
            [2, 4, 6, 8, 10, 16],
            year,
            60,
            seasonal,
            published=True,
            battery=Battery(100, wear_per_kwh=0.04, **good),
        ),
        "flat-tariff-exports": street(
            [1, 3, 5, 9, 11, 13, 17],
            year,
            60,
            lambda h: 0 * h + 0.3,
            published=True,
            export_price=0.08,
            battery=Battery(35, 12, 12, **good),
        ),
        "one-home-quarter-hours": street(
            [17], range(26), 15, seasonal, published=True, battery=Battery(13.5, 5, 5, **good)
        ),
        "eight-weeks": street(
            [1, 5, 8, 11], range(32, 40), 30, seasonal, published=True, battery=Battery(30)
        ),
    }


if __name__ == "__main__":
    for name, scenario in communities(Path(sys.argv[1]), Path(sys.argv[2])).items():
        if name in (sys.argv[3:] or [name]):
            with tempfile.TemporaryDirectory() as folder:
                train(Settings(algorithm="fitted"), scenario, Path(folder))
                policies = {"fitted": folder, "mpc": "mpc", "no-battery": "no-battery"}
                scores = compare(policies, scenario=scenario, oracle=False)
            costs = scores.summary()["total_cost"].round(1).to_dict()
            differences = [scores.difference("fitted", "mpc", leftover=k) for k in (False, True)]
            print(name, costs, *(f"{d.mean:+.1f} +-{d.ci:.1f}" for d in differences), flush=True)

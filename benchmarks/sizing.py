"""`size` for a year of 20 homes, with no cached result, by slot length and by metering.

It needs `essm data fetch fontana`.
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import essm_bench
from essm_env import Battery, Metering, Scenario, load_scenario

PRICES: dict[str, Any] = {"battery_price": 300, "power_price": 150, "discount_rate": 0.04}


def street(slot_minutes: int) -> Scenario:
    """Fontana's 13 homes, and seven of them again a week later. Every other one has no solar."""
    data: Any = load_scenario("fontana").source
    load = np.c_[data.load, np.roll(data.load[:, :7], 168, axis=0)]
    solar = np.c_[data.solar, data.solar[:, :7]] * (np.arange(20) % 2)
    parts = 60 // slot_minutes
    return Scenario.from_arrays(
        load.repeat(parts, axis=0) / parts,
        solar.repeat(parts, axis=0) / parts,
        data.grid["price"].repeat(parts),
        export_price=0.07,
        published=True,
        slot_minutes=slot_minutes,
        battery=Battery(100, 50, 50, 0.95, 0.95),
    )


def cases() -> dict[str, Scenario]:
    peak = Metering(shared=True, peak_price=5)
    return {
        "hourly": street(60),
        "half-hourly": street(30),
        "quarter-hourly": street(15),
        "hourly, with a peak charge": replace(street(60), metering=peak),
    }


def measure(scenario: Scenario) -> str:
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("essm_bench.scoring.cells.cache_folder", return_value=Path(folder)),
    ):
        # A short case first compiles and loads the kernels.
        essm_bench.size(scenario, **PRICES, capacities=[50], hours=[2], episode_days=2)
        start = time.process_time()
        case = essm_bench.size(scenario, **PRICES)
        case.to_html(Path(folder, "size.html"))
        seconds = time.process_time() - start
    played = sum(not row["estimated"] for row in case.sizes)
    return f"{seconds:.0f} CPU s, {played} of {len(case.sizes)} sizes played. {case.verdict}"


if __name__ == "__main__":
    for name, scenario in cases().items():
        print(f"{name}: {measure(scenario)}", flush=True)

"""`size` for a year of some communities, with no cached result.

It needs `essm data fetch fontana`. An argument names a folder for the table.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from figures import Figures
from measuring import an_empty_cache

import essm_bench
from essm_env import Battery, Cars, Metering, Scenario, load_scenario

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


def co_op() -> Scenario:
    """Fifteen flats with no solar, a common roof and eight cars, behind one meter."""
    data: Any = street(60).source
    load, solar = np.zeros((2, len(data.load), 16))
    load[:, :15], solar[:, 15] = 0.4 * data.load[:, :15], data.solar[:, :12].sum(axis=1)
    return Scenario.from_arrays(
        load,
        solar,
        data.grid["price"],
        export_price=0.07,
        published=True,
        battery=Battery(100, 50, 50, 0.95, 0.95),
        metering=Metering(shared=True, peak_price=12),
        cars=Cars(share=0.5),
    )


def cases() -> dict[str, Scenario]:
    return {
        "20 homes, hourly": street(60),
        "20 homes, quarter-hourly": street(15),
        "15 flats and 8 cars, hourly, with a peak charge": co_op(),
    }


def measure(scenario: Scenario) -> list[Any]:
    with an_empty_cache() as folder:
        # A short case first compiles and loads the kernels.
        essm_bench.size(scenario, **PRICES, capacities=[50], hours=[2], episode_days=2)
        start = time.process_time()
        case = essm_bench.size(scenario, **PRICES)
        case.to_html(folder / "size.html")
        seconds = time.process_time() - start
    print(case.verdict, flush=True)
    return [seconds, sum(not row["estimated"] for row in case.sizes), len(case.sizes)]


if __name__ == "__main__":
    columns = {
        "Community": None,
        "CPU seconds": "{:.0f}",
        "Sizes played": "{}",
        "Sizes tried": "{}",
    }
    rows = [[name, *measure(scenario)] for name, scenario in cases().items()]
    out = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    Figures("sizing-time", "python benchmarks/sizing.py", columns, rows).show(out)

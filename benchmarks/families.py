"""Families of communities: the tuning of `mpc-lp`, what a context is worth, and the speed.

python benchmarks/families.py tuning [FOLDER]
python benchmarks/families.py context RUNS [FOLDER]
python benchmarks/families.py speed [FOLDER]

With FOLDER, the figures are stored there. RUNS holds the folders gradient, blind and one-battery.
Each is made by `essm train --scenario estate --algorithm gradient --seeds 3`, the second with
`--hide-context`, and the third with a `--vary` that has all of estate's ranges but the battery's.
"""

import sys
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from figures import Figures
from measuring import ID, Case, rates

from agents.validation import FIRST_SEED
from essm_bench import compare
from essm_bench.scoring.entry import Entrant
from essm_bench.studies.benchmark import SEEDS_3
from essm_env import load_scenario

COMMAND = "python benchmarks/families.py"
TUNING_SEEDS, COPIES = 8, 256
TRAINED = {
    "gradient": "The whole family, and it sees the context",
    "blind": "The whole family, with `--hide-context`",
    "one-battery": "One battery of 36 kWh and 12 kW; all else varies",
}


def tuning() -> Figures:
    grid = [*product((24, 48, 72), (10, 30)), (72, 5), (96, 10)]
    entrants = [
        Entrant(f"{hours} {days}", "mpc-lp", {"horizon_hours": hours, "history_days": days})
        for hours, days in grid
    ]
    options: dict[str, Any] = {"scenario": "estate", "split": "validation"}
    found = compare(entrants, seeds=TUNING_SEEDS, first_seed=FIRST_SEED, **options).summary()
    rows = [[hours, days, 100 * found["gap_to_oracle"][f"{hours} {days}"]] for hours, days in grid]
    columns: dict[str, str | None] = {"Horizon, hours": "{}", "History, days": "{}"}
    columns["Above the optimum, %"] = "{:.2f}"
    note = f"On {TUNING_SEEDS} validation communities."
    return Figures("estate-tuning", f"{COMMAND} tuning", columns, rows, note)


def context(runs: str) -> Figures:
    """Each method's median training seed, on the tests with small, middling and large batteries."""
    policies = {name: f"{runs}/{name}/seed-*" for name in TRAINED}
    found = compare(policies, seeds=SEEDS_3["estate"], scenario="estate", jobs=2)
    frame = pd.DataFrame(found.results)
    sizes = np.array([context["capacity_kwh"] for context in frame["context"]])
    groups = [sizes > 0, sizes < 30, (sizes >= 30) & (sizes < 55), sizes >= 55]

    def gap(method: str, chosen: Any) -> float:
        sums = frame[chosen].groupby("policy")[["total_cost", "optimum"]].sum()
        own = sums.loc[found.setting["training_seeds"][method]]
        return float(100 * median(own["total_cost"] / own["optimum"] - 1))

    rows = [[title, *(gap(name, group) for group in groups)] for name, title in TRAINED.items()]
    columns: dict[str, str | None] = {"`gradient`, trained on": None}
    columns |= dict.fromkeys(("All, %", "Under 30 kWh", "30 to 55 kWh", "Over 55 kWh"), "{:.1f}")
    note = "Costs above the optimum on protocol 3's tests. Each is the median of 3 training seeds."
    return Figures("estate-context", f"{COMMAND} context RUNS", columns, rows, note)


def _stepping(**options: Any) -> Case:
    """Whole episodes, so that drawing contexts and making inputs count."""
    envs: Any = gym.make_vec(ID, COPIES, **options)
    envs.action_space.seed(0)
    actions, slots = envs.action_space.sample(), envs.unwrapped.world.config.episode_slots + 1
    envs.reset(seed=10_000)

    def run() -> int:
        for _ in range(slots):
            envs.step(actions)
        return int(slots * COPIES)

    return run


def speed() -> Figures:
    everything = dict(load_scenario("estate").vary)
    scales = dict.fromkeys(("load_scale", "solar_scale", "price_scale"), (0.5, 2))
    sizes = {"capacity_kwh": (20, 300)}
    families = [
        ("paper", "the capacity", sizes),
        ("paper", "the capacity and three scales", sizes | scales),
        ("street", "the capacity and the peak price", sizes | {"peak_price": (0, 20)}),
        ("estate", "its own eight", everything),
    ]
    rows = []
    for scenario, what, vary in families:
        cases = {"alike": {}, "differing": vary}
        found = rates({name: _stepping(scenario=scenario, vary=own) for name, own in cases.items()})
        rows.append(
            [f"`{scenario}`", what, found["differing"], found["differing"] / found["alike"]]
        )
    columns: dict[str, str | None] = {"Scenario": None, "What varies": None}
    columns |= {"Steps a second": "{:,.0f}", "Of copies that are alike": "{:.2f}"}
    return Figures(
        "families-speed", f"{COMMAND} speed", columns, rows, f"{COPIES} copies, one core."
    )


if __name__ == "__main__":
    study, *arguments = sys.argv[1:]
    figures = (
        context(arguments.pop(0))
        if study == "context"
        else {"tuning": tuning, "speed": speed}[study]()
    )
    figures.show(Path(arguments[0]) if arguments else None)

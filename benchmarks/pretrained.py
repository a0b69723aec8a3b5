"""Scores `pretrained` on twenty measured communities and five scenarios, and times its steps.

Usage: python benchmarks/pretrained.py FOLDER [--only communities|scenarios|time] [--json OUT]

FOLDER holds the files that `measured_homes.py` reads. The data sets fontana and day-ahead
must have been fetched.
"""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
from figures import Figures, parser_for
from measured_communities import communities
from measuring import ID, rates

from baselines import make_policy
from baselines.players.saved import load_policy, shipped
from essm_bench import compare
from essm_bench.studies.benchmark import SEEDS

COMMAND = "python benchmarks/pretrained.py FOLDER"


def rough_plan(work: Path) -> Path:
    """A policy file of the same network with no output, which plays the rough plan as it is."""
    network: Any = load_policy(shipped("pretrained", ""))
    silent = tuple(0 * array for array in network.layers[-1])
    replace(network, layers=[*network.layers[:-1], silent]).save(work / "rough-plan.npz")
    return work / "rough-plan.npz"


def on_measured_communities(folder: Path, work: Path) -> Figures:
    policies: dict[str, Any] = {f"`{name}`": name for name in ("mpc", "mpc-lp", "pretrained")}
    policies["Its plan alone"] = rough_plan(work)
    rows, margins = list[Any](), dict[str, float]()
    for scenario in communities(folder):
        results = compare(policies, scenario=scenario, seeds=1).results
        mpc, mpc_lp, ours, _ = shares = [100 * row["saving_captured"] for row in results]
        margins[scenario.name] = ours - max(mpc, mpc_lp)
        most = results[0]["no_battery_cost"] - results[0]["optimum"]
        rows.append([scenario.name, scenario.slot_minutes, most, *shares])
    rows.append(
        ["Mean", None, None, *(sum(row[at] for row in rows) / len(rows) for at in range(3, 7))]
    )
    worst = min(margins, key=margins.__getitem__)
    note = (
        f"`pretrained` is cheaper than both MPCs on {sum(m > 0 for m in margins.values())} of "
        f'{len(margins)}. Its worst against the better of them is "{worst}", at '
        f"{margins[worst]:+.1f} points."
    )
    columns = {"Community": None, "Minutes a slot": "{}", "The optimum saves": "{:,.0f}"}
    columns |= {f"{label}, %": "{:.1f}" for label in policies}
    return Figures("pretrained-communities", COMMAND, columns, rows, note)


def on_the_five_scenarios(folder: Path, work: Path) -> Figures:
    policies: dict[str, Any] = {"`pretrained`": "pretrained"}
    rows: dict[str, list[Any]] = {}
    for scenario, seeds in SEEDS.items():
        summary = compare(
            policies | {"Its plan alone": rough_plan(work)}, scenario=scenario, seeds=seeds
        ).summary()
        for label, row in summary.iterrows():
            gap = [100 * row["gap_to_oracle"], 100 * row["gap_to_oracle_ci"]]
            rows.setdefault(str(label), [label]).append(gap)
    columns: dict[str, str | None] = {"Above the optimum, %": None}
    columns |= {f"`{scenario}`": "{:.2f} ±{:.2f}" for scenario in SEEDS}
    note = "The seeds are those of `essm benchmark`, and ± is a 95% interval over them."
    return Figures("pretrained-scenarios", COMMAND, columns, list(rows.values()), note)


def _acting(name: str, scenario: str, copies: int) -> Callable[[], int]:
    """Gives the policy an episode's observations, so that the environment's time is left out."""
    envs = gym.make_vec(ID, copies, scenario=scenario, episode_days=28 if copies == 1 else 7)
    policy, seen = make_policy(name, envs), [envs.reset(seed=10_000)[0]]
    while not (step := envs.step(policy(seen[-1])))[3].any():
        seen.append(step[0])
    envs.reset(seed=10_000)  # So that each round warms up on its history, as an episode does.
    return lambda: len([policy(obs) for obs in seen])


def step_times(folder: Path, work: Path) -> Figures:
    rows = []
    for scenario in ("paper", "day-ahead"):
        for copies in (1, 32, 256):
            cases = {name: _acting(name, scenario, copies) for name in ("fitted", "pretrained")}
            fitted, ours = (1e6 / rate for rate in rates(cases, rounds=5).values())
            rows.append([f"`{scenario}`", copies, fitted, ours, ours / fitted])
    columns = {"Scenario": None, "Copies": "{}", "`fitted`, µs": "{:,.0f}"}
    columns |= {"`pretrained`, µs": "{:,.0f}", "Ratio": "{:.2f}"}
    note = "CPU time for one call of the policy, with the warm-up, on one AMD Zen 5 core."
    return Figures("pretrained-time", COMMAND, columns, rows, note)


def main() -> None:
    tables: dict[str, Callable[[Path, Path], Figures]] = {
        "communities": on_measured_communities,
        "scenarios": on_the_five_scenarios,
        "time": step_times,
    }
    parser = parser_for(__doc__, tables)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        for name in given.parts:
            tables[name](given.folder, Path(work)).show(given.json)


if __name__ == "__main__":
    main()

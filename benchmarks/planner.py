"""`planner` on the built-in scenarios, with a perfect forecaster, and as a community grows.

Usage: python benchmarks/planner.py [--only scenarios|foresight|growth] [--json OUT]

It needs `essm data fetch day-ahead`.
"""

import time
from dataclasses import replace
from typing import Any

from figures import Figures, parser_for
from measuring import an_empty_cache

from baselines import make_policy
from essm_bench import compare
from essm_bench.scoring.cells import play_cell
from essm_bench.studies.benchmark import SEEDS, SEEDS_2
from essm_bench.studies.matches import arrange, play_matches
from essm_bench.workers import Workers
from essm_env import Cars, Metering, load_scenario

COMMAND = "python benchmarks/planner.py"
PEAK = Metering(shared=True, peak_price=50)


def seconds_of(policy: str, seeds: int = 1, **options: Any) -> float:
    """CPU seconds for each episode, of which none may be in the cache."""
    match = arrange([policy], range(seeds), False, options)
    play_cell(arrange([policy], range(1), False, options | {"episode_days": 1}).cells[0])
    start = time.process_time()  # That first day has loaded the kernels.
    play_matches([match], Workers())
    return (time.process_time() - start) / seeds


def on_the_scenarios() -> Figures:
    rows = []
    for scenario, seeds in (SEEDS | {"street": SEEDS_2["street"]}).items():
        seconds = seconds_of("planner", seeds, scenario=scenario)
        row = compare(["planner"], scenario=scenario, seeds=seeds).summary().loc["planner"]
        gap = [100 * row["gap_to_oracle"], 100 * row["gap_to_oracle_ci"]]
        rows.append([f"`{scenario}`", seeds, gap, seconds])
    columns = {"Scenario": None, "Seeds": "{}", "Above the optimum, %": "{:.2f} ±{:.2f}"}
    textbook = seconds_of("mpc-lp", scenario="street")
    note = f"In the same run, an episode of `mpc-lp` on `street` took {textbook:.0f} CPU seconds."
    columns |= {"CPU seconds an episode": "{:.1f}"}
    return Figures("planner", COMMAND, columns, rows, note)


def knowing_the_future(env: Any) -> Any:
    """`planner` with a forecaster that reads the episode, as no real one can."""
    world = env.unwrapped.world

    def perfect(past: dict[str, Any], slots: int) -> dict[str, Any]:
        first = world.state.stores["slot"][0] + 1
        window = world.inputs(0, first, slots)
        future = {"load_kwh": window.homes["demand_max"], "solar_kwh": window.homes["pv"]}
        future |= {name: window.grid[name] for name in ("price", "export_price")}
        future = {name: values[:, 0] for name, values in future.items()}
        if "arrival_kwh" in past:
            cars = world.of_the_devices(0)[0][first : first + slots]
            future |= {"arrival_kwh": cars["kwh"], "arrival_slots": cars["slots"]}
        return {name: values[None] for name, values in future.items()}

    return make_policy("planner", env, forecaster=perfect)


def with_foresight() -> Figures:
    policies, rows = {"default": "planner", "perfect": knowing_the_future}, []
    for scenario in ("fontana", "day-ahead", "street"):
        summary = compare(policies, scenario=scenario, seeds=1, split="validation").summary()
        rows.append([f"`{scenario}`", *(100 * summary["gap_to_oracle"][name] for name in policies)])
    columns = {"Above the optimum, %": None, "The default forecaster": "{:.2f}"}
    columns |= {"A perfect one": "{:.2f}"}
    note = "One seed, on the validation split."
    return Figures("planner-foresight", COMMAND, columns, rows, note)


def as_it_grows() -> Figures:
    plain = load_scenario("paper")
    metered = replace(plain, metering=PEAK)
    with_cars, homes = replace(metered, cars=Cars()), (10, 100, 1000)
    cases: dict[str, list[dict[str, Any]]] = {
        "Homes": [{"scenario": plain, "n_households": n} for n in homes],
        "Homes, with a peak charge": [{"scenario": metered, "n_households": n} for n in homes],
        "Homes, with cars too": [{"scenario": with_cars, "n_households": n} for n in homes],
        "Days": [{"scenario": plain, "episode_days": days} for days in (3, 30, 300)],
        "Days, with cars and a peak charge": [
            {"scenario": with_cars, "episode_days": days} for days in (3, 30, 300)
        ],
    }
    rows = []
    for name, sizes in cases.items():
        with an_empty_cache():
            first, *others = (seconds_of("planner", **{"episode_days": 3} | size) for size in sizes)
        rows.append([name, *(seconds / first for seconds in others)])
    columns = {"What grows": None, "Ten times as many": "{:.1f}", "A hundred times": "{:.1f}"}
    note = (
        "CPU time as a multiple of that for 10 homes and 3 days of `paper`, with the same features."
    )
    return Figures("planner-growth", COMMAND, columns, rows, note)


def main() -> None:
    tables = {"scenarios": on_the_scenarios, "foresight": with_foresight, "growth": as_it_grows}
    given = parser_for(__doc__, tables).parse_args()
    with an_empty_cache():
        for name in given.parts:
            tables[name]().show(given.json)


if __name__ == "__main__":
    main()

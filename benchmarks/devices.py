"""What tanks and feeding cars save on `street`, and how fast devices step.

Usage: python benchmarks/devices.py [--only worth|speed] [--jobs N] [--json OUT]

It needs `essm data fetch day-ahead`.
"""

from dataclasses import replace
from typing import Any

import gymnasium as gym
from figures import Figures, parser_for
from measuring import ID, Case, rates, single

from essm_bench import compare
from essm_env import Scenario, hot_water_tank, load_scenario

COMMAND = "python benchmarks/devices.py"
SEEDS, COPIES = 3, 256


def streets() -> dict[str, Scenario]:
    """All have the same tanks, and so the same load. They differ in what is controlled."""
    street, tank = load_scenario("street"), hot_water_tank()
    assert street.cars
    plain = replace(street, devices=[replace(tank, controlled=False)])
    cars = replace(street.cars, feed_kw=7.4, spare_kwh=10, feed_efficiency=0.85, wear_per_kwh=0.03)
    return {
        "The cars' charging": plain,
        "That, and the tanks": replace(plain, devices=[tank]),
        "That, and cars that feed back": replace(plain, cars=cars),
        "All three": replace(plain, cars=cars, devices=[tank]),
    }


def worth(jobs: int) -> list[Figures]:
    costs: dict[str, list[list[float]]] = {"oracle": [], "planner": []}
    for scenario in streets().values():
        options: dict[str, Any] = {"scenario": scenario, "seeds": SEEDS, "jobs": jobs}
        both = [compare([*costs, "no-battery"], capacity_kwh=kwh, **options) for kwh in (0, None)]
        means = [scores.summary()["total_cost"] for scores in both]
        for policy, rows in costs.items():
            rows.append([float(mean[policy]) for mean in means])
    note = (
        f"Means of {SEEDS} seeds over the 13 test weeks, in EUR. With no control and no battery "
        f"they cost {means[0]['no-battery']:,.0f}."
    )
    columns = {"What is controlled": None, "Cost with no battery": "{:,.0f}"}
    columns |= {"Saved with no battery": "{:,.0f}", "The battery's worth": "{:,.0f}"}
    columns |= {"Of that, taken away": "{:.0%}"}
    found = []
    for policy, rows in costs.items():
        first, first_worth = rows[0][0], rows[0][0] - rows[0][1]
        table = [
            [
                name,
                without,
                first - without,
                without - with_it,
                1 - (without - with_it) / first_worth,
            ]
            for name, (without, with_it) in zip(streets(), rows, strict=True)
        ]
        found.append(Figures(f"devices-{policy}", f"{COMMAND} --only worth", columns, table, note))
    return found


def _vector(scenario: Scenario) -> Case:
    envs = gym.make_vec(ID, COPIES, scenario=scenario)
    actions, steps = [envs.action_space.sample() for _ in range(7)], 673  # a month and its reset
    envs.reset(seed=10_000)

    def run() -> int:
        for step in range(steps):
            envs.step(actions[step % len(actions)])
        return steps * COPIES

    return run


def speed(jobs: int) -> list[Figures]:
    rows = []
    for name in ("paper", "street"):
        plain = load_scenario(name)
        pair = {"plain": plain, "tanks": replace(plain, devices=[hot_water_tank()])}
        alone = rates({key: single(ID, 6720, scenario=one) for key, one in pair.items()}, 31)
        many = rates({key: _vector(one) for key, one in pair.items()}, 31)
        rows.append([f"`{name}`", *(found["tanks"] / found["plain"] for found in (alone, many))])
    columns = {"Scenario": None, "One environment": "{:.2f}", f"{COPIES} copies": "{:.2f}"}
    note = "Steps a second with a tank in each home, over those without."
    return [Figures("devices-speed", f"{COMMAND} --only speed", columns, rows, note)]


if __name__ == "__main__":
    parts = {"worth": worth, "speed": speed}
    parser = parser_for(__doc__, parts)
    parser.add_argument("--jobs", type=int, default=1)
    flags = parser.parse_args()
    for part in flags.parts:
        for figures in parts[part](flags.jobs):
            figures.show(flags.json)

"""Steps a second beside CartPole, with random actions. Resets and input generation count.

Usage: python benchmarks/speed.py [--only stepping|size|threads] [--json OUT]

It needs `essm data fetch day-ahead`, and for its figures of memory Linux.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import gymnasium as gym
from figures import Figures, parser_for
from measuring import ID, Case, in_a_new_process, rates, single

import essm_env

COMMAND = "python benchmarks/speed.py"
COPIES = 1024
MEMORY = """
import gymnasium as gym, essm_env
envs = gym.make_vec({!r}, {}, n_households={})
envs.reset(seed=0)
for _ in range(200):
    envs.step(envs.action_space.sample())
print(int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]) / 1024)
"""


def vector(env_id: str, steps: int = 2161, **options: Any) -> Case:
    envs = gym.make_vec(env_id, COPIES, **options)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(31)]
    envs.reset(seed=10_000)

    def run() -> int:
        for step in range(steps):  # By default a whole episode, and its autoreset.
            envs.step(actions[step % len(actions)])
        return steps * COPIES

    return run


def parallel(**options: Any) -> Case:
    env = essm_env.parallel_env(**options)
    actions = [{a: env.action_space(a).sample() for a in env.possible_agents} for _ in range(2160)]

    def run() -> int:
        for _ in range(3):
            env.reset()
            for action in actions:
                env.step(action)
        return 3 * len(actions)

    return run


def options_to_time() -> dict[str, dict[str, Any]]:
    paper = essm_env.load_scenario("paper")
    metered = replace(
        paper,
        battery=replace(paper.battery, may_sell=True),
        metering=essm_env.Metering(shared=True, local_fee=0.05, peak_price=50),
    )
    single_options = [("action_mode", "value"), ("settlement", "market")]
    single_options += [("scenario", name) for name in ("load-shedding", "day-ahead", "street")]
    named: dict[str, dict[str, Any]] = {f'`{k}="{v}"`': {k: v} for k, v in single_options}
    return named | {"A shared meter with a fee, sales and a peak charge": {"scenario": metered}}


def stepping() -> Iterator[Figures]:
    cases = {"CartPole": single("CartPole-v1"), "CartPoles": vector("CartPole-v1")}
    cases |= {"one": single(ID), "many": vector(ID), "PettingZoo": parallel()}
    varied = options_to_time()
    for name, options in varied.items():
        cases |= {f"one {name}": single(ID, **options), f"many {name}": vector(ID, **options)}
    speed = rates(cases)

    faces = [
        ("`gym.make`", "one", "CartPole"),
        ("`gym.make_vec`, 1,024 copies", "many", "CartPoles"),
        ("PettingZoo, parallel", "PettingZoo", "CartPole"),
    ]
    rows: list[list[Any]] = [
        [face, speed[own], speed[own] / speed[cartpole]] for face, own, cartpole in faces
    ]
    columns = {"Interface": None, "Steps a second": "{:,.0f}", "Against CartPole": "{:.2f}"}
    note = "The copies are held against as many of CartPole's vector form."
    yield Figures("stepping", COMMAND, columns, rows, note)

    rows = [
        [name, *(speed[f"{face} {name}"] / speed[face] for face in ("one", "many"))]
        for name in varied
    ]
    columns = {"Speed against the default": None, "`gym.make`": "{:.2f}"}
    yield Figures("stepping-options", COMMAND, columns | {"`gym.make_vec`": "{:.2f}"}, rows)


def size() -> Iterator[Figures]:
    sizes = (100, 1000, 10_000)
    speed = rates({str(n): single(ID, 2160, n_households=n) for n in sizes}, rounds=5)
    rows = [[n, 1e9 / speed[str(n)] / n, in_a_new_process(MEMORY.format(ID, 1, n))] for n in sizes]
    columns: dict[str, str | None] = {"Households": "{:,}"}
    columns |= {"Nanoseconds a step, for each": "{:.0f}", "Peak memory, MB": "{:.0f}"}
    yield Figures("stepping-size", COMMAND, columns, rows)


def threads() -> Iterator[Figures]:
    """In many short rounds, since the wall clock is noisy."""
    cases = {"CartPole": vector("CartPole-v1", 120)}
    cases |= {str(count): vector(ID, 120, threads=count) for count in (1, 2)}
    speed = rates(cases, 200, clock=time.perf_counter)
    rows = [[n, speed[n] / speed["CartPole"], speed[n] / speed["1"]] for n in ("1", "2")]
    columns = {"Threads": None, "Against CartPole": "{:.2f}", "Against one thread": "{:.2f}"}
    yield Figures("threads", COMMAND, columns, rows, "1,024 copies, by the wall clock.")


def main() -> None:
    tables = {"stepping": stepping, "size": size, "threads": threads}
    given = parser_for(__doc__, tables).parse_args()
    for name in given.parts:
        for figures in tables[name]():
            figures.show(given.json)


if __name__ == "__main__":
    main()

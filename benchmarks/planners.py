"""The oracle as the community grows, beside the general solver Clarabel for ten households.

An argument names a folder for the table.
"""

import sys
from pathlib import Path

from figures import Figures
from measuring import in_a_new_process

CODE = """
import json, resource, time
import gymnasium as gym, essm_env
from baselines import make_policy
from baselines.planners.optimum import problem, solve, whole
for households, days in ((10, 1), ({households}, 90)):  # The first loads the kernels.
    env = gym.make("SharedBattery-v0", n_households=households, episode_days=days)
    world, (obs, _), figures = env.unwrapped.world, env.reset(seed=0), []
    start = time.process_time()
    if solver := {{"solving": solve, "Clarabel": whole.solve}}.get({what!r}):
        figures = solver(world.config, problem.episode_of(world, 0))[:2]
    else:
        policy = make_policy({what!r}, env)
        for _ in range(24 * days):
            obs = env.step(policy(obs))[0]
print(json.dumps([time.process_time() - start, resource.getrusage(0).ru_maxrss / 1024, *figures]))
"""


def measured(what: str, households: int = 10) -> list[float]:
    """CPU seconds, megabytes and, for a solver, the two ends of its bracket."""
    return list(in_a_new_process(CODE.format(what=what, households=households)))


if __name__ == "__main__":
    rows = [[size, *measured("oracle", size)] for size in (10, 100, 1000, 10_000)]
    ours, _, low, high = measured("solving")
    theirs, _, optimum, _ = measured("Clarabel")
    note = (
        f"For ten households, Clarabel takes {theirs / ours:.0f} times as long to solve it. It "
        f"finds {optimum:,.2f}, and the oracle's bracket is {low:,.2f} to {high:,.2f}."
    )
    columns: dict[str, str | None] = {"Households": "{:,}"}
    columns |= {"CPU seconds to solve and play": "{:.1f}", "Peak memory, MB": "{:,.0f}"}
    figures = Figures("oracle-time", "python benchmarks/planners.py", columns, rows, note)
    figures.show(Path(sys.argv[1]) if sys.argv[1:] else None)

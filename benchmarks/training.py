"""The environment's share of PPO's training time, in the default run of `essm train`."""

import time
from typing import Any

import torch

from agents.sb3 import models, tasks
from agents.settings import Settings
from essm_env import load_scenario

STEPS = 200_000


def main() -> None:
    torch.set_num_threads(1)
    task = tasks.task_for(Settings(), load_scenario("paper"))
    model = models.build(Settings(), task, 100_000)
    spent, step = [0.0], task.env.step_wait

    def timed_step() -> Any:
        start = time.perf_counter()
        result = step()
        spent[0] += time.perf_counter() - start
        return result

    model.learn(1)  # Warms torch up.
    task.env.step_wait = timed_step  # type: ignore[method-assign]
    start = time.perf_counter()
    model.learn(STEPS, reset_num_timesteps=False)
    total = time.perf_counter() - start
    print(f"{STEPS / total:,.0f} steps a second; the environment takes {spent[0] / total:.1%}")


if __name__ == "__main__":
    main()

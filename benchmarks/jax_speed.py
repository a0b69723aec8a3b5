"""The functional model beside the native one, in processor time. Run it on one core:

taskset -c 0 python benchmarks/jax_speed.py
"""

import runpy
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import torch
from measuring import ID, Case, rates
from speed import COPIES, vector
from stable_baselines3 import PPO

from agents.vec_env import BatteryVecEnv
from essm_bench.terminal import print_table
from essm_env import functional

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "gymnax_ppo.py"))
DAYS, TRAINING_STEPS = 30, (30_000, 630_000)


def scanned(last_axis: bool) -> Case:
    """Whole episodes under random actions. It keeps observations, or they would not be computed."""
    model = functional.make(episode_days=DAYS)
    inputs, shape = model.inputs(range(10_000, 10_000 + COPIES)), model.action_space.shape
    actions = jax.random.uniform(jax.random.key(0), (31, COPIES, *shape), minval=-1)
    reset, step = jax.vmap(model.reset), jax.vmap(model.step)
    if last_axis:
        inputs = jax.tree.map(lambda series: jax.numpy.moveaxis(series, 0, -1), inputs)
        reset, step, actions = model.reset, model.step, actions.swapaxes(1, 2)

    @jax.jit
    def play(inputs: Any, actions: Any) -> Any:
        def one_slot(carried: Any, slot: Any) -> Any:
            state, obs, reward, _ = step(inputs, carried[0], actions[slot % 31])
            return (state, obs), reward

        return jax.lax.scan(one_slot, reset(inputs), np.arange(model.episode_slots))

    def run() -> int:
        jax.block_until_ready(play(inputs, actions))
        return COPIES * model.episode_slots

    return run


def stable_baselines(steps: int) -> None:
    """The example's environment, networks and sizes of batches."""
    copies, slots = EXAMPLE["COPIES"], EXAMPLE["SLOTS"]
    batches = {
        "n_epochs": EXAMPLE["EPOCHS"],
        "batch_size": copies * slots // EXAMPLE["MINIBATCHES"],
    }
    envs = BatteryVecEnv(copies, **EXAMPLE["OPTIONS"])
    PPO("MlpPolicy", envs, n_steps=slots, seed=10_000, device="cpu", **batches).learn(steps)


def training(train: Callable[[int], Any]) -> tuple[str, str]:
    """The steps a second and the time to start, from a short run and a long one."""
    train(1)
    seconds = []
    for steps in TRAINING_STEPS:
        began = time.process_time()
        train(steps)
        seconds.append(time.process_time() - began)
    rate = (TRAINING_STEPS[1] - TRAINING_STEPS[0]) / (seconds[1] - seconds[0])
    return f"{rate:,.0f}", f"{seconds[0] - TRAINING_STEPS[0] / rate:.1f}"


def main() -> None:
    torch.set_num_threads(1)
    speed = rates(
        {
            "native vector environment": vector(ID, 24 * DAYS + 1, episode_days=DAYS),
            "JAX, copies on the last axis": scanned(True),
            "JAX, under vmap": scanned(False),
        }
    )
    native = next(iter(speed.values()))
    print_table(
        [f"{COPIES:,} copies of paper", "steps a second", "against native"],
        [(name, f"{rate:,.0f}", f"{rate / native:.2f}") for name, rate in speed.items()],
    )
    trainers = {"gymnax_ppo.py": EXAMPLE["train"], "Stable-Baselines3": stable_baselines}
    print_table(
        ["PPO", "training steps a second", "seconds to start"],
        [(name, *training(train)) for name, train in trainers.items()],
    )


if __name__ == "__main__":
    main()

"""What the benchmarks share: CPU-time rates, taken in turns so that noise hits all cases alike."""

import contextlib
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym

import essm_env

ID = essm_env.ENV_ID
Case = Callable[[], int]  # Does some work, and returns how many steps that was.


def rates(
    cases: dict[str, Case], rounds: int = 7, clock: Callable[[], float] = time.process_time
) -> dict[str, float]:
    """Each case's median steps a second of `clock`. A first round warms up, and does not count."""
    samples: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(1 + rounds):
        for name, case in cases.items():
            start = clock()
            steps = case()
            samples[name].append(steps / (clock() - start))
    return {name: statistics.median(values[1:]) for name, values in samples.items()}


@contextlib.contextmanager
def an_empty_cache() -> Iterator[Path]:
    """So that each comparison is really played. Gives the folder, which is removed afterwards."""
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("essm_bench.scoring.cells.cache_folder", return_value=Path(folder)),
    ):
        yield Path(folder)


def single(env_id: str, steps: int = 21_600, **options: Any) -> Case:
    env = gym.make(env_id, **options)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(min(steps, 1000))]
    env.reset(seed=10_000)

    def run() -> int:
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % len(actions)])
            if terminated or truncated:
                env.reset()
        return steps

    return run


def in_a_new_process(code: str, python: str = sys.executable, **options: Any) -> Any:
    """Run `code`, and return what it prints last, as JSON."""
    output = subprocess.check_output([python, "-c", code], text=True, **options)
    return json.loads(output.splitlines()[-1])

"""Training runs as jobs, done here or by workers that have none of the user's files."""

import importlib.util
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from agents import run
from agents.settings import Settings
from essm_bench.terminal import progress
from essm_bench.workers import Workers
from essm_env import Scenario
from essm_env.errors import InputError
from essm_env.files import write_whole

# The modules that each extra brings, and a trainer needs.
_EXTRAS = {"train": ("stable_baselines3", "tensorboard"), "jax": ("jax", "optax", "tensorboard")}


def require_training(extra: str = "train") -> None:
    if not all(importlib.util.find_spec(name) for name in _EXTRAS[extra]):
        raise InputError(
            f'Training needs the {extra} extra. In a clone of essm, run: pip install ".[{extra}]"'
        )


class Job(NamedTuple):
    settings: Settings
    scenario: Scenario
    teacher: Any


def _train(job: Job, folder: Path, report: Any = None) -> None:
    with run.timed(folder):
        _learn(job, folder, report)


def _learn(job: Job, folder: Path, report: Any) -> None:
    if job.settings.algorithm == "fitted":
        from agents.fitted import trainer

        trainer.train(job.settings, job.scenario, folder, report)
        return
    if job.settings.by_gradient:
        from agents.gradient.trainer import train as by_gradient

        by_gradient(job.settings, job.scenario, folder, report)
        return
    from agents.sb3.tasks import task_for
    from agents.sb3.trainer import train

    train(job.settings, task_for(job.settings, job.scenario), folder, job.teacher, report)


def _files(folder: Path) -> dict[str, bytes]:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _train_elsewhere(job: Job, files: dict[str, bytes]) -> dict[str, bytes]:
    """Train on a copy of the run's folder, and return what it then holds."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            write_whole(Path(folder, name), content)
        _train(job, Path(folder))
        return _files(Path(folder))


def train_all(jobs: dict[Path, Job], workers: Workers) -> None:
    with progress() as bar:
        if workers.ray is None and (workers.jobs == 1 or len(jobs) == 1):
            task = bar.add_task("starting", total=1)
            for folder, job in jobs.items():
                _train(
                    job,
                    folder,
                    lambda stage, done: bar.update(task, description=stage, completed=done),
                )
            return
        task = bar.add_task("training", total=len(jobs))
        if workers.ray is None:
            finished = workers.run(_train, {f: (job, f.resolve()) for f, job in jobs.items()})
        else:
            finished = workers.run(
                _train_elsewhere, {f: (job, _files(f)) for f, job in jobs.items()}
            )
        for folder, files in finished:
            # The checkpoint goes last, since it marks the run as finished.
            for name in sorted(files or (), reverse=True):
                write_whole(folder / name, files[name])
            bar.advance(task)

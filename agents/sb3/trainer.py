"""The training loop: learn, validate, keep the best policy, and leave a run that resumes."""

import contextlib
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from agents import run
from agents.sb3 import checkpoint, models
from agents.sb3.imitation import imitate
from agents.sb3.tasks import Task
from agents.settings import Settings
from agents.validation import Keeper

_VALIDATIONS, _IMITATION_UPDATES = 25, 24_000


def train(
    settings: Settings,
    task: Task,
    folder: Path,
    teacher: Any = None,
    progress: run.Progress | None = None,
) -> run.Curve:
    """Train in `folder`, from its checkpoint if it has one."""
    torch.set_num_threads(1)  # As fast for networks this small, and the same on any machine size.
    report = progress or (lambda stage, done: None)
    seed = settings.training_seed
    model = models.build(settings, task, seed)
    # A selfish household does not seek the community's least cost, so choosing by it would report
    # a stage on the way, and not where selfishness leads.
    keeper = Keeper(folder, task.validate, keep_last=settings.team_weight < 1)
    pauses = _Pauses(model, settings, task, keeper, folder, report)
    if (folder / run.CHECKPOINT).exists():
        keeper.curve = checkpoint.restore(folder / run.CHECKPOINT, model)
        model.set_random_seed(seed + 1000 * len(keeper.curve))  # New episodes, not the first again.
    elif teacher is not None:
        updates = min(_IMITATION_UPDATES, 200 + settings.total_steps // 8)  # Short runs stay short.
        config = task.env.world.config
        imitate(model, teacher, config, seed, updates, lambda done: report("imitating", done))

    model.set_logger(configure(str(folder / run.EVENTS), ["tensorboard"]))
    with keeper, contextlib.closing(model.logger):
        pauses.validate()
        left = settings.total_steps * pauses.agents - model.num_timesteps
        if left > 0:
            model.learn(left, pauses, reset_num_timesteps=False)
            pauses.validate()
    return keeper.curve


class _Pauses(BaseCallback):
    """Between rollouts: progress, validation and a checkpoint."""

    def __init__(
        self,
        model: models.Model,
        settings: Settings,
        task: Task,
        keeper: Keeper,
        folder: Path,
        report: run.Progress,
    ) -> None:
        super().__init__()
        self._learner, self._settings, self._task = model, settings, task
        self._keeper, self._folder, self._report = keeper, folder, report
        self.agents = task.env.venv.agents_each

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps, total = self._learner.num_timesteps // self.agents, self._settings.total_steps
        self._report("training", steps / total)
        if steps - self._keeper.curve[-1][0] >= max(total / _VALIDATIONS, 2_000):
            self.validate()

    def validate(self) -> None:
        model, curve = self._learner, self._keeper.curve
        steps = model.num_timesteps // self.agents
        if curve and curve[-1][0] == steps:
            return
        cost = self._keeper.judge(models.export(model, self._task, self._settings), steps)
        checkpoint.save(self._folder / run.CHECKPOINT, model, curve)
        model.logger.record("validation/total_cost", cost)
        model.logger.dump(model.num_timesteps)

"""The training loop: learn, validate, keep the best policy, and leave a run that resumes."""

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from matplotlib.figure import Figure
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from agents import run
from agents.sb3 import checkpoint, models
from agents.sb3.imitation import imitate
from agents.sb3.tasks import Task
from agents.settings import Settings
from baselines.players.network import FILE_NAME, Network
from essm_env.files import write_whole

_VALIDATIONS, _IMITATION_UPDATES = 25, 24_000
_SEED_STRIDE = 100_000  # Training episodes start here, far above the evaluation seeds.

Progress = Callable[[str, float], None]


def train(
    settings: Settings,
    task: Task,
    folder: Path,
    teacher: Any = None,
    progress: Progress | None = None,
) -> checkpoint.Curve:
    """Train in `folder`, from its checkpoint if it has one."""
    torch.set_num_threads(1)  # As fast for networks this small, and the same on any machine size.
    report = progress or (lambda stage, done: None)
    seed = _SEED_STRIDE * (1 + settings.seed)
    model = models.build(settings, task, seed)
    keeper = _Keeper(model, settings, task, folder, report)
    if (folder / run.CHECKPOINT).exists():
        keeper.curve = checkpoint.restore(folder / run.CHECKPOINT, model)
        model.set_random_seed(seed + 1000 * len(keeper.curve))  # New episodes, not the first again.
    elif teacher is not None:
        updates = min(_IMITATION_UPDATES, 200 + settings.total_steps // 8)  # Short runs stay short.
        config = task.env.world.config
        imitate(model, teacher, config, seed, updates, lambda done: report("imitating", done))

    model.set_logger(configure(str(folder / run.EVENTS), ["tensorboard"]))
    try:
        keeper.validate()
        left = settings.total_steps * keeper.agents - model.num_timesteps
        if left > 0:
            model.learn(left, keeper, reset_num_timesteps=False)
            keeper.validate()
    finally:
        model.logger.close()
        _write_curve(folder, keeper.curve)
    return keeper.curve


class _Keeper(BaseCallback):
    def __init__(
        self, model: models.Model, settings: Settings, task: Task, folder: Path, report: Progress
    ) -> None:
        super().__init__()
        self._learner, self._settings, self._task = model, settings, task
        self._folder, self._report = folder, report
        self.agents = task.env.venv.agents_each
        self.curve: checkpoint.Curve = []
        # Scored anew, since the curve's costs may be those of other data or an earlier essm.
        kept = folder / FILE_NAME
        self._least = task.validate(Network.load(kept)) if kept.exists() else math.inf

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps, total = self._learner.num_timesteps // self.agents, self._settings.total_steps
        self._report("training", steps / total)
        if steps - self.curve[-1][0] >= max(total / _VALIDATIONS, 2_000):
            self.validate()

    def validate(self) -> None:
        model = self._learner
        steps = model.num_timesteps // self.agents
        if self.curve and self.curve[-1][0] == steps:
            return
        network = models.export(model, self._task, self._settings)
        cost = self._task.validate(network)
        # A selfish household does not seek the community's least cost, so choosing by it would
        # report a stage on the way, and not where selfishness leads.
        selfish = self._settings.team_weight < 1
        if selfish or cost < self._least:
            self._least = cost
            network.save(self._folder / FILE_NAME)
        self.curve.append((steps, cost))
        checkpoint.save(self._folder / run.CHECKPOINT, model, self.curve)
        model.logger.record("validation/total_cost", cost)
        model.logger.dump(model.num_timesteps)


def _write_curve(folder: Path, curve: checkpoint.Curve) -> None:
    if not curve:
        return
    write_whole(
        folder / run.CURVE, "steps,validation_cost\n" + "".join(f"{s},{c}\n" for s, c in curve)
    )
    steps, costs = zip(*curve, strict=True)
    figure, picture = Figure(figsize=(6.4, 3.6), layout="constrained"), io.BytesIO()
    axes = figure.subplots()
    axes.plot(steps, costs, marker=".", color="#0072b2")
    axes.set(xlabel="slots trained on", ylabel="total cost, validation episodes")
    axes.grid(alpha=0.3)
    figure.savefig(picture, format="png", dpi=120)
    write_whole(folder / run.PICTURE, picture.getvalue())

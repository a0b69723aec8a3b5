"""A run of fitted iteration: record episodes, learn, validate, and leave a run that resumes."""

import math
from pathlib import Path

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from agents import run
from agents.fitted.episodes import record
from agents.fitted.learner import SLOTS_AN_UPDATE, Learner, Recipe
from agents.fitted.models import OwnModel
from agents.settings import Settings
from agents.validation import Keeper, validator
from baselines.players.saved import Saved
from baselines.policy import Policy
from baselines.registry import build
from essm_env.config import Config
from essm_env.engine.world import World
from essm_env.errors import InputError
from essm_env.files import read_arrays, write_arrays
from essm_env.scenarios.scenario import Scenario

_FORMAT_VERSION, _VALIDATIONS = 1, 5
_STRETCH_HOURS, _LEARNING_RATE = 16, 1e-2


def train(
    settings: Settings, scenario: Scenario, folder: Path, progress: run.Progress | None = None
) -> run.Curve:
    """Train in `folder`, from its checkpoint if it has one."""
    torch.set_num_threads(1)
    report = progress or (lambda stage, done: None)
    options = settings.environment() | {"scenario": scenario}
    config, total = Config(**options), math.ceil(settings.total_steps / SLOTS_AN_UPDATE)
    report("recording", 0)
    generator = np.random.default_rng(settings.training_seed)
    learner = _learner(config, settings, generator)
    keeper = Keeper(folder, validator(options, _play, episodes=4, leftover=True))
    if (folder / run.CHECKPOINT).exists():
        keeper.curve = _restore(folder / run.CHECKPOINT, learner)
    done = keeper.curve[-1][0] // SLOTS_AN_UPDATE if keeper.curve else 0
    stops = {math.ceil(total * part / _VALIDATIONS) for part in range(1, _VALIDATIONS + 1)}
    with SummaryWriter(folder / run.EVENTS) as events, keeper:
        for stop in sorted(stop for stop in stops if stop > done or not keeper.curve):
            # A generator for each part, so that a resumed run is the same as an unbroken one.
            generator, loss = np.random.default_rng([settings.training_seed, stop]), 0.0
            for update in range(done, stop):
                loss += learner.update(generator, update / total) / (stop - done)
                report("training", update / total)
            done, steps = stop, stop * SLOTS_AN_UPDATE
            cost = keeper.judge(learner.model.export(settings.command()), steps)
            arrays = {
                f"tensor/{i}": tensor.numpy() for i, tensor in enumerate(learner.descent.tensors())
            }
            header = {"format_version": _FORMAT_VERSION, "kind": "fitted", "curve": keeper.curve}
            write_arrays(folder / run.CHECKPOINT, header, arrays)
            events.add_scalar("validation/total_cost", cost, steps)
            events.add_scalar("train/loss", loss, steps)
    return keeper.curve


def _learner(config: Config, settings: Settings, generator: np.random.Generator) -> Learner:
    data = record(config, generator, settings.total_steps)
    # Shorter slots get longer stretches, but not in proportion, which would leave too few.
    recipe = Recipe(round(_STRETCH_HOURS / config.slot_hours**0.5), _LEARNING_RATE)
    return Learner(OwnModel(config, data, generator), recipe, data)


def _play(world: World, network: Saved) -> Policy:
    return build(network, world)


def _restore(path: Path, learner: Learner) -> run.Curve:
    header, arrays = read_arrays(path, _FORMAT_VERSION)
    try:
        for i, tensor in enumerate(learner.descent.tensors()):
            tensor.copy_(torch.as_tensor(arrays[f"tensor/{i}"]))
        return [(steps, cost) for steps, cost in header["curve"]]
    except (KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(f"{path} does not fit this run's settings: {error!r}.") from error

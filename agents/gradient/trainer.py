"""A run of learning by gradient: make episodes, learn, validate, and leave a run that resumes."""

import contextlib
import math
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tensorboard.summary import Writer

from agents import run
from agents.gradient.learner import Learner
from agents.gradient.rollout import Rollout
from agents.parts import Checkpoint, parts_left
from agents.settings import Settings
from agents.validation import Keeper, validator
from baselines.players.learned import Learned
from essm_env.config import Config, changed
from essm_env.functional import Inputs, Model
from essm_env.model.metering import has_demand_charge
from essm_env.scenarios.scenario import Scenario

_VALIDATIONS = 8
# An update plays about so many slots, in so many episodes at least and at most. Households, whose
# network runs once for each of them, play half as many.
_SLOTS_AN_UPDATE, _BATCH = 32 * 28 * 24, (8, 32)
# Each part of a run makes up to so many new episodes, within so many bytes, and draws from those.
_POOL, _POOL_BYTES = 256, 500_000_000
_VARIETY = 0.3  # the spread of the logarithm of a measured load's daily factor


def training_config(options: dict[str, Any]) -> Config:
    """The environment that is differentiated. Its community's cost is that of `options`."""
    config = Config(**options | {"forecast": "profile"})
    changes: dict[str, Any] = {"random_start": True}
    if options["episode_days"] is None and not config.scenario.source.in_episodes:
        # Long enough for the usual day to be known, and a whole number of billing periods.
        days, metering = 14 if config.slot_hours == 1 else 7, config.scenario.metering
        period = metering.billing_days if has_demand_charge(metering) else 1
        changes["episode_days"] = math.ceil(days / period) * period
    if config.options.allocation in ("credit", "equal") and not config.has_balance:
        # These grant the same sums, and differ in who is served. This one needs no search.
        changes["allocation"] = "proportional"
    return changed(config, **changes)


def train(
    settings: Settings, scenario: Scenario, folder: Path, progress: run.Progress | None = None
) -> run.Curve:
    """Train in `folder`, from its checkpoint if it has one."""
    report = progress or (lambda stage, done: None)
    report("compiling", 0)
    options = settings.environment() | {"scenario": scenario}
    config = training_config(options)
    model, per_household = Model(config), settings.algorithm == "gradient-marl"
    pool_size = min(max(_POOL_BYTES // model.episode_bytes, 1), _POOL)
    batch = min(max(_SLOTS_AN_UPDATE // config.episode_slots, _BATCH[0]), _BATCH[1])
    batch = min(batch // 2 if per_household else batch, math.ceil(pool_size / 4))

    generator = np.random.default_rng(settings.training_seed)
    rollout = Rollout(config, per_household, settings.reads)
    learner = Learner(rollout, _episodes(model, config, generator, batch), generator)
    piece_days = config.episode_slots // config.slots_a_day
    keeper = Keeper(folder, validator(options, Learned, leftover=True, piece_days=piece_days))
    checkpoint = Checkpoint(folder, "gradient", "array")
    keeper.curve = checkpoint.restore(learner.restore)
    with contextlib.closing(Writer(str(folder / run.EVENTS))) as events, keeper:
        for part in parts_left(settings, batch * config.episode_slots, _VALIDATIONS, keeper.curve):
            count, cost = max(min(pool_size, batch * len(part.progress)), 1), 0.0
            pool = _episodes(model, config, part.generator, count)
            for done in part.progress:
                chosen = part.generator.choice(count, batch, replace=False)
                episodes = jax.tree.map(lambda series: series[chosen], pool)  # noqa: B023
                cost += learner.update(episodes, done) / len(part.progress)
                report("training", done)
            validated = keeper.judge(learner.export(settings.command()), part.steps)
            checkpoint.write(learner.arrays(), keeper.curve)
            events.add_scalar("validation/total_cost", validated, part.steps)
            events.add_scalar("train/cost", cost, part.steps)
    return keeper.curve


def _episodes(model: Model, config: Config, generator: np.random.Generator, count: int) -> Inputs:
    """New training episodes. They start at any charge, since a long run passes through all."""
    seeds = generator.integers(2**32, 2**62, count)  # far above the seeds of evaluation
    soc = generator.uniform(config.battery.min_soc, config.battery.max_soc, count)
    enough_gb = 1 + count * model.episode_bytes / 1e9
    pool: Inputs = jax.device_get(model.inputs(seeds, {"soc": soc}, enough_gb))
    return _varied(pool, config, generator) if config.measured else pool


def _varied(pool: Inputs, config: Config, generator: np.random.Generator) -> Inputs:
    """Each home's load times a random factor a day, so that no day can be learned by heart."""
    episodes, slots, homes = pool.slots.pv.shape
    days = np.arange(slots) // config.slots_a_day
    factors = generator.lognormal(-(_VARIETY**2) / 2, _VARIETY, (episodes, days[-1] + 1, homes))
    factors = factors.astype(pool.slots.pv.dtype)[:, days]
    most, least = pool.slots.demand_max * factors, pool.slots.demand_min * factors
    return pool._replace(slots=pool.slots._replace(demand_max=most, demand_min=least))

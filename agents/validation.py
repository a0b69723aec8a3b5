"""Scoring a run's policies on validation episodes, and keeping the best."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from agents import run
from baselines.players.network import FILE_NAME
from baselines.players.saved import Saved, load_policy
from baselines.policy import Policy
from essm_env.config import Config, changed
from essm_env.engine.starts import start_of
from essm_env.engine.stepping import REWARD, SOC
from essm_env.engine.world import World, episode_keys, seeded
from essm_env.observed.metrics import leftover_value

FIRST_SEED = 1000  # Seeds below it are for evaluation.
Validate = Callable[[Any], float]


def validation_options(options: dict[str, Any]) -> dict[str, Any]:
    split = "validation" if options["scenario"].source.split_slots("validation") else "train"
    return options | {
        "split": split,
        "episode_days": None,
        "action_mode": "flows",
        "forecast": None,
    }


def validator(
    options: dict[str, Any],
    make: Callable[[World, Any], Policy],
    episodes: int = 16,
    leftover: bool = False,
    piece_days: int | None = None,
) -> Validate:
    """The mean total cost of some validation episodes.

    With `piece_days`, a long validation split is cut into episodes of that length, which are played
    side by side in a fraction of the time.
    """
    config, starts = Config(**validation_options(options)), None
    if config.family.varies:  # Each seed is another community.
        episodes *= 2
    elif config.measured:  # A seed changes only the preferences, so fewer serve.
        episodes = max(episodes // 4, 1)
    days = config.episode_slots // config.slots_a_day
    if piece_days and config.options.split == "validation" and days >= 2 * piece_days:
        config, first_days = changed(config, episode_days=piece_days), range(0, days, piece_days)
        starts = [start_of(config, {"start_day": day}) for day in first_days] * episodes
    world = World(config, len(starts) if starts else episodes)
    keys = episode_keys(seeded(FIRST_SEED + k) for k in range(world.size))

    def validate(network: Any) -> float:
        cost = 0.0
        for slot in world.play(make(world, network), keys, starts=starts):
            cost -= slot.totals[REWARD].sum()
        left = leftover_value(config, slot.totals[SOC], world.context).sum()
        return float(cost - leftover * left) / world.size

    return validate


class Keeper:
    """Saves each policy that is the best so far, and on leaving writes the curve."""

    def __init__(self, folder: Path, validate: Validate, keep_last: bool = False) -> None:
        self._folder, self._validate, self._keep_last = folder, validate, keep_last
        self.curve: run.Curve = []
        # Scored anew, since a stored curve's costs may be those of an earlier essm.
        kept = folder / FILE_NAME
        self._least = validate(load_policy(kept)) if kept.exists() else math.inf

    def judge(self, network: Saved, steps: int) -> float:
        cost = self._validate(network)
        if self._keep_last or cost < self._least:
            self._least = cost
            network.save(self._folder / FILE_NAME)
        self.curve.append((steps, cost))
        return cost

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.curve:
            run.write_curve(self._folder, self.curve)

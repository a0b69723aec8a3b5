"""Policies that follow a fixed rule."""

from typing import Any

import numpy as np

from baselines.answer import answer
from baselines.policy import Policy
from essm_env.errors import check_count
from essm_env.model.records import Floats


class NoBattery(Policy):
    """Serve every load in full, and leave the battery alone."""

    _flows = (-1.0, -1.0, 0.0)

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        return np.tile(np.array(self._flows, np.float32), (len(obs), len(members)))


class SelfConsumption(NoBattery):
    """What home batteries do: store every surplus, cover every deficit, never buy or shed."""

    _flows = (-1.0, 1.0, -1.0)


class ShedOnly(Policy):
    """Shed what the price justifies, and leave the battery alone."""

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view = self._look(obs, members)
        view.limits[:] = 0
        return answer(view, np.zeros((len(obs), 1)), None, rationed=False)


class Random(Policy):
    """Uniform actions. Row k of a batch acts as a single policy with the seed `seed + k` does."""

    _action_modes = ("flows", "value")

    def __init__(self, env: Any, *, seed: int = 0) -> None:
        super().__init__(env)
        self._seed = check_count("seed", seed, 0)
        self._generators: list[np.random.Generator] = []

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        flows = self._config.options.action_mode == "flows"
        return self._draw(len(obs), 3 * len(members) if flows else 1)

    def _act_apart(self, obs: Floats, members: list[int]) -> Floats:
        flows = self._config.options.action_mode == "flows"
        return self._draw(len(obs), (3 if flows else 1) * len(members))

    def _draw(self, batch: int, size: int) -> Floats:
        for k in range(len(self._generators), batch):
            # The second word keeps this stream apart from the environment's of the same seed.
            self._generators.append(np.random.default_rng([self._seed + k, 1]))
        return np.array([g.uniform(-1, 1, size) for g in self._generators[:batch]], np.float32)

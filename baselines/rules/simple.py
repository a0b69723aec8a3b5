"""Policies that follow a fixed rule."""

from typing import Any, ClassVar

import numpy as np

from baselines.answer import answer
from baselines.declarations import ANSWERING_A_VALUE, EVERYTHING, Plays
from baselines.policy import Policy
from essm_env.errors import check_count
from essm_env.model.features import (
    BALANCES,
    LIMITS,
    OUTAGES,
    PEAK_CHARGE,
    SELLING,
    SHARED_METER,
    SOLAR_ONLY,
)
from essm_env.model.grid import fraction
from essm_env.model.records import Floats


class NoBattery(Policy):
    """Serve every load in full, and leave the battery alone."""

    plays = Plays(plans_for=EVERYTHING)  # Nothing could change what it does.
    _flows: ClassVar = {"shed": -1.0, "store": -1.0, "buy_or_draw": 0.0, "sell": -1.0}

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        one = np.array(
            [self._flows[entry.name] for entry in self._config.action_entries], np.float32
        )
        return np.tile(one, (len(obs), len(members)))


class SelfConsumption(NoBattery):
    """What home batteries do: store every surplus, cover every deficit, never trade or shed.

    Behind a shared meter those are the surplus and the deficit that the meter sees.
    """

    plays = Plays(
        plans_for=(OUTAGES, BALANCES, SHARED_METER, SOLAR_ONLY),
        blind_to=(LIMITS, SELLING, PEAK_CHARGE),
    )
    _flows: ClassVar = NoBattery._flows | {"store": 1.0, "buy_or_draw": -1.0}  # noqa: SLF001

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        actions = super()._act(obs, members)
        if SHARED_METER in self._config.features:
            layout, entries = self._layout_of(obs, members), self._by_entry(actions)
            surplus, deficit = (
                obs[:, layout.each(f"mean_{name}")] for name in ("surplus", "deficit")
            )
            entries["store"][:] = 2 * fraction(np.maximum(surplus - deficit, 0), surplus) - 1
            entries["buy_or_draw"][:] = -fraction(np.maximum(deficit - surplus, 0), deficit)
        return actions


class ShedOnly(Policy):
    """Shed what the price justifies, and leave the battery alone."""

    plays = ANSWERING_A_VALUE

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view = self._look(obs, members)
        view.limits[:] = 0
        return answer(view, np.zeros((len(obs), 1)), None, rationed=False)


class Random(Policy):
    """Uniform actions. Row k of a batch acts as a single policy with the seed `seed + k` does."""

    _action_modes = ("flows", "value")
    plays = Plays(plans_for=EVERYTHING)

    def __init__(self, env: Any, *, seed: int = 0) -> None:
        super().__init__(env)
        self._seed = check_count("seed", seed, 0)
        self._generators: list[np.random.Generator] = []

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        one_value = self._config.options.action_mode == "value"
        return self._draw(len(obs), 1) if one_value else self._act_apart(obs, members)

    def _act_apart(self, obs: Floats, members: list[int]) -> Floats:
        return self._draw(len(obs), len(self._config.action_entries) * len(members))

    def _draw(self, batch: int, size: int) -> Floats:
        for k in range(len(self._generators), batch):
            # The second word keeps this stream apart from the environment's of the same seed.
            self._generators.append(np.random.default_rng([self._seed + k, 1]))
        return np.array([g.uniform(-1, 1, size) for g in self._generators[:batch]], np.float32)

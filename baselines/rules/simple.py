"""Policies that follow a fixed rule."""

from typing import Any, ClassVar

import numpy as np

from baselines.answer import answer, fitting_the_limits
from baselines.declarations import ANSWERING_A_VALUE, EVERYTHING, Plays
from baselines.policy import Policy, View
from essm_env.errors import check_count
from essm_env.model import features as having
from essm_env.model.device import entry_for
from essm_env.model.grid import fraction
from essm_env.model.records import Floats


class NoBattery(Policy):
    """Serve every load in full, keep cars and devices full, and leave the battery alone."""

    plays = Plays(plans_for=EVERYTHING)  # Nothing could change what it does.
    _flows: ClassVar = {"shed": -1.0, "store": -1.0, "buy_or_draw": 0.0, "sell": -1.0}

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        entries = self._config.action_entries  # All others are those of cars and devices.
        one = np.array([self._flows.get(entry.name, 1.0) for entry in entries], np.float32)
        return np.tile(one, (len(obs), len(members)))


class SelfConsumption(NoBattery):
    """What home batteries do: store every surplus, cover every deficit, never trade or shed.

    Behind a shared meter those are the surplus and the deficit that the meter sees.
    """

    plays = Plays(
        plans_for=(having.OUTAGES, having.BALANCES, having.SHARED_METER, having.SOLAR_ONLY),
        blind_to=(having.LIMITS, having.SELLING, having.PEAK_CHARGE, *having.STORES),
    )

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        actions, config = super()._act(obs, members), self._config
        entries = self._by_entry(actions)
        entries["store"][:], entries["buy_or_draw"][:] = 1, -1
        view = self._look(obs, members)
        if config.has_cars:
            cars, wanted = view.cars, self._wanted_kwh(view, members)
            cars["charging"] = np.clip(wanted, cars["least"].clip(0), cars["most"])
            for name, plug in zip(config.plug_names, view.devices.swapaxes(0, 1), strict=False):
                entries[name][:] = entry_for(plug["charging"], plug["least"], plug["most"])
        if having.SHARED_METER in config.features:
            net = view.net_demand()
            surplus, deficit = (side.clip(0).sum(axis=1, keepdims=True) for side in (-net, net))
            entries["store"][:] = 2 * fraction(np.maximum(surplus - deficit, 0), surplus) - 1
            entries["buy_or_draw"][:] = -fraction(np.maximum(deficit - surplus, 0), deficit)
        return fitting_the_limits(view, actions) if members == self._everyone else actions

    def _wanted_kwh(self, view: View, members: list[int]) -> Floats:
        """What each car should take. As it comes, every car charges at once."""
        return np.asarray(view.cars["most"])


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
        return self._act_apart(obs, members[:1] if one_value else members)

    def _act_apart(self, obs: Floats, members: list[int]) -> Floats:
        return self._draw(len(obs), len(self._config.action_entries) * len(members))

    def _draw(self, batch: int, size: int) -> Floats:
        for k in range(len(self._generators), batch):
            # The second word keeps this stream apart from the environment's of the same seed.
            self._generators.append(np.random.default_rng([self._seed + k, 1]))
        return np.array([g.uniform(-1, 1, size) for g in self._generators[:batch]], np.float32)

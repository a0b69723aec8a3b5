"""The one policy that is handed the future: it plays the episode's optimum."""

from typing import Any

import numpy as np

from baselines.planners.optimum import Episode, Optimum, episode_of, optimum, too_large
from baselines.policy import Policy, world_of
from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.model.records import Floats


class Oracle(Policy):
    """Solves each of the environment's episodes when it first observes it."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if reason := too_large(self._config):
            raise InputError(reason)
        singles = getattr(getattr(env, "unwrapped", env), "envs", [env])
        self._worlds = [world_of(single) for single in singles]
        self._plans: dict[int, Floats] = {}
        self.optima: dict[int, Optimum] = {}  # of the running episodes, by key

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        keys = [key for world in self._worlds for key in world.keys.tolist()]
        if len(keys) != len(obs):
            raise InputError(f"The oracle's environment has {len(keys)} copies, not {len(obs)}.")
        self._plans = {key: self._plan(key) for key in keys}
        self.optima = {key: self.optima[key] for key in keys}
        slots = np.minimum(self._look(obs, members).stores["slot"], self._config.episode_slots - 1)
        return np.stack(
            [self._plans[key][t, members].ravel() for key, t in zip(keys, slots, strict=True)]
        )

    def _plan(self, key: int) -> Floats:
        if key in self._plans:
            return self._plans[key]
        episode = episode_of(self._config, key)
        self.optima[key] = optimum(self._config, episode)
        return _actions(self._config, episode, self.optima[key])


def _actions(config: Config, episode: Episode, best: Optimum) -> Floats:
    """(slots, households, 3): flows that move the charge as planned, never buying while drawing."""
    rules, homes = config.rules[0], episode.homes
    net = homes["demand_max"] - best.shed - homes["pv"]
    surplus, deficit = np.maximum(-net, 0).sum(axis=1), np.maximum(net, 0).sum(axis=1)
    solar = np.minimum(best.solar, surplus)
    rest = best.change - rules["eta_charge"] * solar
    buy, draw = (
        np.maximum(rest, 0) / rules["eta_charge"],
        np.maximum(-rest, 0) / rules["eta_discharge"],
    )

    def share(part: Floats, whole: Any) -> Floats:
        return np.asarray(np.clip(part / np.maximum(whole, 1e-12), 0, 1))

    actions = np.empty((*net.shape, 3), np.float32)
    actions[..., 0] = 2 * share(best.shed, homes["demand_max"] - homes["demand_min"]) - 1
    actions[..., 1] = 2 * share(solar, surplus)[:, None] - 1
    actions[..., 2] = (share(buy / net.shape[1], rules["charge_max"]) - share(draw, deficit))[
        :, None
    ]
    return actions

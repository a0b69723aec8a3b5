"""The one policy that is handed the future: it plays the episode's optimum."""

from typing import Any

import numpy as np

from baselines.planners.optimum import solve, too_large
from baselines.planners.optimum.problem import Episode, Optimum, episode_of
from baselines.policy import Policy
from baselines.wrappers import world_of
from essm_env.config import Config
from essm_env.engine.world import World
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
        # Of the running episodes, by key and start.
        self._plans: dict[tuple[int, int, float], Floats] = {}
        self.optima: dict[tuple[int, int, float], Optimum] = {}

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        names = [self._solved(world, k) for world in self._worlds for k in range(world.size)]
        if len(names) != len(obs):
            raise InputError(f"The oracle's environment has {len(names)} copies, not {len(obs)}.")
        self._plans = {name: self._plans[name] for name in names}
        self.optima = {name: self.optima[name] for name in names}
        slots = np.minimum(self._look(obs, members).stores["slot"], self._config.episode_slots - 1)
        return np.stack(
            [self._plans[name][t, members].ravel() for name, t in zip(names, slots, strict=True)]
        )

    def _solved(self, world: World, k: int) -> tuple[int, int, float]:
        name = world.keys.item(k), world.start_days.item(k), world.start_soc.item(k)
        if name not in self._plans:
            episode = episode_of(world, k)
            self.optima[name] = solve(self._config, episode)
            self._plans[name] = _actions(self._config, episode, self.optima[name])
        return name


def _actions(config: Config, episode: Episode, best: Optimum) -> Floats:
    """(slots, households, 3): the plan's totals, shared out in proportion."""
    homes, (solar, buy, draw) = episode.homes, best.flows
    net = homes["demand_max"] - best.shed - homes["pv"]
    surplus, deficit = np.maximum(-net, 0).sum(axis=1), np.maximum(net, 0).sum(axis=1)

    def share(part: Floats, whole: Any) -> Floats:
        return np.asarray(np.clip(part / np.maximum(whole, 1e-12), 0, 1))

    # A meter runs one way at a time. So where the plan does both, one home buys for all.
    both = np.flatnonzero((buy > 0) & (draw > 0))
    buyers, bought = net[both].argmin(axis=1), share(buy, config.rules[0]["charge_max"])
    deficit[both] -= np.maximum(net[both, buyers], 0)
    actions = np.empty((*net.shape, 3), np.float32)
    actions[..., 0] = 2 * share(best.shed, homes["demand_max"] - homes["demand_min"]) - 1
    actions[..., 1] = 2 * share(solar, surplus)[:, None] - 1
    actions[..., 2] = np.where(draw > 0, -share(draw, deficit), bought / net.shape[1])[:, None]
    actions[both, buyers, 2] = bought[both]
    return actions

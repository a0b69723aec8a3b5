"""The credit controller with V and theta searched on training episodes."""

import functools
from typing import Any

import numpy as np

from baselines.rules.lyapunov import Credit
from baselines.wrappers import world_of
from essm_env.config import Config
from essm_env.engine.stepping import REWARD
from essm_env.engine.world import World, episode_keys, seeded
from essm_env.model.battery import usable_kwh
from essm_env.model.records import Floats
from essm_env.options import overridden

_FIRST_SEED = 2000  # Clear of the evaluation seeds.
_GENERATED_EPISODES = 4
_GRID, _ROUNDS = 9, 3
_BATCH_HOUSEHOLDS = 20_000


class Tuned(Credit):
    def __init__(self, env: Any) -> None:
        config = world_of(env).config
        days = max(config.scenario.source.split_slots("train") // config.slots_a_day, 1)
        changes = {
            "scenario": config.scenario,
            "split": "train",
            "episode_days": days if config.measured else None,
            "action_mode": "flows",
            "reward": "cost",
            "render_mode": None,
            "forecast": None,
            "random_start": False,
            "settlement": "accounts" if config.has_balance else "none",  # Transfers sum to 0.
        }
        V, theta = _search(tuple(overridden(vars(config.options), changes).items()))
        super().__init__(env, V=V, theta=theta)


@functools.lru_cache(maxsize=4)
def _search(options: tuple[tuple[str, Any], ...]) -> tuple[float, float]:
    """Zoom in on a grid over the value at an empty battery, and its fall to a full one."""
    config = Config(**dict(options))
    rules = config.rules[0]
    usable = usable_kwh(rules) or 1.0
    centre, reach = np.array([1.3, 1.0]), np.array([1.2, 1.0])  # in typical prices
    for _ in range(_ROUNDS):
        steps = np.linspace(centre - reach, centre + reach, _GRID)
        empty, fall = (axis.ravel() for axis in np.meshgrid(*steps.T))
        fall = np.maximum(fall, 0.01)
        V = usable / (fall * config.typical.price)
        theta = rules["soc_min"] + V * empty * config.typical.price
        best = _costs(config, V, theta).argmin()
        centre, reach = np.array([empty[best], fall[best]]), reach / 3
    return float(V[best]), float(theta[best])


def _costs(config: Config, V: Floats, theta: Floats) -> Floats:
    episodes = 1 if config.measured else _GENERATED_EPISODES
    keys = episode_keys(seeded(_FIRST_SEED + k) for k in range(episodes))
    at_once = max(_BATCH_HOUSEHOLDS // (episodes * config.n_households), 1)
    costs = np.zeros((len(V), episodes))
    for first in range(0, len(V), at_once):
        part = slice(first, first + at_once)
        world = World(config, costs[part].size)
        policy: Any = Credit(world, V=1.0)
        policy.V, policy.theta = np.repeat(V[part], episodes), np.repeat(theta[part], episodes)
        for outcome in world.play(policy, np.resize(keys, world.size)):
            costs[part] -= outcome.totals[REWARD].reshape(-1, episodes)
    return np.asarray(costs.sum(axis=1))

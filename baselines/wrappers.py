"""Environments behind other libraries' wrappers: their layers, and one way to step them all."""

import contextlib
import copy
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from essm_env.engine.world import World
from essm_env.errors import InputError

# Wrappers, by name or by a base's, that are known to hand on observations and actions as they are.
_PASSIVE = {
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", "ClipAction"),
    *("RewardWrapper", "VectorRewardWrapper", "NormalizeReward", "RecordEpisodeStatistics"),
    *("RecordVideo", "HumanRendering", "RenderCollection", "DictInfoToList", "DataCollector"),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("DummyVecEnv", "SyncVectorEnv", "BatteryVecEnv", "OrderEnforcingWrapper"),
}
_CHANGING = {
    "ObservationWrapper",
    "ActionWrapper",
    "VectorObservationWrapper",
    "VectorActionWrapper",
}


def is_a(thing: Any, *names: str) -> bool:
    """`isinstance` by the class's name, so that its library need not be imported."""
    return any(kind.__name__ in names for kind in type(thing).__mro__)


def _inner(layer: Any) -> Any:
    own = getattr(layer, "__dict__", {})  # Wrappers forward what they lack, so getattr would lie.
    for name in ("venv", "env", "aec_env", "par_env"):
        if own.get(name) is not None:
            return own[name]
    return next(iter(own.get("envs") or own.get("vec_envs") or ()), None)


def layers(env: Any) -> list[Any]:
    """From the outermost wrapper to the environment; of a list of copies, the first."""
    inner = _inner(env)
    return [env] if inner is None else [env, *layers(inner)]


def find_world(env: Any) -> World | None:
    world = getattr(base := layers(env)[-1], "__dict__", {}).get("world", base)
    return world if isinstance(world, World) else None


def world_of(env: Any) -> World:
    """The world behind an environment, through any wrappers."""
    if (world := find_world(env) or find_world(getattr(env, "unwrapped", env))) is None:
        raise InputError(
            f"A policy needs a SharedBattery environment in this process, not {env!r}."
        )
    return world


def copies_of(env: Any) -> list[tuple[World, int]]:
    """The world of each of an environment's copies, and the copy's row in it."""
    singles = getattr(getattr(env, "unwrapped", env), "envs", [env])
    own = [(world, row) for world in map(world_of, singles) for row in range(world.size)]
    return own[0][0].stands_for or own


def normaliser(env: Any) -> Any:
    """The `VecNormalize` among the layers, if it normalises observations."""
    return next((one for one in layers(env) if is_a(one, "VecNormalize") and one.norm_obs), None)


def spaces_of(env: Any, agent: str | None = None) -> tuple[Any, Any]:
    """The observation and action space of one copy, or of one agent."""
    if hasattr(env, "possible_agents") and callable(env.action_space):
        agent = agent or env.possible_agents[0]
        return env.observation_space(agent), env.action_space(agent)
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


class Lanes:
    """Any library's environment as a list of observations and actions: one a copy, or an agent."""

    def __init__(self, env: Any) -> None:
        self._env = env
        self._stable, self._zoo = is_a(env, "VecEnv"), is_a(env, "ParallelEnv")
        self._batched = self._stable or isinstance(env, gym.vector.VectorEnv)
        if not (self._batched or self._zoo or isinstance(env, gym.Env)):
            raise InputError(
                f"{type(env).__name__} is not a Gymnasium, Stable-Baselines3 or parallel "
                "PettingZoo environment."
            )

    def reset(self, seed: int) -> list[Any]:
        if not self._stable:
            return self._split(self._env.reset(seed=seed)[0])
        # SuperSuit's adapter has no seed(), but the environment inside it takes one.
        if is_a(layers(self._env)[-1], "ParallelEnv") and (adapter := self._supersuit()):
            inner = adapter.venv.reset
            adapter.venv.reset = lambda **_: inner(seed=seed)
        else:
            self._env.seed(seed)
        return self._split(self._env.reset())

    def _supersuit(self) -> Any:
        return next((one for one in layers(self._env) if is_a(one, "SB3VecEnvWrapper")), None)

    def step(self, actions: list[Any]) -> tuple[list[Any], bool]:
        """The next observations, and whether an episode ended."""
        if self._zoo:
            obs, _, *ends, _ = self._env.step(dict(zip(self._env.agents, actions, strict=True)))
            return self._split(obs), any(any(end.values()) for end in ends)
        obs, _, *ends, _ = self._env.step(_stacked(actions) if self._batched else actions[0])
        return self._split(obs), bool(np.any(ends))

    def _split(self, obs: Any) -> list[Any]:
        if self._zoo:
            return [obs[agent] for agent in self._env.possible_agents if agent in obs]
        return _unstacked(obs) if self._batched else [obs]


def _stacked(lanes: list[Any]) -> Any:
    """A batch from each lane's value. That of a Dict space is a dict of batches."""
    if isinstance(lanes[0], dict):
        return {key: _stacked([lane[key] for lane in lanes]) for key in lanes[0]}
    return np.array(lanes)


def _unstacked(batch: Any) -> list[Any]:
    """Each lane's value in a batch, which for a Dict or a Tuple space is made of batches."""
    if isinstance(batch, dict):
        return [dict(zip(batch, lane, strict=True)) for lane in _unstacked(tuple(batch.values()))]
    if isinstance(batch, tuple):
        return list(zip(*map(_unstacked, batch), strict=True))
    return list(batch)


def changing_layers(env: Any) -> list[Any]:
    """The wrappers that change observations or actions, outermost first."""
    found = layers(env)
    return [layer for layer in found[:-1] if _changes(layer, found[-1])]


def _changes(layer: Any, base: Any) -> bool:
    if is_a(layer, "VecNormalize"):
        return bool(layer.norm_obs)
    if is_a(layer, *_PASSIVE):
        return False
    # A library's own are the same in every slot, and can be tried. The user's say what they do.
    if is_a(layer, *_CHANGING) and not type(layer).__module__.startswith("gymnasium."):
        return True
    with contextlib.suppress(Exception):  # Not every library's layers have spaces.
        if spaces_of(layer) != spaces_of(_inner(layer)):
            return True
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        if (world := find_world(base)) and base.render_mode != "human":
            exposed = world.exposed
            try:
                return _probe(layer, base)
            finally:
                world.exposed = exposed  # The probe's copies are ours, and no policy sees them.
    return is_a(layer, *_CHANGING)


def _probe(layer: Any, base: Any) -> bool:
    """Whether a copy of this wrapper alone, on a copy of the environment, changes anything."""
    bare = copy.deepcopy(base)
    if is_a(layer, "VecEnv") and not is_a(bare, "VecEnv"):
        listed = copy.copy(next(one for one in layers(layer) if is_a(one, "DummyVecEnv")))
        listed.envs = [copy.deepcopy(base) for _ in listed.envs]
        bare = copy.deepcopy(listed)
    lanes, world = Lanes(copy.deepcopy(layer, {id(_inner(layer)): bare})), world_of(bare)
    seen, space = lanes.reset(10_000), copy.deepcopy(spaces_of(layer)[1])
    space.seed(0)
    for _ in range(min(7 * world.config.slots_a_day, world.config.episode_slots - 1)):
        true = world.observe()[0]
        if np.shape(seen[0]) != true.shape:
            true = true[world.shown.household_index[0]]
        actions = [space.sample() for _ in seen]
        unchanged = np.allclose(seen[0], true, atol=1e-6)
        seen, _ = lanes.step([action.copy() for action in actions])
        played = world.actions[0, : len(actions[0])]
        if not (unchanged and np.allclose(played, actions[0], atol=1e-6)):
            return True
    return False


def require_unchanged(env: Any) -> None:
    for layer in changing_layers(env):
        raise InputError(
            f"{type(layer).__name__} changes the observations or the actions. This policy needs "
            "them as they are, without normalisation or rescaling, so play it without that wrapper."
        )

"""The functional model as a gymnax environment, with one agent for the whole community."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp

try:
    from flax import struct
    from gymnax.environments import environment, spaces
except ImportError as error:
    raise ImportError("This adapter needs gymnax. Run: pip install 'gymnax>=1.1'") from error

from essm_env.config import Config
from essm_env.functional import pool
from essm_env.functional.engine import Engine
from essm_env.functional.model import Model
from essm_env.functional.records import Array, Inputs, State

__all__ = ["SharedBatteryGymnax", "make"]


@struct.dataclass
class EnvState(environment.EnvState):
    time: Array
    episode: Array  # its place in the pool
    community: State


@struct.dataclass
class EnvParams(environment.EnvParams):
    max_steps_in_episode: int = 1
    inputs: Inputs | None = None  # the pool


def make(
    seeds: Iterable[int] = pool.TRAINING_SEEDS, **options: Any
) -> tuple["SharedBatteryGymnax", EnvParams]:
    """The environment and its parameters, as `gymnax.make` returns them.

    Args:
        seeds: Each reset picks the episode of one of these at random.
        **options: Those of `functional.make`.
    """
    env = SharedBatteryGymnax(seeds, **options)
    return env, env.default_params


class SharedBatteryGymnax(environment.Environment):
    """Episodes are truncated after their last slot, and never terminate.

    The pool of episodes is `params.inputs`. For other episodes with no new compilation, pass
    `params.replace(inputs=env.model.inputs(seeds))`.

    Attributes:
        model: The functional model, which has the names of the entries.
    """

    _supports_transition_gradients = True

    def __init__(self, seeds: Iterable[int] = pool.TRAINING_SEEDS, **options: Any) -> None:
        config = Config(**options)
        self.model, self._engine = Model(config), Engine(config)
        self._params = EnvParams(config.episode_slots, self.model.inputs(seeds))

    @property
    def default_params(self) -> EnvParams:
        return self._params

    @property
    def name(self) -> str:
        return "SharedBattery-v0"

    @property
    def num_actions(self) -> int:
        return len(self.model.action_names)

    def reset_env(self, key: Array, params: Any) -> tuple[Array, EnvState]:
        episode, community = pool.pick(self._engine, params.inputs, key)
        return pool.observe(self._engine, community), EnvState(community.slot, episode, community)

    def step_env(
        self, key: Array, state: EnvState, action: Array, params: Any
    ) -> tuple[Array, EnvState, Array, Array, dict[str, Array]]:
        played = pool.advance(self._engine, params.inputs, state.episode, state.community, action)
        community, obs, rewards, info = played
        state = EnvState(community.slot, state.episode, community)
        obs, state = self._apply_transition_gradient_policy(obs.astype(jnp.float32), state)
        reward = rewards.sum().astype(jnp.float32)  # gymnax's wrappers add it up in that precision.
        return obs, state, reward, self.is_terminated(state, params), info

    def get_obs(self, state: EnvState, params: Any = None, key: Array = None) -> Array:
        return pool.observe(self._engine, state.community)

    def is_terminated(self, state: EnvState, params: Any) -> Array:
        return jnp.array(False)

    def is_truncated(self, state: EnvState, params: Any) -> Array:
        return state.time >= jnp.minimum(params.max_steps_in_episode, self.model.episode_slots)

    def action_space(self, params: Any = None) -> Any:
        return spaces.Box(-1.0, 1.0, (self.num_actions,))

    def observation_space(self, params: Any = None) -> Any:
        space = self.model.observation_space
        return spaces.Box(space.low, space.high, space.shape)

    def state_space(self, params: Any = None) -> Any:
        """A space for each field of the state, of which only the counters have narrow bounds."""
        params = self.default_params if params is None else params
        _, state = jax.eval_shape(self.reset_env, jax.random.key(0), params)
        counters = {"time": self.model.episode_slots + 1, "episode": len(params.inputs.soc)}
        fields = {name: spaces.Discrete(count) for name, count in counters.items()}
        return spaces.Dict(fields | {"community": _space_of(state.community)})


def _space_of(part: Any) -> Any:
    if isinstance(part, jax.ShapeDtypeStruct):
        return spaces.Box(-jnp.inf, jnp.inf, part.shape, part.dtype)
    named = part if isinstance(part, dict) else part._asdict()
    fields = {name: field for name, field in named.items() if jax.tree.leaves(field)}
    return spaces.Dict({name: _space_of(field) for name, field in fields.items()})

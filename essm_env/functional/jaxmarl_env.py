"""The functional model as a JaxMARL environment, in which each household is an agent."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

try:
    from jaxmarl.environments import spaces
    from jaxmarl.environments.multi_agent_env import MultiAgentEnv
except ImportError as error:
    raise ImportError("This adapter needs JaxMARL. Run: pip install 'jaxmarl>=0.2'") from error

from essm_env.config import Config
from essm_env.errors import InputError, check_number
from essm_env.functional import pool
from essm_env.functional.engine import Engine
from essm_env.functional.model import Model
from essm_env.functional.records import Array, State
from essm_env.zoo_env import team_rewards

__all__ = ["SharedBatteryJaxMARL", "make"]

ByAgent = dict[str, Array]


class EnvState(NamedTuple):
    done: Array
    step: Array
    episode: Array  # its place in the pool
    community: State

    def replace(self, **changes: Any) -> "EnvState":
        """As JaxMARL's own states have it, and some of its wrappers call it."""
        return self._replace(**changes)


def make(
    seeds: Iterable[int] = pool.TRAINING_SEEDS, team_weight: float = 0.0, **options: Any
) -> "SharedBatteryJaxMARL":
    """The environment, as `jaxmarl.make` returns one.

    Args:
        seeds: Each reset picks the episode of one of these at random.
        team_weight: 0 gives each household its own reward, and 1 the community's mean.
        **options: Those of `functional.make`.
    """
    return SharedBatteryJaxMARL(seeds, team_weight, **options)


class SharedBatteryJaxMARL(MultiAgentEnv):
    """Its agents, observations and rewards are those of `essm_env.parallel_env`.

    Each entry of `info` has a value for each household. JaxMARL has no word for truncation, so the
    agents are done after an episode's last slot.

    Attributes:
        model: The functional model.
        observation_names: The entries of one household's observation.
    """

    def __init__(
        self, seeds: Iterable[int] = pool.TRAINING_SEEDS, team_weight: float = 0.0, **options: Any
    ) -> None:
        self._team_weight = check_number("team_weight", team_weight, 0, 1)
        config = Config(**options)
        self.model, self._engine = Model(config), Engine(config, households_act=True)
        self._pool = self.model.inputs(seeds)
        super().__init__(config.n_households)
        self.agents = [f"household_{i}" for i in range(config.n_households)]
        self.observation_names = self._engine.shown.household_names
        seen, entries = self._engine.shown.household_space, len(self._engine.acting.entries)
        for agent in self.agents:
            self.observation_spaces[agent] = spaces.Box(seen.low, seen.high, seen.shape)
            self.action_spaces[agent] = spaces.Box(-1.0, 1.0, (entries,))

    @property
    def name(self) -> str:
        return "SharedBattery-v0"

    @property
    def agent_classes(self) -> dict[str, list[str]]:
        return {"household": self.agents}

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: Array) -> tuple[ByAgent, EnvState]:
        episode, community = pool.pick(self._engine, self._pool, key)
        state = EnvState(jnp.array(False), community.slot, episode, community)
        return self.get_obs(state), state

    def step_env(
        self, key: Array, state: EnvState, actions: Mapping[str, Array]
    ) -> tuple[ByAgent, EnvState, ByAgent, ByAgent, dict[str, Array]]:
        for agent in (agent for agent in self.agents if agent not in actions):
            raise InputError(f"The action of {agent} is missing.")
        joint = jnp.stack([actions[agent] for agent in self.agents])
        played = pool.advance(self._engine, self._pool, state.episode, state.community, joint)
        community, _, own, info = played
        done = community.slot >= self.model.episode_slots
        state = EnvState(done, community.slot, state.episode, community)
        return (
            self.get_obs(state),
            state,
            dict(zip(self.agents, team_rewards(own, self._team_weight), strict=True)),
            dict.fromkeys([*self.agents, "__all__"], done),
            {key: jnp.broadcast_to(values, own.shape) for key, values in info.items()},
        )

    def get_obs(self, state: EnvState) -> ByAgent:
        rows = pool.observe(self._engine, state.community)[self._engine.shown.household_index]
        return dict(zip(self.agents, rows, strict=True))

    def world_state(self, state: EnvState) -> Array:
        """The single agent's observation, for a central critic."""
        return pool.observe(self._engine, state.community)[: self._engine.shown.size]

    def get_avail_actions(self, state: EnvState) -> ByAgent:
        """Every action is feasible."""
        return {agent: jnp.ones(space.shape, bool) for agent, space in self.action_spaces.items()}

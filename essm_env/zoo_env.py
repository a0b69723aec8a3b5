"""The PettingZoo environments: each household is an agent."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from essm_env.config import Config
from essm_env.engine.face import Face
from essm_env.engine.render import Renderer
from essm_env.engine.starts import start_of, unknown_options
from essm_env.engine.stepping import IMPORT, PRICE, SOC, Outcome
from essm_env.engine.world import World, checked_numbers, episode_keys, seeded
from essm_env.errors import InputError, check_choice, check_number
from essm_env.gym_env import ALWAYS, EPISODE_OVER, SharedBatteryEnv, slot_info
from essm_env.model.entries import ROW
from essm_env.model.records import Floats

Infos = dict[str, dict[str, Any]]


def team_rewards(own: Floats, team_weight: float) -> Floats:
    """Blend each household's reward, along the last axis, with its community's mean."""
    if team_weight == 0:
        return own
    mean: Floats = own.sum(axis=-1, keepdims=True) / own.shape[-1]
    return (1 - team_weight) * own + team_weight * mean


class SharedBatteryParallelEnv(Face, ParallelEnv):  # type: ignore[misc]
    """`SharedBatteryEnv` with an agent for each household, and the same options.

    A household sees its own values and what the coordinator broadcasts; `state()` is the single
    agent's observation. It acts with its own flows, or names its own value or levels.

    Args:
        team_weight: 0 gives each household its own reward, 1 the community's mean.
    """

    metadata: ClassVar[dict[str, Any]] = SharedBatteryEnv.metadata | {
        "name": "shared_battery_v0",
        "is_parallelizable": True,
    }

    def __init__(self, *, team_weight: float = 0.0, **options: Any) -> None:
        self._team_weight = check_number("team_weight", team_weight, 0, 1)
        self.world = world = World(Config(**options), 1, households_act=True)
        self.possible_agents = [f"household_{i}" for i in range(world.config.n_households)]
        self.agents: list[str] = []
        self._going_on = dict.fromkeys(self.possible_agents, False)
        self._action_shape = (len(world.acting.entries),)
        action_space = Box(-1.0, 1.0, self._action_shape, np.float32)
        # Copies, so that each agent's space has a random generator of its own.
        self.action_spaces = {agent: copy.copy(action_space) for agent in self.possible_agents}
        space = world.shown.household_space
        self.observation_spaces: dict[str, Box] = {
            agent: copy.copy(space) for agent in self.possible_agents
        }
        self.state_space = world.shown.space
        self.observation_names = world.shown.household_names
        self.state_names = world.shown.names
        self.render_mode = world.config.options.render_mode
        self._renderer = Renderer(world)
        self._generator: np.random.Generator | None = None

    @property
    def action_names(self) -> list[str]:
        """The entries of one household's action."""
        return list(self.world.acting.entries)

    def _reseed(self, generator: np.random.Generator) -> None:
        self._generator = generator

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats], Infos]:
        # Other libraries pass options of their own here, and PettingZoo's tests this made-up one.
        if fault := unknown_options(options, also=("options",)):
            warnings.warn(f"{fault} It has no effect.", stacklevel=2)
        world, start = self.world, start_of(self.world.config, options)
        if seed is not None or self._generator is None:
            self._generator = seeded(seed)
            world.seeds |= set() if seed is None else {int(seed)}
        obs = world.reset(episode_keys([self._generator]), starts=[start])
        self.agents = self.possible_agents[:]
        self._renderer.note(None)
        return self._split(obs), self._infos(world.opening())

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Floats], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        world, agents = self.world, self.agents
        self.require_running()
        try:
            joint = [actions[agent] for agent in agents] if len(actions) == len(agents) else []
            joint_shape = (len(agents), *self._action_shape)
            numbers = checked_numbers("The actions", joint, joint_shape).ravel()
            world.set_actions(numbers, numbers.shape)
        except (LookupError, TypeError, InputError):
            self._find_fault(actions)
            raise
        outcome = world.step(True)
        rewards = team_rewards(outcome.report[0, ROW["reward"]], self._team_weight).tolist()
        infos = self._infos(outcome)
        observations = self._split(outcome.obs)
        if outcome.finished:
            self.agents = []
        if self.render_mode:
            self._renderer.note(outcome)
        return (
            observations,
            dict(zip(agents, rewards)),  # noqa: B905
            self._going_on.copy(),
            dict.fromkeys(agents, True) if outcome.finished else self._going_on.copy(),
            infos,
        )

    def state(self) -> Floats:
        state: Floats = self.world.observe()[0, : self.world.shown.size]
        return state

    def render(self) -> Any:
        return self._renderer.render(0)

    def close(self) -> None:
        self._renderer.close()

    def _infos(self, outcome: Outcome) -> Infos:
        price, soc, imported = map(outcome.totals.item, (PRICE, SOC, IMPORT))
        columns = outcome.report[0].T.tolist()
        infos = [slot_info(price, soc, imported, *own) for own in columns]
        for key, row in self.world.info_rows[ROW["reward"] :]:
            for info, own in zip(infos, columns):  # noqa: B905
                info[key] = own[row]
        for key, row in self.world.totals_rows[ALWAYS:]:
            total = outcome.totals.item(row)
            for info in infos:
                info[key] = total
        # These keys are flat, since TorchRL makes a tensor of each value.
        for name, values in self.world.context.items():
            for info, own in zip(infos, np.broadcast_to(values[0], len(infos)), strict=True):
                info[f"context/{name}"] = float(own)
        return dict(zip(self.agents, infos))  # noqa: B905

    def _split(self, obs: Floats) -> dict[str, Floats]:
        return dict(zip(self.agents, obs.take(self.world.shown.household_index)))  # noqa: B905

    def require_running(self) -> None:
        if not self.agents:
            self.world.require_reset()
            raise ResetNeeded(EPISODE_OVER)

    def check_action(self, agent: str, action: Any) -> Floats:
        array = checked_numbers(f"The action of {agent}", action, self._action_shape)
        if not np.isfinite(array).all():
            fault = "NaN" if np.isnan(array).any() else "infinity"
            raise InputError(f"The action of {agent} must be finite, but holds {fault}.")
        return array

    def _find_fault(self, actions: Any) -> None:
        if not isinstance(actions, Mapping):
            raise InputError(f"step() takes a dict of actions by agent, not {type(actions)}.")
        for agent in actions:
            if agent not in self.action_spaces:
                check_choice("agent", agent, self.agents)
        for agent in self.agents:
            if agent not in actions:
                raise InputError(f"The action of {agent} is missing.")
            self.check_action(agent, actions[agent])


class _TurnByTurn(parallel_to_aec_wrapper):  # type: ignore[misc]
    """PettingZoo's conversion, but a wrong action is refused on its own turn, not on the last."""

    def __init__(self, parallel: SharedBatteryParallelEnv) -> None:
        super().__init__(parallel)
        self.observation_names = parallel.observation_names
        self.action_names = parallel.action_names
        self.agents: list[str] = []

    def step(self, action: Floats | None) -> None:
        if not self.agents:
            self.env.require_running()
        if not self.truncations[self.agent_selection]:
            action = self.env.check_action(self.agent_selection, action).copy()
        super().step(action)


def parallel_env(**options: Any) -> SharedBatteryParallelEnv:
    """The parallel environment. It takes `team_weight` and the options of `SharedBattery-v0`."""
    return SharedBatteryParallelEnv(**options)


def env(**options: Any) -> AECEnv:
    """The turn-by-turn (AEC) environment. The slot is played once every household has acted."""
    return _TurnByTurn(parallel_env(**options))

"""The user's own policy behind `make_policy`: a function, a model or a torch module."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from baselines.declarations import EVERYTHING, Plays
from baselines.players import training_setup
from baselines.players.actors import Actor, is_torch, unbound
from baselines.players.references import is_factory
from baselines.policy import Policy
from baselines.wrappers import changing_layers, is_a, spaces_of
from essm_env.engine.world import World
from essm_env.errors import InputError
from essm_env.model.records import Floats


class Custom(Policy):
    """Hands its target one observation at a time. A function gets PettingZoo's dict as it is."""

    _action_modes = ("flows", "value", "levels")
    _reads_signals = True
    plays = Plays(plans_for=EVERYTHING)  # That is for its author to judge.

    def __init__(self, env: Any, target: Any) -> None:
        super().__init__(env)
        target = unbound(target(env) if is_factory(target) else target)
        bare = isinstance(env, World)
        spaces = (env.shown.space, Box(-1.0, 1.0, (env.action_size,))) if bare else spaces_of(env)
        wrapped = bool(changing_layers(env))
        training_setup.check_spaces(target, *spaces)
        training_setup.check_wrappers(target, env, wrapped)
        if is_a(target, "BaseAlgorithm"):
            training_setup.require_statistics(env)
        if spaces[0].shape not in (self._shown.space.shape, self._shown.household_space.shape):
            raise InputError(
                "Its wrappers change the observation's shape, so call it yourself, or give "
                "compare() an Entry."
            )
        self._normaliser = training_setup.outer_normaliser(target, env)
        self._actor = Actor(target, spaces[1], env)
        self._one_household = is_torch(target) or hasattr(target, "observation_space")
        # Behind a wrapper the entry may be changed, and only `reset` or `predict` tell of a start.
        # Signals lack it.
        is_raw = self._shown is self._layout and not wrapped
        self._elapsed = self._layout.place("elapsed") if is_raw else None

    def _check_wrappers(self, env: Any) -> None:
        """The wrappers are the user's, as the policy is."""

    def reset(self) -> None:
        self._actor.forget()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        for lane in np.flatnonzero([] if episode_start is None else episode_start).tolist():
            self._actor.forget(lane)
        return self(observation), None

    def _for_agents(self, observations: Any) -> Any:
        if self._one_household:
            return {agent: self._one(agent, obs) for agent, obs in observations.items()}
        if any(map(self._starts, observations.values())):
            self._actor.forget(lane=tuple(observations))
        return self._actor(tuple(observations), observations)

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        return np.asarray([self._one(lane, one) for lane, one in enumerate(obs)])

    def _starts(self, obs: Any) -> bool:
        return self._elapsed is not None and bool(obs[self._elapsed] == 0)

    def _one(self, lane: Any, obs: Any) -> Any:
        if self._starts(obs):
            self._actor.forget(lane)
        return self._actor(lane, self._normaliser.normalize_obs(obs) if self._normaliser else obs)

"""Stable-Baselines3 `VecEnv`s on the native vector environment."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv

from essm_env.engine.stepping import SOC
from essm_env.errors import InputError, check_number
from essm_env.model.records import Floats, Ints
from essm_env.vector_env import HouseholdsVectorEnv, SharedBatteryVectorEnv
from essm_env.zoo_env import team_rewards

__all__ = ["BatteryVecEnv", "HouseholdVecEnv"]


class BatteryVecEnv(VecEnv):
    """`num_envs` communities with one agent each. It takes the options of `SharedBattery-v0`.

    `info` is empty until an episode's last step, which reports the truncation, the last
    observation and the episode's return.
    """

    _native_class = SharedBatteryVectorEnv
    agents_each = 1  # community
    twins = 1  # So many communities in a row play the same episodes.
    _index: Ints | None = None  # None hands one agent the whole observation.

    def __init__(self, num_envs: int, **options: Any) -> None:
        self._native = self._native_class(
            num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **options
        )
        self.world = self._native.world
        self.render_mode = self._native.render_mode
        spaces = self._spaces()
        super().__init__(num_envs * self.agents_each, *spaces)
        self._returns = np.zeros(self.num_envs)
        self.stored_kwh = np.zeros(num_envs)  # kWh that the last step added to each battery

    def _spaces(self) -> tuple[Box, Box]:
        return self._native.single_observation_space, self._native.single_action_space  # type: ignore[return-value]

    def _show_each(self, index: Ints, with_state: bool) -> None:
        """Make each row of `index` an agent, which sees those entries and perhaps the state."""
        state = np.tile(np.arange(self.world.shown.size if with_state else 0), (len(index), 1))
        self._index, self.agents_each = np.hstack([index, state]), len(index)

    def _observations(self, obs: Floats) -> Floats:
        if self._index is None:
            return obs
        return obs.take(self._index, axis=1).reshape(-1, self._index.shape[1])

    def _joint(self, actions: Floats) -> Floats:
        return actions

    def _rewards(self, rewards: Floats) -> Floats:
        return rewards

    def reset(self) -> Floats:
        given = self._options[:: self.agents_each]  # from `set_options`
        options = {name: [own.get(name) for own in given] for name in set().union(*given)}
        obs, _ = self._native.reset(seed=self._seeds[0], options=options)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        return self._observations(obs)

    def restart(self, communities: NDArray[np.bool_]) -> Floats:
        """Start new episodes in some communities, and observe all."""
        obs, _ = self._native.reset(options={"reset_mask": communities})
        self._returns[communities.repeat(self.agents_each)] = 0
        return self._observations(obs)

    def step_async(self, actions: Floats) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Floats, Floats, Any, list[dict[str, Any]]]:
        before = self.world.state.stores["soc"].copy()
        obs, rewards, _, ended, info = self._native.step(self._joint(self._actions))
        rewards = self._rewards(rewards)
        self._returns += rewards
        self.stored_kwh = self._native.outcome.totals[SOC] - before
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for k in ended.nonzero()[0].tolist():
            last = self._observations(info["final_obs"][k][None])
            for j, own in enumerate(last, start=k * self.agents_each):
                episode = {"r": self._returns[j], "l": self.world.config.episode_slots}
                infos[j] = {
                    "terminal_observation": own,
                    "TimeLimit.truncated": True,
                    "episode": episode,
                }
                self._returns[j] = 0
        return (
            self._observations(obs),
            rewards.astype(np.float32),
            ended.repeat(self.agents_each),
            infos,
        )

    def close(self) -> None:
        self._native.close()

    def get_images(self) -> list[Any]:
        return list(self._native.render() or ())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._native, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise InputError("The copies share their constants. Pass options when you make them.")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        raise InputError("The copies are one native environment, and have no methods of their own.")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        # It reports episodes as a Monitor does, and Stable-Baselines3 asks for one by this call.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


class HouseholdVecEnv(BatteryVecEnv):
    """`num_envs` PettingZoo environments, with each household as one of the `VecEnv`'s agents.

    Agent `k * households + i` is household i of community k.

    Args:
        num_envs: The number of communities.
        team_weight: As in PettingZoo.
        with_state: Append `state()` to each observation, for a central critic.
    """

    _native_class = HouseholdsVectorEnv

    def __init__(
        self, num_envs: int, *, team_weight: float = 0.0, with_state: bool = False, **options: Any
    ) -> None:
        self._team_weight = check_number("team_weight", team_weight, 0, 1)
        self._with_state = with_state
        super().__init__(num_envs, **options)

    def _spaces(self) -> tuple[Box, Box]:
        shown, entries = self.world.shown, self.world.acting.entries
        self._show_each(shown.household_index, self._with_state)
        seen = [shown.household_space, *[shown.space] * self._with_state]
        low, high = np.hstack([box.low for box in seen]), np.hstack([box.high for box in seen])
        return Box(low, high), Box(-1.0, 1.0, (len(entries),), np.float32)

    def _joint(self, actions: Floats) -> Floats:
        return actions.reshape(self.world.size, -1)

    def _rewards(self, rewards: Floats) -> Floats:
        return team_rewards(self._native.outcome.row("reward"), self._team_weight).ravel()

"""The native vector environment: one kernel call steps every copy."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from essm_env.config import Config
from essm_env.errors import InputError, check_choice, check_count
from essm_env.gym_env import INFO_KEYS, SharedBatteryEnv
from essm_env.model.records import Floats
from essm_env.render import Renderer
from essm_env.world import PRICE, REWARD, SOC, World, check_reset_options, episode_keys, seeded

Mask = NDArray[np.bool_]


class SharedBatteryVectorEnv(VectorEnv[Floats, Floats, Any]):
    """`num_envs` copies of `SharedBatteryEnv`, with the same options.

    After `reset(seed=s)`, copy k is the single environment with the seed `s + k`.

    Args:
        num_envs: The number of copies.
        autoreset_mode: Any of Gymnasium's three.
        household_info: Whether `info` has the keys with a value a household, which cost time.
    """

    metadata: ClassVar[dict[str, Any]] = SharedBatteryEnv.metadata | {  # type: ignore[misc]
        "autoreset_mode": AutoresetMode.NEXT_STEP
    }

    _own_values = _keeps_report = False

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        household_info: bool = False,
        **options: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode))
        self.num_envs = check_count("num_envs", num_envs)
        self.world = world = World(Config(**options), self.num_envs, self._own_values)
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self._mode}  # type: ignore[misc]
        self.single_observation_space = world.layout.space
        self.single_action_space = Box(-1.0, 1.0, (world.action_size,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_names = world.layout.names
        self.render_mode = world.config.options.render_mode
        self._renderer = Renderer(world)
        self._household_info = household_info
        self._keeps_report |= bool(household_info) or self.render_mode is not None
        self._generators: dict[int, np.random.Generator] = {}
        self._ended: Mask | None = None

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats, dict[str, Any]]:
        """Reset every copy, or those of `options["reset_mask"]`."""
        check_reset_options(options, ["reset_mask"])
        mask = np.ones(self.num_envs, bool)
        if options:
            mask = np.array(options["reset_mask"])
            if mask.shape != (self.num_envs,) or mask.dtype != bool:
                raise InputError(f"reset_mask must be {self.num_envs} booleans.")
            if not mask.all():
                self.world.require_reset()
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + k for k in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"Give one seed or {self.num_envs}, not {len(seed)}.")
        self._generators |= {
            k: seeded(seed[k])
            for k in np.flatnonzero(mask).tolist()
            if seed[k] is not None or k not in self._generators
        }
        if self._ended is not None:
            waiting = self._ended & ~mask
            self._ended = waiting if waiting.any() else None
        self._renderer.note(None)
        return self._restart(mask, {})

    def step(self, actions: Floats) -> tuple[Floats, Floats, Mask, Mask, dict[str, Any]]:
        world, ended = self.world, self._ended
        world.require_reset()
        if ended is not None and self._mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"The episode of environment {ended.argmax()} has ended and autoreset is disabled. "
                "Call reset(), with options={'reset_mask': ...} for only some."
            )
        world.set_actions(actions, world.state.actions.shape)
        self.outcome = outcome = world.step(self._keeps_report)
        obs, rewards = outcome.obs, outcome.totals[REWARD]
        values = {"price": outcome.totals[PRICE], "soc": outcome.totals[SOC]}
        if self._household_info:
            values |= {key: outcome.row(key) for key in INFO_KEYS}
        truncated = np.zeros(self.num_envs, bool)
        played = ~truncated if ended is None else ~ended
        info = _masked(values, played)
        if ended is not None:
            obs, info = self._restart(ended, info)
            self._ended = None
        if outcome.finished:
            truncated = world.state.stores["slot"] == world.config.episode_slots
            if self._mode is AutoresetMode.SAME_STEP:
                obs, info = self._restart_at_once(truncated, obs, values)
            elif truncated.any():
                self._ended = truncated.copy()
        if self.render_mode:
            self._renderer.note(outcome)
        return obs, rewards, np.zeros(self.num_envs, bool), truncated, info

    def _restart(self, mask: Mask, info: dict[str, Any]) -> tuple[Floats, dict[str, Any]]:
        """Start new episodes, and add what their reset reports to `info`."""
        world = self.world
        obs = world.reset(
            episode_keys(self._generators[k] for k in np.flatnonzero(mask).tolist()), mask
        )
        info = info | _masked({"beta": world.state.accounts["beta"].copy()}, mask)
        soc = world.state.stores["soc"].copy()
        return obs, info | _masked({"soc": soc}, mask | info.get("_soc", False))

    def _restart_at_once(
        self, mask: Mask, obs: Floats, values: dict[str, Floats]
    ) -> tuple[Floats, dict[str, Any]]:
        final_obs = np.full(self.num_envs, None, object)
        for k in np.flatnonzero(mask):
            final_obs[k] = obs[k]
        final = {"final_obs": final_obs, "_final_obs": mask.copy()}
        final_info = {"final_info": _masked(values, mask), "_final_info": mask.copy()}
        return self._restart(mask, _masked(values, ~mask) | final | final_info)

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode in (None, "human"):
            self._renderer.render(0)
            return None
        return tuple(self._renderer.render(k) for k in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_renderer"):  # Gymnasium also closes one whose options were refused.
            self._renderer.close()


class ReportingVectorEnv(SharedBatteryVectorEnv):
    """Its `outcome` always has the last slot's report, at no cost for `info`."""

    _keeps_report = True


class HouseholdsVectorEnv(ReportingVectorEnv):
    """As in PettingZoo, each household names its own value."""

    _own_values = True


def _masked(values: dict[str, Floats], mask: Mask) -> dict[str, Any]:
    """Gymnasium's vector `info`: each key, and `_key` to say which copies have it."""
    count, info = np.count_nonzero(mask), dict[str, Any]()
    for key, value in values.items() if count else ():
        info[key] = value if count == len(mask) else np.where(mask, value.T, 0.0).T
        info[f"_{key}"] = mask.copy()
    return info

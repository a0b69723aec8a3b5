"""The native vector environment: one kernel call steps every copy."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from essm_env.config import Config
from essm_env.engine.face import Face
from essm_env.engine.past import history
from essm_env.engine.render import Renderer
from essm_env.engine.starts import Start, starts_of, unknown_options
from essm_env.engine.stepping import REWARD, Outcome
from essm_env.engine.world import World, episode_keys, seeded
from essm_env.errors import InputError, check_choice, check_count
from essm_env.gym_env import SharedBatteryEnv
from essm_env.model.records import Floats

Mask = NDArray[np.bool_]
_MOST_THREADS = 256


class SharedBatteryVectorEnv(Face, VectorEnv[Floats, Floats, Any]):
    """`num_envs` copies of `SharedBatteryEnv`, with the same options.

    After `reset(seed=s)`, copy k is the single environment with the seed `s + k`.

    Args:
        num_envs: The number of copies.
        autoreset_mode: Any of Gymnasium's three.
        household_info: Whether `info` has the keys with a value a household, which cost time.
        threads: How many threads step the copies. Results are the same with any number.
    """

    metadata: ClassVar[dict[str, Any]] = SharedBatteryEnv.metadata | {  # type: ignore[misc]
        "autoreset_mode": AutoresetMode.NEXT_STEP
    }

    _households_act = _keeps_report = False

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        household_info: bool = False,
        threads: int = 1,
        **options: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode))
        self.num_envs = check_count("num_envs", num_envs)
        threads = min(check_count("threads", threads, 1, _MOST_THREADS), self.num_envs)
        self.world = world = World(Config(**options), self.num_envs, self._households_act, threads)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}  # type: ignore[misc]
        self.single_observation_space = world.shown.space
        self.single_action_space = Box(-1.0, 1.0, (world.action_size,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_names = world.shown.names
        self._action_shape = world.actions.shape
        self.render_mode = world.config.options.render_mode
        self._renderer = Renderer(world)
        self._household_info = household_info
        self._keeps_report |= bool(household_info) or self.render_mode is not None
        self._generators: dict[int, np.random.Generator] = {}
        self._ended: Mask | None = None
        self._betas, self._all_contexts = np.empty(0), dict[str, Any]()
        self._mask_keys = [f"_{key}" for key in self._values(world.opening())]
        self._usual_flags = np.ones((2 + len(self._mask_keys), self.num_envs), bool)
        self._usual_flags[:2] = False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats, dict[str, Any]]:
        """Reset every copy, or those of `options["reset_mask"]`.

        `soc`, `start_day` and each value of `context` take one value, or one a copy. They do not
        outlast the episode.
        """
        if fault := unknown_options(options, also=("reset_mask",)):
            raise InputError(fault)
        starts = starts_of(self.world.config, options or {}, self.num_envs)
        mask = np.ones(self.num_envs, bool)
        if options and "reset_mask" in options:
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
        self.world.seeds |= {int(one) for one in compress(seed, mask) if one is not None}
        if self._ended is not None:
            waiting = self._ended & ~mask
            self._ended = waiting if waiting.any() else None
        self._renderer.note(None)
        obs, values = self._restart(mask, list(compress(starts, mask)))
        return obs, _masked(values, mask) | self._contexts(mask)

    def step(self, actions: Floats) -> tuple[Floats, Floats, Mask, Mask, dict[str, Any]]:
        world, ended = self.world, self._ended
        world.require_reset()
        if ended is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"The episode of environment {ended.argmax()} has ended and autoreset is disabled. "
                "Call reset(), with options={'reset_mask': ...} for only some."
            )
        world.set_actions(actions, self._action_shape)
        self.outcome = outcome = world.step(self._keeps_report)
        obs, values, final = outcome.obs, self._values(outcome), dict[str, Any]()
        if ended is None and not outcome.finished and not self.render_mode:
            # The usual step. It runs on one thread and with cold caches, so each call shows.
            terminated, truncated, *masks = self._usual_flags.copy()
            values.update(zip(self._mask_keys, masks))  # noqa: B905
            if self._all_contexts:
                values["context"], values["_context"] = self._all_contexts.copy(), masks[0].copy()
            return obs, outcome.totals[REWARD], terminated, truncated, values
        truncated, restarting, self._ended = np.zeros(self.num_envs, bool), ended, None
        if outcome.finished:
            truncated = world.state.stores["slot"] == world.config.episode_slots
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                restarting, final = truncated, _final(truncated, obs, values)
                final["final_info"] |= self._contexts(truncated)
            else:
                truncated = truncated if ended is None else truncated & ~ended
                self._ended = truncated.copy() if truncated.any() else None
        if restarting is not None:
            obs, opening = self._restart(restarting)
            values = {key: np.where(restarting, opening[key].T, values[key].T).T for key in values}
        if self.render_mode:
            self._renderer.note(outcome)
        everyone = np.ones(self.num_envs, bool)
        info = _masked(values, everyone) | self._contexts(everyone) | final
        return obs, outcome.totals[REWARD], np.zeros(self.num_envs, bool), truncated, info

    def history(self, days: int) -> tuple[dict[str, Floats], ...]:  # type: ignore[override]
        """That of `SharedBatteryEnv`, for each copy."""
        return tuple(history(self.world, k, days) for k in range(self.num_envs))

    def _reseed(self, generator: np.random.Generator) -> None:
        self._generators = dict(enumerate(generator.spawn(self.num_envs)))

    def _contexts(self, mask: Mask) -> dict[str, Any]:
        """That part of `info`, which is nested as Gymnasium nests a dict."""
        context = {name: values.copy() for name, values in self.world.context.items()}
        found = _masked(context, mask)
        return {"context": found, "_context": mask.copy()} if found else {}

    def _values(self, outcome: Outcome) -> dict[str, Any]:
        values = {key: outcome.totals[row] for key, row in self.world.totals_rows}
        if self._household_info:
            return values | {key: outcome.report[:, row] for key, row in self.world.info_rows}
        values["beta"] = self._betas.copy()
        return values

    def _restart(
        self, mask: Mask, starts: list[Start] | None = None
    ) -> tuple[Floats, dict[str, Floats]]:
        """Start new episodes, and return what a reset reports."""
        keys = episode_keys(self._generators[k] for k in np.flatnonzero(mask).tolist())
        obs = self.world.reset(keys, mask, starts)
        self._betas = self.world.state.accounts["beta"].copy()
        # Every step of the episodes hands out these same arrays, so nobody may change them.
        self._all_contexts = self._contexts(np.ones(self.num_envs, bool)).get("context", {})
        for values in self._all_contexts.values():
            values.flags.writeable = False
        return obs, self._values(self.world.opening())

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode in (None, "human"):
            self._renderer.render(0)
            return None
        return tuple(self._renderer.render(k) for k in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_renderer"):  # Gymnasium also closes one whose options were refused.
            self._renderer.close()
            if self.world.threads:
                self.world.threads.close()


class ReportingVectorEnv(SharedBatteryVectorEnv):
    """Its `outcome` always has the last slot's report, at no cost for `info`."""

    _keeps_report = True


class HouseholdsVectorEnv(ReportingVectorEnv):
    """As in PettingZoo, each household names its own value or levels."""

    _households_act = True


def _final(mask: Mask, obs: Floats, values: dict[str, Floats]) -> dict[str, Any]:
    """The last observation and `info` of the copies that are reset in the same step."""
    final_obs = np.full(len(mask), None, object)
    for k in np.flatnonzero(mask):
        final_obs[k] = obs[k]
    final = {"final_obs": final_obs, "final_info": _masked(values, mask)}
    return final | {f"_{key}": mask.copy() for key in final}


def _masked(values: dict[str, Floats], mask: Mask) -> dict[str, Any]:
    """Gymnasium's vector `info`: each key, and `_key` to say which copies have it."""
    count, info = np.count_nonzero(mask), dict[str, Any]()
    for key, value in values.items() if count else ():
        info[key] = value if count == len(mask) else np.where(mask, value.T, 0).T
        info[f"_{key}"] = mask.copy()
    return info

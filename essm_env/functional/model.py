"""`make`, and the `Model` that it returns, which is the functional model's public face."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import jax
from gymnasium.spaces import Box

from essm_env.config import Config
from essm_env.engine.starts import starts_of, unknown_options
from essm_env.engine.world import episode_keys, seeded
from essm_env.errors import InputError, check_count, check_number
from essm_env.functional.contexts import with_context
from essm_env.functional.engine import Engine, slot_of
from essm_env.functional.inputs import blank_inputs, make_inputs
from essm_env.functional.records import Array, Inputs, State

_GIGABYTE = 1e9


def make(**options: Any) -> "Model":
    """The functional model with these options, which are those of `gym.make`.

    It has every action mode and every built-in allocation. It refuses the local price, rules and
    coordinators of your own, and rendering.
    """
    return Model(Config(**options))


class Model:
    """One community as pure functions. Get one from `make`.

    For many copies, use `jax.vmap`. Or move the inputs' episodes to the last axis, which on a CPU
    is faster. Actions, observations, rewards and `info` then have the copies on their last axis
    too.

    Attributes:
        episode_slots: How many steps an episode has.
        n_households: How many households there are.
        observation_space, observation_names, action_space, action_names: As in `gym.make`.
        household_index: `obs[household_index]` has a row for each household, with what it
            observes in PettingZoo. It is None with signals, which are then the community's alone.
        episode_bytes: The memory that one episode's inputs take.
    """

    def __init__(self, config: Config) -> None:
        self._config, self._engine = config, Engine(config)
        layout, shown = self._engine.layout, self._engine.shown
        self.episode_slots, self.n_households = config.episode_slots, config.n_households
        self.observation_space, self.observation_names = shown.space, shown.names
        self.household_index = layout.household_index if shown is layout else None
        self.action_names = self._engine.acting.names
        self.action_space = Box(-1.0, 1.0, (len(self.action_names),))
        blank = jax.tree.leaves(blank_inputs(config, layout, 1))
        self.episode_bytes = sum(series.nbytes for series in blank)

    def inputs(
        self, seeds: Iterable[int], options: Mapping[str, Any] | None = None, max_gb: float = 2.0
    ) -> Inputs:
        """One episode for each seed, along the first axis: those of `env.reset(seed=seed)`.

        This runs in NumPy, so call it outside `jit`.

        Args:
            seeds: Whole numbers. Those below 1000 are kept for evaluation.
            options: Those of `reset`: `soc`, `start_day` and `context`. Each value is one for all,
                or one a seed.
            max_gb: Inputs that would take more memory than this are refused.
        """
        if not isinstance(seeds, Iterable) or getattr(seeds, "ndim", 1) != 1:
            raise InputError(f"inputs() takes a list of seeds, such as [0, 1, 2], not {seeds!r}.")
        whole = [seed.item() if isinstance(seed, jax.Array) else seed for seed in seeds]
        if not whole:
            raise InputError("inputs() needs at least one seed.")
        if fault := unknown_options(options):
            raise InputError(fault)
        size = len(whole) * self.episode_bytes / _GIGABYTE
        if size > check_number("max_gb", max_gb, 0):
            raise InputError(
                f"The inputs of {len(whole):,} episodes would take {size:.3g} GB, and max_gb is "
                f"{max_gb:g}. Ask for fewer seeds, shorten episode_days, or raise max_gb."
            )
        keys = episode_keys(seeded(check_count("seed", seed, 0)) for seed in whole)
        starts = starts_of(self._config, options or {}, len(keys))
        made: Inputs = jax.device_put(make_inputs(self._config, self._engine.layout, keys, starts))
        return made

    def with_context(self, inputs: Inputs, **context: Array) -> Inputs:
        """The same episode in another community of the family, as in `capacity_kwh=size`.

        It is pure, so `vmap` and `grad` work over the values. They are not held to their ranges.
        """
        return with_context(self._config, inputs, context)

    def reset(self, inputs: Inputs) -> tuple[State, Array]:
        """The first state of one episode, and its observation."""
        self._engine.check(inputs)
        now = slot_of(inputs, 0)
        state = self._engine.open(now, inputs.beta, inputs.soc, inputs.context)
        return state, self._engine.observe(state)

    def step(
        self, inputs: Inputs, state: State, action: Array
    ) -> tuple[State, Array, Array, dict[str, Array]]:
        """Play one slot. Returns the next state, its observation, the reward and `info`.

        An episode is over once `state.slot == episode_slots`. Further steps leave it as it is, with
        a reward of 0.
        """
        self._engine.check(inputs)
        state, obs, rewards, info = self._engine.step(partial(slot_of, inputs), state, action)
        return state, obs, rewards.sum(0), info

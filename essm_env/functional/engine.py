"""An environment's options bound to the rules. The model, its adapters and the trainer share it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.functional import billing, contexts, devices, observation
from essm_env.functional.inputs import blank_inputs, made_for
from essm_env.functional.records import Array, Inputs, Rules, Slot, State
from essm_env.functional.rules import play
from essm_env.model import features as having
from essm_env.model.entries import TOTALS
from essm_env.model.records import RULES
from essm_env.observed.acting import ActionLayout
from essm_env.observed.layout import Layout
from essm_env.observed.shown import shown_by
from essm_env.options import rule_name
from essm_env.scenarios.ranges import Context

# What `rules.py` states. Anything that is added to the compiled model alone is refused.
_BUILT_IN = {
    "allocation": ("credit", "proportional", "equal", "credit-literal"),
    "settlement": ("none", "accounts", "market", "firm-market"),
    "coordinator": ("lyapunov",),
    "render_mode": (None,),
}
_FEATURES = (
    *(having.OUTAGES, having.LIMITS, having.BALANCES, having.SHARED_METER),
    *(having.SELLING, having.SOLAR_ONLY, having.PEAK_CHARGE, *having.STORES),
)


def check_supported(config: Config) -> None:
    for name, known in _BUILT_IN.items():
        if (value := getattr(config.options, name)) not in known:
            raise InputError(
                f"The functional model does not have {name}={rule_name(value)!r}. "
                f"It has {', '.join(map(repr, known))}."
            )
    for feature, words in having.CHANGING_THE_PROBLEM.items():
        if feature in config.features and feature not in _FEATURES:
            raise InputError(f"The functional model cannot play a scenario with {words}.")


def slot_of(inputs: Inputs, index: Any) -> Slot:
    """One slot's inputs. Among several episodes, `index` is the pair of an episode and a slot."""
    now: Slot = jax.tree.map(lambda series: jnp.asarray(series)[index], inputs.slots)
    return now


class Engine:
    """Opens, steps and observes one community. It is handed each slot's inputs, and keeps none.

    With `households_act`, each household names its own value or levels, and has its own signals.
    """

    def __init__(self, config: Config, households_act: bool = False) -> None:
        check_supported(config)
        self.config, self.layout = config, Layout(config)
        self.shown = shown_by(config, self.layout, households_act)
        self.acting = ActionLayout(config, self.layout, households_act)
        numbers = zip(RULES.names or (), config.rules[0].item(), strict=True)
        self.rules = Rules(numbers, **billing.constants_of(config), **devices.constants_of(config))
        self._made_for, blank = made_for(config, self.layout), blank_inputs(config, self.layout, 1)
        self._shapes = [series.shape[1:] for series in jax.tree.leaves(blank)]

    def check(self, inputs: Inputs, as_a_pool: bool = False) -> None:
        """Refuse inputs that are not this model's. A pool has its episodes on the first axis."""
        if not isinstance(inputs, Inputs):
            raise InputError(
                f"Inputs must come from model.inputs(), not be {type(inputs).__name__}."
            )
        theirs, ours = inputs.slots.made_for, self._made_for
        for what, _ in sorted(set(ours.facts) - set(theirs.facts) if theirs else (), key=str):
            raise InputError(
                f"These inputs were made by a model with other options: its {what} differs. Make "
                "them with this model's inputs()."
            )
        copies, shapes = jnp.shape(inputs.soc), [jnp.shape(x) for x in jax.tree.leaves(inputs)]
        episodes_first = shapes == [copies + own for own in self._shapes]
        episodes_last = shapes == [own + copies for own in self._shapes]
        if (episodes_first and len(copies) == 1) if as_a_pool else episodes_last:
            return
        if episodes_first and not as_a_pool:
            raise InputError(
                "These inputs hold several episodes. Use jax.vmap, or take one of them with "
                "jax.tree.map(lambda x: x[0], inputs)."
            )
        raise InputError(
            "These inputs were made by a model with other options: their shapes differ."
        )

    def rules_of(self, state: State) -> Rules:
        return contexts.rules_in(self.config, self.rules, state.context)

    def slot_in(self, state: State, slot: Slot) -> Slot:
        """A slot of the inputs, as the community in this state meets it."""
        return contexts.slot_in(self.layout, slot, state.context)

    def open(self, now: Slot, beta: Array, soc: Array, context: Context | None) -> State:
        numbers = {name: jnp.asarray((context or {})[name]) for name in self.config.family.ranges}
        rules = contexts.rules_in(self.config, self.rules, numbers)
        now = contexts.slot_in(self.layout, now, numbers)
        nothing, slot, n = (
            jnp.zeros_like(beta),
            jnp.zeros((), now.clock.dtype),
            self.config.n_households,
        )
        state = State(
            now=now,
            slot=slot,
            soc=jnp.asarray(soc),
            peak_kwh=jnp.zeros_like(soc),
            idle_peak_kwh=jnp.zeros_like(soc),
            last_import_kwh=jnp.zeros_like(soc),
            beta=jnp.asarray(beta),
            allowance=jnp.asarray(beta),
            queue=nothing,
            credit=nothing + 1 / n,
            balance=nothing + self.config.has_balance * (soc - rules.soc_min) / n,
            car_need=nothing,
            idle_car_need=nothing,
            car_slots_left=nothing.astype(slot.dtype),
            demands=billing.opening(self.rules, jnp.asarray(soc)),
            context=numbers or None,
        )
        return devices.opening(self.rules, state)

    def observe(self, state: State) -> Array:
        raw = self._raw(state)
        if isinstance(self.shown, Layout):
            return raw
        return self.shown(_as_a_batch(raw), jnp).T.reshape(-1, *state.soc.shape).astype(raw.dtype)

    def _raw(self, state: State) -> Array:
        named = observation.entries(self.config, self.layout, self.rules_of(state), state)
        return observation.flattened(self.layout, named, state.now.ahead).astype(state.soc.dtype)

    def step(
        self, slot_at: Callable[[Array], Slot], state: State, action: Array
    ) -> tuple[State, Array, Array, dict[str, Array]]:
        """The next state and observation, each household's own reward, and `info`."""
        rules, over = self.rules_of(state), state.slot >= self.rules.episode_slots
        coming = self.slot_in(state, slot_at(jnp.minimum(state.slot + 1, rules.episode_slots)))
        after, report = play(rules, state, self._by_entry(rules, action, state), coming)
        after = jax.tree.map(partial(jnp.where, over), state, after)._replace(now=coming)
        keys = [entry.name for entry in self.config.entries(TOTALS)] + self.config.info_keys
        info = {key: after.soc if key == "soc" else report[key] for key in keys}
        return after, self.observe(after), jnp.where(over, 0.0, report["reward"]), info

    def _by_entry(self, rules: Rules, action: Array, state: State) -> dict[str, Array]:
        """The `flows` or `value` entries, in the precision of the charge and for as many copies."""
        action, copies = jnp.asarray(action, state.soc.dtype), state.soc.shape
        acting = self.acting
        n, each = acting.rows, len(acting.entries)
        flat, by_household = (n * each, *copies), (n, each, *copies)
        if action.shape not in (flat, by_household):
            other = f", or {by_household} with a row for each household"
            other = "" if acting.one_for_all else other
            raise InputError(f"The action must have the shape {flat}{other}, not {action.shape}.")
        action = jnp.clip(action, -1.0, 1.0).reshape(flat)
        if acting.levels:
            named = _as_a_batch(action).reshape(-1, n, each)
            flows = acting.levels.actions(_as_a_batch(self._raw(state)), named, rules, jnp)
            action = flows.T.astype(action.dtype)
        rows = action.reshape(-1, len(self.config.action_entries), *copies)
        return {entry.name: rows[:, at] for at, entry in enumerate(self.config.action_entries)}


def _as_a_batch(values: Array) -> Array:
    """From (entries, any axes of copies) to (copies, entries)."""
    return values.reshape(len(values), -1).T

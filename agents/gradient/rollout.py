"""A batch of episodes under a network, as one function of its weights that JAX can differentiate.

In each slot the network reads signals and names levels of import, and those become a `flows`
action. It is what `functional.make(action_mode="levels", observation="signals")` plays, and a test
holds it to that. It is quicker, since it works out the signals that read no state beforehand.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from essm_env.config import Config
from essm_env.functional import observation
from essm_env.functional.billing import charges_in
from essm_env.functional.engine import Engine, slot_of
from essm_env.functional.records import Array, Inputs, Slot, State
from essm_env.model.demand import book
from essm_env.observed.layout import Layout
from essm_env.observed.levels import Levels
from essm_env.observed.metrics import left_in_devices, leftover_value
from essm_env.scenarios.billing import plain_peaks

Layers = list[tuple[Array, Array]]  # each one's weights, (inputs, outputs), and biases
# The signals that follow from the state begin so. All others follow from the inputs alone.
_OF_THE_STATE = (
    "soc",
    "peak_import",
    "last_import",
    "so_far_",
    "room_",
    "posted_value",
    "allowance",
    "balance",
    "car_",
    "device/",
)


_NEVER = -1e4  # in place of an import that does not count towards a peak


class Played(NamedTuple):
    cost: Array  # (episodes,): bills and discomfort, without the charges on a plain peak
    imports: Array  # (slots, episodes)
    terms: list[dict[str, Array]]  # of each charge on a plain peak, as (slots, episodes)
    left_over: Array  # (episodes,): the worth of what the battery and the devices have gained


class _InParts:
    """Stands in for a batch of flat observations, with each entry an array of its own.

    In one array, JAX would carry a gradient for every price and load, and no weight changes those.
    """

    def __init__(self, layout: Layout, named: dict[str, Array], ahead: Array) -> None:
        self._by_place = {layout.place(name): values for name, values in named.items()}
        self._ahead, self._first = ahead, layout.forecasts.start

    def __len__(self) -> int:
        return len(self._ahead)

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        span = index[1]
        if span.start in self._by_place:
            return self._by_place[span.start].reshape(len(self), -1)
        return self._ahead[:, span.start - self._first : span.stop - self._first : span.step]


class Rollout:
    """Plays episodes of `config` with one network for the community, or one for each household."""

    def __init__(
        self, config: Config, per_household: bool, reads: Callable[[list[str]], list[str]] = list
    ) -> None:
        """`reads` picks the signals that the network is shown."""
        self.config, self.per_household, self._engine = config, per_household, Engine(config)
        self._plain_peaks = plain_peaks(config.scenario.metering, config.scenario.slot_minutes)
        self.levels = Levels(config, self._engine.layout, per_household)
        self._actors = config.n_households if per_household else 1
        names = reads(self.levels.signals.names)
        self._changing = [name for name in names if name.startswith(_OF_THE_STATE)]
        self._given = [name for name in names if name not in self._changing]
        self.signal_names = self._given + self._changing  # in the order that the network reads

    def given_signals(self, inputs: Inputs) -> Array:
        """(slots, episodes, 1 or households, signals): the first signals, which read no state."""
        start = self._start(inputs)

        def at(now: Slot, slot: Array) -> Array:
            now = jax.vmap(self._engine.slot_in)(start, now)
            seen = self._observe(start._replace(now=now, slot=start.slot + slot))
            return self._signals(seen, self._given)

        slots = jnp.arange(self.config.episode_slots + 1)
        return jax.vmap(at, (1, 0))(inputs.slots, slots)[:-1]

    def play(self, layers: Layers, inputs: Inputs) -> Played:
        (first, biases), *hidden, last = layers
        # Most of the first layer reads no state, so it is worked out for all slots at once.
        given = self.given_signals(inputs) @ first[: len(self._given)] + biases

        def step(state: State, known: tuple[Array, Slot]) -> tuple[State, tuple[Array, ...]]:
            seen = self._observe(state)
            changing = self._signals(seen, self._changing) @ first[len(self._given) :]
            values = jnp.tanh(known[0] + changing)
            for weights, own_biases in hidden:
                values = jnp.tanh(values @ weights + own_biases)
            outputs = (values @ last[0] + last[1]).clip(-1, 1)
            actions = self.levels.actions(seen, outputs, self._engine.rules_of(state), jnp)
            state, cost, terms = jax.vmap(self._slot)(state, known[1], actions)
            return state, (cost, state.last_import_kwh, terms)

        coming = jax.tree.map(lambda series: series[:, 1:].swapaxes(0, 1), inputs.slots)
        # To work a step out again on the way back is no slower than to store it, and far smaller.
        step = jax.checkpoint(step, prevent_cse=False)
        end, (costs, imports, terms) = jax.lax.scan(step, self._start(inputs), (given, coming))
        return Played(costs.sum(axis=0), imports, terms, self._left_over(inputs, end))

    def _left_over(self, inputs: Inputs, end: State) -> Array:
        config = self.config
        worth = leftover_value(config, end.soc, end.context)
        worth -= leftover_value(config, inputs.soc, end.context)
        if config.device_names:
            capacity = config.devices["capacity"][len(config.plug_names) :]
            levels = capacity - end.devices["need"].reshape(-1, *capacity.shape)
            worth += left_in_devices(config, levels.swapaxes(0, 1))
        return worth

    def cost(self, layers: Layers, inputs: Inputs, softness_kwh: Array) -> Array:
        """The episodes' mean cost, less what the charge that they gained is worth.

        The true peak has a gradient in one slot of a billing period. A soft maximum also pushes
        down every import that comes within about `softness_kwh` of it.
        """
        played = self.play(layers, inputs)
        cost = played.cost - played.left_over
        for terms in played.terms:
            periods = jnp.arange(self._most_periods())[:, None, None]
            counts = (terms["starts"].cumsum(axis=0) - 1 == periods) & (terms["kw_a_kwh"] > 0)
            scaled = jnp.where(counts, played.imports / softness_kwh, _NEVER)
            price = (counts * terms["price"] * terms["kw_a_kwh"]).max(axis=1)
            cost += (price * softness_kwh * jax.nn.logsumexp(scaled, axis=1)).sum(axis=0)
        return cost.mean()

    def _most_periods(self) -> int:
        """Joined data can break a month at the end of any week."""
        config = self.config
        days = config.episode_slots // config.slots_a_day
        return days // min(config.scenario.metering.billing_days, 7) + 2

    def _slot(self, state: State, coming: Slot, action: Array) -> tuple[State, Array, list[Any]]:
        """One episode's next state, its cost in this slot, and the terms of its plain peaks."""
        after, _, rewards, _ = self._engine.step(lambda _: coming, state, action)
        cost, of_plain_peaks = -rewards.sum(), []
        for at, (charge, terms) in enumerate(charges_in(self._engine.rules_of(state), state)):
            if at in self._plain_peaks:
                cost -= book(charge, terms, after.last_import_kwh)[1]
                of_plain_peaks.append({key: terms[key] for key in ("starts", "price", "kw_a_kwh")})
            elif (last := charge["steps"] - 1) > 0:  # Steps have no slope, so they lend their mean.
                rise = charge["step_money"][last] - charge["step_money"][0]
                price = terms["part"] * rise / max(charge["step_kw"][last - 1], 1e-3)
                sloping = book(charge, terms | {"price": price}, after.last_import_kwh)[1]
                cost += sloping - jax.lax.stop_gradient(sloping)
        return after, cost, of_plain_peaks

    def _start(self, inputs: Inputs) -> Any:
        return jax.vmap(lambda one: self._engine.open(slot_of(one, 0), *one[1:]))(inputs)

    def _observe(self, states: State) -> Any:
        config, layout, rules_of = self.config, self._engine.layout, self._engine.rules_of
        named = jax.vmap(lambda one: observation.entries(config, layout, rules_of(one), one))(
            states
        )
        return _InParts(layout, named, states.now.ahead)

    def _signals(self, seen: _InParts, names: list[str]) -> Array:
        by_name, shape = self.levels.signals.by_name(seen, jnp), (len(seen), self._actors)
        return jnp.stack([jnp.broadcast_to(by_name[name], shape) for name in names], axis=-1)

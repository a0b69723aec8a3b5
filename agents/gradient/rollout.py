"""A batch of episodes under a network, as one function of its weights that JAX can differentiate.

In each slot the network reads signals and names levels of import, and those become a `flows`
action. It is what `functional.make(action_mode="levels", observation="signals")` plays, and a test
holds it to that. It is quicker, since it works out the signals that read no state beforehand.
"""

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


class Played(NamedTuple):
    cost: Array  # (episodes,): bills and discomfort, without a `peak_price` that is the only charge
    imports: Array  # (slots, episodes), if there is a peak charge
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

    def __init__(self, config: Config, per_household: bool) -> None:
        self.config, self._engine = config, Engine(config)
        self.levels = Levels(config, self._engine.layout, per_household)
        self._actors, names = config.n_households if per_household else 1, self.levels.signals.names
        self._changing = [name for name in names if name.startswith(_OF_THE_STATE)]
        self._given = [name for name in names if name not in self._changing]
        self.signal_names = self._given + self._changing  # in the order that the network reads

    def given_signals(self, inputs: Inputs) -> Array:
        """(slots, episodes, 1 or households, signals): the first signals, which read no state."""
        start = self._start(inputs)

        def at(now: Slot, slot: Array) -> Array:
            seen = self._observe(start._replace(now=now, slot=start.slot + slot))
            return self._signals(seen, self._given)

        slots = jnp.arange(self.config.episode_slots + 1)
        return jax.vmap(at, (1, 0))(inputs.slots, slots)[:-1]

    def play(self, layers: Layers, inputs: Inputs) -> Played:
        (first, biases), *hidden, last = layers
        # Most of the first layer reads no state, so it is worked out for all slots at once.
        given = self.given_signals(inputs) @ first[: len(self._given)] + biases

        def step(state: State, known: tuple[Array, Slot]) -> tuple[State, tuple[Array, Array]]:
            seen = self._observe(state)
            changing = self._signals(seen, self._changing) @ first[len(self._given) :]
            values = jnp.tanh(known[0] + changing)
            for weights, own_biases in hidden:
                values = jnp.tanh(values @ weights + own_biases)
            outputs = (values @ last[0] + last[1]).clip(-1, 1)
            actions = self.levels.actions(seen, outputs, jnp)
            state, cost = jax.vmap(self._slot)(state, known[1], actions)
            return state, (cost, state.last_import_kwh)

        coming = jax.tree.map(lambda series: series[:, 1:].swapaxes(0, 1), inputs.slots)
        # To work a step out again on the way back is no slower than to store it, and far smaller.
        step = jax.checkpoint(step, prevent_cse=False)
        end, (costs, imports) = jax.lax.scan(step, self._start(inputs), (given, coming))
        return Played(costs.sum(axis=0), imports, self._left_over(inputs, end))

    def _left_over(self, inputs: Inputs, end: State) -> Array:
        config = self.config
        worth = leftover_value(config, config.initial_soc + (end.soc - inputs.soc))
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
        if (terms := self._engine.rules.terms) is not None:
            firsts = terms["starts"][:-1].nonzero()[0]
            for first, imports in zip(firsts, jnp.split(played.imports, firsts[1:]), strict=True):
                peak = softness_kwh * jax.nn.logsumexp(imports / softness_kwh, axis=0)
                cost += float(terms["price"][first] * terms["kw_a_kwh"][first]) * peak
        return cost.mean()

    def _slot(self, state: State, coming: Slot, action: Array) -> tuple[State, Array]:
        """One episode's next state, and its cost in this slot."""
        rules = self._engine.rules
        after, _, rewards, info = self._engine.step(lambda _: coming, state, action)
        cost = -(rewards if rules.terms is None else rewards + info["peak_charge"]).sum()
        for charge, terms in charges_in(rules, state):
            if (last := charge["steps"] - 1) > 0:  # Steps have no slope, so they lend their mean.
                rise = charge["step_money"][last] - charge["step_money"][0]
                price = terms["part"] * rise / max(charge["step_kw"][last - 1], 1e-3)
                sloping = book(charge, terms | {"price": price}, after.last_import_kwh)[1]
                cost += sloping - jax.lax.stop_gradient(sloping)
        return after, cost

    def _start(self, inputs: Inputs) -> Any:
        return jax.vmap(lambda one: self._engine.open(slot_of(one, 0), one.beta, one.soc))(inputs)

    def _observe(self, states: State) -> Any:
        config, layout, rules = self.config, self._engine.layout, self._engine.rules
        named = jax.vmap(lambda state: observation.entries(config, layout, rules, state))(states)
        return _InParts(layout, named, states.now.ahead)

    def _signals(self, seen: _InParts, names: list[str]) -> Array:
        by_name, shape = self.levels.signals.by_name(seen, jnp), (len(seen), self._actors)
        return jnp.stack([jnp.broadcast_to(by_name[name], shape) for name in names], axis=-1)

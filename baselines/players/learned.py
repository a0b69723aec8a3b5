"""Playing a trained network, without torch."""

from typing import Any, NamedTuple

import numpy as np

from baselines.answer import answer
from baselines.players.network import LEVELS, Network, scale_ratios
from baselines.policy import Policy
from essm_env.config import changed
from essm_env.errors import InputError
from essm_env.model.records import Floats
from essm_env.observed.layout import Layout
from essm_env.observed.levels import Levels
from essm_env.observed.lookahead import profile_of
from essm_env.observed.profile import Profile


class _Inputs(NamedTuple):
    layout: Layout  # of the observation that the network was trained on
    factors: Floats  # into that observation's scales, for all but its forecasts
    index: Any  # of the network's inputs in it, or among its signals
    levels: Levels | None
    context: list[float]  # that observation's, where the environment varies nothing
    varying: list[int]  # the places in it of the environment's own context


class Learned(Policy):
    """A network that names values also acts through `flows`, by answering them as households do."""

    def __init__(self, env: Any, network: Network) -> None:
        self._action_modes = ("flows", "value") if network.action_mode == "value" else ("flows",)
        self.plays = network.plays
        super().__init__(env)
        self._network = network
        # It is given its inputs, and names values, in the scales that it was trained with.
        self._inputs: dict[tuple[int, ...], _Inputs] = {}  # by the households
        network.index_in(self._config)
        self._ratios = ratios = scale_ratios(network.scales, network.scenario, self._layout)
        self._price_ratio = ratios["price"] if network.action_mode == "value" else 1.0

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        outputs = self._outputs(obs, members)
        if self._config.options.action_mode == "value" and outputs.shape[1] > len(
            self._config.action_entries
        ):
            raise InputError(
                "This policy names each household's value. Use action_mode='flows' or PettingZoo."
            )
        return self._as_actions(obs, members, outputs)

    def _act_apart(self, obs: Floats, members: list[int]) -> Floats:
        outputs = self._outputs(obs, members)
        if self._config.options.action_mode == "value":
            outputs = np.resize(outputs, (1, len(members) * len(self._config.action_entries)))
        return self._as_actions(obs, members, outputs)

    def post(self, obs: Floats) -> Floats:
        return np.asarray(
            self._config.typical.price * (1 + self._outputs(obs, self._everyone)[:, :1])
        )

    def _outputs(self, obs: Floats, members: list[int]) -> Floats:
        given, (layout, factors, index, levels, context, varying) = (
            self._layout_of(obs, members),
            self._inputs_for(members),
        )
        seen = np.empty((len(obs), layout.size))
        seen[:, layout.without_forecasts] = obs[:, given.without_forecasts] * factors
        seen[:, layout.context] = context
        seen[:, varying] = obs[:, given.context]
        if self._network.forecast:
            view, groups, day = self._look(obs, members), 1 + len(members), self._config.slots_a_day
            profile = self._memory(obs, members, lambda: Profile(len(obs), groups, day))
            slots, clock = view.stores["slot"], view.grid["clock"]
            seen[:, layout.forecasts] = profile_of(seen, layout, profile, slots, clock)
        if levels:
            named = self._network(levels.signals(seen)[..., index])
            return np.asarray(levels.actions(seen, named, self._rules_for(obs)))
        outputs = self._network(seen[:, index]).reshape(len(obs), -1)
        outputs = outputs if self._price_ratio == 1 else (1 + outputs) / self._price_ratio - 1
        if self._network.action_mode != "value" or not self._config.devices.size:
            return outputs
        # Cars and devices that it was not trained with bid the most.
        own, wanted = (
            self._network.entries(),
            ["value", *self._config.plug_names, *self._config.device_names],
        )
        by_entry = outputs.reshape(len(obs), -1, len(own))
        actions = np.ones((*by_entry.shape[:2], len(wanted)))
        actions[..., [wanted.index(name) for name in own]] = by_entry
        return actions.reshape(len(obs), -1)

    def _inputs_for(self, members: list[int]) -> _Inputs:
        key, households = tuple(members), len(members)
        if key not in self._inputs:
            family = self._config.family
            try:
                some = changed(self._config, n_households=households, vary=family.ranges)
                index = self._network.index_in(some)
            except InputError:
                raise InputError("This policy needs the observations of all households.") from None
            layout = self._network.layout_in(self._config, households)
            factors = layout.factors(self._ratios)[layout.without_forecasts]
            levels = None
            if self._network.action_mode == LEVELS:
                levels = Levels(
                    self._config, layout, self._network.per_household, self._network.inputs, members
                )
            names = [name.removeprefix("context/") for name in layout.names[layout.context]]
            context = [family.own_value(name) / family.unit(name) for name in names]
            varying = [layout.place(f"context/{name}") for name in family.ranges]
            self._inputs[key] = _Inputs(layout, factors, index, levels, context, varying)
        return self._inputs[key]

    def _as_actions(self, obs: Floats, members: list[int], outputs: Floats) -> Floats:
        actions = outputs.astype(np.float32)
        if self._network.action_mode in (LEVELS, self._config.options.action_mode):
            return actions
        values = self._config.typical.price * (1 + actions.astype(np.float64))
        alone = len(members) == self._config.n_households
        view = self._look(obs, members)
        if view.devices.size:
            by_entry = values.reshape(len(obs), -1, 1 + view.devices.shape[1]).swapaxes(1, 2)
            view.devices["bid"], values = by_entry[:, 1:], by_entry[:, 0].copy()
        return answer(view, values, None, rationed=alone)

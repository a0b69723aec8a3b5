"""Playing a trained network, without torch."""

from typing import Any

import numpy as np

from baselines.answer import answer
from baselines.players.network import Network, scale_ratios
from baselines.policy import Policy
from essm_env.config import changed
from essm_env.errors import InputError
from essm_env.model.records import Floats
from essm_env.observed.observation import HEAD, WIDTH, profile_of, scale_of
from essm_env.observed.profile import Profile


class Learned(Policy):
    """A network that names values also acts through `flows`, by answering them as households do."""

    def __init__(self, env: Any, network: Network) -> None:
        self._action_modes = ("flows",) if network.action_mode == "flows" else ("flows", "value")
        super().__init__(env)
        self._network = network
        self._indices = {self._config.n_households: network.index_in(self._config)}
        # It is given its inputs, and names values, in the scales that it was trained with.
        ratios = scale_ratios(network.scales, network.scenario, self._layout)
        self._rescale = np.array(
            [ratios.get(scale_of(name) or "", 1.0) for name in self._layout.names]
        )
        self._price_ratio = ratios["price"] if network.action_mode == "value" else 1.0

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        outputs = self._outputs(obs, members)
        if self._config.options.action_mode == "value" and outputs.shape[1] > 1:
            raise InputError(
                "This policy names each household's value. Use action_mode='flows' or PettingZoo."
            )
        return self._as_actions(obs, members, outputs)

    def _act_apart(self, obs: Floats, members: list[int]) -> Floats:
        outputs = self._outputs(obs, members)
        if self._config.options.action_mode == "value":
            outputs = np.resize(outputs, (1, len(members)))
        return self._as_actions(obs, members, outputs)

    def post(self, obs: Floats) -> Floats:
        return np.asarray(self._config.typical.price * (1 + self._outputs(obs, self._everyone)))

    def _outputs(self, obs: Floats, members: list[int]) -> Floats:
        n, config = len(members), self._config
        seen = obs[:, : HEAD + WIDTH * n] * self._rescale[: HEAD + WIDTH * n]
        if self._network.forecast:
            view = self._look(obs, members)
            profile = self._memory(
                obs, members, lambda: Profile(len(obs), 1 + n, config.slots_a_day)
            )
            past = profile_of(seen, n, profile, view.stores["slot"], view.grid["clock"])
            seen = np.hstack([seen, past])
        if self._layout.outlook:
            rescale = self._rescale[self._layout.first_outlook : self._layout.first_settled]
            seen = np.hstack([seen, self._outlook(obs, members) * rescale])
        if settled := n * config.has_balance + config.has_market:
            seen = np.hstack([seen, obs[:, -settled:] * self._rescale[-1]])
        if n not in self._indices:
            try:
                self._indices[n] = self._network.index_in(changed(config, n_households=n))
            except InputError:
                raise InputError("This policy needs the observations of all households.") from None
        outputs = self._network(seen[:, self._indices[n]]).reshape(len(obs), -1)
        return outputs if self._price_ratio == 1 else (1 + outputs) / self._price_ratio - 1

    def _as_actions(self, obs: Floats, members: list[int], outputs: Floats) -> Floats:
        actions = outputs.astype(np.float32)
        if self._network.action_mode == self._config.options.action_mode:
            return actions
        values = self._config.typical.price * (1 + actions.astype(np.float64))
        alone = len(members) == self._config.n_households
        return answer(self._look(obs, members), values, None, rationed=alone)

"""Playing a trained network, without torch."""

from pathlib import Path
from typing import Any

import numpy as np

from baselines.answer import answer
from baselines.players.network import Network, scale_ratios
from baselines.policy import Policy
from essm_env.errors import InputError
from essm_env.model.records import Floats
from essm_env.observation import HEAD, WIDTH, scale_of

SHIPPED = Path(__file__).parents[1] / "shipped"


class Learned(Policy):
    """A network that names values also acts through `flows`, by answering them as households do."""

    def __init__(self, env: Any, network: Network) -> None:
        self._action_modes = ("flows",) if network.action_mode == "flows" else ("flows", "value")
        super().__init__(env)
        self._network, self._index = network, network.index_in(self._layout)
        # It is given its inputs, and names values, in the scales that it was trained with.
        ratios = scale_ratios(network.scales, network.scenario, self._layout)
        self._rescale = np.array([ratios.get(scale_of(name) or "", 1.0) for name in network.inputs])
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

    def _outputs(self, obs: Floats, members: list[int]) -> Floats:
        index = self._index[: len(members)]
        if len(members) < self._config.n_households and index.max() >= HEAD + WIDTH * len(members):
            raise InputError("This policy needs the observations of all households.")
        outputs = self._network(obs[:, index] * self._rescale).reshape(len(obs), -1)
        return outputs if self._price_ratio == 1 else (1 + outputs) / self._price_ratio - 1

    def _as_actions(self, obs: Floats, members: list[int], outputs: Floats) -> Floats:
        actions = outputs.astype(np.float32)
        if self._network.action_mode == self._config.options.action_mode:
            return actions
        values = self._config.typical.price * (1 + actions.astype(np.float64))
        alone = len(members) == self._config.n_households
        return answer(self._look(obs, members), values, None, rationed=alone)


def shipped(name: str, scenario: str) -> Path:
    path = SHIPPED / f"{name}-{scenario}.npz"
    if path not in (found := sorted(SHIPPED.glob(f"{name}-*.npz"))):
        names = [p.stem.removeprefix(f"{name}-") for p in found]
        raise InputError(
            f"{name!r} is shipped for {', '.join(n for n in names if '-' not in n)}, not for "
            f"{scenario!r}. Train one with essm train, and give its folder as the policy."
        )
    return path

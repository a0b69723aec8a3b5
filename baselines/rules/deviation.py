"""One household leaves the controller while the others keep to it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.players.network import Network, input_index
from baselines.rules.lyapunov import Credit
from essm_env.model.records import Floats

# From the flat observations and the controller's three numbers, to the household's own three.
Strategy = Callable[[Floats, Floats], Floats]


class Deviation(Credit):
    """All ask in one round and the coordinator rations, as it must when one request is unknown."""

    _second_round = False

    def __init__(self, env: Any, household: int, strategy: Strategy | Network | None) -> None:
        super().__init__(env)
        self._own = slice(3 * household, 3 * household + 3)
        if isinstance(network := strategy, Network):
            index = input_index(self._layout, network.inputs, per_household=True)[household]
            strategy = lambda obs, _: network(obs[:, index])  # noqa: E731
        self._strategy: Any = strategy

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        actions = super()._act(obs, members)
        if self._strategy is not None:
            actions[:, self._own] = self._strategy(obs, actions[:, self._own])
        return actions


def free_ride(obs: Floats, advised: Floats) -> Floats:
    """Shed as advised and give spare solar, which costs nothing. Never buy, and always draw."""
    return np.column_stack([advised[:, 0], np.ones(len(obs)), -np.ones(len(obs))])

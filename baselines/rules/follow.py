"""The loyal household, in a market and under the local price."""

from typing import Any

import numpy as np

from baselines.answer import answer
from baselines.declarations import ANSWERING_A_VALUE, EVERYTHING, Plays
from baselines.policy import Policy
from essm_env.errors import InputError
from essm_env.model.records import Floats

NO_MARKET = (
    "follow answers what a coordinator posts, so it needs settlement='market', 'firm-market' or "
    "'local-price'."
)
# The coordinator plans, and a household need only do as it suggests.
TAKING_SUGGESTIONS = Plays(EVERYTHING)


class Follow(Policy):
    """Each household's best response to the posted value, or what is suggested to it."""

    _action_modes = ("flows", "value")
    plays = ANSWERING_A_VALUE

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if not self._config.posted_key:
            raise InputError(NO_MARKET)
        if self._config.has_local_price:
            self.plays = TAKING_SUGGESTIONS

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        if self._config.has_local_price:
            layout = self._layout_of(obs, members)
            actions = np.zeros(
                (len(obs), len(members) * len(self._config.action_entries)), np.float32
            )
            entries = self._by_entry(actions)
            for name in self._config.choices:
                entries[name][:] = obs[:, layout.span(f"suggested_{name}")]
            return actions
        if self._config.options.action_mode == "value":
            actions = np.ones((len(obs), len(self._config.action_entries)), np.float32)
            posted = obs[:, self._layout_of(obs, members).place("posted_value")]
            actions[:, 0] = np.clip(posted - 1, -1, 1)  # Cars and devices bid the most.
            return actions
        view, alone = self._look(obs, members), len(members) == self._config.n_households
        return answer(view, view.stores["posted_value"][:, None].copy(), None, rationed=alone)

    def _act_apart(self, obs: Floats, members: list[int]) -> Floats:
        actions = self._act(obs, members)
        return (
            np.tile(actions, len(members))
            if self._config.options.action_mode == "value"
            else actions
        )

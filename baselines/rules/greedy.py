"""The paper's myopic rival (equation 31)."""

from typing import Any

import numpy as np

from baselines.answer import answer, requested
from baselines.declarations import ANSWERING_A_VALUE
from baselines.policy import Policy
from baselines.prices import Prices
from essm_env.model import features as having
from essm_env.model.records import PROPORTIONAL, Floats
from essm_env.observed.outlook import read_outlook


class Greedy(Policy):
    """Minimise this slot's cost, taking stored energy as free. Off-peak, buy and do not draw."""

    plays = ANSWERING_A_VALUE.without([having.SELLING, having.SOLAR_ONLY])
    _sheds = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._rules["allocation"], self._rules["enforce_qos"] = PROPORTIONAL, True
        self._rules["may_sell"] = False  # Taking stored energy as free, it would sell it all.

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view = self._look(obs, members)
        prices = self._memory(obs, members, lambda: Prices(self._config, len(obs)))
        prices.note(view.stores["slot"], view.grid)
        coming = None
        if self._config.typical.day_ahead:
            coming = read_outlook(self._config, self._outlook(obs, members))["price"]
        off_peak = prices.off_peak(view, coming)
        view.accounts["allowance"] = view.accounts["beta"] * self._sheds  # It caps every slot.
        view.limits[off_peak, 1] = 0
        alone = len(members) == self._config.n_households
        actions = answer(view, np.zeros((len(obs), 1)), None, rationed=alone)

        most = self._rules["charge_max"][0]
        if off_peak.any() and most > 0:
            solar = requested(view, actions).solar
            # Each asks for all the room that its own solar leaves, and is cut in proportion.
            buy = np.maximum(view.limits[:, :1] - solar, 0)
            if alone:
                room = np.maximum(view.limits[:, :1] - solar.sum(axis=1, keepdims=True), 0)
                buy *= room / np.maximum(buy.sum(axis=1, keepdims=True), 1e-300)
            self._by_entry(actions)["buy_or_draw"][off_peak] = buy[off_peak] / most
        return actions


class GreedyNoShed(Greedy):
    """Greedy with every load served in full, which is what the paper's Table 2 shows."""

    _sheds = False

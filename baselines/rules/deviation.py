"""Households that depart from the loyal policy, each in its own way, in a batch of communities."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.answer import answer
from baselines.policy import View
from baselines.rules.lyapunov import Credit
from essm_env.model.records import Floats

SHADINGS = (0.5, 0.9, 1.1, 1.5)
SCRIPTS = (
    "loyal",
    "free riding",
    "never buying",
    "hoarding",
    "inflating",
    "leaving",
    *(f"shading x {factor}" for factor in SHADINGS),
)
LOYAL, FREE_RIDING, _NEVER_BUYING, _HOARDING, _INFLATING, _LEAVING = range(6)
_FACTORS = np.array([1.0] * 6 + [*SHADINGS])
# A learner moves two values away from the loyal one, each by a weighted sum of these, which are all
# in its own observation. It buys by the second value, and does all else by the first.
FEATURES = (
    "one",
    "price",
    "loyal value",
    "charge",
    "net load",
    "standing",
    "sin",
    "cos",
    "weekend",
)
WEIGHTS = (2, len(FEATURES))


class Conduct(NamedTuple):
    scripts: NDArray[np.int64]  # (batch, households): indices into SCRIPTS
    weights: Floats | None = None  # (batch, households, *WEIGHTS); all 0 is loyal


class Deviation(Credit):
    """The loyal value is the posted one in a market, and otherwise the paper's controller's.

    All ask in one round and the coordinator rations, as it must when a request is not known.
    """

    def __init__(self, env: Any, conduct: Conduct) -> None:
        with warnings.catch_warnings(action="ignore"):  # Results say where (23) fails.
            super().__init__(env)
        self.conduct = conduct

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view, (scripts, weights) = self._look(obs, members), self.conduct
        price, typical, rules = (
            view.grid["price"][:, None],
            self._config.typical.price,
            self._rules[0],
        )
        loyal = self._loyal_values(view)
        values = loyal * _FACTORS[scripts]
        if weights is not None:
            moves = typical * np.einsum("bhvf,fbh->vbh", weights, self._features(obs, view, loyal))
            values += moves[0]
        # One who leaves sheds as if a draw cost the grid's price, and its solar were spilled.
        deficit = view.homes["demand_max"] - view.homes["pv"] > 0
        values = np.where(
            scripts == _LEAVING, deficit * (price - rules["wear"]) / rules["eta_discharge"], values
        )
        queue_weights = None if self._config.has_market else np.full(len(obs), 1 / self.V)
        actions = answer(view, values, queue_weights, rationed=False)
        shed, solar, trade = actions[:, 0::3], actions[:, 1::3], actions[:, 2::3]
        if weights is not None:
            buys = (loyal + moves[1]) * rules["eta_charge"] > price
            trade[:] = np.where(buys, np.where(trade > 0, trade, 1), np.minimum(trade, 0))
        if scripts.any():
            hoards, inflates = scripts == _HOARDING, scripts == _INFLATING
            solar[(scripts == FREE_RIDING) | hoards | inflates] = 1
            trade[scripts == FREE_RIDING] = -1
            trade[(scripts == _NEVER_BUYING) & (trade > 0)] = 0
            trade[hoards] = np.broadcast_to(np.where(price < typical, 1, -1), hoards.shape)[hoards]
            trade[inflates] = np.sign(trade[inflates])
            shed[inflates & (trade < 0)] = -1
            solar[scripts == _LEAVING], trade[scripts == _LEAVING] = -1, 0
        return actions

    def _loyal_values(self, view: View) -> Floats:
        if self._config.has_market:
            return np.asarray(view.stores["posted_value"][:, None])
        soc = view.stores["soc"][:, None]
        if self._config.has_balance:  # Its balance is a battery of its own, of an equal share.
            soc = self._rules[0]["soc_min"] + view.accounts["balance"] * self._config.n_households
        return np.asarray((self.theta - soc) / self.V)

    def _features(self, obs: Floats, view: View, loyal: Floats) -> Floats:
        config, names = self._config, self._layout.names
        price, soc, sin, cos, weekend = (
            obs[:, names.index(name), None]
            for name in ("price", "soc", "day_sin", "day_cos", "weekend")
        )
        net = (view.homes["demand_max"] - view.homes["pv"]) / config.typical_slot_kwh
        standing = view.accounts["balance" if config.has_balance else "credit"]
        standing = np.tanh(standing / (self._rules[0]["share_kwh"] or 1))
        parts = 1, np.tanh(price - 1), np.tanh(loyal / config.typical.price - 1), 2 * soc - 1
        return np.array(np.broadcast_arrays(*parts, np.tanh(net), standing, sin, cos, weekend))

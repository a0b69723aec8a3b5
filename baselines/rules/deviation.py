"""Households that depart from the loyal policy, each in its own way, in a batch of communities."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.answer import answer
from baselines.policy import View
from baselines.rules.cheapest_hours import PriceChaser
from baselines.rules.lyapunov import Credit
from essm_env.model.battery import value_to_take_at, worth_of_putting
from essm_env.model.grid import grid_cost, price_faced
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
    "chasing prices",  # Its car takes its cheapest hours, where a loyal one charges at once.
)
LOYAL, FREE_RIDING, _NEVER_BUYING, _HOARDING, _INFLATING, _LEAVING = range(6)
CHASING_PRICES = len(SCRIPTS) - 1
_FACTORS = np.array([1.0] * 6 + [*SHADINGS, 1.0])
# A learner moves two values away from the loyal one, each by a weighted sum of these, which are all
# in its own observation. It buys by the second value, and does all else by the first.
FEATURES = ("one", "price", "charge", "sin", "cos", "weekend", "value", "net load", "standing")
WEIGHTS = (2, len(FEATURES))


class Conduct(NamedTuple):
    scripts: NDArray[np.int64]  # (batch, households): indices into SCRIPTS
    weights: Floats | None = None  # (batch, households, *WEIGHTS); all 0 is loyal


class Deviation(Credit):
    """The loyal value is the posted one in a market, and otherwise the paper's controller's.

    All ask in one round and the coordinator rations, as it must when a request is not known.
    """

    def __init__(self, env: Any, conduct: Conduct) -> None:
        with warnings.catch_warnings(action="ignore"):  # Results say where V falls back.
            super().__init__(env)
        self.conduct = conduct
        names = ("price", "soc", "day_sin", "day_cos", "weekend")
        self._broadcast = [self._layout.place(name) for name in names]

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view, (scripts, weights) = self._look(obs, members), self.conduct
        typical, rules, grid = self._config.typical.price, self._rules[0], view.grid[:, None]
        price = price_faced(grid_cost(rules, grid))
        loyal = self._loyal_values(view)
        if self._config.has_cars and (chasing := scripts == CHASING_PRICES).any():
            wanted = self._memory(obs, members, lambda: PriceChaser(self._config, view))(view)
            waits = np.tile(chasing, len(self._config.plug_names))
            waits &= wanted <= view.cars["least"].clip(0) + 1e-6
            # A bid of either infinity takes all that the car can, or only what it must.
            view.cars["bid"][waits] = -np.inf
            view.cars["least"][waits] = view.cars["least"][waits].clip(0)  # It does not feed.
        values = loyal * _FACTORS[scripts]
        if weights is not None:
            moves = self._moves(obs, view, loyal, weights)
            values += moves[0]
        # One who leaves sheds as if a draw cost the grid's price, and its solar were spilled.
        deficit = view.net_demand() > 0
        values = np.where(scripts == _LEAVING, deficit * value_to_take_at(rules, price), values)
        queue_weights = None if self._config.has_market else np.full(len(obs), 1 / self.V)
        actions = answer(view, values, queue_weights, rationed=False)
        entries = self._by_entry(actions)
        shed, solar, trade = entries["shed"], entries["store"], entries["buy_or_draw"]
        share = 1 / self._config.n_households if self._config.has_balance else 1
        np.minimum(trade, share, out=trade)  # Its own battery has only its share of the rate.
        if weights is not None:
            buys = worth_of_putting(rules, loyal + moves[1]) > price
            trade[:] = np.where(buys, np.where(trade > 0, trade, share), np.minimum(trade, 0))
        if scripts.any():
            hoards, inflates = scripts == _HOARDING, scripts == _INFLATING
            solar[(scripts == FREE_RIDING) | hoards | inflates] = 1
            trade[scripts == FREE_RIDING] = -1
            trade[(scripts == _NEVER_BUYING) & (trade > 0)] = 0
            trade[hoards & (trade < 0) & (price < 1.1 * typical)] = 0
            trade[inflates] = np.sign(trade[inflates])
            shed[inflates & (trade < 0)] = -1
            solar[scripts == _LEAVING], trade[scripts == _LEAVING] = -1, 0
            if "sell" in entries:
                entries["sell"][scripts == _LEAVING] = -1
        return actions

    def _loyal_values(self, view: View) -> Floats:
        if self._config.has_market:
            return np.asarray(view.stores["posted_value"][:, None])
        soc = view.stores["soc"][:, None]
        if self._config.has_balance:  # Its balance is a battery of its own, of an equal share.
            soc = self._rules[0]["soc_min"] + view.accounts["balance"] * self._config.n_households
        return np.asarray((self.theta - soc) / self.V)

    def _moves(self, obs: Floats, view: View, loyal: Floats, weights: Floats) -> Floats:
        """(2, batch, households): the weighted sums of `FEATURES`, in money a kWh."""
        config, typical = self._config, self._config.typical.price
        price, soc, *clock = obs[:, self._broadcast].T
        shared = np.stack([np.ones_like(soc), np.tanh(price - 1), 2 * soc - 1, *clock], axis=1)
        own = np.empty((*view.homes.shape, len(FEATURES) - shared.shape[1]), np.float32)
        own[..., 0] = loyal / typical - 1
        own[..., 1] = view.net_demand() / config.typical_slot_kwh
        standing = view.accounts["balance" if config.has_balance else "credit"]
        own[..., 2] = standing / (self._rules[0]["share_kwh"] or 1)
        moves = np.einsum("bhvf,bf->vbh", weights[..., : shared.shape[1]], shared)
        moves += np.einsum("bhvf,bhf->vbh", weights[..., shared.shape[1] :], np.tanh(own))
        return np.asarray(typical * moves)

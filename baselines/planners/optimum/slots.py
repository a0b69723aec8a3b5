"""What each slot puts into the battery and takes out at a given value, and its shadow prices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.planners.optimum.households import DEFICIT, HALVINGS, SURPLUS, Prices
from baselines.planners.optimum.problem import Flows
from essm_env.config import Config
from essm_env.model.records import Floats, Records


class Slots:
    """An episode's slots, all at once. `sums` gives deficits and surpluses at any prices."""

    def __init__(self, config: Config, grid: Records, sums: Callable[[Prices], Floats]) -> None:
        self._rules = rules = config.rules[0]
        self._sums, self.usable = sums, float(rules["soc_max"] - rules["soc_min"])
        self._most_put = min(rules["charge_max"], self.usable / rules["eta_charge"])
        self._most_drawn = min(rules["discharge_max"], self.usable / rules["eta_discharge"])
        self._imports, self._exports = grid["import_limit"].copy(), grid["export_limit"].copy()
        self._price, self._export = grid["price"].copy(), grid["export_price"] * (self._exports > 0)
        self._endless = np.isinf(self._imports)
        self._dearest = np.where(self._endless, self._price, rules["lost_load_price"])
        # No stored kWh is worth less, or more. The margins are uneven so that no halving hits 0.
        least = min(self._price.min(), 0) / rules["eta_charge"]
        most = max(self._dearest.max(), 0) / rules["eta_discharge"]
        self.values = least - 0.0317 * config.typical.price, most + 0.0709 * config.typical.price

    def stored(self, value: Floats) -> Floats:
        """The kWh of charge gained, when each is worth `value`."""
        eta = self._rules["eta_charge"]
        return np.asarray(eta * np.minimum(self._offered(eta * value), self._most_put))

    def taken(self, value: Floats) -> Floats:
        """The kWh of charge lost."""
        cost = self._cost_of_a_draw(value)
        deficit = self._sums(Prices(cost, self._export))[DEFICIT]
        wanted = np.where(cost < self._price, deficit, deficit - self._imports).clip(0)
        drawn = np.minimum(wanted * (cost < self._dearest), self._most_drawn)
        return np.asarray(self._rules["eta_discharge"] * drawn)

    def flows(self, stored: Floats, taken: Floats) -> Flows:
        """The cheapest way to those changes of charge, for sums that depend on no price."""
        put, draw = stored / self._rules["eta_charge"], taken / self._rules["eta_discharge"]
        sums = self._sums(Prices(self._price, self._export))
        room = (self._imports - sums[DEFICIT] + draw).clip(0)
        buy = np.clip(put - self._spared(sums[SURPLUS], self._price), 0, room)
        return Flows(np.minimum(put - buy, sums[SURPLUS]), buy, draw)

    def prices(self, put_value: Floats, draw_value: Floats) -> tuple[Prices, float]:
        """The prices that clear each slot, and what its limits are worth at them."""
        store, cost = self._rules["eta_charge"] * put_value, self._cost_of_a_draw(draw_value)
        floor = np.minimum(self._price, 0) + self.values[0]
        paid = _crossing(lambda worth: self._offered(worth) > self._most_put, store, floor)
        sold = _crossing(
            lambda worth: self._sums(Prices(worth, worth))[SURPLUS] > self._exports,
            self._export,
            np.where(np.isinf(self._exports), self._export, 0),
        )
        surplus, grid = np.maximum(paid, sold), np.maximum(paid, self._price)

        def short(price: Floats) -> Any:
            supply = self._most_drawn * (price >= cost) + np.where(price >= grid, self._imports, 0)
            return self._sums(Prices(price, surplus))[DEFICIT] > supply

        deficit = _crossing(short, np.minimum(np.minimum(cost, grid), self._dearest), self._dearest)
        rents = self._most_put * (store - paid) + self._most_drawn * (deficit - cost).clip(0)
        for limit, rent in (
            (self._imports, np.maximum(grid, deficit) - self._price),
            (self._exports, self._export - surplus),
        ):
            rents += np.where(rent > 0, limit, 0) * rent
        return Prices(deficit, surplus), float(rents.sum())

    def _cost_of_a_draw(self, value: Floats) -> Floats:
        return np.asarray(self._rules["eta_discharge"] * value + self._rules["wear"])

    def _spared(self, surplus: Floats, worth: Floats) -> Floats:
        """The solar that earns less than `worth` if it is spilled."""
        unsold = (surplus - self._exports).clip(0)
        return np.asarray(np.where(worth >= self._export, surplus, unsold) * (worth >= 0))

    def _offered(self, worth: Floats) -> Floats:
        """The solar and the purchases that would go in, with no limit on charging."""
        sums = self._sums(Prices(np.minimum(worth, self._dearest), worth))
        room = np.where(worth > self._price, (self._imports - sums[DEFICIT]).clip(0), 0)
        return np.asarray(self._spared(sums[SURPLUS], worth) + room)


def _crossing(broken: Callable[[Floats], Any], start: Floats, safe: Floats) -> Floats:
    """Slot by slot, the price nearest `start`, on the way to `safe`, that breaks no limit."""
    moving = start != safe
    moving &= broken(np.where(moving, start, np.nan))
    near, far = np.where(moving, start, np.nan), safe
    for _ in range(HALVINGS if moving.any() else 0):
        middle = (near + far) / 2
        still = broken(middle)
        near, far = np.where(still, middle, near), np.where(still, far, middle)
    return np.where(moving, far, start)

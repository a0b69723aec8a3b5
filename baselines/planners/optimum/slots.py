"""The slots' side of the oracle: their flows at a given value of charge, and their shadow prices.

Given the value of charge and the penalties on shedding, each slot is a small problem of its own.
The merit order solves it. Its Lagrangian dual has a price for a kWh of deficit, one for a kWh of
surplus, and a rent on each limit: the limit times the gap between the prices on its two sides. Any
such prices give a lower bound on the slot's cost, and those that clear the slot give the cost
itself.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.planners import merit_order
from baselines.planners.merit_order import Flows, Storage
from baselines.planners.optimum.households import HALVINGS, Needs, Prices
from essm_env.config import Config
from essm_env.model import battery
from essm_env.model.grid import GridCost
from essm_env.model.records import Floats


class Slots:
    """An episode's slots, all at once.

    Args:
        config: The environment's.
        grid: Each slot's cost, which must be convex.
        needs: Gives each slot's deficit and surplus at any prices.

    Attributes:
        values: A range that holds every value that a kWh of charge can have.
    """

    def __init__(self, config: Config, grid: GridCost, needs: Callable[[Prices], Needs]) -> None:
        self._rules = rules = config.rules[0]
        self._grid, self._needs, self.usable = grid, needs, float(battery.usable_kwh(rules))
        self._storage = Storage(
            min(rules["charge_max"], battery.put_to_gain(rules, self.usable)),
            min(rules["discharge_max"], battery.taken_to_lose(rules, self.usable)),
            rules["may_buy"],
            rules["may_sell"],
        )
        self._dearest, self._cheapest = merit_order.dearest(grid), merit_order.cheapest(grid)
        least = battery.value_to_put_at(rules, min(grid.price.min(), self._cheapest.min(), 0))
        highest = max(self._dearest.max(), grid.export_price.max() * rules["may_sell"], 0)
        most = battery.taken_to_lose(rules, highest)
        # The margins are uneven, so that no halving of the range lands on 0, where flows jump.
        self.values = least - 0.0317 * config.typical.price, most + 0.0709 * config.typical.price

    def gained(self, value: Floats) -> Floats:
        """The kWh of charge that each slot gains, when one is worth `value`."""
        (worth, cost), grid = self._terms(value), self._grid
        needs = self._needs(Prices(np.minimum(worth + grid.local_fee, self._dearest), worth))
        solar, buy = merit_order.worth_putting(
            grid, self._storage, worth, cost, needs.surplus, needs.deficit
        )
        put = np.minimum(solar + buy, self._storage.most_put)
        return np.asarray(battery.charge_gained(self._rules, put))

    def lost(self, value: Floats) -> Floats:
        """The kWh of charge that each slot loses."""
        (worth, cost), grid = self._terms(value), self._grid
        earned = cost - grid.local_fee if grid.shared else grid.export_price
        needs = self._needs(Prices(cost, earned))
        draw, sell = merit_order.worth_taking(
            grid, self._storage, worth, cost, needs.surplus, needs.deficit
        )
        taken = np.minimum(draw + sell, self._storage.most_taken)
        return np.asarray(battery.charge_lost(self._rules, taken))

    def flows(self, gained: Floats, lost: Floats) -> Flows:
        """The cheapest way to those changes of charge, for needs that depend on no price."""
        rules, grid = self._rules, self._grid
        put, taken = battery.put_to_gain(rules, gained), battery.taken_to_lose(rules, lost)
        deficit, surplus = self._needs(Prices(grid.price, grid.export_price))
        return merit_order.cheapest_flows(grid, self._storage, put, taken, surplus, deficit)

    def prices(self, put_value: Floats, take_value: Floats) -> tuple[Prices, Floats]:
        """The prices that clear each slot, and the rents of its limits at those prices."""
        grid, (most_put, most_taken, may_buy, may_sell) = self._grid, self._storage
        worth, cost = self._terms(put_value)[0], self._terms(take_value)[1]
        asking, giving = self._meter_prices(worth, cost)

        # A kWh of surplus is worth as much in the battery as it adds or displaces, until that is
        # full.
        in_battery = np.minimum(worth, asking) if may_buy else worth
        surplus_price = _nearest(
            lambda price: self._needs(Prices(price, price)).surplus > most_put,
            np.maximum(in_battery, giving),
            giving,
        )
        from_battery = np.maximum(cost, giving) if may_sell else cost
        deficit_price = _nearest(
            lambda price: self._needs(Prices(price, surplus_price)).deficit > most_taken,
            np.minimum(from_battery, asking),
            asking,
        )
        cheapest_in = np.minimum(surplus_price, asking) if may_buy else surplus_price
        dearest_out = np.maximum(deficit_price, giving) if may_sell else deficit_price
        rents = most_put * (worth - cheapest_in).clip(0) + most_taken * (dearest_out - cost).clip(0)
        for limit, gap in (
            (grid.import_limit, asking - grid.price),
            (grid.export_limit, grid.export_price - giving),
        ):
            rents += np.where(gap > 0, limit, 0) * gap
        return Prices(deficit_price, surplus_price), rents

    def _meter_prices(self, worth: Floats, cost: Floats) -> tuple[Floats, Floats]:
        """What one more kWh asked for costs the community, and what one more given earns it."""
        grid, (most_put, most_taken, may_buy, may_sell) = self._grid, self._storage

        def asked(price: Floats) -> Floats:
            deficit, surplus = self._needs(Prices(price, price))
            bought = may_buy * (worth > price) * (most_put - surplus).clip(0)
            return np.asarray((deficit - most_taken * (cost < price)).clip(0) + bought)

        def given(price: Floats) -> Floats:
            deficit, surplus = self._needs(Prices(price, price))
            sold = may_sell * (cost < price) * (most_taken - deficit).clip(0)
            return np.asarray((surplus - most_put * (worth > price)).clip(0) + sold)

        if not grid.shared:
            return (
                _nearest(lambda price: asked(price) > grid.import_limit, grid.price, self._dearest),
                _nearest(
                    lambda price: given(price) > grid.export_limit,
                    grid.export_price,
                    self._cheapest,
                ),
            )

        def too_low(local: Floats) -> Any:
            imports = np.where(local + grid.local_fee >= grid.price, grid.import_limit, 0)
            exports = np.where(local < grid.export_price, grid.export_limit, 0)
            return asked(local + grid.local_fee) + exports > given(local) + imports

        # There is one local price, and those who ask pay the fee on top.
        highest = np.maximum(self._dearest - grid.local_fee, self._cheapest)
        local = _nearest(too_low, self._cheapest, highest)
        return np.minimum(local + grid.local_fee, self._dearest), local

    def _terms(self, value: Floats) -> tuple[Floats, Floats]:
        rules = self._rules
        return battery.worth_of_putting(rules, value), battery.cost_of_taking(rules, value)


def _nearest(breaks_limit: Callable[[Floats], Any], start: Floats, safe: Floats) -> Floats:
    """By bisection in each slot, the price nearest `start`, towards `safe`, that keeps a limit.

    Slots that need no search are given the price NaN, which the households skip.
    """
    moving = start != safe
    moving &= breaks_limit(np.where(moving, start, np.nan))
    near, far = np.where(moving, start, np.nan), safe
    for _ in range(HALVINGS if moving.any() else 0):
        middle = (near + far) / 2
        broken = breaks_limit(middle)
        near, far = np.where(broken, middle, near), np.where(broken, far, middle)
    return np.where(moving, far, start)

"""From the planner's decision to what it posts under the local price.

The price is the programme's shadow price of the present slot's balance, and the later slots' are
its forecast. The suggestions are the planner's own action. So with loyal households, the community
does just what `planner` would.

If households deviate, the battery answers wherever a kWh of its charge is the cheaper way to make
up the difference, and the grid does elsewhere. That is posted as a range for the import.
"""

import numpy as np

from baselines.answer import requested
from baselines.planners.planner.episode import Orders
from baselines.policy import View
from essm_env.config import Config
from essm_env.engine.local_price import Posted, blank_posted
from essm_env.model.actions import part_shed
from essm_env.model.battery import cost_of_taking, worth_of_putting
from essm_env.model.entries import LOCAL_PRICE_HOURS
from essm_env.model.records import Floats, Record

_TOLERANCE = 0.01  # Within this many typical prices, the battery keeps to its plan.


def posted_by(config: Config, view: View, actions: Floats, orders: list[Orders]) -> Posted:
    """`actions` are the planner's for the communities of `view`."""
    posted, homes = blank_posted(config, len(orders)), view.homes
    entries = actions.reshape(*homes.shape, -1)
    names = [entry.name for entry in config.action_entries]
    posted.suggested[:] = entries[..., [names.index(name) for name in config.choices]]
    flows = requested(view, actions)
    posted.battery_kwh[:] = (flows.solar + flows.buy - flows.draw - flows.sell).sum(axis=1)
    part = part_shed(view.rules[0], view.accounts["allowance"], entries[..., 0])
    net = view.net_demand() - part * (homes["demand_max"] - homes["demand_min"])
    for k, own in enumerate(orders):
        grid, planned = view.grid[k], net[k].sum() + posted.battery_kwh[k]
        posted.prices[k] = (
            grid["price"] if own.local_price is None else _by_hour(config, own.local_price)
        )
        posted.import_kwh[k] = _range_of_imports(config.rules[0], grid, own, planned)
    return posted


def _by_hour(config: Config, prices: Floats) -> Floats:
    """The present slot's, and each coming hour's mean. The last holds beyond the horizon."""
    slots = np.arange(1, 1 + LOCAL_PRICE_HOURS * config.slots_a_day // 24)
    coming = prices[np.minimum(slots, len(prices) - 1)]
    return np.append(prices[0], coming.reshape(LOCAL_PRICE_HOURS, -1).mean(axis=1))


def _range_of_imports(
    rules: Record, grid: Record, orders: Orders, planned: float
) -> tuple[float, float]:
    """The battery covers what is dearer than its charge, and takes what is cheaper."""
    least, most = -np.inf, max(orders.most_import, planned)
    if orders.value is None:
        return least, most
    margin = _TOLERANCE * rules["value_scale"]
    cost = cost_of_taking(rules, orders.value) + margin
    worth = worth_of_putting(rules, orders.value) - margin
    if cost < grid["price"]:
        most = planned if cost < grid["export_price"] else max(planned, 0.0)
    if worth > grid["export_price"]:
        least = planned if worth > grid["price"] else min(planned, 0.0)
    return least, most

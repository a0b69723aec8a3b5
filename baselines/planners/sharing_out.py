"""From a plan of the community's totals to the `flows` actions that carry it out."""

import numpy as np

from baselines.planners.merit_order import Flows, Storage, cheapest_flows
from essm_env.config import Config
from essm_env.model.grid import fraction, grid_cost
from essm_env.model.records import Floats, Records


def one_way(config: Config, grid: Records, flows: Flows, others_deficit: Floats, n: int) -> Flows:
    """The same change of charge, with no slot that both buys and takes out unless that can pay.

    It can at a negative price, and where exports earn more than imports cost. One of the `n`
    households then buys, and can neither draw nor sell. So draws are at most `others_deficit`.
    What is not kept is cancelled against the purchase.
    """
    round_trip = config.battery.charge_efficiency * config.battery.discharge_efficiency
    bought, is_paid_to_buy = flows.buy * round_trip, grid["price"] < 0
    keeps_selling = (is_paid_to_buy | (grid["export_price"] > grid["price"])) & (n > 1)
    less_sold = np.where(keeps_selling, 0.0, np.minimum(flows.sell, bought))
    less_drawn = np.clip(flows.draw - others_deficit * is_paid_to_buy, 0, bought - less_sold)
    cancelled = less_sold + less_drawn
    buy = np.where(cancelled < bought * (1 - 1e-12), flows.buy - cancelled / round_trip, 0)
    return Flows(flows.solar, buy, flows.draw - less_drawn, flows.sell - less_sold)


def flows_for(
    config: Config, grid: Records, net: Floats, found: Flows, least: float = 0.0
) -> Flows:
    """The cheapest way to the same totals for homes with these `net` demands, (slots, households).

    The programme is a relaxation, which may have counted on a deficit and a surplus that the homes
    do not have. A flow of no more than `least` is left out.
    """
    rules, deficits = config.rules[0], net.clip(0)
    deficit, surplus = deficits.sum(axis=1), (-net).clip(0).sum(axis=1)
    storage = Storage(np.inf, np.inf, rules["may_buy"], rules["may_sell"])
    totals = found.solar + found.buy, found.draw + found.sell
    flows = cheapest_flows(grid_cost(rules, grid), storage, *totals, surplus, deficit)
    flows = Flows(*(flow * (flow > least) for flow in flows))
    return one_way(config, grid, flows, deficit - deficits.min(axis=1), net.shape[1])


def as_actions(
    config: Config,
    homes: Records,
    shed: Floats,
    net: Floats,
    flows: Flows,
    of_devices: Floats,
) -> Floats:
    """(slots, households, entries): totals that are `one_way`, shared out in proportion.

    `net` is each home's load less its solar under the plan. `of_devices` has the entries of cars
    and devices, as (slots, kinds, households).
    """
    rules = config.rules[0]
    # Where the plan both buys and takes out, the home with the least deficit buys for all.
    takes = (flows.draw > 0) | (flows.sell > 0)
    is_least = np.arange(net.shape[1]) == net.argmin(axis=1)[:, None]
    buys = (flows.buy > 0)[:, None] & (is_least | ~takes[:, None])

    def part(total: Floats, of_each: Floats) -> Floats:
        return np.asarray(np.clip(fraction(total, of_each.sum(axis=1)), 0, 1)[:, None])

    bought = part(flows.buy, rules["charge_max"] * buys)
    entries = {
        "shed": 2 * np.clip(fraction(shed, homes["demand_max"] - homes["demand_min"]), 0, 1) - 1,
        "store": 2 * part(flows.solar, np.maximum(-net, 0)) - 1,
        "buy_or_draw": np.where(buys, bought, -part(flows.draw, np.maximum(net, 0) * ~buys)),
        "sell": np.where(buys, -1, 2 * part(flows.sell, rules["discharge_max"] * ~buys) - 1),
    }
    kinds = *config.plug_names, *config.device_names
    entries |= dict(zip(kinds, of_devices.swapaxes(0, 1), strict=True))
    actions = np.empty((*net.shape, len(config.action_entries)), np.float32)
    for place, entry in enumerate(config.action_entries):
        actions[..., place] = entries[entry.name]
    return actions

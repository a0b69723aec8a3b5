"""Where there is more state than the charge: the programme, over a tree of futures."""

from typing import Any, NamedTuple

import numpy as np

from baselines.forecasts.ensemble.series import Ensemble
from baselines.planners.merit_order import on_one_side
from baselines.planners.planner.plan import DevicePlan, Plan, slot_by_slot
from baselines.planners.planner.pooling import Pooled, pooled
from baselines.planners.planner.steps import Group, Steps
from baselines.planners.programme import formulation
from baselines.planners.programme.expected import Expected, in_a_tree, uncontrolled
from baselines.planners.programme.formulation import Horizon, Loads, joined
from baselines.planners.programme.tree import Tree
from essm_env.config import Config
from essm_env.model.battery import usable_kwh
from essm_env.model.grid import GridCost, fraction, grid_cost
from essm_env.model.records import Ints, Record, Records

_LAST_VALUE = 0.9  # of a kWh that is left at the horizon, in median prices
# Of plans that cost the same, it takes the one that buys first and exports last, since only a
# charged battery can meet a surprise. This is the weight of that preference, in typical prices.
_TIE_BREAK = 1e-3
_LEVELS = 256  # of charge, in a curve
# In typical prices: the present slot's curve rises by the first within a few levels below the
# planned charge, and a later one's by the second over the whole battery.
_FIRM, _GENTLE = 0.05, 0.5


class Present(NamedTuple):
    """One community in the present slot."""

    grid: Record
    loads: Records  # (households,), as `LOAD`, without their cars and devices
    cars: Records  # (plugs of all households,)
    devices: Records  # (kinds, households)
    soc: float


class Steered(NamedTuple):
    """How the programme's amounts belong to the cars and the devices."""

    cars: Pooled | None
    devices: Expected | None


def horizon_of(
    config: Config, present: Present, ensemble: Ensemble, steps: Steps, goes_on: bool
) -> tuple[Horizon, Steered]:
    """All but the demand charges. The last charge has a worth if the episode `goes_on`."""
    rules, tree = config.rules[0], Tree(np.concatenate([[1], steps.lengths]), ensemble.chances)
    homes, node = len(present.loads), np.arange(1, len(tree))
    now = formulation.slot_by_slot(present.loads[None].copy())
    short, spare = (_as_loads(node, group) for group in (steps.short, steps.spare))
    spare, prices = spare._replace(net=-spare.net), np.sort(steps.cost.price, axis=None)
    last_value = goes_on * _LAST_VALUE * max(prices[len(prices) // 2], 0.0)
    parts, cars, devices = [now, short, spare], None, None
    if config.devices.size:
        # They add to a load of their own in each later node, and feed the homes that are in
        # deficit.
        adding, fed = homes + node - 1, homes + len(node) + node - 1
        in_use: Any = np.count_nonzero(present.devices["capacity"].any(axis=0))
        if config.has_cars:
            cars = pooled(tree, present.cars, ensemble.arrivals, homes, fed)
            now.net[:] += cars.fixed.reshape(-1, homes).sum(axis=0)
            in_use = in_use + cars.plugged_in
        # That load has their own homes' part of the spare solar. Where a neighbour's solar is as
        # good, the programme is simpler without.
        is_as_good = rules["shared"] and not rules["local_fee"]
        own = spare.net * (0.0 if is_as_good else np.minimum(in_use / homes, 1))
        rest = spare._replace(net=spare.net - own)
        if config.device_names:
            uses, firsts = ensemble.uses, steps.lengths.cumsum() - steps.lengths
            devices = in_a_tree(config, tree, present.devices, uses, (adding, fed), last_value)
            fixed_now, fixed_later = uncontrolled(present.devices, uses)
            now.net[:] += fixed_now
            own = own + np.add.reduceat(fixed_later, firsts, axis=1).ravel()
        parts = [now, Loads(node, own, *np.zeros((2, len(node)))), short, rest]
    loads = joined(*parts)

    first = grid_cost(rules, present.grid)
    varying = (
        np.append(one, others) for one, others in zip(first[:4], steps.cost[:4], strict=True)
    )
    cost = GridCost(*varying, *first[4:])  # type: ignore[call-arg]
    horizon = Horizon(
        loads,
        on_one_side(cost, np.bincount(loads.slot, loads.net) > 0),
        present.soc,
        cars=cars and cars.rows,
        stores=devices and devices.stores,
        tie_breaks=(-_TIE_BREAK * config.typical.price, _TIE_BREAK * config.typical.price),
        tree=tree,
        last_value=last_value,
    )
    if config.sheds:
        horizon = horizon._replace(
            penalties=np.pad(present.loads["penalty"], (0, len(loads.slot) - homes))
        )
    return horizon, Steered(cars, devices)


def _as_loads(node: Ints, group: Group) -> Loads:
    kwh, most_shed, response = (values.ravel() for values in group)
    return Loads(node, kwh, most_shed, 0.5 / np.maximum(response, 1e-12))


def plan_by_programme(config: Config, horizon: Horizon, steered: Steered, slots: int) -> Plan:
    """For so many slots, in which each curve has the programme's value at the charge that it plans.

    The present slot's curve is steep there, so the battery does just as was planned. The others are
    gentle, so that it takes up a surprise where its value is far from the grid's price.
    """
    rules, tree = config.rules[0], horizon.tree
    assert tree
    found = formulation.solve(config, horizon, "simplex")
    soc = np.interp(np.arange(slots), tree.lengths.cumsum() - 1, found.soc)
    value, imported = (
        slot_by_slot(values, tree.lengths, slots)
        for values in (found.value, found.imported / tree.lengths)
    )
    planned = fraction(soc - rules["soc_min"], usable_kwh(rules))
    below = planned[:, None] - (np.arange(_LEVELS) + 0.5) / _LEVELS
    rise = _GENTLE * below
    rise[0] = _FIRM * (below[0] * _LEVELS / 4).clip(-1, 1)
    plan = Plan(value[:, None] + config.typical.price * rise, soc, imported)
    plan = plan._replace(value=value, local_price=found.local_price.repeat(tree.lengths))
    if cars := steered.cars:
        charging = cars.charging(tree, found.of_cars)
        plan = plan._replace(charging=slot_by_slot(charging, tree.lengths, slots))
    if (devices := steered.devices) and len(devices.group):
        by_step = devices.by_group(tree, found.of_stores).T / tree.lengths[1:, None]
        later = slot_by_slot(by_step, tree.lengths[1:], slots)
        first = found.of_stores[: len(devices.group)]
        plan = plan._replace(devices=DevicePlan(first, devices.group, devices.coming_kwh, later))
    return plan

"""Where there is more state than the charge: the programme, over a tree of futures."""

from typing import NamedTuple

import numpy as np

from baselines.forecasts.ensemble.series import Ensemble
from baselines.planners.merit_order import on_one_side
from baselines.planners.planner.plan import Plan, slot_by_slot
from baselines.planners.planner.pooling import Pooled, pooled
from baselines.planners.planner.steps import Group, Steps
from baselines.planners.programme import formulation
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
    loads: Records  # (households,), as `LOAD`, without their cars
    cars: Records
    soc: float


def horizon_of(
    config: Config, present: Present, ensemble: Ensemble, steps: Steps, goes_on: bool
) -> tuple[Horizon, Pooled | None]:
    """All but the demand charges. The last charge has a worth if the episode `goes_on`."""
    rules, tree = config.rules[0], Tree(np.concatenate([[1], steps.lengths]), ensemble.chances)
    homes, node = len(present.loads), np.arange(1, len(tree))
    now = formulation.slot_by_slot(present.loads[None].copy())
    short, spare = (_as_loads(node, group) for group in (steps.short, steps.spare))
    spare, cars = spare._replace(net=-spare.net), None
    parts = [now, short, spare]
    if config.has_cars:
        now.net[: len(present.cars)] += present.cars["least"]
        cars = pooled(tree, rules["charger_kwh"], present.cars, ensemble.arrivals, homes)
        # The cars come with their own homes' part of the spare solar. Where a neighbour's solar is
        # as good, the programme is simpler without.
        is_as_good = rules["shared"] and not rules["local_fee"]
        own = spare.net * (0.0 if is_as_good else np.minimum(cars.plugged_in / homes, 1))
        parts = [
            now,
            Loads(node, own, *np.zeros((2, len(node)))),
            short,
            spare._replace(net=spare.net - own),
        ]
    loads = joined(*parts)

    first = grid_cost(rules, present.grid)
    varying = (
        np.append(one, others) for one, others in zip(first[:4], steps.cost[:4], strict=True)
    )
    cost = GridCost(*varying, *first[4:])  # type: ignore[call-arg]
    prices = np.sort(steps.cost.price, axis=None)
    horizon = Horizon(
        loads,
        on_one_side(cost, np.bincount(loads.slot, loads.net) > 0),
        present.soc,
        sessions=cars.pools if cars else None,
        tie_breaks=(-_TIE_BREAK * config.typical.price, _TIE_BREAK * config.typical.price),
        tree=tree,
        last_value=goes_on * _LAST_VALUE * max(prices[len(prices) // 2], 0.0),
    )
    if config.sheds:
        horizon = horizon._replace(
            penalties=np.pad(present.loads["penalty"], (0, len(loads.slot) - homes))
        )
    return horizon, cars


def _as_loads(node: Ints, group: Group) -> Loads:
    kwh, most_shed, response = (values.ravel() for values in group)
    return Loads(node, kwh, most_shed, 0.5 / np.maximum(response, 1e-12))


def plan_by_programme(
    config: Config, horizon: Horizon, present: Present, cars: Pooled | None, slots: int
) -> Plan:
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
    charging = None
    if cars:
        charging = slot_by_slot(
            cars.charging(tree, present.cars, found.amounts), tree.lengths, slots
        )
    return Plan(value[:, None] + config.typical.price * rise, soc, imported, charging)

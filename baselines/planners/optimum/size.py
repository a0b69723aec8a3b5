"""The battery that earns the most in an episode whose future is known, from one programme."""

import numpy as np

from baselines.planners.merit_order import on_one_side
from baselines.planners.optimum import STEPS_SECONDS
from baselines.planners.optimum.foreseen import rows_of
from baselines.planners.optimum.problem import Episode
from baselines.planners.programme import formulation
from baselines.planners.programme.formulation import Horizon, Solution, slot_by_slot
from baselines.planners.programme.sizing import Sizing
from essm_env.config import Config
from essm_env.model.grid import grid_cost
from essm_env.model.household import loads_of


def with_the_best_size(config: Config, episode: Episode, sizing: Sizing) -> Solution:
    """`config` has the largest and fastest battery on offer. The one that is chosen starts empty.

    It is good enough to start a search from, and certifies nothing. No load is shed, and a slot
    whose cost is concave is taken to import if its homes have a deficit.
    """
    rules, homes = config.rules[0], episode.homes
    loads = slot_by_slot(loads_of(rules, homes, np.zeros(homes.shape[1])))
    grid = on_one_side(grid_cost(rules, episode.grid), np.bincount(loads.slot, loads.net) > 0)
    cars, stores, _ = rows_of(config, episode.devices)
    horizon = Horizon(loads, grid, rules["soc_min"], episode.billing, cars=cars, stores=stores)
    return formulation.solve(config, horizon._replace(sizing=sizing, seconds=STEPS_SECONDS))

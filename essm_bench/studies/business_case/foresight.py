"""The size that would be best if the future were known. The search starts from it."""

from baselines.planners.optimum.problem import episode_of
from baselines.planners.optimum.size import with_the_best_size
from baselines.planners.programme.sizing import Sizing
from essm_bench.scoring.cells import Cell
from essm_bench.studies.business_case.trials import Size
from essm_bench.studies.sizing import Finance
from essm_env.config import Config
from essm_env.engine.world import World, episode_keys, seeded

_MOST_ROUNDS, _SETTLED = 4, 0.1  # The last is a part of the capacity.


def best_size(
    largest: Cell, capacities: tuple[float, float], hours: tuple[float, float], finance: Finance
) -> Size:
    """Between the least and the most of `capacities` and `hours`. It leaves out ageing.

    If no battery pays, it is the first that would as batteries get cheaper. Each round then solves
    at the price at which the last round's size breaks even, which is Dinkelbach's method.
    """
    config = Config(**largest.options)
    world = World(config, 1)
    world.reset(episode_keys([seeded(largest.seeds[0])]))
    episode, years = episode_of(world, 0), config.episode_slots / config.slots_a_day / 365
    a_year = 1 / finance.annuity_factor()  # of each 1 that is paid now
    kwh_price = years * a_year * (finance.battery_price or 0)
    sizing = Sizing(kwh_price, years * a_year * finance.power_price, capacities, hours)
    fixed = years * (a_year * finance.fixed_price + finance.upkeep)

    found = with_the_best_size(config, episode, sizing)
    if fixed:  # Otherwise the smallest battery is always the first to pay.
        without = with_the_best_size(config, episode, sizing._replace(capacities=(0, 0))).cost
        for _ in range(_MOST_ROUNDS):
            capacity, gain = found.size[0], without - found.cost - fixed
            if gain >= 0 or not sizing.kwh_price:
                break
            sizing = sizing._replace(kwh_price=max(sizing.kwh_price + gain / capacity, 0))
            found = with_the_best_size(config, episode, sizing)
            if abs(found.size[0] - capacity) <= _SETTLED * capacity:
                break
    capacity, power_kw = found.size
    return Size(capacity, capacity / power_kw)

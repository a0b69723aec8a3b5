"""The optimum by turns: the battery's values for given penalties on shedding, and the reverse.

Any values and penalties give a lower bound, by weak duality. The shedding that they lead to, with
the best flows for it, is a plan. Each turn takes time in proportion to households times slots.
"""

from functools import partial

import numpy as np

from baselines.planners.optimum import charge, households
from baselines.planners.optimum.problem import Episode, Flows, Optimum, bills, closes, one_way
from baselines.planners.optimum.slots import Slots
from essm_env.config import Config
from essm_env.model.records import Floats

_MOST_TURNS, _AIM = 100, 1e-6
# It gives up once so many turns leave this much of the bracket, and sooner if that has closed.
_PATIENCE, _PROGRESS = 8, 0.9


def solve(config: Config, episode: Episode) -> Optimum:
    rules, homes = config.rules[0], households.homes_of(config, episode)
    slots = Slots(config, episode.grid, partial(households.sums, homes))
    start = episode.start_soc - rules["soc_min"]
    crowding: Floats = np.zeros(len(episode.grid))
    lower, upper, widths = -np.inf, np.inf, list[float]()
    earlier, last_bound, gaining = homes.penalty.copy(), -np.inf, 0
    for _ in range(_MOST_TURNS):
        values, _ = charge.value_path(slots, start, crowding)
        crowding = charge.crowding_at(slots, values)
        prices, rents = slots.prices(*charge.sides(values, crowding))
        rents += households.price_allowances(
            homes, prices, episode.betas, bool(rules["enforce_qos"])
        )
        rents += slots.usable * (np.diff(values).clip(0).sum() + crowding.sum()) + values[0] * start
        sums = households.sums(homes, prices, shed := np.empty(homes.net.shape))
        deficit, surplus, _, discomfort, penalties = sums
        paid = prices.deficit @ deficit - prices.surplus @ surplus + penalties.sum()
        bound = paid + discomfort.sum() - rents
        gaining = gaining + 1 if bound > last_bound else 1
        lower, last_bound = max(lower, bound), bound

        flows = _best_flows(config, episode, sums, crowding)
        cost = bills(config, episode.grid, deficit, surplus, flows) + discomfort.sum()
        if cost < upper:
            upper, plan = cost, (shed, flows)
        widths.append(upper - lower)
        turns = 2 if closes(config, lower, upper) else _PATIENCE
        stuck = len(widths) > turns and widths[-1] > _PROGRESS * widths[-1 - turns]
        if stuck or closes(config, lower, upper, _AIM):
            break
        # Where a limit and (6) both bind, the two sides creep up in turn. Momentum hurries them.
        moved, earlier = homes.penalty - earlier, homes.penalty.copy()
        homes.penalty[:] += (gaining - 1) / (gaining + 2) * moved
    exact = episode.is_convex() and closes(config, lower, upper)
    return Optimum(float(min(lower, upper)), float(upper), exact, *plan)


def _best_flows(config: Config, episode: Episode, sums: Floats, crowding: Floats) -> Flows:
    slots = Slots(config, episode.grid, lambda _: sums)
    start = episode.start_soc - config.rules[0]["soc_min"]
    flows = slots.flows(*charge.follow(slots, start, crowding))
    # At a negative price it can pay to do both. The home with the least deficit then buys.
    return one_way(config, flows, sums[households.DEFICIT] - sums[households.LEAST_DEFICIT])

"""The optimum by Lagrangian decomposition, in time that is in proportion to households times slots.

Two kinds of constraint tie the slots together: the battery's charge (7), and each household's
allowance (6). Put a price on both, and the problem falls apart into single slots and single homes.
Each turn finds the best values of charge for the present penalties on shedding (`charge.py`), and
then the best penalties for those values (`households.py`).

Any values and penalties give a lower bound, by weak duality. The shedding that they lead to, with
the best flows for it, is a plan, and its cost is an upper bound. The turns end when the two meet.
"""

from functools import partial
from typing import Any

import numpy as np

from baselines.planners.merit_order import Flows, is_concave, on_one_side
from baselines.planners.optimum import charge, households
from baselines.planners.optimum.households import Homes, Needs, Prices, Shedding
from baselines.planners.optimum.problem import Episode, Optimum, closes, played, tell_bracket
from baselines.planners.optimum.slots import Slots
from baselines.planners.recursion import BY_THE_VALUE_OF_CHARGE
from baselines.planners.sharing_out import one_way
from essm_env.config import Config
from essm_env.model.grid import GridCost, grid_cost
from essm_env.model.records import Floats

_MOST_TURNS, _AIM = 100, 1e-6
# It gives up once so many turns leave this much of the bracket, and sooner if that has closed.
_PATIENCE, _PROGRESS = 8, 0.9


def applies(config: Config) -> bool:
    return not BY_THE_VALUE_OF_CHARGE.refused(config.features) and not config.devices.size


def solve(config: Config, episode: Episode) -> Optimum:
    rules, homes = config.rules[0], households.homes_of(config, episode)
    needs_at = partial(households.needs_at, homes)
    true_cost, importing = grid_cost(rules, episode.grid), homes.net.sum(axis=1) > 0
    concave, start = is_concave(true_cost), episode.start_soc - rules["soc_min"]
    throughput_price: Floats = np.zeros(len(episode.grid))
    lower, upper, widths = -np.inf, np.inf, list[float]()
    earlier_penalty, last_bound, gaining_turns = homes.penalty.copy(), -np.inf, 0
    for _ in range(_MOST_TURNS):
        grid = _side(true_cost, importing)
        slots = Slots(config, grid, needs_at)
        values, _ = charge.value_path(slots, start, throughput_price)
        throughput_price = charge.throughput_prices(slots, values)
        sides = charge.sides(values, throughput_price)
        prices, rents = slots.prices(*sides)
        allowances_worth = households.price_allowances(
            homes, prices, episode.betas, bool(rules["enforce_qos"])
        )

        least_costs, needs, shedding = _least_costs(homes, prices, rents)
        if concave.any():  # Such a slot costs the lesser of its two sides, and takes that one next.
            other = Slots(config, _side(true_cost, ~importing), needs_at)
            other_costs = _least_costs(homes, *other.prices(*sides))[0]
            switches = concave & (other_costs < least_costs)
            least_costs, importing = (
                np.where(switches, other_costs, least_costs),
                importing ^ switches,
            )
        capacity_worth = slots.usable * (np.diff(values).clip(0).sum() + throughput_price.sum())
        bound = least_costs.sum() - allowances_worth - capacity_worth - values[0] * start
        gaining_turns = gaining_turns + 1 if bound > last_bound else 1
        lower, last_bound = max(lower, bound), bound

        flows, bills = _best_flows(config, episode, grid, needs, shedding, throughput_price)
        if (cost := bills + shedding.discomfort.sum()) < upper:
            upper, plan = cost, (shedding.shed, flows)
        widths.append(upper - lower)
        tell_bracket(lower, upper)
        turns = 2 if closes(config, lower, upper) else _PATIENCE
        stuck = len(widths) > turns and widths[-1] > _PROGRESS * widths[-1 - turns]
        if stuck or closes(config, lower, upper, _AIM):
            break
        # Where a limit and (6) both bind, the two sides creep up in turn. Nesterov's momentum
        # hurries them, and starts again whenever the bound falls.
        moved, earlier_penalty = homes.penalty - earlier_penalty, homes.penalty.copy()
        homes.penalty[:] += (gaining_turns - 1) / (gaining_turns + 2) * moved
    return Optimum(float(min(lower, upper)), float(upper), closes(config, lower, upper), *plan)


def _side(grid: GridCost, importing: Any) -> GridCost:
    """A convex cost, with arrays that are contiguous, as kernels want them."""
    terms = on_one_side(grid, importing)
    return GridCost(*(np.ascontiguousarray(term) if np.ndim(term) else term for term in terms))


def _least_costs(homes: Homes, prices: Prices, rents: Floats) -> tuple[Floats, Needs, Shedding]:
    """Each slot's part of the lower bound, and the households' answers that give it."""
    costs, needs, shedding = households.least_costs(homes, prices)
    return costs - rents, needs, shedding


def _best_flows(
    config: Config,
    episode: Episode,
    grid: GridCost,
    needs: Needs,
    shedding: Shedding,
    throughput_price: Floats,
) -> tuple[Flows, float]:
    """The best flows once the shedding is fixed, and the bills that they lead to."""
    slots = Slots(config, grid, lambda _: needs)
    start = episode.start_soc - config.rules[0]["soc_min"]
    flows = slots.flows(*charge.best_changes(slots, start, throughput_price))
    others_deficit = needs.deficit - shedding.least_deficit
    flows = one_way(config, episode.grid, flows, others_deficit, config.n_households)
    return played(config, episode, *needs, flows)

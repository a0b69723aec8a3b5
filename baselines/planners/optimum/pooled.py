"""The programme for many homes that shed, in time that is in proportion to their number.

The allowances (6) tie each home's slots together, and the meter ties each slot's homes together.
A solver that holds both takes time that grows as the square of the homes, or faster. So prices part
them, as in `decomposition.py`. In each turn:

1. The homes of a slot are pooled into a few loads, which shed as they would at some trial prices.
   The programme is solved with those, and gives a price for each slot's deficit and surplus.
2. Each home answers those prices, under the least penalties that keep it to (6).

The programme's cost, with the true homes' cost at those prices in place of the pool's, is a lower
bound by weak duality. The homes' answers, with the best flows for them, are a plan.

What a home sheds depends on any car or device that it has then, so such a load is never pooled.
"""

import numpy as np

from baselines.planners.optimum import households
from baselines.planners.optimum.foreseen import Rows
from baselines.planners.optimum.households import Homes, Prices
from baselines.planners.optimum.problem import Episode, closes, tell_bracket
from baselines.planners.programme import formulation
from baselines.planners.programme.formulation import Horizon, Loads, Solution, joined
from essm_env.config import Config
from essm_env.model.grid import GridCost, fraction
from essm_env.model.records import Floats, Ints

LOADS_A_SLOT = 16  # of the pool. Fewer homes than this are solved as they are.
_MOST_TURNS, _AIM = 40, 1e-5
_PATIENCE, _PROGRESS = 6, 0.9  # It gives up once so many turns leave this much of the bracket.
# The trial prices of a slot, around its last one, in steps of a spread. That is in typical prices,
# and closes in as the price settles.
_STEPS = np.array([-1.0, -0.25, 0.0, 0.25, 1.0])
_SPREADS = 0.002, 0.9


def solve(config: Config, episode: Episode, grid: GridCost, rows: Rows) -> Solution:
    """Its cost is the lower bound, and the rest is the plan."""
    homes, enforced = households.homes_of(config, episode), bool(config.rules[0]["enforce_qos"])
    homes.flexible[:, episode.betas == 0] = 0
    apart = np.unique(np.concatenate([np.empty(0, np.int64), *(own.load for own in rows.there())]))
    # Those loads come first.
    cars, stores = rows.cars and rows.cars.on(apart), rows.stores and rows.stores.on(apart)
    horizon = Horizon(
        _loads(homes, apart), grid, episode.start_soc, episode.billing, cars=cars, stores=stores
    )
    horizon = horizon._replace(homes_a_load=max(config.n_households / 10, 1.0))
    prices, spread = Prices(grid.price, grid.export_price), np.full(len(grid.price), _SPREADS[1])
    allowances_worth = households.price_allowances(homes, prices, episode.betas, enforced)

    lower, upper, widths = -np.inf, np.inf, list[float]()
    for turn in range(_MOST_TURNS):
        pooled = _without(homes, apart)
        pool, penalties = _pool(pooled, prices, spread, config.typical.price)
        penalties_apart = homes.penalty.ravel()[apart]
        found = formulation.solve(
            config,
            horizon._replace(
                loads=joined(horizon.loads, pool), penalties=np.append(penalties_apart, penalties)
            ),
        )
        assert found.prices
        before, prices = prices, Prices(*found.prices)
        moved = abs(prices.deficit - before.deficit) + abs(prices.surplus - before.surplus)
        spread = np.maximum(2 * moved / config.typical.price, spread / 3).clip(*_SPREADS)
        of_the_rest = found.cost - _cost_at(prices, pool, penalties, found.shed[len(apart) :])
        of_the_homes = households.least_costs(pooled, prices)[0].sum() - allowances_worth
        lower = max(lower, of_the_rest + of_the_homes)

        charging = np.zeros(homes.net.shape)
        charging.ravel()[apart] = found.charging[: len(apart)]
        answering = homes._replace(net=homes.net + charging)
        allowances_worth = households.price_allowances(answering, prices, episode.betas, enforced)
        shedding = households.shedding_at(answering, prices)[1]
        planned = _with_shedding(config, horizon, homes, apart, shedding.shed)
        if (cost := planned.cost + shedding.discomfort.sum()) < upper:
            upper, plan = cost, planned
        widths.append(upper - lower)
        tell_bracket(lower, upper)
        stuck = turn >= _PATIENCE and widths[-1] > _PROGRESS * widths[-1 - _PATIENCE]
        if stuck or closes(config, lower, upper, _AIM):
            break
    return plan._replace(cost=float(min(lower, upper)))


def _loads(homes: Homes, rows: Ints) -> Loads:
    """Some of the homes' slots, which count slot by slot, as loads of the programme."""
    net, flexible, response = (values.ravel()[rows] for values in homes[:3])
    return Loads(rows // homes.net.shape[1], net, flexible, 0.5 / response)


def _without(homes: Homes, rows: Ints) -> Homes:
    net, flexible = homes.net.copy(), homes.flexible.copy()
    net.ravel()[rows] = flexible.ravel()[rows] = 0
    return homes._replace(net=net, flexible=flexible)


def _pool(homes: Homes, prices: Prices, spread: Floats, typical: float) -> tuple[Loads, Floats]:
    """Loads, and their penalties, that shed as `homes` do at each trial price, and evenly between.

    A load sheds from its penalty on, and its stiffness makes it reach its most at the next price.
    """
    slot, parts, penalties = np.arange(len(spread)), [], []
    highest = (homes.flexible / homes.response + homes.penalty).max(axis=1)  # All is shed at this.
    for sign, last in ((1, prices.deficit), (-1, prices.surplus)):
        near = (last + _STEPS[:, None] * spread * typical).clip(0, highest)
        trials = np.vstack([0 * last, near, (near[-1] + highest) / 2, highest])
        # Both are signed as net demand, so they fall as the price rises.
        net = np.array([sign * households.needs_at(homes, Prices(p, p))[sign < 0] for p in trials])
        parts.append(Loads(slot, net[-1] if sign > 0 else net[0], 0 * last, 0 * last))
        penalties.append(0 * last)
        for at, shed in enumerate(-np.diff(net, axis=0).clip(max=0)):
            stiffness = fraction(trials[at + 1] - trials[at], 2 * shed)
            parts.append(Loads(slot, shed * (sign > 0), shed, stiffness))
            penalties.append(trials[at])
    return joined(*parts), np.concatenate(penalties)


def _cost_at(prices: Prices, loads: Loads, penalties: Floats, shed: Floats) -> float:
    left = loads.net - shed
    paid = left * np.where(left > 0, prices.deficit[loads.slot], prices.surplus[loads.slot])
    return float((paid + (loads.stiffness * shed + penalties) * shed).sum())


def _with_shedding(
    config: Config, horizon: Horizon, homes: Homes, apart: Ints, shed: Floats
) -> Solution:
    """The best flows and charging once the shedding is fixed. The cost has no discomfort in it."""
    fixed = homes._replace(net=homes.net - shed, flexible=0 * shed)
    net, slot = _without(fixed, apart).net, np.arange(len(shed))
    sums = (
        Loads(slot, side.sum(axis=1), 0.0 * slot, 0.0 * slot)
        for side in (net.clip(0), net.clip(max=0))
    )
    found = formulation.solve(config, horizon._replace(loads=joined(_loads(fixed, apart), *sums)))
    charging = np.zeros(shed.size)
    charging[apart] = found.charging[: len(apart)]
    return Solution(found.cost, shed.ravel(), found.flows, charging, found.of_cars, found.of_stores)

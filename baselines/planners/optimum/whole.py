"""An episode's optimum from the convex programme. It is slow, and plays every feature."""

from itertools import product

import numpy as np

from baselines.planners.merit_order import (
    Flows,
    Storage,
    cheapest_flows,
    is_concave,
    on_one_side,
    straightened,
)
from baselines.planners.optimum.problem import Episode, Optimum, closes, played
from baselines.planners.programme import formulation
from baselines.planners.programme.formulation import (
    Allowances,
    Horizon,
    Sessions,
    Solution,
    loads_of,
    sessions_of,
)
from baselines.planners.sharing_out import one_way
from essm_env.config import Config
from essm_env.model.car import most_kwh
from essm_env.model.grid import GridCost, fraction, grid_cost
from essm_env.model.records import Floats

_NEARLY_SPENT = 1.5  # shed fractions
_FEW_CONCAVE_SLOTS = 3


def solve(config: Config, episode: Episode) -> Optimum:
    """A slot with a concave cost is the cheaper of two convex ones: importing, and not.

    A line below both gives a bound, and the side that its solution takes gives a plan. If those two
    do not meet and such slots are few, every choice of sides is solved.
    """
    grid, sessions = grid_cost(config.rules[0], episode.grid), _sessions(episode)
    net = episode.homes["demand_max"] - episode.homes["pv"]
    below, constants = straightened(grid, *_widest_exchange(config, episode, sessions))
    found = _within_allowances(config, episode, below, sessions)
    lower, concave = found.cost + float(constants.sum()), np.flatnonzero(is_concave(grid))
    if len(concave):
        solar, buy, draw, sell = found.flows
        left = net + (found.charging - found.shed).reshape(net.shape)
        importing = left.sum(axis=1) + solar + buy - draw - sell > 0
        found = _within_allowances(config, episode, on_one_side(grid, importing), sessions)
        if len(concave) <= _FEW_CONCAVE_SLOTS and not closes(config, lower, found.cost):
            for switches in list(product((False, True), repeat=len(concave)))[1:]:
                sides = importing.copy()
                sides[concave] ^= switches
                other = _within_allowances(config, episode, on_one_side(grid, sides), sessions)
                found = min(found, other, key=lambda solution: solution.cost)
            lower = found.cost

    shed, charging = found.shed.reshape(net.shape), found.charging.reshape(net.shape)
    flows, upper = _as_played(config, episode, net - shed + charging, found.flows)
    upper += float((episode.homes["alpha"] * shed**2).sum() / config.slot_hours)
    return Optimum(min(lower, upper), upper, closes(config, lower, upper), shed, flows, charging)


def _widest_exchange(
    config: Config, episode: Episode, sessions: Sessions | None
) -> tuple[Floats, Floats]:
    """The most that the community could give in each slot on balance, and the most it could ask."""
    rules, homes = config.rules[0], episode.homes
    net = homes["demand_max"] - homes["pv"]
    least_net = homes["demand_min"] - homes["pv"] if config.sheds else net
    most_given = (-least_net).clip(0).sum(axis=1) + rules["may_sell"] * rules["discharge_max"]
    most_given = np.minimum(most_given, rules["discharge_max"] - least_net.sum(axis=1))
    most_asked = net.sum(axis=1) + rules["charge_max"]
    if sessions is not None:
        most_charged = most_kwh(rules, sessions.kwh[sessions.session])
        most_asked += np.bincount(sessions.load // net.shape[1], most_charged, len(net))
    return most_given.clip(0), most_asked.clip(0)


def _sessions(episode: Episode) -> Sessions | None:
    if episode.arrivals is None:
        return None
    first, household = where = np.nonzero(episode.arrivals["slots"])
    arriving = episode.arrivals[where]
    return sessions_of(household, first, arriving["slots"], arriving["kwh"], len(episode.betas))


def _within_allowances(
    config: Config, episode: Episode, grid: GridCost, sessions: Sessions | None
) -> Solution:
    """Holding (6) at every slot is slow, and for many households it never binds.

    So it is held at some, and then also wherever the answer comes close to breaking it, until the
    answer breaks it nowhere.
    """
    homes, betas = episode.homes, episode.betas
    horizon = Horizon(
        loads_of(config, homes, 1.0 * (betas > 0)), grid, episode.start_soc, sessions=sessions
    )
    if not config.sheds:
        return formulation.solve(config, horizon)
    enforced, held = config.rules[0]["enforce_qos"], np.zeros(homes.shape, bool)
    held[-1] = True
    if enforced:
        held[: config.slots_a_day] = held[:: 7 * config.slots_a_day] = True
    while True:
        found = formulation.solve(config, horizon._replace(allowances=Allowances(betas, held)))
        shed = fraction(found.shed, horizon.loads.most_shed).reshape(held.shape)
        unspent = np.cumsum(betas - shed, axis=0)
        if not enforced or not (unspent[~held] < -1e-5).any():
            return found
        held |= unspent < _NEARLY_SPENT


def _as_played(config: Config, episode: Episode, net: Floats, flows: Flows) -> tuple[Flows, float]:
    """The relaxation may have counted on a deficit and a surplus that the homes do not have."""
    rules, deficits = config.rules[0], net.clip(0)
    deficit, surplus = deficits.sum(axis=1), (-net).clip(0).sum(axis=1)
    storage = Storage(np.inf, np.inf, rules["may_buy"], rules["may_sell"])
    totals = flows.solar + flows.buy, flows.draw + flows.sell
    flows = cheapest_flows(grid_cost(rules, episode.grid), storage, *totals, surplus, deficit)
    flows = one_way(
        config, episode.grid, flows, deficit - deficits.min(axis=1), config.n_households
    )
    return played(config, episode, deficit, surplus, flows)

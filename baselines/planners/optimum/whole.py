"""An episode's optimum from the convex programme. It plays every feature."""

import time
from functools import partial
from itertools import product

import numpy as np

from baselines.planners.merit_order import is_concave, on_one_side, straightened
from baselines.planners.optimum import pooled
from baselines.planners.optimum.foreseen import Rows, rows_of
from baselines.planners.optimum.problem import Episode, Optimum, closes, played
from baselines.planners.programme import formulation
from baselines.planners.programme.formulation import Allowances, Horizon, Solution, slot_by_slot
from baselines.planners.sharing_out import flows_for
from essm_env.config import Config
from essm_env.model.device import along
from essm_env.model.grid import GridCost, fraction, grid_cost
from essm_env.model.household import loads_of
from essm_env.model.records import Floats

_NEARLY_SPENT = 1.5  # shed fractions
_FEW_CONCAVE_SLOTS = 3


def solve(config: Config, episode: Episode, seconds: float = np.inf) -> Optimum:
    """A slot with a concave cost is the cheaper of two convex ones: importing, and not.

    A line below both gives a bound, and the side that its solution takes gives a plan. If those two
    do not meet and such slots are few, every choice of sides is solved. The search for the steps of
    demand charges ends after about `seconds`.
    """
    grid, deadline = grid_cost(config.rules[0], episode.grid), time.monotonic() + seconds
    rows = rows_of(config, episode.devices)
    net = episode.homes["demand_max"] - episode.homes["pv"]
    below, constants = straightened(grid, *_widest_exchange(config, episode, rows))
    solved = partial(_within_allowances, config, episode, rows, deadline)
    found = solved(below)
    lower, concave = found.cost + float(constants.sum()), np.flatnonzero(is_concave(grid))
    if len(concave):
        solar, buy, draw, sell = found.flows
        left = net + (found.charging - found.shed).reshape(net.shape)
        importing = left.sum(axis=1) + solar + buy - draw - sell > 0
        found = solved(on_one_side(grid, importing))
        if len(concave) <= _FEW_CONCAVE_SLOTS and not closes(config, lower, found.cost):
            for switches in list(product((False, True), repeat=len(concave)))[1:]:
                sides = importing.copy()
                sides[concave] ^= switches
                other = solved(on_one_side(grid, sides))
                found = min(found, other, key=lambda solution: solution.cost)
            lower = found.cost

    shed, course = (
        found.shed.reshape(net.shape),
        along(*episode.devices, rows.wanted_kwh(config, found)),
    )
    left = net - shed + course.kwh.sum(axis=1)
    flows = flows_for(config, episode.grid, left, found.flows)
    flows, upper = played(
        config, episode, left.clip(0).sum(axis=1), (-left).clip(0).sum(axis=1), flows
    )
    upper += float(
        (episode.homes["alpha"] * shed**2).sum() / config.slot_hours + course.costs.sum()
    )
    return Optimum(min(lower, upper), upper, closes(config, lower, upper), shed, flows, course)


def has_steps(config: Config) -> bool:
    return bool(config.demands["steps"].any())


def is_pooled(config: Config) -> bool:
    """Pooling needs shadow prices, and a programme with steps has none.

    It also needs many homes with no device, since a home that has one is never pooled.
    """
    has_one = config.devices["capacity"][len(config.plug_names) :].any(axis=0)
    many = np.count_nonzero(~has_one) > pooled.LOADS_A_SLOT
    return config.sheds and bool(many) and not has_steps(config)


def _widest_exchange(config: Config, episode: Episode, rows: Rows) -> tuple[Floats, Floats]:
    """The most that the community could give in each slot on balance, and the most it could ask."""
    rules, homes = config.rules[0], episode.homes
    net = homes["demand_max"] - homes["pv"]
    least_net = homes["demand_min"] - homes["pv"] if config.sheds else net
    most_asked = net.sum(axis=1) + rules["charge_max"]
    for fed, added, _ in (own.reach(net.size) for own in rows.there()):
        least_net = (least_net.ravel() - fed).reshape(net.shape)
        most_asked += added.reshape(net.shape).sum(axis=1)
    most_given = (-least_net).clip(0).sum(axis=1) + rules["may_sell"] * rules["discharge_max"]
    most_given = np.minimum(most_given, rules["discharge_max"] - least_net.sum(axis=1))
    return most_given.clip(0), most_asked.clip(0)


def _within_allowances(
    config: Config, episode: Episode, rows: Rows, deadline: float, grid: GridCost
) -> Solution:
    """Holding (6) at every slot is slow, and for many households it never binds.

    So it is held at some, and then also wherever the answer comes close to breaking it, until the
    answer breaks it nowhere.
    """
    if is_pooled(config):
        return pooled.solve(config, episode, grid, rows)
    homes, betas = episode.homes, episode.betas
    loads = slot_by_slot(loads_of(config.rules[0], homes, 1.0 * (betas > 0)))
    horizon = Horizon(
        loads, grid, episode.start_soc, episode.billing, cars=rows.cars, stores=rows.stores
    )
    horizon = horizon._replace(seconds=max(deadline - time.monotonic(), 0))
    if not config.sheds:
        return formulation.solve(config, horizon)
    enforced, held = config.rules[0]["enforce_qos"], np.zeros(homes.shape, bool)
    held[-1] = True
    if enforced and has_steps(config):  # The search for steps is too slow to repeat.
        held[:] = True
    elif enforced:
        held[: config.slots_a_day] = held[:: 7 * config.slots_a_day] = True
    while True:
        found = formulation.solve(config, horizon._replace(allowances=Allowances(betas, held)))
        shed = fraction(found.shed, horizon.loads.most_shed).reshape(held.shape)
        unspent = np.cumsum(betas - shed, axis=0)
        if not enforced or not (unspent[~held] < -1e-5).any():
            return found
        held |= unspent < _NEARLY_SPENT

"""An episode's least cost with perfect foresight: a lower bound, and a plan just above it."""

import numpy as np

from baselines.planners.optimum import decomposition, pooled, whole
from baselines.planners.optimum.problem import Episode, Optimum, closes
from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.model.battery import swing_kwh, usable_kwh

MAX_SIZE = 21_600_000  # households times slots
STEPS_SECONDS = 100.0
_LARGEST_PROGRAMME = 600_000  # of loads
# The programme is asked to close a bracket up to these sizes, by whether it is likely to.
_MOST_FOR_CLARABEL, _SMALL = 120_000, 1_000
# Many plans tie. In a day of a few homes, stored results have the one that Clarabel picks.
_TINY = 100


def _programme_size(config: Config) -> int:
    """Its loads. Homes that shed nothing are one constant, and many that shed are pooled."""
    n, cars = config.n_households, config.scenario.cars
    plugged_in = int(cars.owners(n).sum()) // 3 if cars else 0  # a third of the time
    homes = pooled.LOADS_A_SLOT if whole.is_pooled(config) else n if config.sheds else 1
    devices = int(np.count_nonzero(config.devices["capacity"][len(config.plug_names) :]))
    return config.episode_slots * (homes + plugged_in + devices)


def too_large(config: Config) -> str | None:
    size = config.n_households * config.episode_slots
    if size > MAX_SIZE:
        return (
            f"The oracle solves up to {MAX_SIZE:,} households times slots, and this has {size:,}."
        )
    if not decomposition.applies(config) and _programme_size(config) > _LARGEST_PROGRAMME:
        return (
            "With a peak charge, cars or devices, the oracle solves up to "
            f"{_LARGEST_PROGRAMME:,} slots times homes, counting up to {pooled.LOADS_A_SLOT} homes "
            "that shed (all, under steps), each device and a third of each car. This has "
            f"{_programme_size(config):,}."
        )
    return None


def solve(
    config: Config, episode: Episode, tighten: bool = True, seconds: float = STEPS_SECONDS
) -> Optimum:
    """With `tighten`, the slower programme tries to close a bracket that is still open.

    The search for the steps of demand charges ends after about `seconds`.
    """
    if decomposition.applies(config):
        best = _by_decomposition(config, episode, tighten)
    else:
        best = whole.solve(config, episode, seconds)
    return best._replace(cost=best.cost + episode.fixed, upper=best.upper + episode.fixed)


def _by_decomposition(config: Config, episode: Episode, tighten: bool) -> Optimum:
    best, rules = decomposition.solve(config, episode), config.rules[0]
    # If the problem is not convex, Clarabel's bound is the looser one, unless the battery is fast.
    promising = episode.is_convex() or swing_kwh(rules) > usable_kwh(rules)
    most = _MOST_FOR_CLARABEL if promising else _SMALL
    if episode.homes.size > _TINY and (best.exact or not tighten or _programme_size(config) > most):
        return best
    try:
        other = whole.solve(config, episode)
    except InputError:  # The bracket stands, and results give its width.
        return best
    lower = max(best.cost, other.cost)
    plan = other if closes(config, lower, other.upper) or other.upper < best.upper else best
    return plan._replace(cost=min(lower, plan.upper), exact=closes(config, lower, plan.upper))

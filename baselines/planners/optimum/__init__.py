"""An episode's least cost with perfect foresight: a lower bound, and a plan just above it."""

from baselines.planners.optimum import decomposition, reference
from baselines.planners.optimum.problem import Episode, Optimum, closes
from essm_env.config import Config
from essm_env.errors import InputError

MAX_SIZE = 21_600_000  # households times slots
_MOST_FOR_CLARABEL, _SMALL = 120_000, 1_000
# Many plans tie. In a day of a few homes, stored results have the one that Clarabel picks.
_TINY = 100


def too_large(config: Config) -> str | None:
    size = config.n_households * config.episode_slots
    if size <= MAX_SIZE:
        return None
    return f"The oracle solves up to {MAX_SIZE:,} households times slots, and this has {size:,}."


def solve(config: Config, episode: Episode) -> Optimum:
    best, size = decomposition.solve(config, episode), episode.homes.size
    rules = config.rules[0]
    swing = (
        rules["eta_charge"] * rules["charge_max"] + rules["eta_discharge"] * rules["discharge_max"]
    )
    # If the problem is not convex, Clarabel's bound is the looser one, unless the battery is fast.
    promising = episode.is_convex() or swing > rules["soc_max"] - rules["soc_min"]
    most = _MOST_FOR_CLARABEL if promising else _SMALL
    if size > (_TINY if closes(config, best.cost, best.upper) else most):
        return best
    try:
        other = reference.solve(config, episode)
    except InputError:  # The bracket stands, and results give its width.
        return best
    lower = max(best.cost, other.cost)
    plan = other if closes(config, lower, other.upper) or other.upper < best.upper else best
    exact = episode.is_convex() and closes(config, lower, plan.upper)
    return plan._replace(cost=min(lower, plan.upper), exact=exact)

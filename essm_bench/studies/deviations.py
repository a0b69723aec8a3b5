"""What each household gains by departing from the loyal policy while the others keep to it."""

from collections.abc import Sequence

import numpy as np

from agents.responses import household_costs, learn
from agents.search import Searchers
from baselines.rules.deviation import WEIGHTS, Conduct
from essm_env.config import Config
from essm_env.engine.world import episode_keys, seeded
from essm_env.model.records import Floats

# The two searches by name, with whether the searcher counts its part of the charge that is left.
SEARCHES = {"searching": False, "searching as owner": True}


def costs_under(config: Config, conduct: Conduct, seeds: range) -> Floats:
    """(cases, seeds, households), for a `conduct` with a row for each case."""
    keys, count = episode_keys(map(seeded, seeds)), len(conduct.scripts)
    weights = None if conduct.weights is None else conduct.weights.repeat(len(keys), axis=0)
    each = Conduct(conduct.scripts.repeat(len(keys), axis=0), weights)
    return household_costs(config, each, np.tile(keys, count)).reshape(count, len(keys), -1)


def scripted(
    config: Config, households: Sequence[int], scripts: Sequence[int], seeds: range
) -> tuple[Floats, Floats]:
    """Costs when all are loyal, and (households, scripts, seeds, households) when one is not."""
    cases = np.zeros((1 + len(households) * len(scripts), config.n_households), int)
    cases[np.arange(1, len(cases)), np.repeat(households, len(scripts))] = np.tile(
        scripts, len(households)
    )
    costs = costs_under(config, Conduct(cases), seeds)
    return costs[0], costs[1:].reshape(len(households), len(scripts), *costs[0].shape)


def searching(config: Config, households: Sequence[int], seeds: range) -> Floats:
    """(SEARCHES, households, seeds, households): costs when one plays its best trial each slot."""
    keys = episode_keys(map(seeded, seeds))
    as_owner, who, keys = np.meshgrid(list(SEARCHES.values()), households, keys, indexing="ij")
    loyal = Conduct(np.zeros((keys.size, config.n_households), int))
    costs = household_costs(config, loyal, keys.ravel(), Searchers(who.ravel(), as_owner.ravel()))
    return costs.reshape(*keys.shape, -1)


def trained(config: Config, households: Sequence[int], steps: int, seeds: range) -> Floats:
    """(households, seeds, households): costs when one plays the response that it has learned."""
    weights = np.zeros((len(households), config.n_households, *WEIGHTS))
    weights[np.arange(len(households)), households] = learn(config, households, steps, False)
    return costs_under(config, Conduct(np.zeros(weights.shape[:2], int), weights), seeds)


def all_selfish(config: Config, steps: int, seeds: range) -> Floats:
    """(seeds, households): costs after all households have learned at once."""
    weights = learn(config, range(config.n_households), steps, True)[None]
    return np.asarray(
        costs_under(config, Conduct(np.zeros(weights.shape[:2], int), weights), seeds)[0]
    )

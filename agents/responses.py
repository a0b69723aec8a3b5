"""Selfish households that learn by an evolution strategy, each on its own cost.

A household tries weights around its present ones, all on the same training episode, and moves
towards those that cost it least. Costs are whole episodes', so no value function has to be learned,
and a saving of a tenth of a percent shows.

Under the local price, a planner for every try would take days. So the tries meet recordings of the
coordinator, which are made anew a few times with the weights that have been learned so far.
"""

from collections.abc import Callable, Sequence

import numpy as np

from agents.replay import Recording, recorded
from agents.search import Search, Searchers
from baselines.policy import Policy
from baselines.rules.deviation import WEIGHTS, Conduct, Deviation
from baselines.rules.price_deviation import PriceDeviation
from essm_env.config import Config, changed
from essm_env.engine.world import World, episode_keys
from essm_env.model.records import Floats
from essm_env.scenarios.draws import Keys

_TRIES, _DAYS, _SEED = 15, 14, 100_000
_FIRST_SPREAD, _SPREADS = 0.15, (0.005, 0.5)  # in typical prices
_STEP, _LEAST_PULL, _USUAL_SUCCESS = 1.5, 10, 0.3
# Households in one batch. A search plays each of them dozens of times over.
_BATCH_HOUSEHOLDS, _SEARCHING_BATCH_HOUSEHOLDS = 20_000, 2_000
_RECORDINGS, _RECORDED_EPISODES = 4, 6


def deviating(world: World, conduct: Conduct) -> Policy:
    return (PriceDeviation if world.config.has_local_price else Deviation)(world, conduct)


def household_costs(
    config: Config, conduct: Conduct, keys: Keys, searchers: Searchers | None = None
) -> Floats:
    """(episodes, households): bill, discomfort and transfers, with an episode for each key."""
    costs = np.zeros(conduct.scripts.shape)
    most = _BATCH_HOUSEHOLDS if searchers is None else _SEARCHING_BATCH_HOUSEHOLDS
    at_once = max(most // config.n_households, 1)
    for first in range(0, len(keys), at_once):
        part = slice(first, first + at_once)
        world = World(config, len(keys[part]))
        weights = None if conduct.weights is None else conduct.weights[part].astype(np.float32)
        policy: Callable[[Floats], Floats] = deviating(
            world, Conduct(conduct.scripts[part], weights)
        )
        if searchers is not None:
            some = Searchers(searchers.household[part], searchers.as_owner[part])
            policy = Search(world, keys[part], policy, some)
        for slot in world.play(policy, keys[part], detailed=True):
            costs[part] -= slot.row("reward")
    return costs


def learn(
    config: Config,
    households: Sequence[int],
    steps: int,
    together: bool,
    seed: int = 0,
) -> Floats:
    """Weights for each of `households`, from `steps` slots each. All start as loyal.

    If `together`, each meets the others' present weights. If not, it meets loyal neighbours.
    """
    config = changed(config, split="train", episode_days=_DAYS)
    generator, n, count = np.random.default_rng(_SEED + seed), config.n_households, len(households)
    rounds = max(steps // (_TRIES * config.episode_slots), 1)
    who, copies = np.repeat(households, _TRIES), np.arange(count * _TRIES)
    weights, spread = np.zeros((n, *WEIGHTS)), np.full(count, _FIRST_SPREAD)
    path, training, recording = [], config, None
    for number in range(rounds):
        if config.has_local_price and number % -(-rounds // _RECORDINGS) == 0:
            episodes = episode_keys([generator] * min(_RECORDED_EPISODES, rounds))
            recording = _recording(config, weights * together, episodes)
            training = changed(config, coordinator=recording)
        noise = generator.normal(0, spread[:, None, None, None], (count, _TRIES // 2, *WEIGHTS))
        noise[..., 1:] /= 3  # A constant shift moves a value more than any one feature should.
        noise = np.concatenate([0 * noise[:, :1], noise, -noise], axis=1)
        tried = np.tile(weights * together, (len(who), 1, 1, 1))
        tried[copies, who] = weights[who] + noise.reshape(-1, *WEIGHTS)
        keys = (
            generator.choice(recording.keys, count)
            if recording
            else episode_keys([generator] * count)
        )
        conduct = Conduct(np.zeros((len(who), n), int), tried)
        costs = household_costs(training, conduct, keys.repeat(_TRIES))
        own = costs[copies, who].reshape(count, _TRIES)
        # Tries that beat the present weights pull by their rank. The fewer do, the nearer it looks.
        better = own < own[:, :1] - 1e-9 * abs(own[:, :1])
        pull = (better[:, None] & (own[:, None] >= own[:, :, None])).sum(axis=2)
        shares = pull / np.maximum(pull.sum(axis=1, keepdims=True), _LEAST_PULL)
        weights[list(households)] += _STEP * np.einsum("ht,htvf->hvf", shares, noise)
        spread = (spread * np.exp(better.mean(axis=1) - _USUAL_SUCCESS)).clip(*_SPREADS)
        path.append(weights[list(households)])
    # Each round chases its own episode's luck, which the mean of the last ones evens out.
    return np.asarray(np.mean(path[-max(rounds // 3, 1) :], axis=0))


def _recording(config: Config, weights: Floats, keys: Keys) -> Recording:
    world, each = World(config, len(keys)), np.tile(weights, (len(keys), 1, 1, 1))
    return recorded(world, deviating(world, Conduct(np.zeros(each.shape[:2], int), each)), keys)

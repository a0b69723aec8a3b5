"""Shapley values of a cost game."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from essm_env.model.records import Floats

Coalitions = NDArray[np.bool_]  # (coalitions, players)
MOST_EXACT = 10
_SAMPLED_COALITIONS = 4096


def shapley(cost: Callable[[Coalitions], Floats], players: int) -> Floats:
    """Exact for up to 10 players, and from sampled orders above that. They sum to the total."""
    return exact(cost, players) if players <= MOST_EXACT else sampled(cost, players)


def exact(cost: Callable[[Coalitions], Floats], players: int) -> Floats:
    codes = np.arange(1 << players)
    members = (codes[:, None] >> np.arange(players) & 1).astype(bool)
    costs, sizes = cost(members), members.sum(axis=1)
    weights = np.array([1 / (players * math.comb(players - 1, size)) for size in range(players)])
    values = np.empty(players)
    for player in range(players):
        others = codes[~members[:, player]]
        values[player] = weights[sizes[others]] @ (costs[others | 1 << player] - costs[others])
    return values


def sampled(cost: Callable[[Coalitions], Floats], players: int) -> Floats:
    generator = np.random.default_rng(0)
    pairs = max(_SAMPLED_COALITIONS // (2 * players), 4)
    places = np.array([generator.permutation(players) for _ in range(pairs)])
    places = np.vstack([places, players - 1 - places])  # Each order and its reverse: less variance.
    arrived = places[:, None, :] < np.arange(players + 1)[:, None]
    added = np.diff(cost(arrived.reshape(-1, players)).reshape(len(places), -1), axis=1)
    return np.asarray(np.take_along_axis(added, places, axis=1).mean(axis=0))

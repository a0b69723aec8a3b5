"""One figure for a method from its training seeds and scenarios, with a bootstrap interval.

A **score** is one training seed's share of the possible saving in one scenario. The interquartile
mean and the probability of improvement are those of Agarwal and others, "Deep reinforcement
learning at the edge of the statistical precipice" (2021). They redraw only the training seeds. We
redraw the evaluation seeds too, each with its own optimum, so that a policy that needs no training
has an interval as well.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from essm_env.model.records import Floats

_RESAMPLES, _LEVEL = 4000, 0.95


class Savings(NamedTuple):
    """Over no battery, in one scenario."""

    captured: Floats  # (training seeds, evaluation seeds)
    possible: Floats  # (evaluation seeds,): the optimum's


class Estimate(NamedTuple):
    """A figure, and the ends of its 95% interval."""

    value: float
    low: float
    high: float


def saved_in(results: Sequence[dict[str, Any]], by: str = "total_cost") -> list[float]:
    """In each episode, how far the cost `by` is below that with no battery."""
    return [row["no_battery_cost"] - row[by] for row in results]


def savings_in(runs: Sequence[Sequence[dict[str, Any]]]) -> Savings | None:
    """From each training seed's results, or None if there is no saving to take a share of."""
    if not any(row.get("saving_captured") is not None for row in runs[0]):
        return None
    captured = [saved_in(results) for results in runs]
    return Savings(np.array(captured), np.array(saved_in(runs[0], by="optimum")))


def headline(scenarios: Sequence[Savings]) -> Estimate:
    """The mean, over the scenarios, of the median training seed's score."""
    medians = [np.median(scores, axis=1) for (scores,) in _scores(scenarios)]
    return _estimate(np.mean(medians, axis=0))


def interquartile_mean(scenarios: Sequence[Savings]) -> Estimate:
    """The mean of all scores but the lowest and the highest quarter, rounded down."""
    scores = np.sort(np.hstack([scores for (scores,) in _scores(scenarios)]), axis=1)
    count = scores.shape[1]
    return _estimate(scores[:, count // 4 : count - count // 4].mean(axis=1))


def probability_of_improvement(one: Sequence[Savings], other: Sequence[Savings]) -> Estimate:
    """That a run of `one` beats a run of `other` in a scenario picked at random. A tie is half."""
    wins = [
        (np.sign(ours[:, :, None] - theirs[:, None, :]).mean(axis=(1, 2)) + 1) / 2
        for ours, theirs in _scores(one, other)
    ]
    return _estimate(np.mean(wins, axis=0))


def _scores(*methods: Sequence[Savings]) -> list[list[Floats]]:
    """For each scenario and method, (1 + draws, training seeds). The first row is as measured.

    All methods get the same evaluation seeds in a draw, since they played the same episodes. The
    draws are the same in every call, so an interval is too.
    """
    generator, found = np.random.default_rng(0), []

    def drawn(count: int) -> Any:
        return np.vstack([np.arange(count), generator.integers(count, size=(_RESAMPLES, count))])

    for savings in zip(*methods, strict=True):
        runs = [drawn(len(own.captured)) for own in savings]
        seeds = drawn(len(savings[0].possible))
        possible = savings[0].possible[seeds].mean(axis=1, keepdims=True)
        means = (np.array([run[seeds].mean(axis=1) for run in own.captured]).T for own in savings)
        found.append(
            [np.take_along_axis(m, r, axis=1) / possible for m, r in zip(means, runs, strict=True)]
        )
    return found


def _estimate(figures: Floats) -> Estimate:
    """From the figure as it was measured, followed by that of each draw."""
    low, high = np.quantile(figures[1:], [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2])
    return Estimate(float(figures[0]), float(low), float(high))

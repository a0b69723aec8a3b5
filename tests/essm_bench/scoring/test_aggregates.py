"""Figures over training seeds and scenarios, against cases worked by hand and against SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from essm_bench.scoring.aggregates import (
    Savings,
    headline,
    interquartile_mean,
    probability_of_improvement,
)


def as_savings(scores):
    """From (training seeds, scenarios), with one evaluation seed in each."""
    return [Savings(column[:, None], np.ones(1)) for column in scores.T]


def test_the_headline_is_the_mean_of_median_shares_and_its_interval_follows_both_seeds():
    steady = Savings(np.array([[1.0, 2.0]]), np.array([2.0, 4.0]))  # half, on either seed
    assert headline([steady]) == (0.5, 0.5, 0.5)
    by_training = Savings(np.array([[1.0, 1.0], [2.0, 2.0], [4.0, 4.0]]), np.array([4.0, 4.0]))
    assert headline([steady, by_training]) == (0.5, 0.375, 0.75)
    shares = np.random.default_rng(0).normal(0.8, 0.1, (1, 400))
    found = headline([Savings(shares, np.ones(400))])
    assert found.high - found.low == approx(2 * 1.96 * shares.std() / 20, rel=0.1)


@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (3, 5), (10, 6)])
def test_the_figures_are_scipys(shape):
    one, other = np.random.default_rng(1).normal(0.8, 0.2, (2, *shape)).round(1)  # with ties
    assert interquartile_mean(as_savings(one)).value == approx(stats.trim_mean(one, 0.25, None))
    wins = stats.mannwhitneyu(one, other, method="asymptotic").statistic.mean() / shape[0] ** 2
    assert probability_of_improvement(as_savings(one), as_savings(other)).value == approx(wins)


def test_the_interval_is_that_of_a_bootstrap_within_each_scenario():
    scores = np.random.default_rng(2).normal([0.2, 0.5, 0.9], 0.1, (10, 3))
    expected = stats.bootstrap(
        scores.T,
        lambda *columns, axis: stats.trim_mean(np.concatenate(columns, axis), 0.25, axis),
        method="percentile",
        random_state=0,
    ).confidence_interval
    assert interquartile_mean(as_savings(scores))[1:] == approx(tuple(expected), abs=0.004)


def test_two_methods_are_compared_on_the_same_episodes():
    luck = np.random.default_rng(3).uniform(1, 100, (1, 8))
    better, worse = (Savings(luck + more, np.full(8, 200.0)) for more in (0.01, 0))
    assert probability_of_improvement([better], [worse]) == (1, 1, 1)
    assert probability_of_improvement([worse], [worse]) == (0.5, 0.5, 0.5)

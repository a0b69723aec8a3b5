import numpy as np
from helpers import rough
from numpy.testing import assert_equal
from pytest import approx

from baselines.players.features import feature_names
from baselines.players.price_moves import HABITS, NAMES, PriceMoves, habits
from essm_env import Scenario
from essm_env.config import Config

SPOT = Config(scenario=rough(slot_minutes=5))


def noted(moves, prices):
    entries = [moves.note(np.array([t]), np.array([price]))[0] for t, price in enumerate(prices)]
    return dict(zip(NAMES, entries[-1], strict=True))


def test_a_spike_worked_by_hand():
    entries = noted(PriceMoves(SPOT, 1), [1.0, 1.0, 0.5, 3.5])
    assert [entries[f"price_change_{lag}"] for lag in (1, 2, 3, 4)] == [3, 2.5, 2.5, 2.5]
    assert entries["running_price_24h"] == approx(1.5)
    assert entries["price_above_24h"] == approx(2)
    assert entries["running_price_step_24h"] == approx(3.5 / 4)
    assert entries["running_price_spikes_2h"] == entries["running_price_dips_2h"] == approx(1 / 4)


def test_a_slot_counts_once_and_an_episode_starts_afresh():
    moves = PriceMoves(SPOT, 1)
    first = noted(moves, [1.0, 2.0, 0.1])
    assert_equal(moves.note(np.array([2]), np.array([0.1]))[0], list(first.values()))
    assert noted(moves, [1.0, 2.0, 0.1]) == approx(first)


def test_only_spot_prices_in_short_slots_have_them():
    assert set(NAMES) < set(feature_names(SPOT))
    for scenario in (rough(), rough(slot_minutes=5, published="day-ahead")):
        assert set(NAMES).isdisjoint(feature_names(Config(scenario=scenario)))


def test_a_habit_counts_only_if_days_agree_on_it():
    noise = np.random.default_rng(0).uniform(0.9, 1.1, (8, 288))
    daily, once = noise.copy(), noise.copy()
    daily[:, 100] += 2
    once[3, 100] += 6
    rises = []
    for price in (daily.ravel(), once.ravel()):
        arrays, splits = (0 * price, 0 * price, price), ["train"] * len(price)
        scenario = Scenario.from_arrays(*arrays, slot_minutes=5, splits=splits)
        rises.append(habits(Config(scenario=scenario))[99, HABITS.index("habit_rise_1")] / 10)
    assert rises == approx([2, 0], abs=0.15)


def test_the_calm_price_passes_over_a_spike_and_follows_a_new_level():
    usual = [np.arcsinh(1.0)] * 2000
    in_a_spike = noted(PriceMoves(SPOT, 1), [*usual, 5.0, 5.0])
    # Each of the two slots counts as a rise of 0.1, and weighs 1 - exp(-1 / 6) at half an hour.
    assert in_a_spike["calm_price_0.5h"] == approx(usual[0] + 2 * 0.1 * 0.1535, abs=1e-4)
    assert in_a_spike["price_level"] == approx(1, abs=0.01)
    assert in_a_spike["running_price_0.5h"] > 2
    later = noted(PriceMoves(SPOT, 1), usual + [np.arcsinh(2.0)] * 600)
    assert later["price_level"] == approx(2, abs=0.01)


def test_the_level_recovers_from_a_start_in_a_spike_and_stays_above_zero():
    assert noted(PriceMoves(SPOT, 1), [5.0] + [np.arcsinh(1.0)] * 24)["price_level"] < 1.3
    assert noted(PriceMoves(SPOT, 1), [-1.0] * 10)["price_level"] == 0.2

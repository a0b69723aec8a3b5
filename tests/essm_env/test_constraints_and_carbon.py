"""What `info` has for safe RL and for two objectives."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, episode, exact, make, random_options, rough

import essm_env
from essm_bench import compare
from essm_env import Battery, Connection, InputError

SERVE_ALL_AND_BUY = np.array([-1, -1, 1] * 2, np.float32)


def test_the_import_its_excess_and_its_carbon_by_hand():
    """Loads of 2 and 1 kWh, and a purchase of 4, against limits of 10, 5 and 2."""
    connection = Connection([10, 5, 2], lost_load_price=9)
    battery = Battery(100, 4, 4)
    options = exact([[2, 1]] * 3, [[0, 0]] * 3, 0.3, battery, connection=connection, carbon=0.5)
    played = episode(make(**options), lambda obs: SERVE_ALL_AND_BUY)
    assert played["community_import_kwh"] == pytest.approx([7, 5, 2])
    assert played["excess_import_kwh"] == pytest.approx([0, 2, 5])
    assert played["co2_kg"] == pytest.approx([3.5, 2.5, 1])

    households, envs = essm_env.parallel_env(**options), gym.make_vec(ID, 2, **options)
    households.reset(seed=0), envs.reset(seed=0)
    for _ in range(2):
        infos = households.step(dict.fromkeys(households.agents, SERVE_ALL_AND_BUY[:3]))[4]
        info = envs.step(np.tile(SERVE_ALL_AND_BUY, (2, 1)))[4]
    for key in ("community_import_kwh", "excess_import_kwh", "co2_kg"):
        assert infos["household_1"][key] == info[key][1] == played[key][1]


@pytest.mark.parametrize("seed", range(12))
def test_the_import_is_what_the_homes_took_less_their_neighbours_part(seed):
    played = episode(make(**random_options(seed)), seed=seed)
    taken = played["grid_to_load"] + played["grid_to_battery"] - played.get("from_neighbours", 0)
    assert played["community_import_kwh"] == pytest.approx(taken.sum(axis=1), abs=1e-9)


def test_a_carbon_price_is_paid_on_the_import_and_shows_no_future():
    intensity = np.random.default_rng(0).uniform(0.1, 0.6, 96)
    scenario = rough(carbon=intensity, published="day-ahead")
    plain, seen, priced = (
        make(scenario=one, split="all")
        for one in (scenario, scenario.with_carbon_price(0), scenario.with_carbon_price(2))
    )
    assert seen.unwrapped.observation_names == [*plain.unwrapped.observation_names, "carbon"]
    assert "price_ahead_1" not in priced.unwrapped.observation_names
    before, after = episode(plain), episode(priced)
    assert after["obs"][:, -1] == pytest.approx(intensity)
    assert before["reward"] - after["reward"] == pytest.approx(2 * before["co2_kg"])


def test_the_optimum_under_a_carbon_price_emits_less():
    scenario = rough(carbon=np.tile([0.9, 0.1], 48))
    free, priced = (
        compare(["oracle"], seeds=1, scenario=one).results[0]["co2_kg"]
        for one in (scenario, scenario.with_carbon_price(5))
    )
    assert priced < 0.8 * free


def test_carbon_has_no_price_without_data():
    with pytest.raises(InputError, match="has no carbon intensities"):
        rough().with_carbon_price(1)

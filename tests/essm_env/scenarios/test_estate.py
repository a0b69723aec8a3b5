"""The family `estate`: what its tests have that training never sees."""

import gymnasium as gym
import numpy as np
from helpers import ID, make

from essm_env.scenarios import fontana


def drawn(split, copies=200):
    """The worlds of many episodes, at the scales 1, and their whole inputs."""
    envs = gym.make_vec(ID, copies, scenario="estate", split=split, vary={"households": range(6)})
    envs.reset(seed=0)
    world = envs.world
    return world, world.config.inputs(world.keys, 0, 720, context=world.context)


def homes_in(window):
    """Which of Fontana's homes each episode's first day is from, found by its values."""
    days = fontana.DATA.load()["load"].reshape(-1, 24, 13).swapaxes(1, 2)
    known = {tuple(day): home for row in days for home, day in enumerate(row.astype(float))}
    return {known[tuple(day)] for day in window.homes["demand_max"][:24].reshape(24, -1).T}


def test_the_tests_share_no_home_month_or_price_with_training(day_ahead):
    seen = {}
    for split in ("train", "validation", "test"):
        world, window = drawn(split)
        dates = [world.config.dated(key)[1] for key in world.keys]
        assert all(own.floored("D")[0] == own.floored("M")[0] for own in dates)
        seen[split] = (
            homes_in(window),
            {month for own in dates for month in own.months()},
            {tuple(day) for day in window.grid["price"].T.reshape(-1, 24)},
        )
    assert [len(seen[split][0]) for split in seen] == [7, 7, 6]
    for split in ("train", "validation"):
        assert not any(a & b for a, b in zip(seen[split], seen["test"], strict=True))
    assert len(seen["test"][2]) == 2 * 4 * 30


def test_a_test_is_one_whole_month_and_as_long_as_training(day_ahead):
    world, _ = drawn("test", 20)
    terms = world.config.terms(world.keys, 0, 720)
    assert (terms["part"] == 1).all()
    assert (terms["starts"].sum(axis=1) == 1).all()
    assert world.config.episode_slots == drawn("train", 1)[0].config.episode_slots
    training, test = (make(scenario="estate", split=split) for split in ("train", "test"))
    assert training.observation_space == test.observation_space


def test_a_tests_history_is_the_days_before_it(day_ahead):
    env = make(scenario="estate", split="test", vary={}, households=[4])
    env.reset(seed=0)
    config = env.unwrapped.world.config
    first = config.dated(env.unwrapped.world.keys[0])[0][0] % (52 * 168)
    expected = fontana.DATA.load()["load"][first - 28 * 24 : first, 9]
    assert np.array_equal(env.unwrapped.history(28)["load_kwh"][:, 0], expected)

"""Policies with cars."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from helpers import (
    ID,
    cost,
    episode,
    exact,
    make,
    random_scenario,
    rough,
    solved,
    with_random_cars,
    with_random_metering,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from independent import least_cost
from pytest import approx

import essm_env
from baselines import POLICY_NAMES, make_policy
from baselines.registry import SHIPPED_NAMES
from essm_env import Battery, Cars, Metering

pytestmark = pytest.mark.filterwarnings("ignore:Equation", "ignore:.*not plan for")


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_oracle_agrees_with_an_independent_programme(seed):
    scenario = rough(seed, days=2, prices=(0.3, 0.6), beta=0.3 * (seed % 2))
    scenario = with_random_cars(with_random_metering(scenario, seed), seed)
    # For a battery that may not buy, a surplus is worth more than a deficit, which is not convex.
    scenario = replace(scenario, battery=replace(scenario.battery, may_buy=True))
    env = make(scenario=scenario, split="all")
    played, best = solved(env)
    assert best.exact
    assert (played, best.cost) == approx((least_cost(env),) * 2, rel=2e-4)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_its_plan_replays_and_no_policy_is_below_its_bound(seed):
    scenario = with_random_cars(with_random_metering(random_scenario(seed), seed), seed)
    env = make(scenario=scenario, split="all")
    played, best = solved(env)
    slack = 1e-4 * max(abs(played), 1)
    assert played == approx(best.upper, abs=slack)
    for name in ("cheapest-hours", "credit", "central"):
        assert cost(episode(env, make_policy(name, env))) >= best.cost - slack, name


def test_each_car_takes_its_cheapest_known_hours():
    price, zeros = np.tile(np.repeat([3.0, 1, 2, 4], 6), 7), np.zeros((168, 2))
    cars = Cars([[0, 2, 20, 27], [1, 13, 23, 6]], charger_kw=4)
    env = make(**exact(zeros, zeros, price, Battery(0), published=True, cars=cars))
    taken = episode(env, make_policy("cheapest-hours", env))["car_kwh"][:24]
    assert taken[:, 0] == approx([0] * 6 + [4] * 6 + [3] + [0] * 11, abs=1e-4)
    assert taken[:, 1] == approx([0] * 13 + [4, 2] + [0] * 9, abs=1e-4)


def test_prices_that_are_not_yet_announced_do_not_count_as_cheap():
    price, zeros = np.repeat([2.0, 1.0], 24), np.zeros((48, 1))
    cars = Cars([[0, 11, 40, 12]], charger_kw=4)
    env = make(**exact(zeros, zeros, price, Battery(0), published="day-ahead", cars=cars))
    taken = episode(env, make_policy("cheapest-hours", env))["car_kwh"][:, 0]
    assert np.flatnonzero(taken > 1e-4).tolist() == [11, 12, 24]


TIMING_THE_CARS = ("oracle", "planner", "mpc-lp", "cheapest-hours", "levels")


@pytest.mark.parametrize(
    "name",
    [n for n in POLICY_NAMES if n not in (*SHIPPED_NAMES, *TIMING_THE_CARS, "random", "tuned")],
)
def test_the_other_policies_charge_at_once_on_every_face(name):
    options = {"scenario": rough(days=1, cars=Cars([[1, 3, 20, 10]], 4)), "split": "all"}
    options |= {"settlement": "market"} if name == "follow" else {}
    env, zoo = make(**options), essm_env.parallel_env(**options)
    played = episode(env, make_policy(name, env))
    assert played["car_kwh"][:8, 1] == approx([0, 0, 0, 4, 4, 2, 0, 0], abs=1e-5)
    policy, (obs, _) = make_policy(name, zoo), zoo.reset(seed=0)
    for bills in played["bill"][:8]:
        obs, _, _, _, infos = zoo.step(policy(obs))
        assert [info["bill"] for info in infos.values()] == approx(bills, abs=1e-4)


def test_mpc_lp_keeps_charge_for_the_car_that_usually_comes():
    # Every evening a car needs 8 kWh at once. Only a battery that was filled before avoids a peak.
    sessions = [[0, 24 * day + 18, 24 * day + 19, 8] for day in range(10)]
    load, splits = np.ones((240, 1)), ["train"] * 168 + ["test"] * 72
    metering, battery = Metering(True, peak_price=5, billing_days=3), Battery(10, 8, 8, 1, 1, 0)
    options = exact(
        load,
        0 * load,
        0.2,
        battery,
        beta=0,
        splits=splits,
        metering=metering,
        cars=Cars(sessions, 8),
    )
    env = make(**options | {"split": "test"})
    assert cost(episode(env, make_policy("mpc-lp", env))) == approx(solved(env)[1].cost, rel=0.01)


def test_mpc_lp_plays_a_batch_as_it_plays_each_copy():
    options = {"scenario": replace(rough(days=3), cars=Cars()), "episode_days": 1}
    envs, env = gym.make_vec(ID, 2, **options), make(**options)
    policy, (obs, _), rewards = make_policy("mpc-lp", envs), envs.reset(seed=0), []
    for _ in range(24):
        obs, reward, *_ = envs.step(policy(obs))
        rewards.append(reward[1])
    assert rewards == approx(episode(env, make_policy("mpc-lp", env), seed=1)["reward"])


@pytest.mark.slow
def test_street(day_ahead):
    env = make(scenario="street", split="validation", episode_days=7)
    assert env.unwrapped.action_names[:4] == [
        f"household_0/{n}" for n in ("shed", "store", "buy_or_draw", "car")
    ]
    played = episode(env)
    assert not played["discomfort"].any()
    assert played["peak_charge"].any()
    costs = [
        cost(episode(env, make_policy(n, env)))
        for n in ("oracle", "mpc-lp", "cheapest-hours", "no-battery")
    ]
    assert costs == sorted(costs)

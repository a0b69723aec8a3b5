"""The oracle and the planners with devices, feeding cars and garages."""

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
    rough,
    solved,
    with_a_random_garage,
    with_random_devices,
    with_random_metering,
)
from independent import least_cost
from pytest import approx

import essm_env
from baselines import make_coordinator, make_policy
from baselines.planners.optimum import pooled
from baselines.planners.programme.expected import shared_out
from essm_env import Battery, Cars, Device, Metering, heat_pump, home_battery, hot_water_tank
from essm_env.model.device import DEVICE

pytestmark = pytest.mark.filterwarnings("ignore:Equation", "ignore:.* does not plan for")


def one_home(price, load=0.0, **scenario):
    ones = np.ones((len(price), 1))
    return make(**exact(load * ones, 0 * ones, price, Battery(0), least_share=1, **scenario))


def test_the_oracle_heats_ahead_as_far_as_the_leak_lets_it_pay():
    """A kWh for the last slot costs 1 / 0.25, 1.5 / 0.5 or 5. Power limits the second to 1 kWh."""
    tank = Device("tank", 9, 2, use_kwh=[0, 0, 1.25], loss_an_hour=0.5, initial_soc=0)
    env = one_home([1, 1.5, 5], devices=[tank])
    played = episode(env, make_policy("oracle", env))
    assert played["tank_kwh"].ravel() == approx([1, 2, 0], abs=1e-5)
    assert solved(env)[1].cost == approx(4)


def test_the_oracle_stores_against_a_shortfall_and_pays_for_the_rest():
    tank = Device("tank", 1, 2, use_kwh=[0, 5], initial_soc=0, shortfall_price=3)
    played, best = solved(one_home([2, 1], devices=[tank]))
    assert (played, best.cost) == approx((2 + 2 + 2 * 3,) * 2)


def test_a_shortfall_is_no_choice_however_cheap():
    tank = Device("tank", 4, 2, use_kwh=[1, 1], initial_soc=0, shortfall_price=0.01)
    played, best = solved(one_home([1, 1], devices=[tank]))
    assert (played, best.cost) == approx((2, 2))


@pytest.mark.parametrize(("wear", "least"), [(0, 2 * 4 + 1 + 3), (4, 3 * 4 + 3)])
def test_the_oracle_feeds_from_a_car_if_that_pays(wear, least):
    """Half of the 2 kWh that it can spare come out, at 4 a kWh, and go back in at 0.5."""
    cars = Cars([[0, 0, 2, 3]], 9, feed_kw=9, spare_kwh=2, feed_efficiency=0.5, wear_per_kwh=wear)
    played, best = solved(one_home([4, 0.5], 3.0, cars=cars))
    assert (played, best.cost) == approx((least, least))


def convex(seed, households=3):
    """One in which no home can gain by a deficit and a surplus at once."""
    scenario = rough(seed, 2, households, beta=(0.1, 0.6), slot_minutes=(60, 30)[seed % 2])
    scenario = with_random_metering(scenario, seed)
    scenario = replace(scenario, battery=replace(scenario.battery, may_buy=True))
    return with_random_devices(with_a_random_garage(scenario, seed), seed, (5, 9))


@pytest.mark.parametrize("seed", range(10))
def test_the_optimum_is_that_of_a_model_written_apart(seed):
    scenario = convex(seed)
    devices = [replace(device, controlled=True) for device in scenario.devices]
    env = make(scenario=replace(scenario, devices=devices), split="all")
    played, best = solved(env)
    assert best.exact
    assert (best.cost, played) == approx((least_cost(env),) * 2, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_pooling_homes_leaves_it_as_it_is(seed, monkeypatch):
    scenario = convex(seed, 4)
    devices = [replace(device, capacity_kwh=[3, 0, 0, 2]) for device in scenario.devices]
    env = make(scenario=replace(scenario, devices=devices), split="all")
    apart = solved(env)[0]
    monkeypatch.setattr(pooled, "LOADS_A_SLOT", 0)
    played, best = solved(env)
    assert (best.cost, played) == approx((apart, apart), rel=2e-4)


def test_devices_that_are_not_controlled_leave_the_oracle_nothing_to_gain():
    devices = [replace(one, controlled=False) for one in (hot_water_tank(30, 0.5), home_battery())]
    env = make(scenario=rough(devices=devices, battery=Battery(0), beta=0), split="all")
    idle = episode(env, make_policy("no-battery", env))
    assert idle["discomfort"].sum() > 0
    assert (solved(env)[0], solved(env)[1].cost) == approx((cost(idle),) * 2)


def repeating(households, slots_an_hour=1, **parts):
    """Four days to learn from and three to play, all alike, with cheap nights and no battery."""
    hour = np.arange(7 * 24).repeat(slots_an_hour) % 24
    load = np.outer(1 + (hour >= 17), np.ones(households)) / slots_an_hour
    use = np.outer(np.isin(hour, [7, 19]), 1 + np.arange(households) % 3) / slots_an_hour
    evenings = [(i, 24 * day + 17, 24 * day + 31) for i in range(households) for day in range(6)]
    sessions = [[i, *np.multiply(times, slots_an_hour), 6] for i, *times in evenings]
    known = {
        "tank": {"devices": [hot_water_tank(use_kwh=use)]},
        "house": {"devices": [heat_pump(4 - 4 * np.cos(hour * np.pi / 12))]},
        "battery": {"devices": [home_battery(6, 2)]},
        "car": {"cars": Cars(sessions, feed_kw=3, spare_kwh=8, feed_efficiency=0.9)},
    }
    return exact(
        load,
        0 * load,
        np.select([hour < 6, hour >= 17], [0.1, 0.5], 0.3),
        Battery(0),
        least_share=1,
        published=True,
        slot_minutes=60 // slots_an_hour,
        splits=np.where(np.arange(len(hour)) < 96 * slots_an_hour, "train", "test"),
        metering=Metering(shared=True),
        **known[parts["kind"]],
    ) | {"split": "test"}


@pytest.mark.parametrize("kind", ["tank", "house", "battery", "car"])
@pytest.mark.parametrize(
    ("name", "households", "parts"), [("planner", 2, 1), ("planner", 6, 2), ("mpc-lp", 2, 1)]
)
def test_when_days_repeat_planners_get_nearly_all_of_the_saving(name, households, parts, kind):
    env = make(**repeating(households, parts, kind=kind))
    idle, planned = (cost(episode(env, make_policy(one, env))) for one in ("no-battery", name))
    best = solved(env)[1].cost
    assert best < 0.95 * idle
    assert best - 1e-4 <= planned <= best + 0.05 * (idle - best)


def test_a_forecaster_of_ones_own_can_foresee_a_bath():
    use = np.zeros(48)
    use[40] = 9
    tank = Device("tank", 10, 1, use_kwh=use, initial_soc=0, shortfall_price=50)
    splits = ["train"] * 24 + ["test"] * 24
    env = make(
        **exact(0 * use, 0 * use, 1, Battery(0), devices=[tank], splits=splits) | {"split": "test"}
    )

    def knowing(past, slots):
        now = len(past["tank_use_kwh"])
        return {"tank_use_kwh": np.append(use, np.zeros(99))[None, now : now + slots, None]}

    surprised, ready = (
        episode(env, make_policy("planner", env, forecaster=f)) for f in (None, knowing)
    )
    assert surprised["tank_shortfall_kwh"].sum() == approx(8, abs=1e-3)
    assert ready["tank_shortfall_kwh"].sum() == approx(0, abs=1e-3)


def test_a_groups_energy_goes_to_the_emptiest_and_comes_from_the_fullest():
    devices = np.zeros(5, DEVICE)
    devices["capacity"], devices["need"] = 10, [1, 9, 5, 2, 8]
    devices["least"], devices["most"] = [0, 0.5, 0, -2, -2], 2
    found = shared_out(devices, np.array([0, 0, 0, 1, 1]), np.zeros(5), np.array([3, -3]))
    assert found.tolist() == [0, 2, 1, -2, -1]


def mixed():
    scenario = rough(days=6, households=5, splits=["train"] * 120 + ["test"] * 24)
    devices = [hot_water_tank([200, 100, 0, 150, 80]), home_battery([0, 5, 10, 0, 0])]
    return {
        "scenario": replace(with_a_random_garage(scenario, 1), devices=devices),
        "split": "test",
    }


@pytest.mark.parametrize("name", ["planner", "mpc-lp", "oracle", "credit", "cheapest-hours"])
def test_policies_play_alike_in_every_interface(name):
    env, envs, parallel = (
        make(**mixed()),
        gym.make_vec(ID, 2, **mixed()),
        essm_env.parallel_env(**mixed()),
    )
    single = episode(env, make_policy(name, env), seed=1)["reward"]
    of_all, of_each = make_policy(name, envs), make_policy(name, parallel)
    batch, by_agent = envs.reset(seed=0)[0], parallel.reset(seed=1)[0]
    for reward in single:
        batch, rewards, *_ = envs.step(of_all(batch))
        by_agent, own, *_ = parallel.step(of_each(by_agent))
        assert (rewards[1], sum(own.values())) == approx((reward, reward), abs=1e-3)


def test_turn_by_turn_each_household_is_planned_with_its_own_devices():
    def played(name):
        env, total = essm_env.env(**mixed(), capacity_kwh=0), 0
        policy = make_policy(name, env)
        env.reset(seed=0)
        for agent in env.agent_iter():
            obs, reward, _, over, _ = env.last()
            total -= reward
            env.step(None if over else policy({agent: obs})[agent])
        return total

    env = make(**mixed(), capacity_kwh=0)
    assert played("shed-only") == approx(cost(episode(env, make_policy("shed-only", env))))
    assert played("planner") < 0.9 * played("shed-only")


@pytest.mark.parametrize("name", ["credit", "greedy", "private", "mpc", "pretrained", "follow"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_policy_that_is_blind_to_them_keeps_them_full(name):
    market = {"settlement": "market", "coordinator": make_coordinator("planner")}
    env = make(**mixed() | (market if name == "follow" else {}))
    blind, idle = (episode(env, make_policy(one, env)) for one in (name, "no-battery"))
    for key in ("tank_kwh", "home_battery_kwh", "car_kwh"):
        assert blind[key] == approx(idle[key], abs=1e-4)

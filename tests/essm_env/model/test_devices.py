"""Devices, cars that feed back and garages: cases worked by hand, and what any action keeps."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import (
    ID,
    episode,
    exact,
    make,
    random_options,
    rough,
    with_a_random_garage,
    with_random_devices,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import api_test, parallel_api_test
from pytest import approx

import essm_env
from essm_env import Battery, Cars, Connection, Device, Metering, home_battery, hot_water_tank

pytestmark = pytest.mark.filterwarnings("ignore:Equation")
IDLE = [-1, -1, 0]
TANK = Device("tank", 4, 2, use_kwh=[1, 3, 5, 0], initial_soc=0.5, shortfall_price=3)


def one_home(actions, load=0.0, solar=0.0, price=1.0, slots=4, env=None, **scenario):
    """`actions` is one action for all slots, or one for each."""
    ones = np.ones((slots, 1))
    options = exact(load * ones, solar * ones, price, Battery(0), least_share=1, **scenario)
    each = iter(np.broadcast_to(np.float32(actions), (slots, np.shape(actions)[-1])))
    played = episode(make(**options | (env or {})), lambda _: next(each))
    return {key: values.squeeze() for key, values in played.items()}


@pytest.mark.parametrize(
    ("entry", "kwh", "short"),
    [(-1, [0, 2, 2, 0], 3), (1, [2, 2, 2, 2], 1), (0, [1, 1.5, 2, 1], 2.5)],
)
def test_the_action_picks_from_what_avoids_a_shortfall_to_what_fills(entry, kwh, short):
    played = one_home([*IDLE, entry], devices=[TANK])
    assert played["tank_kwh"] == approx(kwh)
    assert played["tank_shortfall_kwh"] == approx([0, 0, short, 0])
    assert played["bill"] == approx(kwh)
    assert played["discomfort"] == approx([0, 0, 3 * short, 0])
    assert played["reward"] == approx(-played["bill"] - played["discomfort"])


def test_the_saving_is_measured_from_a_thermostat():
    lazy, full = (one_home([*IDLE, a], devices=[TANK], env={"reward": "saving"}) for a in (-1, 1))
    assert full["reward"] == approx(0)
    assert lazy["reward"] == approx([2, 0, -6, 2])


def test_it_leaks_by_the_hour_and_stores_by_its_efficiency():
    """In half an hour it keeps 0.9, so a full 10 kWh lose 1."""
    house = Device("house", 10, 8, use_kwh=1, efficiency=[1, 2, 4, 0.25], loss_an_hour=0.19)
    played = one_home([*IDLE, 1], devices=[house], slot_minutes=30)
    assert played["house_kwh"] == approx([2, 1, 0.5, 4])


def test_a_gain_that_does_not_fit_is_lost():
    store = Device("pond", 4, 9, use_kwh=[0, 0, 5, 0], gain_kwh=[3, 3, 0, 0], initial_soc=0)
    assert one_home([*IDLE, -1], devices=[store])["pond_kwh"] == approx([0, 0, 1, 0])


def test_what_is_fed_counts_as_solar_and_wears():
    """It holds 5 kWh, of which 4 come out. The home uses 1 kWh a slot, and the rest is exported."""
    battery = Device("own", 5, 3, feed_kw=3, feed_efficiency=0.8, wear_per_kwh=0.1)
    played = one_home([*IDLE, -1], load=1.0, devices=[battery], export_price=0.5)
    assert played["own_kwh"] == approx([-3, -1, 0, 0])
    assert played["spilled"] == approx([2, 0, 0, 0])
    assert played["bill"] == approx([-1 + 0.3, 0.1, 1, 1])


def test_one_that_is_not_controlled_ignores_the_action():
    played = one_home([*IDLE, -1], devices=[replace(TANK, controlled=False)])
    assert played["tank_kwh"] == approx([2, 2, 2, 2])


def test_a_limit_puts_off_what_could_wait_of_cars_and_devices_alike():
    """The home takes 1 of the 4 kWh. The tank and the car ask for 2 and 4, and get half each."""
    played = one_home(
        [*IDLE, 1, 1],
        load=1.0,
        devices=[replace(TANK, use_kwh=0)],
        cars=Cars([[0, 0, 4, 4]], 4),
        connection=Connection(4, None, 10),
    )
    assert (played["tank_kwh"][0], played["car_kwh"][0]) == approx((1, 2))
    assert not played["unserved"].any()


@pytest.mark.parametrize(
    ("bid", "load", "solar", "export", "kwh"),
    [
        (1.1, 1, 0, 0, 2),  # The grid is cheaper than the bid.
        (0.9, 1, 0, 0, 0),  # It is dearer, but putting a kWh back would cost 0.9 / 0.8.
        (0.7, 1, 0, 0, -1),  # It serves the home, and exports nothing.
        (0.3, 1, 0, 0.5, -2),  # Now exports pay too.
        (0.7, 0, 1.5, 0.5, 1.5),  # It takes the solar that would earn less.
    ],
)
def test_in_the_value_mode_it_answers_its_bid(bid, load, solar, export, kwh):
    battery = Device("own", 10, 2, feed_kw=2, feed_efficiency=0.8, initial_soc=0.5)
    scenario = {"devices": [battery], "export_price": export, "env": {"action_mode": "value"}}
    assert one_home([-1, bid - 1], load, solar, **scenario)["own_kwh"][0] == approx(kwh)


def test_a_car_feeds_down_to_its_spare_and_still_meets_its_deadline():
    """It gives 2 and 1 kWh, which cost it the 4 that it can spare, and then needs 3 + 4."""
    cars = Cars([[0, 0, 5, 3]], 4, feed_kw=2, spare_kwh=4, feed_efficiency=0.75, wear_per_kwh=0.1)
    played = one_home([*IDLE, -1], load=2.0, slots=6, cars=cars)
    assert played["car_kwh"] == approx([-2, -1, 0, 3, 4, 0])
    assert played["bill"] == approx([0.2, 1.1, 2, 5, 6, 2])


def test_each_charger_has_its_power():
    nothing = np.zeros((2, 3))
    cars = Cars([[i, 0, 2, 9] for i in range(3)], [11, 5, 7])
    played = episode(make(**exact(nothing, nothing, 1, cars=cars)), lambda _: np.ones(12))
    assert played["car_kwh"].tolist() == [[9, 5, 7], [0, 4, 2]]


def test_in_a_garage_each_session_is_billed_to_its_household():
    """Both use charger 0 in turn. The first household has two cars at once, and the second one."""
    sessions = [[0, 0, 2, 3, 0], [0, 1, 3, 5, 1], [1, 2, 4, 4, 0], [0, 3, 4, 1, 1]]
    nothing = np.zeros((4, 2))
    env = make(**exact(nothing, nothing, 1, Battery(0), cars=Cars(sessions, [2, 4])))
    assert env.unwrapped.action_names[3:5] == ["household_0/car", "household_0/car_2"]
    played = episode(env, lambda _: np.ones(10))
    assert played["bill"].T.tolist() == [[2, 1 + 4, 1, 1], [0, 0, 2, 2]]
    assert (played["car_kwh"] == played["bill"]).all()


def test_a_household_has_only_as_many_plugs_as_it_has_cars_at_once():
    sessions = [[0, 2 * charger, 2 * charger + 3, 1, charger] for charger in range(20)]
    assert Cars(sessions).plug_names == ["car", "car_2"]


def test_what_is_observed():
    house = Device("house", [10, 0], 2, use_kwh=[1, 3], efficiency=[3, 2], initial_soc=0.4)
    cars = Cars([[0, 0, 2, 3]], 6, feed_kw=2, spare_kwh=12)
    env = make(**exact(np.full((2, 2), 0.5), np.zeros((2, 2)), 1, devices=[house], cars=cars))
    seen = dict(zip(env.unwrapped.observation_names, env.reset()[0], strict=True))
    own = ("house_soc", "house_use", "house_efficiency", "car_spare")
    assert [seen[f"household_0/{name}"] for name in own] == approx([0.4, 2, 3, 2 / 24])
    assert [seen[f"household_1/{name}"] for name in own] == approx([0, 0, 3, 0])
    assert seen["mean_house_soc"] == approx(0.2)


def crowded(seed):
    """Random options, always with devices and a garage."""
    options = random_options(seed)
    scenario = with_random_devices(with_a_random_garage(options["scenario"], seed), seed, (3,))
    return options | {"scenario": scenario, "random_start": False, "n_households": None}


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(["flows", "value"]))
def test_under_any_action_levels_deadlines_and_balances_hold(seed, mode):
    env = make(**crowded(seed), action_mode=mode)
    generator, config = np.random.default_rng(seed), env.unwrapped.world.config
    played = episode(env, lambda _: generator.uniform(-1.6, 1.6, env.action_space.shape), seed)
    assert all(obs in env.observation_space for obs in played["obs"])
    hours, uses, short = config.slot_hours, env.unwrapped.world.of_the_devices(0)[1], 0
    taken = played["car_kwh"].copy()
    for kind, device in enumerate(config.scenario.devices):
        kwh, shortfall = played[f"{device.name}_kwh"], played[f"{device.name}_shortfall_kwh"]
        assert (kwh <= device.power_kw * hours + 1e-9).all()
        assert (kwh >= -device.feed_kw * hours - 1e-9).all()
        level = device.initial_soc * device.capacity_kwh
        for t, use in enumerate(uses[:, kind]):
            level = (1 - device.loss_an_hour) ** hours * level - use["kwh"]
            level = np.minimum(level, device.capacity_kwh) + shortfall[t]
            level += (
                use["efficiency"] * kwh[t].clip(0) + kwh[t].clip(max=0) / device.feed_efficiency
            )
            assert (abs(level - device.capacity_kwh / 2) <= device.capacity_kwh / 2 + 1e-8).all()
            at_its_limits = (level < 1e-8) & (kwh[t] > device.power_kw * hours - 1e-8)
            assert at_its_limits[shortfall[t] > 1e-8].all()
        taken, short = taken + kwh, short + shortfall

    sources = (
        played["pv"] + played["grid_to_load"] + played["discharge"] + played.get("unserved", 0)
    )
    sinks = played["load"] + taken + played["solar_to_battery"] + played["spilled"]
    assert sources == approx(sinks, abs=1e-8)
    shed = played["demand_max"] - played["load"]
    assert played["discomfort"] == approx(played["alpha"] * shed**2 / hours + 3 * short, abs=1e-8)
    if config.options.reward == "cost":
        assert played["reward"] == approx(-(played["bill"] + played["discomfort"]).sum(1), abs=1e-8)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(["flows", "value"]))
def test_under_any_action_a_feeding_car_keeps_its_spare_and_leaves_full(seed, mode):
    options = crowded(seed)
    slots, n = options["scenario"].source.load.shape
    generator = np.random.default_rng(seed)
    times = np.sort(generator.choice(slots + 1, (n, 4), replace=False))
    sessions = [
        [i, *times[i, at : at + 2], 5 * generator.random()] for i in range(n) for at in (0, 2)
    ]
    cars = Cars(sessions, generator.uniform(1, 9, n), feed_kw=4, spare_kwh=2, feed_efficiency=0.8)
    env = make(**options | {"scenario": replace(options["scenario"], cars=cars)}, action_mode=mode)
    kwh = episode(env, lambda _: generator.uniform(-2, 1, env.action_space.shape))["car_kwh"]
    hours = env.unwrapped.world.config.slot_hours
    for i, arrives, leaves, need in sessions:
        own = kwh[arrives:leaves, i]
        gained = np.where(own < 0, own / 0.8, own).cumsum()
        assert gained.min() >= -2 - 1e-8
        assert gained[-1] == approx(min(need, cars.charger_kw[i] * hours * len(own)), abs=1e-8)
        own[:] = 0
    assert not kwh.any()  # Nothing flows while no car is there.


def full_house():
    scenario = with_a_random_garage(rough(metering=Metering(True, peak_price=1)), 1)
    return replace(scenario, devices=[hot_water_tank([200, 0, 120]), home_battery()])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("mode", ["flows", "value"])
def test_the_libraries_checkers_pass(mode):
    options = {"scenario": full_house(), "action_mode": mode}
    check_env(make(**options).unwrapped)
    parallel_api_test(essm_env.parallel_env(**options), 100)
    api_test(essm_env.env(**options), 30)


def test_all_interfaces_play_alike_and_so_do_copies_that_restart_apart():
    options = {"scenario": full_house(), "episode_days": 2}
    single = episode(make(**options), seed=1)
    envs = gym.make_vec(ID, 3, household_info=True, threads=2, **options)
    parallel = essm_env.parallel_env(**options)
    envs.reset(seed=7)
    for _ in range(5):
        envs.step(envs.action_space.sample())
    envs.reset(seed=0, options={"reset_mask": np.array([False, True, False])})
    parallel.reset(seed=1)
    for t, action in enumerate(single["action"]):
        info = envs.step(np.tile(action, (3, 1)))[-1]
        infos = parallel.step(dict(zip(parallel.agents, action.reshape(3, -1), strict=True)))[-1]
        for key in ("tank_kwh", "home_battery_kwh", "tank_shortfall_kwh", "car_kwh", "bill"):
            assert info[key][1] == approx(single[key][t])
            assert [own[key] for own in infos.values()] == approx(single[key][t])


def test_a_settlement_of_ones_own_sees_the_devices():
    def by_the_tank(slot):
        return slot["tank_kwh"] - slot["tank_kwh"].mean(axis=1, keepdims=True)

    played = episode(make(scenario=full_house(), episode_days=1, settlement=by_the_tank))
    assert played["transfer"][:, 1] == approx(-played["tank_kwh"].mean(axis=1))


def test_a_frame_shows_them():
    for mode in ("ansi", "rgb_array"):
        env = make(scenario=full_house(), render_mode=mode)
        env.reset(seed=0)
        env.step(-np.ones(env.action_space.shape))
        frame = env.render()
        assert "home_battery_kwh" in frame if mode == "ansi" else frame.std() > 0

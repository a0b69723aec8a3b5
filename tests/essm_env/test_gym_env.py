import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ID, episode, exact, make, rough
from numpy.testing import assert_equal
from pytest import approx

from essm_env import Battery, InputError

MODES = ["flows", "value"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "options", [{}, {"scenario": "volatile", "forecast": "noisy"}, {"capacity_kwh": 0}]
)
def test_gymnasiums_checker(mode, options):
    check_env(make(action_mode=mode, **options).unwrapped)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", MODES)
def test_stable_baselines_checker(mode):
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(make(action_mode=mode))


def test_a_used_environment_is_as_new_after_a_reset():
    used = make(episode_days=2)
    episode(used, seed=5)
    assert_equal(episode(used, seed=1), episode(make(episode_days=2), seed=1))


def test_an_episode_has_every_slot_and_is_truncated():
    assert len(episode(make())["reward"]) == 90 * 24
    assert len(episode(make(scenario=rough(days=3), episode_days=2))["reward"]) == 48


def test_the_observation_is_the_state_that_the_next_step_plays():
    env = make(episode_days=2)
    played, names = episode(env), env.unwrapped.observation_names
    assert len(set(names)) == len(names) == played["obs"].shape[1]
    seen = dict(zip(names, played["obs"].T, strict=True))
    assert seen["soc"][1:] == approx((played["soc"][:-1] - 9) / 81, abs=1e-6)
    assert seen["price"] * 1.2 == approx(played["price"], rel=1e-6)
    assert seen["day_sin"] == approx(np.sin(np.arange(48) * np.pi / 12), abs=1e-6)
    load = 36.905 / 24
    for key, unit in (("pv", load), ("demand_max", load), ("demand_min", load), ("alpha", 2.5)):
        assert seen[f"household_7/{key}"] * unit == approx(played[key][:, 7], rel=1e-6)
    assert seen["household_7/credit"][1:] * load * 720 == approx(played["credit"][:-1, 7], rel=1e-6)
    surplus = np.maximum(played["pv"] - played["demand_max"], 0).mean(axis=1)
    assert seen["mean_surplus"] * load == approx(surplus, rel=1e-6)


def test_inputs_depend_on_the_scenario_and_the_seed_alone():
    plain = episode(make(episode_days=9), seed=3)
    options = {"capacity_kwh": 5, "allocation": "equal", "qos": "track", "action_mode": "value"}
    other = episode(make(episode_days=10, n_households=3000, forecast="tariff", **options), seed=3)
    for key in ("pv", "demand_max", "demand_min", "alpha"):
        assert_equal(other[key][: 9 * 24, :10], plain[key])
    assert not np.allclose(episode(make(episode_days=9), seed=4)["demand_max"], plain["demand_max"])


@pytest.mark.parametrize(
    "option",
    [
        {"scenario": "volatile"},
        {"n_households": 3},
        {"episode_days": 4},
        {"capacity_kwh": 30},
        {"allocation": "proportional"},
        {"allocation": "equal"},
        {"allocation": "credit-literal"},
        {"qos": "track"},
        {"action_mode": "value"},
        {"reward": "saving"},
    ],
)
def test_no_option_is_ignored(option):
    plain, other = (episode(make(**{"episode_days": 3} | extra)) for extra in ({}, option))
    assert not np.array_equal(plain["reward"], other["reward"]) or not np.array_equal(
        plain["credit"], other["credit"]
    )


def test_the_battery_grows_with_the_households_unless_it_is_given():
    assert make(n_households=20).reset(seed=0)[1]["soc"] == approx(18)
    assert make(n_households=20, capacity_kwh=50).reset(seed=0)[1]["soc"] == approx(5)


def test_the_saving_is_against_no_battery_and_no_shedding():
    options = {"scenario": rough(export_price=0.05)}
    idle = episode(make(**options), lambda _: [-1, -1, 0] * 3)
    saving = episode(make(reward="saving", **options))
    assert saving["reward"] == approx(episode(make(**options))["reward"] - idle["reward"])


def test_later_steps_never_change_what_was_returned():
    env = make()
    env.reset(seed=0)
    first = env.step(env.action_space.sample())
    kept = copy.deepcopy(first)
    env.step(env.action_space.sample())
    env.reset()
    assert_equal(first, kept)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("scenario", ["paper", rough()])
def test_a_copy_in_mid_episode_goes_on_alike_and_apart(duplicate, scenario):
    env = make(scenario=scenario, episode_days=9)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(200)]
    env.step(actions[0])
    twin = duplicate(env)
    assert_equal([twin.step(a) for a in actions], [env.step(a) for a in actions])
    assert_equal(twin.reset(), env.reset())


def test_a_fresh_process_knows_the_id_and_loads_no_heavy_library():
    code = (
        "import sys, gymnasium as gym\n"
        "env = gym.make('essm_env:SharedBattery-v0')\n"
        "env.reset(); env.step(env.action_space.sample())\n"
        "print(sorted({'torch', 'cvxpy', 'pandas', 'matplotlib', 'pydantic'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("mode", MODES)
def test_actions_outside_the_box_are_clipped(mode):
    env = make(episode_days=1, action_mode=mode)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (24, *env.action_space.shape))
    edge, far = iter(signs), iter(signs * 1e300)
    assert_equal(
        episode(env, lambda _: next(far))["reward"], episode(env, lambda _: next(edge))["reward"]
    )


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.r_[np.zeros(29), np.nan], "household_9, is NaN"),
        (np.full(30, -np.inf, np.float32), "infinity"),
        (np.zeros(29), r"shape \(30,\), not \(29,\)"),
        (np.zeros((10, 3)), "shape"),
        (0.5, "shape"),
        (["a"] * 30, "real numbers"),
        ([[1], [1, 2]], "shape"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(action, message):
    env, twin = make().unwrapped, make()
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert_equal(env.step(np.ones(30)), twin.step(np.ones(30)))


def test_no_step_before_the_reset_or_after_the_end():
    env = make(episode_days=1).unwrapped
    with pytest.raises(gym.error.ResetNeeded, match="not been reset"):
        env.step(np.zeros(30))
    episode(env)
    with pytest.raises(gym.error.ResetNeeded, match="has ended"):
        env.step(np.zeros(30))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity": 3}, "Did you mean 'capacity_kwh'"),
        ({"scenario": "papre"}, "Did you mean 'paper'"),
        ({"scenario": 3}, "scenario must be"),
        ({"allocation": "credits"}, "Did you mean 'credit'"),
        ({"qos": None}, "Choose from enforce, track"),
        ({"team_weight": 1}, "Unknown option 'team_weight'"),
        ({"capacity_kwh": -1}, "capacity_kwh"),
        ({"capacity_kwh": float("nan")}, "capacity_kwh"),
        ({"n_households": 0}, "n_households"),
        ({"n_households": 2.5}, "whole number"),
        ({"split": "test"}, "generated and has no test split"),
        ({"forecast_hours": 3}, "no effect"),
        ({"scenario": rough(), "n_households": 4}, "the data has 3"),
        ({"scenario": rough(), "split": "test"}, "no test slots"),
        ({"scenario": rough(), "split": "all", "episode_days": 5}, "split has 4"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **options)


@pytest.mark.parametrize(
    "fault",
    [
        {"capacity_kwh": -1},
        {"charge_limit_kw": -1},
        {"charge_efficiency": 0},
        {"discharge_efficiency": 1.25},
        {"min_soc": 0.9, "max_soc": 0.5},
        {"initial_soc": 0.05},
        {"wear_per_kwh": "much"},
    ],
)
def test_an_impossible_battery_is_refused(fault):
    with pytest.raises(InputError, match=next(iter(fault))):
        Battery(**{"capacity_kwh": 10} | fault)


def test_frames_show_the_battery_the_flows_the_credit_and_the_price(capsys, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    options = exact(
        [[2], [2]], [[0], [0]], 0.25, Battery(10, 4, 4), household_names=["a\x1b[2J$^$"]
    )
    frames = {}
    for mode in ("ansi", "rgb_array", "human"):
        env = make(render_mode=mode, **options)
        env.reset(seed=0)
        before = env.render()
        env.step([-1, -1, 0.75])
        frames[mode] = before, env.render()
        env.close()
    text = frames["ansi"][1]
    assert "price 0.250" in text
    assert "3.4 of 10.0 kWh" in text
    assert text.split()[-8:] == ["0.00", "2.00", "2.00", "0.00", "0.00", "3.00", "0.00", "4.00"]
    assert "\x1b" not in text
    before, after = frames["rgb_array"]
    assert (after.shape, after.dtype) == ((480, 800, 3), np.uint8)
    assert (before != after).any()
    assert text in capsys.readouterr().out

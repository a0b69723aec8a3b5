"""What `reset` takes and gives, on every face."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, cost, episode, make, rough
from numpy.testing import assert_equal
from pytest import approx

import essm_env
from baselines import make_policy
from essm_env import InputError

START = {"soc": 0.5, "start_day": 2}


def form(info):
    return {
        key: form(v) if isinstance(v, dict) else (np.shape(v), type(v)) for key, v in info.items()
    }


@pytest.mark.parametrize(
    "maker",
    [make, lambda: gym.make_vec(ID, 2), lambda: gym.make_vec(ID, 2, household_info=True)],
)
def test_reset_and_step_give_the_same_info(maker):
    env = maker()
    opening, info = env.reset(seed=0)[1], env.step(env.action_space.sample())[-1]
    assert form(opening) == form(info)
    assert_equal(opening["beta"], info["beta"])


def test_they_do_in_pettingzoo_too():
    env = essm_env.parallel_env()
    opening = env.reset(seed=0)[1]
    assert form(opening) == form(env.step(dict.fromkeys(env.agents, (0, 0, 0)))[-1])
    assert (opening["household_2"]["credit"], opening["household_2"]["bill"]) == (0.1, 0)


@pytest.mark.parametrize(
    "options", [{}, {"scenario": "volatile"}, {"scenario": rough(days=5), "split": "all"}]
)
def test_every_face_starts_at_that_charge_and_day(options):
    options = options | {"episode_days": 3, "forecast": "past"}
    env, zoo, aec = make(**options), essm_env.parallel_env(**options), essm_env.env(**options)
    usual = episode(env, seed=4)
    obs, info = env.reset(seed=4, options=START)
    assert info["soc"] == 0.5 * env.unwrapped.world.config.battery.capacity_kwh
    later = [env.step(action)[-1]["demand_max"] for action in usual["action"][:24]]
    assert_equal(later, usual["demand_max"][48:])
    for face in (zoo, aec):
        face.reset(seed=4, options=START)
        assert_equal(face.state(), obs)
    envs = gym.make_vec(ID, 2, **options)
    each = envs.reset(seed=3, options={"soc": [0.9, 0.5], "start_day": 2})[0]
    assert_equal(each[1], obs)
    assert_equal(env.reset(seed=4)[0], usual["obs"][0])


def test_stable_baselines_passes_the_options_on():
    from agents.vec_env import BatteryVecEnv

    envs = BatteryVecEnv(2)
    envs.seed(3)
    envs.set_options([{}, START])
    assert_equal(envs.reset(), [make().reset(seed=3)[0], make().reset(seed=4, options=START)[0]])


def test_the_oracle_plans_from_that_start():
    class Started(gym.Wrapper):
        def reset(self, seed=None, options=None):
            return self.env.reset(seed=seed, options=START)

    env = make(episode_days=2)
    oracle = make_policy("oracle", env)
    usual, started = cost(episode(env, oracle)), cost(episode(Started(env), oracle))
    assert started == approx(next(iter(oracle.optima.values())).cost, rel=1e-5)
    assert started != approx(usual, rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"soc": 0.05}, "soc must be a finite number from 0.1 to 1"),
        ({"start_day": 4}, "start_day must be a whole number from 0 to 3"),
        ({"start_day": 1.5}, "whole number"),
        ({"start": 1}, "Did you mean 'start_day'"),
        ("soc", "as a dict"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    for env in (make(scenario=rough()), gym.make_vec(ID, 2, scenario=rough())):
        with pytest.raises(InputError, match=message):
            env.reset(options=options)


def test_pettingzoo_warns_of_an_option_that_it_does_not_have():
    with pytest.warns(UserWarning, match="no option 'sock'"):
        essm_env.parallel_env().reset(options={"sock": 1})


def test_an_unknown_keyword_is_also_pythons_own_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        make(frameskip=1)
    assert isinstance(raised.value, InputError)


def test_sizes_beyond_the_limits_are_refused():
    with pytest.raises(InputError, match="limit of 20,000,000"):
        gym.make_vec(ID, 10**8)
    with pytest.raises(InputError, match="limit of 10,000,000,000"):
        make(n_households=10**6, episode_days=36_500)


def test_a_random_start_outlasts_autoreset_and_follows_the_seed():
    def first_days(**options):
        envs = gym.make_vec(ID, 8, episode_days=1, autoreset_mode="SameStep", **options)
        clocks = []
        envs.reset(seed=3)
        for _ in range(6):
            clocks.append(envs.unwrapped.world.grid_now()["clock"] / 24)
            for _ in range(24):
                envs.step(envs.action_space.sample())
        return np.array(clocks)

    days = first_days(random_start=True)
    assert set(days[1:].ravel()) == set(range(7))
    assert days.tolist() == first_days(random_start=True).tolist()
    assert not first_days().any()

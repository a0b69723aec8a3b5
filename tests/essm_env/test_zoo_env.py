import copy
import functools
import pickle

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest
from helpers import ID, episode, exact, make
from numpy.testing import assert_equal
from pettingzoo import test as conformance
from pytest import approx

import essm_env

MODES = ["flows", "value"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", MODES)
def test_pettingzoos_own_tests(mode):
    options = {"action_mode": mode, "episode_days": 2}
    aec, parallel = (
        functools.partial(maker, **options) for maker in (essm_env.env, essm_env.parallel_env)
    )
    conformance.api_test(aec(), num_cycles=100)
    conformance.parallel_api_test(parallel(), num_cycles=100)
    conformance.seed_test(aec)
    conformance.parallel_seed_test(parallel)
    conformance.state_test(aec(), parallel())


def test_both_are_in_the_registry():
    assert isinstance(pettingzoo.make("aec", ID), pettingzoo.AECEnv)
    assert len(pettingzoo.make("parallel", ID, n_households=4).possible_agents) == 4


@pytest.mark.parametrize("mode", MODES)
def test_all_faces_give_one_trajectory(mode):
    options = {"action_mode": mode, "episode_days": 2, "reward": "saving", "forecast": "past"}
    single = episode(make(**options), seed=3)
    parallel, aec = essm_env.parallel_env(**options), essm_env.env(**options)
    observations, _ = parallel.reset(seed=3)
    aec.reset(seed=3)
    for t, joint in enumerate(single["action"]):
        assert_equal(parallel.state(), single["obs"][t])
        state = dict(zip(parallel.state_names, single["obs"][t], strict=True))
        own = [
            state.get(f"household_4/{name}", state.get(name)) for name in parallel.observation_names
        ]
        assert_equal(observations["household_4"], own)
        rows = np.resize(joint, (10, 3 if mode == "flows" else 1))
        for agent, action in zip(parallel.agents, rows, strict=True):
            assert_equal(aec.last()[0], observations[agent])
            aec.step(action)
        observations, rewards, _, truncations, infos = parallel.step(
            dict(zip(parallel.agents, rows, strict=True))
        )
        assert sum(rewards.values()) == approx(single["reward"][t])
        assert (aec.rewards, aec.infos) == (rewards, infos)
        for key in single.keys() - {"obs", "action", "reward"}:
            assert_equal([info[key] for info in infos.values()], np.resize(single[key][t], 10))
    assert all(truncations.values())
    assert parallel.agents == []


def test_a_household_never_sees_a_neighbour():
    seen = []
    for neighbour in (1, 7):
        options = exact(
            [[1, 1], [2, neighbour]], [[0, 0], [1, 3 * neighbour]], 1, splits=["train", "test"]
        )
        seen.append(essm_env.parallel_env(**options | {"split": "test"}).reset(seed=0)[0])
    assert_equal(seen[0]["household_0"], seen[1]["household_0"])
    assert not np.array_equal(seen[0]["household_1"], seen[1]["household_1"])


def test_each_household_answers_its_own_value():
    env = essm_env.parallel_env(
        action_mode="value", **exact([[2, 2]], [[0, 0]], 1, essm_env.Battery(10, initial_soc=0.5))
    )
    env.reset(seed=0)
    infos = env.step({"household_0": [-1], "household_1": [1]})[-1]
    assert (infos["household_0"]["discharge"], infos["household_1"]["grid_to_battery"]) == (
        1.5,
        1.5,
    )


@pytest.mark.parametrize(
    ("weight", "expected"), [(0, [-1, -3]), (0.5, [-1.5, -2.5]), (1, [-2, -2])]
)
def test_team_weight_blends_the_rewards(weight, expected):
    env = essm_env.parallel_env(team_weight=weight, **exact([[1, 3]], [[0, 0]], 1))
    env.reset(seed=0)
    assert list(env.step(dict.fromkeys(env.agents, (-1, -1, 0)))[1].values()) == expected


def test_agents_have_equal_spaces_that_sample_apart():
    env = essm_env.parallel_env()
    first, *others = env.possible_agents
    assert all(env.observation_space(agent) == env.observation_space(first) for agent in others)
    assert all(env.action_space(agent) == env.action_space(first) for agent in others)
    assert len({env.action_space(agent).sample().tobytes() for agent in others}) == 9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"household_3": None}, "household_3 is missing"),
        ({"household_10": np.ones(3)}, "Unknown agent 'household_10'"),
        ({"household_3": None, "house_3": np.ones(3)}, "Unknown agent 'house_3'"),
        ({"household_3": np.ones(2)}, "household_3 must have the shape"),
        ({"household_3": [0, np.nan, 0]}, "household_3.*NaN"),
    ],
)
def test_a_bad_action_names_its_agent_and_changes_nothing(change, message):
    env = essm_env.parallel_env()
    env.reset(seed=0)
    twin, good = copy.deepcopy(env), dict.fromkeys(env.agents, np.ones(3))
    with pytest.raises(ValueError, match=message):
        env.step({agent: action for agent, action in (good | change).items() if action is not None})
    assert_equal(env.step(good), twin.step(good))


def test_turn_by_turn_a_bad_action_is_refused_on_its_turn():
    env = essm_env.env(episode_days=1, render_mode="ansi")
    with pytest.raises(gym.error.ResetNeeded, match="not been reset"):
        env.step(np.ones(3))
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"household_0.*infinity"):
        env.step([0, np.inf, 0])
    assert env.agent_selection == "household_0"
    env = pickle.loads(pickle.dumps(env))
    for _ in env.agent_iter():
        env.step(None if env.last()[3] else np.ones(3))
    assert "slot 24 of 24" in env.render()
    with pytest.raises(gym.error.ResetNeeded, match="has ended"):
        env.step(np.ones(3))

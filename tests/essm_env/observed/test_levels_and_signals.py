"""The options `action_mode="levels"` and `observation="signals"`, in the native interfaces."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import cost, episode, exact, make, random_options, rough, under_the_local_price
from pettingzoo.test import parallel_api_test
from pytest import approx

import essm_env
from baselines import make_coordinator, make_policy
from baselines.players.saved import load_policy, shipped
from essm_bench import Entry, compare
from essm_env import Battery, Cars, InputError, Metering

BOTH = {"action_mode": "levels", "observation": "signals"}
STREET = rough(published="day-ahead", metering=Metering(True, peak_price=1), cars=Cars())


def drawn(seed):
    options = random_options(seed) | BOTH | {"forecast_hours": 6, "forecast_noise": 0.1}
    return options | {"forecast": options["forecast"] and "profile"}


def test_a_case_worked_by_hand():
    """The two homes' mean load is 1 kWh, and the battery keeps their import from 2 to 3 kWh."""
    load = np.array([[0.5, 0.5], [1.5, 1.0], [2, 2], [0, 0.5]])
    battery = Battery(40, 9, 9, 1, 1, initial_soc=0.5)
    env = make(**exact(load, 0 * load, 1.0, battery, beta=0, metering=Metering(True)), **BOTH)
    assert env.unwrapped.action_names == ["lower", "upper"]
    played = episode(env, lambda obs: np.arcsinh([1, 1.5]) / 3)
    assert played["soc"] == approx([21, 21, 20, 21.5], abs=1e-5)
    deficit = env.unwrapped.observation_names.index("deficit")
    assert np.sinh(env.reset(seed=0)[0][deficit]) == approx(0.5)


@pytest.mark.parametrize("seed", range(16))
def test_copies_play_as_single_environments_do_and_stay_in_their_space(seed):
    env, envs = make(**drawn(seed)), gym.make_vec(essm_env.ENV_ID, 2, **drawn(seed))
    zoo = essm_env.parallel_env(**drawn(seed))
    (obs, _), (many, _) = env.reset(seed=1), envs.reset(seed=0)
    zoo.reset(seed=1)
    assert zoo.state() == approx(obs, abs=1e-6)
    for actions in np.random.default_rng(seed).uniform(-1.2, 1.2, (40, *envs.action_space.shape)):
        assert many[1] == approx(obs, abs=1e-6)
        assert obs in env.observation_space
        obs[:] = many[:] = 0  # What a caller does to an observation changes nothing.
        obs, reward, *_ = env.step(actions[1])
        many, rewards, *_ = envs.step(actions)
        assert rewards[1] == approx(reward)
        for agent, own in zoo.step(dict.fromkeys(zoo.agents, actions[1]))[0].items():
            assert own in zoo.observation_space(agent)


def test_the_libraries_checkers_pass():
    check_env(make(scenario=STREET, **BOTH).unwrapped, skip_render_check=True)
    parallel_api_test(essm_env.parallel_env(scenario=STREET, **BOTH), 100)


@pytest.mark.parametrize("name", ["gradient", "gradient-marl"])
def test_our_shipped_networks_need_nothing_but_these_options(name, day_ahead):
    network = load_policy(shipped(name, "street"))
    options = BOTH | {"forecast": network.forecast}
    names = make(scenario="street", **options).unwrapped.observation_names
    places = [names.index(signal) for signal in network.inputs]

    def for_each(seen):
        return {agent: network(obs[places]) for agent, obs in seen.items()}

    if network.per_household:
        mine = Entry(for_each, households=True, **options)
    else:
        mine = Entry(lambda obs: network(obs[places]), **options)
    settings = {"scenario": "street", "seeds": 1, "episode_days": 4, "oracle": False}
    ours, theirs = compare({"ours": name, "mine": mine}, **settings).results
    assert theirs["household_bills"] == approx(ours["household_bills"], abs=1e-3)


def test_our_policies_play_beside_one_that_names_levels():
    policies = {"zeros": lambda obs: np.zeros(2), "ours": "self-consumption"}
    policies["built"] = lambda env: make_policy("self-consumption", env)
    scores = compare(policies, scenario=rough(beta=0), seeds=1, oracle=False, **BOTH)
    costs = [row["total_cost"] for row in scores.results]
    assert costs == approx([costs[1]] * 3, abs=1e-3)


def test_a_coordinator_reads_the_raw_state_and_copies_go_on_alike():
    market = {"scenario": rough(), "settlement": "market", "coordinator": make_coordinator("mpc")}
    env, raw = make(**market, **BOTH), make(**market, action_mode="levels")
    played = [episode(one, lambda obs: np.full(4, 0.1)) for one in (env, raw)]
    assert played[0]["posted_value"] == approx(played[1]["posted_value"])
    assert cost(played[0]) == approx(cost(played[1]))
    env.reset(seed=3)
    twins = copy.deepcopy(env), env.unwrapped.imagine(0), env
    assert len({twin.step(np.full(4, 0.3))[1] for twin in twins}) == 1


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: make(observation="features"), "Unknown observation 'features'"),
        (lambda: make(observation="signals", forecast="past"), "has no effect with observation"),
        (lambda: make(**under_the_local_price(0, len) | {"observation": "signals"}), "would hide"),
        (lambda: make_policy("credit", make(observation="signals")), "reads observation='raw'"),
        (lambda: make_policy("credit", make(action_mode="levels")), "acts through"),
        (lambda: compare([Entry("credit", action_mode="levels")], oracle=False), "acts through"),
        (lambda: episode(make(**BOTH), lambda obs: [0, np.inf, 0, 0]), "entry 1 is infinity"),
        (lambda: episode(make(**BOTH), lambda obs: np.zeros(30)), r"the shape \(4,\)"),
    ],
)
def test_a_mistake_names_its_cause(work, message):
    with pytest.raises(InputError, match=message):
        work()

"""What every policy promises, and the simple ones worked by hand."""

import sys

import gymnasium as gym
import numpy as np
import pytest
from helpers import (
    ID,
    cost,
    episode,
    exact,
    make,
    random_options,
    random_scenario,
    rough,
    solved,
    with_random_cars,
    with_random_metering,
    with_the_future_scaled,
)
from numpy.testing import assert_allclose
from pytest import approx

import essm_env
from baselines import POLICY_NAMES, make_policy
from baselines.registry import SHIPPED_NAMES, fits
from essm_env import Battery, InputError
from essm_env.config import Config

# These three are tested where they play: in a market, and on the street.
NAMES = [name for name in POLICY_NAMES if name not in ("follow", "gradient", "gradient-marl")]
CAUSAL = [name for name in NAMES if name != "oracle" and name not in SHIPPED_NAMES]


def play(name, seed=0, arguments=None, **options):
    env = make(**options)
    return episode(env, make_policy(name, env, **arguments or {}), seed)


@pytest.mark.parametrize("name", NAMES)
def test_single_vector_and_pettingzoo_agree(name):
    single = play(name, 1, {"seed": 1} if name == "random" else {}, episode_days=3)
    assert all(action in make().action_space for action in single["action"])

    envs = gym.make_vec(ID, 2, episode_days=3)
    policy, (obs, _) = make_policy(name, envs), envs.reset(seed=0)
    for reward in single["reward"]:
        obs, rewards, *_ = envs.step(policy.predict(obs)[0])
        assert rewards[1] == approx(reward, rel=1e-5)

    parallel = essm_env.parallel_env(episode_days=3)
    policy = make_policy(name, parallel, **{"seed": 1} if name == "random" else {})
    (obs, _), total = parallel.reset(seed=1), 0
    while parallel.agents:
        obs, rewards, *_ = parallel.step(policy(obs))
        total += sum(rewards.values())
    assert total == approx(single["reward"].sum(), rel=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_each_acts_for_some_households_beside_others(name):
    env = essm_env.parallel_env(episode_days=1)
    policy, (obs, _), ours = (
        make_policy(name, env),
        env.reset(seed=0),
        ["household_7", "household_2"],
    )
    while env.agents:
        actions = policy({agent: obs[agent] for agent in ours})
        assert set(actions) == set(ours)
        assert all(actions[agent] in env.action_space(agent) for agent in ours)
        obs = env.step(dict.fromkeys(env.agents, np.zeros(3)) | actions)[0]


@pytest.mark.parametrize("name", ["greedy", "private", "mpc", "planner", "fitted", "oracle"])
def test_a_policy_with_memory_starts_each_episode_afresh(name):
    env = make(scenario="volatile", episode_days=3)
    policy = make_policy(name, env)
    episode(env, policy, 5)
    assert_allclose(episode(env, policy)["action"], episode(env, make_policy(name, env))["action"])


@pytest.mark.parametrize("name", CAUSAL)
def test_no_policy_but_the_oracle_sees_the_future(name):
    actions = []
    for factor in (1, 3):
        scenario = with_the_future_scaled(factor)
        actions.append(play(name, scenario=scenario, split="test")["action"][:62])
    assert np.array_equal(*actions)


@pytest.mark.filterwarnings("ignore:Equation")
@pytest.mark.parametrize("name", [*CAUSAL, "oracle"])
@pytest.mark.parametrize(
    "options",
    [
        {"scenario": rough(days=2), "capacity_kwh": 0},
        {"scenario": rough(days=2, households=1, least_share=1)},
        {"scenario": rough(days=2, prices=(0, 0))},
        {"scenario": rough(days=2, prices=(-1, -0.5), slot_minutes=15, battery=Battery(5, 50, 50))},
    ],
)
def test_edge_scenarios_give_finite_actions(name, options):
    assert np.abs(play(name, **options)["action"]).max() <= 1


@pytest.mark.parametrize("name", ["private", "mpc", "planner", "fitted"])
def test_turn_by_turn_one_policy_keeps_each_households_memory_apart(name):
    returns = []
    for shared in (True, False):
        env, total = essm_env.env(episode_days=3, n_households=3), 0
        one = make_policy(name, env)
        policies = {a: one if shared else make_policy(name, env) for a in env.possible_agents}
        env.reset(seed=0)
        for agent in env.agent_iter():
            obs, reward, _, over, _ = env.last()
            total += reward
            env.step(None if over else policies[agent]({agent: obs})[agent])
        returns.append(total)
    assert returns[0] == returns[1]


def test_normalised_observations_are_refused():
    env = gym.wrappers.NormalizeObservation(make(episode_days=1))
    with pytest.raises(InputError, match="without normalisation"):
        episode(env, make_policy("credit", env))


def test_the_fixed_rules():
    options = exact([[1], [4]], [[3], [0]], 2, Battery(10, 5, 5))
    assert play("no-battery", **options)["bill"].tolist() == [[0], [8]]
    assert play("shed-only", **options)["load"][:, 0] == approx([1, 3.5])
    played = play("self-consumption", **options)
    assert (played["solar_to_battery"][0, 0], played["discharge"][1, 0]) == approx(
        (2, 2 * 0.8 * 0.8)
    )
    assert played["discomfort"].sum() == played["grid_to_battery"].sum() == 0


def test_greedy_buys_off_peak_and_draws_otherwise():
    played, serving = play("greedy", episode_days=7), play("greedy-no-shed", episode_days=7)
    off_peak, room = played["price"] == 1.0117, (90 - np.r_[9, played["soc"][:-1]]) / 0.8
    put = (played["grid_to_battery"] + played["solar_to_battery"]).sum(axis=1)
    assert put[off_peak] == approx(np.minimum(room, 13.5)[off_peak], abs=1e-4)
    assert played["discharge"][off_peak].sum() == played["grid_to_battery"][~off_peak].sum() == 0
    assert played["discharge"].sum() > 300
    shed = (played["demand_max"] - played["load"]) / (played["demand_max"] - played["demand_min"])
    assert shed.max(axis=0) == approx(make().reset(seed=0)[1]["beta"], abs=1e-5)
    assert serving["discomfort"].sum() == 0


def test_greedy_on_spot_prices_buys_in_the_cheapest_quarter_of_the_last_week():
    played = play("greedy", scenario="volatile", episode_days=14)
    price, bought = played["price"], np.flatnonzero(played["grid_to_battery"].sum(axis=1) > 0)
    assert len(bought) > 20
    assert all(price[t] <= np.quantile(price[max(t - 167, 0) : t + 1], 0.25) for t in bought)


def test_stable_baselines_evaluates_a_baseline():
    evaluation = pytest.importorskip("stable_baselines3.common.evaluation")
    env = make(episode_days=2)
    env.reset(seed=0)
    mean, _ = evaluation.evaluate_policy(make_policy("credit", env), env, 1, warn=False)
    assert 0.7 < -mean / cost(play("credit", episode_days=2)) < 1.3


@pytest.mark.parametrize(
    ("name", "arguments", "options", "message"),
    [
        ("credt", {}, {}, "Did you mean 'credit'"),
        ("credit", {"thet": 1}, {}, "Did you mean 'theta'"),
        ("credit", {"V": 0}, {}, "V must be above 0"),
        ("greedy", {"V": 1}, {}, "takes none"),
        ("credit", {}, {"action_mode": "value"}, "action_mode='flows'"),
        ("learned", {}, {"scenario": rough()}, "shipped for fontana, paper, volatile"),
        ("nowhere:policy", {}, {}, "No module named 'nowhere'"),
        ("oracle", {}, {"n_households": 10_001}, "up to 21,600,000"),
    ],
)
def test_mistakes_are_named(name, arguments, options, message):
    with pytest.raises(InputError, match=message):
        make_policy(name, make(**options), **arguments)


@pytest.mark.parametrize("package", [True, False])
def test_a_users_policy_may_live_in_its_own_agents_folder(package, tmp_path, monkeypatch):
    import agents

    (tmp_path / "agents").mkdir()
    if package:
        (tmp_path / "agents" / "__init__.py").touch()
    (tmp_path / "agents" / "mine.py").write_text(
        "def idle(obs):\n    return [-1, -1, 0] * 10\n"
        "class Idle:\n    def __init__(self, env): pass\n"
        "    def __call__(self, obs): return idle(obs)\n"
    )
    monkeypatch.chdir(tmp_path)
    for name in ("agents.mine:idle", "agents.mine:Idle"):
        assert cost(play(name, episode_days=1)) == cost(play("no-battery", episode_days=1))
    assert sys.modules["agents"] is agents


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(16))
def test_what_acts_for_the_whole_community_costs_the_same_under_any_allocation(seed):
    options = random_options(seed) | {"settlement": "none"}
    names = ["self-consumption", "cheapest-hours", "greedy", "central", "private", "oracle"]
    names += ["mpc", "planner", "pretrained", *["mpc-lp"] * (seed % 4 == 0)]
    for name in (name for name in names if fits(name, Config(**options))):
        usual, literal = (
            cost(play(name, **options | {"allocation": rule}))
            for rule in ("credit", "credit-literal")
        )
        assert literal == approx(usual, rel=1e-4, abs=1e-4), name


def test_self_consumption_wastes_no_share_under_the_literal_rule():
    """Two homes offer 1 and 3 kWh, and 3 fit. Equal credits would grant only 1 and 1.5."""
    options = exact([[0, 0]], [[1, 3]], 0.3, Battery(100, 3, 3))
    played = play("self-consumption", **options, allocation="credit-literal")
    assert played["solar_to_battery"][0] == approx([1, 2], rel=1e-5)


@pytest.mark.parametrize("seed", [31, 73, 119])
def test_the_oracle_plays_its_plan_under_the_literal_rule(seed):
    """With cars behind a limit, the solver's tolerance made these requests just too large."""
    scenario = with_random_cars(with_random_metering(random_scenario(seed), seed), seed)
    played, best = solved(make(scenario=scenario, split="all", allocation="credit-literal"))
    assert played == approx(best.upper, rel=1e-5)

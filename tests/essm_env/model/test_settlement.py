"""The settlements, and users' own rules: by hand, and as properties of any actions."""

import copy
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, cost, episode, exact, make, rough
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal
from pettingzoo import test as conformance
from pytest import approx

import essm_env
from baselines import make_coordinator, make_policy
from essm_env import Battery, InputError


def by_request(requests, limit, credit):
    return requests * (limit / requests.sum(axis=1))[:, None]


def fee(slot):
    return slot["discharge"] - slot["discharge"].mean(axis=1, keepdims=True)


RULES = {
    "accounts": {"settlement": "accounts"},
    "market": {"settlement": "market"},
    "quotas": {"settlement": "market", "coordinator": make_coordinator("mpc", history_days=1)},
    "firm": {"settlement": "firm-market"},
    "own": {"settlement": fee, "allocation": by_request},
}


def slot(actions, load, solar, price=1.0, **options):
    battery = Battery(100, 10, 4, initial_soc=0.16, wear_per_kwh=0.1)
    env = essm_env.parallel_env(**exact([load], [solar], price, battery, least_share=1) | options)
    env.reset(seed=0)
    obs, rewards, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
    columns = {key: [info[key] for info in infos.values()] for key in infos["household_0"]}
    return columns | {"reward": list(rewards.values()), "last": [own[-1] for own in obs.values()]}


def test_a_slot_of_accounts_worked_by_hand():
    # Each starts with 2 of the 6 usable kWh, which deliver 1.6.
    actions = [(-1, 1, 0), (-1, -1, -1), (-1, -1, 0.5)]
    played = slot(actions, [0, 3, 0], [2, 0, 0], settlement="accounts")
    assert played["discharge"] == approx([0, 1.6, 0])
    assert played["balance"] == approx([2 + 0.8 * 2, 0, 2 + 0.8 * 5])
    assert played["last"] == approx([3.6 / 30, 0, 6 / 30])  # in equal shares of 90 kWh


@pytest.mark.parametrize(
    ("value", "deficit", "earned", "charged", "drawn"),
    [
        (0.5, 3, 0.4, 0.625, 3),
        (2.0, 3, 1.0, 2.5, 3),  # A kWh put in earns no more than the price.
        (0.5, 6, 0.4, 0.9, 4),  # Rationed, a draw costs with its wear what the grid's would.
    ],
)
def test_a_slot_of_the_market_worked_by_hand(value, deficit, earned, charged, drawn):
    actions, market = [(-1, 1, 0), (-1, -1, -1), (-1, -1, 0.5)], {"settlement": "market"}
    played = slot(actions, [0, deficit, 0], [2, 0, 0], coordinator=lambda state: value, **market)
    gross = np.array([-2 * earned, drawn * charged, -5 * earned])
    assert played["posted_value"] == [value] * 3
    assert played["transfer"] == approx(gross - gross.mean())
    assert played["reward"] == approx(-(gross - gross.mean()) - [0, deficit - 0.9 * drawn, 5])


def test_the_default_coordinator_posts_the_papers_value_before_households_act():
    env = make(settlement="market", episode_days=2)
    played, credit = episode(env), make_policy("credit", make())
    assert played["posted_value"] == approx(
        (credit.theta - np.r_[9, played["soc"][:-1]]) / credit.V
    )
    assert env.unwrapped.observation_names[-1] == "posted_value"
    assert played["obs"][:, -1] * 1.2 == approx(played["posted_value"], rel=1e-6)
    plain = episode(make(episode_days=2))
    assert_equal(played["obs"][:, :-1], plain["obs"])
    assert_equal(played["reward"], plain["reward"])


@settings(max_examples=60)
@given(
    st.sampled_from(list(RULES)),
    st.sampled_from(["flows", "value"]),
    st.sampled_from([Battery(12, 2, 2), Battery(3, 9, 9, 1, 0.5, 0, 0.9, 0.6, 0.1), Battery(0)]),
    st.sampled_from([None, "past", "profile"]),
    st.integers(0, 99),
)
def test_any_actions_keep_the_books_and_the_constraints_on_every_face(
    rule, mode, battery, forecast, seed
):
    scenario = rough(seed, days=2, prices=(-0.1, 0.5), battery=battery, export_price=0.05)
    options = RULES[rule] | {"scenario": scenario, "action_mode": mode, "forecast": forecast}
    env, zoo = make(**options), essm_env.parallel_env(**options)
    envs = gym.make_vec(ID, 2, household_info=True, **options)
    played = episode(env, seed=seed + 1)
    assert all(obs in env.observation_space for obs in played["obs"])
    put, drawn = played["solar_to_battery"] + played["grid_to_battery"], played["discharge"]
    size, eta_in, eta_out = (
        battery.capacity_kwh,
        battery.charge_efficiency,
        battery.discharge_efficiency,
    )
    before = np.r_[(battery.initial_soc or 0.1) * size, played["soc"][:-1]]
    assert_allclose(played["soc"], before + eta_in * put.sum(1) - drawn.sum(1) / eta_out, atol=1e-9)
    assert (before + eta_in * put.sum(1) <= battery.max_soc * size + 1e-9).all()
    assert (before - drawn.sum(1) / eta_out >= battery.min_soc * size - 1e-9).all()
    assert max(put.sum(1).max(), drawn.sum(1).max()) <= (battery.charge_limit_kw or 0) + 1e-9
    assert (drawn <= np.maximum(played["load"] - played["pv"], 0) + 1e-9).all()
    assert (played["solar_to_battery"] <= np.maximum(played["pv"] - played["load"], 0) + 1e-9).all()
    if rule == "accounts":
        assert played["balance"].min() >= 0
        assert_allclose(played["balance"].sum(1), played["soc"] - battery.min_soc * size, atol=1e-9)
        assert (drawn[1:] / eta_out <= played["balance"][:-1] + 1e-9).all()
    else:
        assert_allclose(played["transfer"].sum(1), 0, atol=1e-9)

    zoo.reset(seed=seed + 1)
    envs.reset(seed=seed)
    keys = played.keys() - {"obs", "action", "reward"}
    for t, action in enumerate(played["action"]):
        assert_equal(zoo.state(), played["obs"][t])
        rows = np.resize(action, (3, 3 if mode == "flows" else 1))
        _, rewards, _, _, infos = zoo.step(dict(zip(zoo.agents, rows, strict=True)))
        batch = envs.step(np.stack([action] * 2))[-1]
        own = sum(played[key][t] for key in keys & {"bill", "discomfort", "transfer"})
        assert_allclose(list(rewards.values()), -own, atol=1e-9)
        for key in keys:
            assert_equal([info[key] for info in infos.values()], np.resize(played[key][t], 3))
            assert_equal(batch[key][1], played[key][t])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["flows", "value"])
@pytest.mark.parametrize("rule", RULES)
def test_the_libraries_checkers(rule, mode):
    options = RULES[rule] | {"action_mode": mode, "episode_days": 1, "n_households": 3}
    aec, parallel = (functools.partial(m, **options) for m in (essm_env.env, essm_env.parallel_env))
    conformance.api_test(aec(), num_cycles=30)
    conformance.parallel_api_test(parallel(), num_cycles=30)
    conformance.parallel_seed_test(parallel)
    conformance.state_test(aec(), parallel())
    gym.utils.env_checker.check_env(make(**options).unwrapped)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_takes_the_coordinators_memory_with_it(duplicate):
    env = make(settlement="market", coordinator=make_coordinator("fitted"), render_mode="ansi")
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(40)]
    for action in actions:
        env.step(action)
    twin = duplicate(env)
    assert_equal([twin.step(a) for a in actions], [env.step(a) for a in actions])
    assert all(words in env.render() for words in ("posted value", "transfer"))


@pytest.mark.parametrize("name", ["lyapunov", "mpc", "fitted", "learned"])
def test_loyal_households_cost_what_their_coordinator_would(name):
    options = {"episode_days": 14, "settlement": "market", "coordinator": make_coordinator(name)}
    plain = make(episode_days=14)
    own = cost(episode(plain, make_policy("credit" if name == "lyapunov" else name, plain)))
    for mode in ("flows", "value"):
        env = make(action_mode=mode, **options)
        assert cost(episode(env, make_policy("follow", env))) == approx(own, rel=0.002)


def test_a_coordinator_sees_each_state_of_its_own_copy_once():
    class Recording:
        def reset(self):
            self.seen = []

        def __call__(self, state):
            self.seen.append(state)
            return len(self.seen)

    envs = gym.make_vec(ID, 2, settlement="market", coordinator=Recording())
    envs.reset(seed=0)
    envs.step(np.zeros((2, 30)))
    obs = envs.reset(options={"reset_mask": np.array([True, False])})[0]
    assert obs[:, -1] * 1.2 == approx([1, 2])
    assert envs.step(np.zeros((2, 30)))[-1]["posted_value"].tolist() == [1, 2]


@pytest.mark.parametrize("mode", ["flows", "value"])
def test_the_users_proportional_rule_is_ours(mode):
    options = {"episode_days": 3, "action_mode": mode}
    theirs, ours = (episode(make(allocation=a, **options)) for a in (by_request, "proportional"))
    assert_allclose(theirs["credit"], ours["credit"], atol=1e-9)


@pytest.mark.parametrize(
    ("option", "rule", "message"),
    [
        ("allocation", lambda requests, limit, credit: requests, r"more than the limit"),
        ("allocation", lambda requests, limit, credit: 2 * requests, "more than it asked for"),
        ("allocation", lambda requests, limit, credit: -requests, "less than nothing"),
        ("allocation", lambda requests, limit, credit: limit, "shape"),
        ("allocation", lambda requests, limit, credit, flow: flow, "must return numbers"),
        ("allocation", lambda requests, limit: requests, "failed: TypeError"),
        ("settlement", lambda slot: slot["bill"], "creates or destroys money"),
        ("settlement", lambda slot: slot["bill"] * np.nan, "NaN"),
    ],
)
def test_a_rule_that_breaks_the_books_is_named_and_changes_nothing(option, rule, message):
    rule.__name__ = "mine"
    env = essm_env.parallel_env(**{option: rule})
    env.reset(seed=0)
    before = env.state()
    with pytest.raises(InputError, match=f"{option} rule 'mine'.*{message}"):
        env.step(dict.fromkeys(env.agents, (1, 1, 1)))
    assert_equal(env.state(), before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"settlement": "markets"}, "Did you mean 'market'"),
        (lambda: {"coordinator": lambda state: 1}, "no effect without settlement='market'"),
        (lambda: {"settlement": "market", "coordinator": "fitted"}, "make_coordinator"),
        (lambda: {"settlement": "market", "coordinator": lambda state: 1e9}, "the limit here"),
        (lambda: {"settlement": "market", "coordinator": lambda state: None}, "None, NaN"),
        (
            lambda: {"settlement": "market", "coordinator": make_coordinator("greedy")},
            "no one value",
        ),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        make(**options()).reset(seed=0)

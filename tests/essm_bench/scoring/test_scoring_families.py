"""Policies, `compare` and the commands on a family of communities."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, cost, episode, make, random_options, rough, with_random_ranges

import essm_env
from baselines import make_coordinator, make_policy
from essm_bench import bills, compare, fairness, sharing, size, trace
from essm_env import Cars, InputError, Metering

pytestmark = pytest.mark.filterwarnings("ignore:.*does not plan for")
SIZES = {"capacity_kwh": (2, 30)}
STREET = rough(days=2, cars=Cars(), metering=Metering(True, peak_price=0.5, billing_days=1))


def test_each_seed_is_scored_as_its_own_community():
    policies = {name: name for name in ("credit", "planner", "levels", "oracle")}
    policies["mine"] = lambda obs: np.float32([-1, 1, -1] * 3)
    found = compare(policies, seeds=2, scenario=rough(days=2), vary=SIZES)
    assert found.setting["vary"] == {"capacity_kwh": [2, 30]}
    for seed in range(2):
        rows = [row for row in found.results if row["seed"] == seed]
        own = {"seeds": 1, "first_seed": seed, "scenario": rough(days=2)} | rows[0]["context"]
        for ours, expected in zip(rows, compare(policies, **own).results, strict=True):
            for key in ("total_cost", "optimum", "leftover_value", "bound_printed"):
                assert ours[key] == pytest.approx(expected[key], rel=1e-5), (ours["policy"], key)


@pytest.mark.parametrize("seed", range(8))
def test_the_oracle_of_a_random_family_solves_the_episodes_own_problem(seed):
    options = with_random_ranges(random_options(seed), seed)
    options |= {"settlement": "none", "allocation": "credit", "qos": "enforce"}
    env = make(**options)
    oracle = make_policy("oracle", env)
    played = cost(episode(env, oracle, seed))
    (best,) = oracle.of_copy(0).optima.values()
    (alone,) = compare(["oracle"], seeds=1, first_seed=seed, **options).results
    assert (played, best.cost) == pytest.approx((alone["total_cost"], alone["optimum"]), rel=1e-4)
    assert best.cost <= played + 1e-4 * abs(played)


@pytest.mark.parametrize("name", ["planner", "mpc-lp", "cheapest-hours"])
def test_one_policy_follows_each_copy_through_its_episodes(name):
    options = {"scenario": STREET, "episode_days": 1, "vary": SIZES | {"peak_price": (0, 2)}}
    envs = gym.make_vec(ID, 2, **options)
    policy, totals = make_policy(name, envs), np.zeros(2)
    for context in ({"capacity_kwh": [30, 5], "peak_price": [0, 1]}, None):
        obs, _ = envs.reset(seed=0, options={"context": context})
        totals[:] = 0
        for _ in range(24):
            obs, rewards, *_ = envs.step(policy(obs))
            totals -= rewards
    expected = compare([name], seeds=2, oracle=False, split="train", **options).results
    assert totals == pytest.approx([row["total_cost"] for row in expected], rel=1e-4)


def test_a_planner_refuses_the_observations_of_another_context():
    ours, other = (make(scenario=STREET, vary=SIZES) for _ in range(2))
    policy = make_policy("planner", ours)
    ours.reset(seed=0)
    with pytest.raises(InputError, match="are not that one's"):
        policy(other.reset(seed=1)[0])


@pytest.mark.parametrize("settlement", ["local-price", "firm-market"])
def test_a_coordinator_posts_for_each_community(settlement):
    def payments(**options):
        rules = {"settlement": settlement, "coordinator": make_coordinator("planner")}
        env = essm_env.parallel_env(scenario=STREET, episode_days=1, **rules, **options)
        policy, (obs, infos), paid = make_policy("follow", env), env.reset(seed=3), []
        context = {"capacity_kwh": infos["household_0"].get("context/capacity_kwh")}
        while env.agents:
            obs, rewards, *_ = env.step(policy(obs))
            paid.append(list(rewards.values()))
        return np.array(paid), context

    paid, context = payments(vary=SIZES)
    np.testing.assert_allclose(paid, payments(**context)[0], 1e-4, 1e-5)


def test_a_trace_and_its_fairness_are_of_the_seeds_community():
    context = make(scenario=STREET, vary=SIZES).reset(seed=2)[1]["context"]
    for study in (trace, fairness):
        ours = study("self-consumption", 2, scenario=STREET, vary=SIZES)
        assert ours.equals(study("self-consumption", 2, scenario=STREET, **context))


@pytest.mark.parametrize("study", [bills, sharing, lambda **own: size(battery_price=300, **own)])
def test_a_study_of_one_community_refuses_a_family(study):
    with pytest.raises(InputError, match="is about one community"):
        study(scenario=STREET, vary=SIZES)


@pytest.mark.filterwarnings("error")
def test_a_battery_too_fast_for_the_papers_formula_is_one_note_and_no_warning():
    options = {"seeds": 2, "episode_days": 1, "oracle": False}
    fast, slow = (compare(["credit"], vary={"power_kw": (kw, kw)}, **options) for kw in (900, 9))
    assert [sum("no positive V" in note for note in own.notes) for own in (fast, slow)] == [1, 0]


def test_the_flag_names_ranges(essm):
    flags = ["compare", "--policies", "credit", "--episode-days", 2, "--seeds", 2, "--vary"]
    status, out, _ = essm(*flags, "capacity_kwh=20:300, solar_scale=0:2", "--report", "page.html")
    said = " ".join(out.split())
    assert status == 0
    assert "20 to 300 kWh" in said
    assert "each seed with its own capacity_kwh and solar_scale" in said
    status, _, error = essm(*flags, "capacity_kwh=20-300")
    assert status == 2
    assert "such as capacity_kwh=20:300" in error

"""The planners behind a shared meter, with sales and with a peak charge."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import cost, episode, exact, make, random_scenario, rough, solved, with_random_metering
from hypothesis import given, settings
from hypothesis import strategies as st
from independent import least_cost
from pytest import approx

from baselines import POLICY_NAMES, make_policy
from baselines.planners import optimum
from baselines.planners.optimum import decomposition, whole
from baselines.planners.optimum.problem import episode_of
from baselines.registry import fits
from essm_bench import compare
from essm_env import Battery, Connection, InputError, Metering, load_scenario
from essm_env.model.features import CHANGING_THE_PROBLEM

pytestmark = pytest.mark.filterwarnings("ignore:Equation", "ignore:.*not plan for")


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_oracle_agrees_with_an_independent_programme(seed):
    generator = np.random.default_rng(seed)
    sheds, limited = generator.integers(2, size=2)
    scenario = rough(
        seed,
        days=2,
        prices=(0.3, 0.6),
        export_price=0 if sheds else generator.uniform(0, 0.2, 48),
        beta=0.3 * sheds,
        battery=Battery(12, 3, 3, 0.95, 0.9, initial_soc=0.5, wear_per_kwh=0.01),
        connection=Connection(np.where(np.arange(48) % 17, 4, 0), 2, 5) if limited else None,
    )
    env = make(scenario=with_random_metering(scenario, seed))
    played, best = solved(env)
    assert best.exact
    assert (played, best.cost) == approx((least_cost(env),) * 2, rel=2e-4)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_both_methods_bracket_the_same_optimum_and_no_policy_is_below_it(seed):
    env = make(scenario=with_random_metering(random_scenario(seed), seed, peak=False))
    played, best = solved(env)
    problem = env.unwrapped.world.config, episode_of(env.unwrapped.world, 0)
    fast, slow, slack = (
        decomposition.solve(*problem),
        whole.solve(*problem),
        1e-5 * max(abs(played), 1),
    )
    assert max(fast.cost, slow.cost) <= min(fast.upper, slow.upper) + slack
    assert played == approx(best.upper, abs=slack)
    for name in ("greedy", "central", "mpc"):
        assert cost(episode(env, make_policy(name, env))) >= best.cost - slack, name


@pytest.mark.parametrize(
    ("name", "savings"),
    [
        ("paper", (5523, 5572, 1356)),
        ("fontana", (2346, 466, 2005)),
        ("day-ahead", (1265, 239, 1096)),
    ],
)
def test_what_the_battery_and_a_shared_meter_save_in_the_built_in_scenarios(name, savings, request):
    """With no shedding: the battery, a shared meter alone, and the battery on top of that.

    The figures are those of a linear programme that was written apart from essm. Without (10)'s
    rule that room and stock must be there at a slot's start, it gives 5,542, 2,361 and 1,298 for
    the first, since a neighbour's solar then passes through an empty battery.
    """
    if name != "paper":
        request.getfixturevalue(name.replace("-", "_"))
    costs = []
    for metering in (Metering(), Metering(shared=True)):
        scenario = replace(load_scenario(name), metering=metering)
        env = make(scenario=scenario, split="train" if name == "paper" else "test")
        env.reset(seed=0)
        config, rigid = env.unwrapped.world.config, episode_of(env.unwrapped.world, 0)
        rigid.homes["demand_min"] = rigid.homes["demand_max"]
        idle = cost(episode(env, make_policy("no-battery", env)))
        costs += [idle, optimum.solve(config, rigid).cost]
    found = costs[0] - costs[1], costs[0] - costs[2], costs[2] - costs[3]
    assert found == approx(savings, abs=1)


def test_shaving_a_peak_worked_by_hand():
    # 2 kWh are moved from the peak of 6 to the slot before it, which leaves a peak of 4 in both.
    load, battery = np.array([[2], [6], *[[0]] * 22]), Battery(10, 5, 5, 1, 1, 0)
    options = exact(load, 0 * load, 1.0, battery, beta=0, metering=Metering(True, 0, 0.5, 10, 1))
    played, best = solved(make(**options))
    assert (played, best.cost) == approx((8 + 40,) * 2, rel=1e-5)


def repeating(**options):
    source = rough(days=1).source
    load, solar = np.tile(source.load, (12, 1)), np.tile(source.solar, (12, 1))
    price = np.tile(np.repeat([0.1, 0.3, 0.6, 0.2], 6), 12)
    return exact(load, solar, price, export_price=0.8 * price - 0.03, alpha=0.5, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mpc", "mpc-lp"])
@pytest.mark.parametrize(
    "options",
    [
        {"battery": Battery(12, 2, 2, 0.95, 0.95), "metering": Metering(True, 0.02)},
        {"battery": Battery(20, 6, 6, 0.95, 0.95, may_sell=True)},
        {"battery": Battery(20, 6, 6, 0.95, 0.95, may_sell=True), "metering": Metering(True, 0.02)},
        {"battery": Battery(12, 2, 2, 0.95, 0.95, may_buy=False), "metering": Metering(True)},
    ],
)
def test_a_planner_is_near_the_oracle_when_each_day_repeats_the_last(name, options):
    env, steady = make(**repeating(beta=1.0 * (name == "mpc"), **options)), slice(4 * 24, 9 * 24)
    ours, best, idle = (
        -episode(env, make_policy(policy, env))["reward"][steady].sum()
        for policy in (name, "oracle", "no-battery")
    )
    assert ours - best < 0.03 * (idle - best)  # The oracle also carries charge into these days.


def test_mpc_lp_starts_with_the_history_and_holds_the_peak():
    splits = ["train"] * 24 * 8 + ["test"] * 24 * 4
    options = repeating(beta=0, splits=splits, metering=Metering(True, 0, 0.5, 2.0, 2))
    env = make(**options | {"split": "test"})
    informed, best = cost(episode(env, make_policy("mpc-lp", env))), solved(env)[1].cost
    assert informed == approx(best, rel=5e-3)
    elsewhere = make_policy("mpc-lp", make(**options | {"split": "test"}))  # It has no history.
    assert cost(episode(env, elsewhere)) > 1.02 * best


def test_each_policy_plans_or_is_blind_with_a_note_or_refuses():
    scenario = rough(days=2, metering=Metering(True, peak_price=1))
    env = make(scenario=scenario)
    with pytest.raises(InputError, match="mpc cannot play a scenario with a peak charge"):
        make_policy("mpc", env)
    with pytest.warns(UserWarning, match="credit does not plan for a shared meter and a peak"):
        make_policy("credit", env)
    comparison = compare(scenario=scenario, seeds=1)
    assert {"mpc-lp", "oracle", "credit"} <= set(comparison.summary().index)
    assert "self-consumption does not plan for a peak charge." in comparison.notes
    assert not any("mpc-lp" in note and "not plan" in note for note in comparison.notes)


def test_a_feature_that_no_policy_names_is_refused_by_the_planners(monkeypatch):
    from baselines import declarations

    monkeypatch.setitem(CHANGING_THE_PROBLEM, "levy", "a levy")
    monkeypatch.setattr(declarations, "EVERYTHING", (*declarations.EVERYTHING, "levy"))
    config = make().unwrapped.world.config
    config.features |= {"levy"}
    assert [name for name in POLICY_NAMES if fits(name, config)] == []


def test_a_peak_charge_limits_the_size_that_the_oracle_solves():
    scenario = replace(load_scenario("paper"), metering=Metering(True, peak_price=1))
    with pytest.raises(
        InputError, match="With a peak charge, cars or devices, the oracle solves up to 600,000"
    ):
        make_policy("oracle", make(scenario=scenario, n_households=100, episode_days=2000))

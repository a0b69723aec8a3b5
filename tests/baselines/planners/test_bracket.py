"""The oracle's bracket, against cvxpy and against what policies cost."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from helpers import cost, episode, exact, make, random_scenario, rough
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from baselines import make_policy
from baselines.planners import optimum
from baselines.planners.optimum import decomposition, whole
from baselines.planners.optimum.problem import episode_of
from essm_bench import compare
from essm_env import Battery, Connection

pytestmark = pytest.mark.filterwarnings("ignore:Equation")


def problem(env):
    env.reset(seed=0)
    return env.unwrapped.world.config, episode_of(env.unwrapped.world, 0)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(["enforce", "track"]), st.booleans())
def test_it_holds_cvxpys_optimum_and_no_policy_is_below_it(seed, qos, convex):
    env = make(scenario=random_scenario(seed, convex), qos=qos)
    ours, theirs = decomposition.solve(*problem(env)), whole.solve(*problem(env))
    slack = 1e-5 * max(abs(theirs.cost), 1)
    assert theirs.cost <= ours.upper + slack
    assert ours.cost <= (theirs.cost if convex else theirs.upper) + slack
    oracle = make_policy("oracle", env)
    played = cost(episode(env, oracle))
    (best,) = oracle.optima.values()
    assert played == approx(best.upper, abs=slack)
    assert best.exact or not convex
    assert best.upper - best.cost <= theirs.upper - theirs.cost + 10 * slack
    for name in ("greedy", "credit", "mpc") if qos == "enforce" else ("greedy",):
        assert cost(episode(env, make_policy(name, env))) >= best.cost - slack, name


@pytest.mark.parametrize("seed", range(3))
def test_where_it_is_not_convex_it_holds_the_best_choice_of_sides(seed):
    """One home, whose load can be shed into surplus in each of three slots."""
    generator = np.random.default_rng(seed)
    load, price = generator.uniform(2, 3, 3), generator.uniform(-0.3, 0.6, 3)
    battery = Battery(4, 1, 1, initial_soc=0.9)
    options = exact(load, load - 0.3, price, battery, alpha=0.2, export_price=0.5)
    costs = []
    for sides in itertools.product((-1, 0, 1), repeat=3):  # surplus, or deficit and buy or draw
        shed, solar, buy, draw = (cp.Variable(3, nonneg=True) for _ in range(4))
        side, net = np.array(sides), 0.3 - shed
        short, spare = cp.multiply(side >= 0, net), cp.multiply(side < 0, -net)
        before = 3.6 + cp.hstack([0, cp.cumsum(0.8 * (solar + buy) - 1.25 * draw)[:-1]])
        limits = [shed <= load / 2, solar <= spare, draw <= short, buy <= (side < 1)]
        limits += [solar + buy <= cp.minimum(1, (4 - before) / 0.8)]
        limits += [draw <= cp.minimum(side == 1, (before - 0.4) / 1.25)]
        bill = price @ (short - draw + buy) - 0.5 * cp.sum(spare - solar)
        goal = cp.Minimize(bill + 0.2 * cp.sum_squares(shed))
        costs.append(cp.Problem(goal, limits).solve(cp.CLARABEL, canon_backend="SCIPY"))
    ours = decomposition.solve(*problem(make(**options)))
    assert ours.cost - 1e-6 <= min(costs) <= ours.upper + 1e-6


@pytest.mark.parametrize("scenario", ["paper", "load-shedding"])
def test_it_closes_by_itself_on_generated_scenarios(scenario):
    week = problem(make(scenario=scenario, episode_days=7))
    ours = decomposition.solve(*week)
    assert (ours.cost, ours.upper) == approx((whole.solve(*week).cost,) * 2, rel=1e-5)


def test_an_outage_worked_by_hand():
    # 2 kWh can be imported, and deliver 1.28. The rest of the 4 is shed until that costs 10 a kWh.
    connection = Connection([2, 0], None, 10)
    options = exact([0, 4], [0, 0], 1, Battery(100, 50, 50), alpha=5, connection=connection)
    best = decomposition.solve(*problem(make(**options)))
    assert (best.cost, best.upper) == approx((2 + 5 * 1**2 + 10 * (4 - 1 - 1.28),) * 2, rel=1e-6)


def test_an_open_bracket_goes_to_clarabel_if_small_and_is_reported_if_not(monkeypatch, fresh):
    monkeypatch.setattr(decomposition, "_MOST_TURNS", 1)
    options = {"scenario": rough(beta=0.1), "seeds": 1}
    (small,) = compare(["oracle"], **options).results
    assert small["optimum_is_exact"]
    fresh()
    monkeypatch.setattr(optimum, "_MOST_FOR_CLARABEL", 10)
    large = compare(["oracle"], **options)
    (row,) = large.results
    assert row["optimum"] < small["optimum"] < row["total_cost"]
    assert row["optimum_width"] == approx(row["total_cost"] - row["optimum"], rel=1e-3)
    assert f"at most {row['optimum_width']:.3g} more" in " ".join(large.notes)

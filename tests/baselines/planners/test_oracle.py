import cvxpy as cp
import numpy as np
import pytest
from helpers import cost, episode, exact, make, rough
from pytest import approx

from baselines import POLICY_NAMES, make_policy
from baselines.registry import SHIPPED_NAMES
from essm_env import Battery

RIVALS = [name for name in POLICY_NAMES if name not in (*SHIPPED_NAMES, "follow")]


def solved(env, seed=0):
    policy = make_policy("oracle", env)
    played = episode(env, policy, seed)
    return played, *policy.optima.values()


def test_a_plan_worked_by_hand():
    # A kWh bought at 1 delivers 0.64, so the second slot's load costs 1 / 0.64 a kWh.
    played, best = solved(make(**exact([[0], [4]], [[0], [0]], [1, 3], Battery(100, 50, 50))))
    shed = 1 / 0.64 / 4
    assert best.cost == approx((4 - shed) / 0.64 + 2 * shed**2)
    assert played["load"][1, 0] == approx(4 - shed, abs=1e-4)


@pytest.mark.parametrize("qos", ["enforce", "track"])
def test_it_matches_the_problem_written_out_flow_by_flow(qos):
    battery = Battery(12, 2, 2, wear_per_kwh=0.02)
    played, best = solved(make(scenario=rough(beta=0.3, battery=battery), qos=qos))
    shed, solar, buy, draw, grid, spill = (cp.Variable((96, 3), nonneg=True) for _ in range(6))
    flexible = played["demand_max"] - played["demand_min"]
    put, taken = cp.sum(solar + buy, axis=1), cp.sum(draw, axis=1)
    before = 1.2 + cp.hstack([0, cp.cumsum(0.8 * put - 1.25 * taken)[:-1]])
    unspent = cp.cumsum(0.3 - shed / flexible, axis=0)
    constraints = [
        shed <= flexible,
        played["demand_max"] - shed + solar + spill == played["pv"] + grid + draw,
        put <= cp.minimum(2, (12 - before) / 0.8),
        taken <= cp.minimum(2, (before - 1.2) / 1.25),
        (unspent if qos == "enforce" else unspent[-1]) >= 0,
    ]
    bill = played["price"] @ cp.sum(grid + buy, axis=1) + 0.02 * cp.sum(draw)
    objective = cp.Minimize(bill + cp.sum(cp.multiply(played["alpha"], shed**2)))
    problem = cp.Problem(objective, constraints)
    assert best.cost == approx(problem.solve(cp.CLARABEL, canon_backend="SCIPY"), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "is_exact"),
    [
        pytest.param({"episode_days": 7}, True, marks=pytest.mark.slow),
        pytest.param(
            {"episode_days": 7, "qos": "track", "allocation": "credit-literal"},
            True,
            marks=pytest.mark.slow,
        ),
        (
            {"scenario": rough(slot_minutes=15, battery=Battery(12, 2, 2, 1, 1, wear_per_kwh=0.1))},
            True,
        ),
        ({"scenario": rough(prices=(-0.3, 0.5))}, True),  # not convex, and closed all the same
        ({"scenario": rough(households=1, prices=(-0.5, 0.2))}, False),
        ({"scenario": rough(export_price=0.09)}, True),
        ({"scenario": rough(export_price=0.3)}, True),
    ],
)
def test_no_policy_beats_it_and_its_plan_replays(options, is_exact):
    env = make(**options)
    played, best = solved(env)
    assert best.exact == is_exact
    if is_exact:
        assert cost(played) == approx(best.cost, rel=1e-5)
    for name in RIVALS:
        assert cost(episode(env, make_policy(name, env))) >= best.cost - 1e-5 * abs(best.cost), name


def test_mpc_is_near_the_oracle_when_each_day_repeats_the_last():
    source = rough(days=1).source
    load, solar = np.tile(source.load, (14, 1)), np.tile(source.solar, (14, 1))
    price = np.tile(np.repeat([0.1, 0.3, 0.6, 0.2], 6), 14)
    env = make(**exact(load, solar, price, Battery(12, 2, 2), alpha=0.5))
    steady = slice(4 * 24, 11 * 24)  # It has no past at the start, and is not told of the end.
    mpc, oracle = (
        -episode(env, make_policy(n, env))["reward"][steady].sum() for n in ("mpc", "oracle")
    )
    assert mpc == approx(oracle, rel=0.003)


@pytest.mark.parametrize("name", ["mpc", "oracle", "central"])
def test_planners_honour_wear_exports_and_negative_prices(name):
    def flows(prices=(0.2, 0.4), **options):
        env = make(scenario=rough(prices=prices, **options))
        played = episode(env, make_policy(name, env))
        return played["discharge"].sum(), played["solar_to_battery"].sum(), played

    drawn, stored, _ = flows()
    assert min(drawn, stored) > 5
    assert flows(battery=Battery(12, 2, 2, wear_per_kwh=1))[0] < 1e-3
    assert flows(export_price=1)[1] < 1e-3
    played = flows((-0.4, 0.4))[2]
    assert played["grid_to_battery"][played["price"] < 0].sum() > 10

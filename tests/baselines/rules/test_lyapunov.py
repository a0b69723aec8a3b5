import cvxpy as cp
import numpy as np
import pytest
from helpers import cost, episode, exact, make, rough
from pytest import approx

from baselines import make_policy
from baselines.rules.lyapunov import paper_bound
from essm_env import Battery
from essm_env.config import Config
from essm_env.model.household import Caps, Household, Terms, best_response


def test_v_theta_and_the_bound_worked_by_hand():
    env, V = make(), 0.8 * (81 - 0.8 * 13.5 - 1.25 * 13.5) / (1.6257 - 1.0117)
    credit = make_policy("credit", env)
    assert (credit.V, credit.theta) == approx((V, 9 + 16.875 + V * 1.6257))
    assert make_policy("credit", env, theta="proof").theta == approx(9 + 16.875 + V * 1.6257 / 0.8)
    assert make_policy("credit", env, V=10, theta=50).theta == 50
    bound = paper_bound(Config(), np.array([0.5, 0.7]), V)
    assert bound == approx(((13.5**2 + 1.49) / 2 / V, (16.875**2 + 1.25 + 1.49) / 2 / V))


@pytest.mark.parametrize("options", [{"prices": (0.2, 0.2)}, {"battery": Battery(12, 12, 12)}])
def test_v_falls_back_where_equation_23_fails(options):
    scenario = rough(**options)
    with pytest.warns(UserWarning, match="no positive V") as said:
        policy = make_policy("credit", make(scenario=scenario))
    assert len(said) == 1
    assert approx(10.8 / scenario.source.grid["price"].max()) == policy.V


def test_the_counter_example_to_equation_24():
    """A full battery, in the paper's own setup, is asked to store solar under the limits (8)."""
    credit = make_policy("credit", make())
    value = (credit.theta - 90) / credit.V
    terms = Terms(1.286, 0.0, 0.8 * value, 1.25 * value)
    choice = best_response(Household(-1.0, 0.0, 2.5, 0.0), terms, Caps(13.5, 13.5, 13.5, 13.5))
    assert credit.theta == approx(138.8, abs=0.05)
    assert 90 + 0.8 * choice.solar == approx(90.8)


@pytest.mark.parametrize("theta", [4, 10, 16])
def test_central_solves_p4(theta):
    V, battery = 25, Battery(12, 2, 1.5, initial_soc=0.6)
    env = make(scenario=rough(days=2, households=4, battery=battery, beta=0.3), qos="track")
    played = episode(env, make_policy("central", env, V=V, theta=theta))
    soc, queue = 7.2, np.zeros(4)
    for t in range(48):
        now = {key: values[t] for key, values in played.items()}
        flexible, K = now["demand_max"] - now["demand_min"], soc - theta
        shed, solar, buy, draw, grid, spill = (cp.Variable(4, nonneg=True) for _ in range(6))
        net = now["demand_max"] - now["pv"]
        constraints = [
            shed <= flexible,
            net - shed + solar + spill == grid + draw,
            solar + spill <= np.maximum(flexible - net, 0),
            draw <= np.maximum(net, 0),
            cp.sum(solar + buy) <= min(2, (12 - soc) / 0.8),
            cp.sum(draw) <= min(1.5, (soc - 1.2) / 1.25),
        ]
        if K > 0:  # Then a draw pays even if it is thrown away, which (3) forbids.
            constraints.append(draw <= cp.multiply(np.maximum(net, 0), 1 - shed / flexible))
        objective = (
            K * cp.sum(0.8 * (solar + buy) - 1.25 * draw)
            + (queue / flexible) @ shed
            + V * (now["price"] * cp.sum(grid + buy) + now["alpha"] @ shed**2)
        )
        fraction = (now["demand_max"] - now["load"]) / flexible
        ours = K * (now["soc"] - soc) + queue @ fraction - V * now["reward"]
        best = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
        assert ours == approx(best, abs=1e-4) if K <= 0 else ours <= best + 1e-4
        soc, queue = now["soc"], np.maximum(queue - 0.3, 0) + fraction


def test_credit_rations_by_credit_and_proportional_by_request():
    options = exact(
        [[1, 1], [4, 8]],
        [[3.5, 1], [0, 0]],
        [0.1, 1],
        Battery(100, 3, 2, initial_soc=0.5),
        least_share=1,
    )
    for name, shares in (
        ("credit", [3, 0.5]),
        ("proportional", [2, 2]),
    ):  # Each asks for the limit.
        env = make(**options)
        played = episode(env, make_policy(name, env, V=100, theta=62))
        assert played["solar_to_battery"][0] == approx([2.5, 0])
        assert played["discharge"][1] == approx(2 * np.array(shares) / sum(shares))


def test_the_controllers_grants_pass_the_coordinator_untouched():
    costs = []
    for allocation in ("credit", "equal", "credit-literal"):
        env = make(episode_days=7, allocation=allocation)
        policy = make_policy("credit", env, allocation="credit")
        costs.append(episode(env, policy)["bill"].sum(axis=0))
    assert costs[0] == approx(costs[1], rel=1e-5)
    assert costs[0] == approx(costs[2], rel=1e-5)


def test_a_private_battery_is_the_controller_alone_with_its_share():
    generator = np.random.default_rng(0)
    load, solar = generator.exponential(2, (96, 2)) * [1, 3], generator.exponential(1, (96, 2))
    price, net = generator.uniform(0.1, 0.5, 96), (load - solar).sum(axis=0)
    env = make(**exact(load, solar, price, Battery(40), alpha=0.3, beta=0.4))
    together = episode(env, make_policy("private", env))
    for i in range(2):
        battery = Battery(40 * net[i] / net.sum())
        env = make(**exact(load[:, [i]], solar[:, [i]], price, battery, alpha=0.3, beta=0.4))
        alone = episode(env, make_policy("credit", env))
        assert together["bill"][:, i] == approx(alone["bill"][:, 0], abs=1e-4)


@pytest.mark.slow
def test_tuning_beats_the_papers_setting_on_other_seeds():
    env = make(episode_days=30)
    tuned, credit = (cost(episode(env, make_policy(name, env))) for name in ("tuned", "credit"))
    assert tuned < 0.99 * credit

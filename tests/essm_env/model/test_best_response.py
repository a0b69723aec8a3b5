"""The closed form against cvxpy, which solves each convex piece of the household's problem."""

import cvxpy as cp
import numba
import numpy as np

from essm_env.model.household import Caps, Household, Terms, best_response

CASES = 4000
compiled = numba.njit(best_response)


def test_the_best_response_is_the_optimum():
    generator = np.random.default_rng(0)

    def draw(low, high, zeros=0.15):
        return generator.uniform(low, high, CASES) * (generator.random(CASES) > zeros)

    net, most, stiffness, penalty = draw(-2, 3), draw(0, 3), draw(0.1, 3, 0), draw(0, 0.5, 0.5)
    price, export, value, wear = draw(-1, 3), draw(0, 2, 0.5), draw(-2, 4), draw(0, 0.3, 0.5)
    store, taken = 0.8 * value, 1.25 * value + wear
    caps = Caps(*(draw(0, 3) for _ in range(4)))

    def cost(shed, solar, buy, drawn, deficit, surplus, times=np.multiply):
        return (
            times(stiffness, shed**2)
            + times(penalty, shed)
            + times(price, deficit - drawn + buy)
            - times(export, surplus - solar)
            - times(store, solar + buy)
            + times(taken, drawn)
        )

    # All cases of a piece are one separable problem.
    optimum = np.full(CASES, np.inf)
    for piece in ("surplus", "deficit and buying", "deficit and drawing"):
        shed, solar, buy, drawn = (cp.Variable(CASES, nonneg=True) for _ in range(4))
        constraints = [
            shed <= most,
            solar <= caps.solar,
            buy <= caps.buy,
            drawn <= caps.draw,
            solar + buy <= caps.charge,
        ]
        if piece == "surplus":
            possible = net <= most
            deficit, surplus = 0, shed - np.where(possible, net, 0)
            constraints += [solar <= surplus, drawn == 0]
        else:
            possible = net >= 0
            deficit, surplus = np.where(possible, net, 0) - shed, 0
            constraints += [
                drawn <= deficit,
                solar == 0,
                (drawn if "buying" in piece else buy) == 0,
            ]
        each = cost(shed, solar, buy, drawn, deficit, surplus, cp.multiply)
        cp.Problem(cp.Minimize(cp.sum(each)), constraints).solve(cp.CLARABEL, tol_gap_rel=1e-11)
        optimum = np.minimum(optimum, np.where(possible, each.value, np.inf))

    columns = (net, most, stiffness, penalty), (price, export, store, taken), caps
    choices = [
        compiled(
            *(
                kind(*(c[i] for c in group))
                for kind, group in zip((Household, Terms, Caps), columns, strict=True)
            )
        )
        for i in range(CASES)
    ]
    shed, solar, buy, drawn = np.array(choices).T
    deficit, surplus = np.maximum(net - shed, 0), np.maximum(shed - net, 0)
    assert np.min(choices) >= 0
    for used, cap in (
        (shed, most),
        (solar, np.minimum(caps.solar, surplus)),
        (buy, caps.buy),
        (solar + buy, caps.charge),
        (drawn, np.minimum(caps.draw, deficit)),
    ):
        assert (used <= cap + 1e-12).all()
    np.testing.assert_allclose(cost(shed, solar, buy, drawn, deficit, surplus), optimum, atol=1e-5)
    not_convex = (net > 0) & (net < most) & (np.minimum(price, taken) < export)
    assert not_convex.sum() > 300

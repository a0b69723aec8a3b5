"""A programme in which some variables are choices of 0 or 1, solved by HiGHS through cvxpy.

HiGHS takes no squares beside choices. So each square is replaced by some of its tangents, which lie
below it, and the solver's own bound on that programme is a bound on ours. Its choices are then
fixed, and the convex programme that is left gives a plan, and the places for further tangents.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from baselines.progress import tell
from essm_env.errors import InputError
from essm_env.model.records import Floats, Ints

_GAP = 1e-7  # at which HiGHS stops
_CLOSED, _MOST_ROUNDS = 2e-5, 10  # for the tangents


class SolverError(InputError):
    """A solver gave up on a programme."""


class Matrices(NamedTuple):
    """Minimise linear @ x + diagonal @ x**2 / 2, where matrix @ x <= bounds."""

    linear: Floats
    diagonal: Floats
    matrix: Any
    bounds: Floats
    equalities: int  # So many first rows hold exactly.


def solve(
    problem: Matrices, choices: Ints, seconds: float, convex: Callable[[Matrices], Any]
) -> tuple[float, Floats]:
    """A lower bound, and the best variables found in about so many seconds.

    `convex` gives the least cost and the variables of a programme with no choices. Making a choice
    1 must never rule a plan out, so that there is a plan however little time there is.
    """
    deadline, has_squares = time.monotonic() + seconds, problem.diagonal.any()
    lower, upper, best = -np.inf, np.inf, None
    touching = [np.full(len(problem.linear), at) for at in (0.25, 0.5, 1.0)]
    if has_squares:
        lower, relaxed = convex(problem)[:2]
        touching.append(relaxed)
    for _ in range(_MOST_ROUNDS):
        tell("choosing each month's step")
        bound, found = _by_highs(problem, choices, touching, deadline - time.monotonic())
        lower = max(lower, bound)
        if found is None:
            break
        if not has_squares:
            return lower, found
        try:
            cost, found = convex(_fixing(problem, choices, found[choices].round()))[:2]
        except InputError:  # The steps leave no room at all, and the tangents' plan stands.
            cost = problem.linear @ found + problem.diagonal @ found**2 / 2
        touching.append(found)
        if cost < upper:
            upper, best = cost, found
        if upper - lower <= _CLOSED * abs(upper):
            break
    if best is None:
        bound, relaxed = convex(problem)[:2]
        best = convex(_fixing(problem, choices, 1.0 * (relaxed[choices] > 1e-6)))[1]
        lower = max(lower, bound)
    return lower, best


def _fixing(problem: Matrices, choices: Ints, values: Floats) -> Matrices:
    from scipy.sparse import eye_array, vstack

    picked = eye_array(len(problem.linear), format="csr")[choices]
    return problem._replace(
        matrix=vstack([picked, problem.matrix], "csc"),
        bounds=np.append(values, problem.bounds),
        equalities=problem.equalities + len(choices),
    )


def _by_highs(
    problem: Matrices, choices: Ints, touching: list[Floats], seconds: float
) -> tuple[float, Floats | None]:
    """The solver's bound, and its variables if it found any in time."""
    import cvxpy

    if seconds <= 0:
        return -np.inf, None
    x, rows, equal = cvxpy.Variable(len(problem.linear)), problem.matrix.tocsr(), problem.equalities
    cost: Any = problem.linear @ x
    constraints = [
        rows[:equal] @ x == problem.bounds[:equal],
        rows[equal:] @ x <= problem.bounds[equal:],
        x[choices] == cvxpy.Variable(len(choices), boolean=True),
    ]
    if len(squared := np.flatnonzero(problem.diagonal)):
        squares = cvxpy.Variable(len(squared), nonneg=True)
        cost += problem.diagonal[squared] / 2 @ squares
        for at in (point[squared] for point in touching):
            constraints.append(squares >= cvxpy.multiply(2 * at, x[squared]) - at**2)
    whole = cvxpy.Problem(cvxpy.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It warns of its time limit, which the bracket shows.
            whole.solve(cvxpy.HIGHS, time_limit=seconds, mip_rel_gap=_GAP)
    except cvxpy.SolverError:
        return -np.inf, None
    told = whole.solver_stats.extra_stats
    has_plan = x.value is not None and told.primal_solution_status == 2  # HiGHS's "feasible"
    return float(told.mip_dual_bound), np.asarray(x.value) if has_plan else None

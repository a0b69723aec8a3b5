"""Just enough algebra to write a sparse quadratic programme by its equations.

cvxpy does this job for any convex problem. But it takes several times as long to read ours as a
solver takes to solve it, and `mpc-lp` and `planner` pose a new one in every slot.
"""

from typing import Any, Literal

import numpy as np

from baselines.planners.programme import integer, simplex
from baselines.planners.programme.integer import Matrices, SolverError
from baselines.progress import tell
from essm_env.model.records import Floats, Ints

# Entries of a vector, their variables, and the coefficients: one for each, or one for all.
Term = tuple[Ints, Ints, Any]
# Clarabel's interior-point method solves to a hundred-millionth, which can certify a bound, or
# roughly, to a millionth, in half the time. The simplex method takes no squares, and is quicker
# still on a small programme.
Solver = Literal["exact", "rough", "simplex"]
_MANY_ROWS = 100_000  # Such a programme takes seconds.


class Linear:
    """A vector, each entry of which is a constant plus a weighted sum of variables."""

    __array_ufunc__ = None  # So that `array * linear` comes here, and not to NumPy.

    def __init__(self, constant: Floats, terms: tuple[Term, ...] = ()) -> None:
        self.constant, self.terms = constant, terms

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Any) -> "Linear":
        if isinstance(other, Linear):
            return Linear(self.constant + other.constant, self.terms + other.terms)
        return Linear(self.constant + other, self.terms)

    def __mul__(self, factor: Any) -> "Linear":
        each = isinstance(factor, np.ndarray) and factor.ndim > 0
        terms = tuple(
            (entries, variables, weights * (factor[entries] if each else factor))
            for entries, variables, weights in self.terms
        )
        return Linear(self.constant * factor, terms)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: Any) -> "Linear":
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> "Linear":
        return (-self).__add__(other)

    def __truediv__(self, divisor: Any) -> "Linear":
        return self.__mul__(1.0 / divisor)

    def summed(self, groups: Ints, count: int) -> "Linear":
        """`count` sums, to which entry i adds at `groups[i]`."""
        terms = tuple((groups[entries], *rest) for entries, *rest in self.terms)
        return Linear(np.bincount(groups, self.constant, count).astype(float), terms)  # type: ignore[arg-type]

    def at(self, solution: Floats) -> Floats:
        values = self.constant.copy()
        for entries, variables, weights in self.terms:
            values += np.bincount(entries, weights * solution[variables], len(values))
        return values


class Variables(Linear):
    """A vector of variables. Where `numbers` is -1 there is none, and the entry is 0."""

    def __init__(self, numbers: Ints) -> None:
        self.numbers, entries = numbers, np.flatnonzero(numbers >= 0)
        term = entries, numbers[entries], 1.0
        super().__init__(np.zeros(len(numbers)), (term,) if len(entries) else ())

    def __getitem__(self, index: Any) -> "Variables":
        return Variables(self.numbers[index])

    def previous(self, carries: Any = True) -> "Variables":
        """Each entry's predecessor. The first has none, and nor have those not in `carries`."""
        before = np.concatenate([[-1], self.numbers[:-1]])
        return Variables(np.where(carries, before, -1))


def _stacked(vectors: list[Linear]) -> tuple[Ints, Ints, Floats]:
    """The terms of vectors that stand end to end: entries, variables and coefficients."""
    entries, variables, weights, first = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)], 0
    for vector in vectors:
        for own, of_variables, factor in vector.terms:
            entries.append(first + own)
            variables.append(of_variables)
            weights.append(factor if isinstance(factor, np.ndarray) else np.full(len(own), factor))
        first += len(vector)
    return np.concatenate(entries), np.concatenate(variables), np.concatenate(weights)


class Programme:
    """Minimise a linear and a separable quadratic cost, under linear constraints."""

    def __init__(self) -> None:
        self._count = 0
        self._least: list[Floats] = []
        self._most: list[Floats] = []
        self._zero: list[Linear] = []
        self._nonnegative: list[Linear] = []
        self._costs: list[Linear] = []
        self._squares: list[tuple[Variables, Floats]] = []
        self._choices: list[Ints] = []

    def variables(self, count: int, most: Any = np.inf, signed: bool = False) -> Variables:
        """Variables from 0, or if `signed` from any number, up to `most`. If that is 0, none."""
        numbers, most = np.full(count, -1), np.zeros(count) + most
        exists = np.flatnonzero(most > 0)
        numbers[exists] = self._count + np.arange(len(exists))
        self._count += len(exists)
        self._least.append(np.full(len(exists), -np.inf if signed else 0.0))
        self._most.append(most[exists])
        return Variables(numbers)

    def choices(self, count: int) -> Variables:
        """Variables that are 0 or 1. `integer.py` says what they must be like."""
        made = self.variables(count, 1.0)
        self._choices.append(made.numbers)
        return made

    def at_most(self, smaller: Any, larger: Any) -> None:
        """Entry by entry. One with an infinite bound, or with no variable, is left out."""
        self._nonnegative.append(larger - smaller)

    def equal(self, left: Linear, right: Any) -> slice:
        """Returns where it stands among the shadow prices: the cost of one more in `right`."""
        first = sum(map(len, self._zero))
        self._zero.append(left - right)
        return slice(first, first + len(left))

    def pay(self, costs: Linear) -> None:
        self._costs.append(costs)

    def pay_squares(self, variables: Variables, weights: Floats) -> None:
        self._squares.append((variables, weights))

    def solve(self, how: Solver, seconds: float) -> tuple[float, Floats, Floats]:
        """The least cost, the variables' values for `Linear.at`, and the equalities' shadow prices.

        With choices it stops after about `seconds`, with a lower bound and no prices.
        """
        from scipy.sparse import csc_array

        count, constant = self._count, sum(float(cost.constant.sum()) for cost in self._costs)
        shadow_prices: Floats = np.zeros(sum(map(len, self._zero)))
        if not count:
            return constant, np.empty(0), shadow_prices
        linear = np.bincount(*_stacked(self._costs)[1:], count).astype(float)
        diagonal = np.zeros(count)
        for squared, weights in self._squares:
            for entries, variables, _ in squared.terms:
                diagonal[variables] += 2 * weights[entries]
        least, most = np.concatenate(self._least), np.concatenate(self._most)
        if how == "simplex":
            assert not self._choices
            assert not diagonal.any()
            vectors = self._zero + self._nonnegative
            constants = np.concatenate([vector.constant for vector in vectors])
            rows = simplex.Rows(*_stacked(vectors), constants, len(shadow_prices))
            cost, x, shadow_prices = simplex.solve(linear, least, most, rows)
            return cost + constant, x, shadow_prices

        every = Variables(np.arange(count))
        entries, columns, weights, bounds, kept = self._constraints(every - least, most - every)
        matrix = csc_array((-weights, (entries, columns)), (len(bounds), count))
        problem = Matrices(linear, diagonal, matrix, bounds, int(kept[: len(shadow_prices)].sum()))
        if self._choices:
            cost, x = integer.solve(problem, np.concatenate(self._choices), seconds, _by_clarabel)
        else:
            cost, x, prices = _by_clarabel(problem, how == "rough")
            shadow_prices[kept[: len(shadow_prices)]] = prices
        return cost + constant, x, shadow_prices

    def _constraints(self, *more: Linear) -> tuple[Ints, Ints, Floats, Floats, Any]:
        """The rows that say something, as a sparse matrix and constants, and which they are."""
        vectors = [*self._zero, *more, *self._nonnegative]
        rows, columns, weights = _stacked(vectors)
        bounds = np.concatenate([vector.constant for vector in vectors])
        used = np.isfinite(bounds[rows]) & (weights != 0)
        kept = np.bincount(rows[used], minlength=len(bounds)) > 0
        return (np.cumsum(kept) - 1)[rows[used]], columns[used], weights[used], bounds[kept], kept


def _by_clarabel(problem: Matrices, rough: bool = False) -> tuple[float, Floats, Any]:
    import clarabel
    from scipy.sparse import csc_array

    linear, diagonal, matrix, bounds, equalities = problem
    places, firsts = np.flatnonzero(diagonal), np.append(0, np.cumsum(diagonal != 0))
    hessian = csc_array((diagonal[places], places, firsts), (len(linear), len(linear)))
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(bounds) - equalities)]
    settings = clarabel.DefaultSettings()
    # Its other method takes several times as long on these programmes.
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    if rough:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-6
        settings.iterative_refinement_enable = settings.equilibrate_enable = False
    solver = clarabel.DefaultSolver(hessian, linear, matrix, bounds, cones, settings)
    if len(bounds) > _MANY_ROWS:
        solver.set_termination_callback(_tell_progress)
    found = solver.solve()
    if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise SolverError(f"Clarabel could not solve the programme ({found.status}).")
    return min(found.obj_val, found.obj_val_dual), np.array(found.x), found.z[:equalities]


def _tell_progress(info: Any) -> bool:
    tell(f"the solver's step {info.iterations}")
    return False  # It goes on.

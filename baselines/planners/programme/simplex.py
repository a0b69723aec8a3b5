"""A linear programme, solved by the dual simplex method of HiGHS.

The programme is small and is solved once, so HiGHS's own presolve would take longer than it saves.
`_tidy` does the part of that work that pays. Every solve starts afresh, so that an action never
depends on which programmes were solved before it.
"""

import threading
from typing import Any, NamedTuple

import numpy as np

from baselines.planners.programme.integer import SolverError
from essm_env.model.jit import kernel
from essm_env.model.records import Floats, Ints

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    # HiGHS refuses a number of `threads` that differs from that of an earlier solve in the process.
    "parallel": "off",
    "simplex_scale_strategy": 0,  # The programme comes in its own typical units.
    "simplex_dual_edge_weight_strategy": 0,
}
_LARGEST = 1e18  # HiGHS takes a larger bound for none.
_ROUNDING = 1e-10
_kept = threading.local()


class Rows(NamedTuple):
    """Each row is its constant plus some weighted variables. It is 0, or else at least 0."""

    row: Ints  # These three have an entry for each term.
    variable: Ints
    weight: Floats
    constant: Floats
    equalities: int  # So many first rows are 0.


class _Matrix(NamedTuple):
    """The rows that are kept, in the compressed form that HiGHS takes."""

    kept: Ints  # their numbers in `Rows`
    starts: Ints
    variable: Ints
    weight: Floats


def solve(costs: Floats, least: Floats, most: Floats, rows: Rows) -> tuple[float, Floats, Floats]:
    """The least cost, the variables, and the cost of one less in each equality's constant."""
    import highspy

    count, terms, order = len(rows.constant), len(rows.row), np.argsort(rows.row, kind="stable")
    integers: list[Any] = [np.empty(size, np.int32) for size in (count, count + 1, terms)]
    matrix, places = _Matrix._make([*integers, np.empty(terms)]), np.full(len(costs), -1)
    count = _tidy(rows, order, least, most, places, matrix)
    kept, terms = matrix.kept[:count], matrix.starts[count]
    lower, is_equality = -rows.constant[kept], kept < rows.equalities

    highs = _highs()
    sizes = len(costs), count, terms
    bounds = least, most, lower, np.where(is_equality, lower, np.inf)
    compressed = matrix.starts[: count + 1], matrix.variable[:terms], matrix.weight[:terms]
    form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0
    highs.passModel(*sizes, *form, costs, *bounds, *compressed, np.zeros(len(costs), np.int32))
    highs.run()
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise SolverError(
            f"HiGHS could not solve the programme ({highs.modelStatusToString(status)})."
        )
    found, prices = highs.getSolution(), np.zeros(rows.equalities)
    prices[kept[is_equality]] = found.row_dual[: np.count_nonzero(is_equality)]
    return highs.getObjectiveValue(), np.array(found.col_value), prices


def _highs() -> Any:
    """This thread's solver."""
    import highspy

    if not hasattr(_kept, "highs"):
        _kept.highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            _kept.highs.setOptionValue(name, value)
    return _kept.highs


@kernel
def _tidy(
    rows: Rows, order: Ints, least: Floats, most: Floats, places: Ints, matrix: _Matrix
) -> int:
    """Fill `matrix` from the terms in `order`, and return how many rows it has.

    Terms of one variable are added up, and a variable that is fixed joins the constant. An
    inequality with one variable becomes a bound on it, and one that the bounds ensure is left out.
    """
    kept, end, at = 0, 0, 0
    for row in range(len(rows.constant)):
        start = matrix.starts[kept] = end
        while at < len(order) and rows.row[order[at]] == row:
            variable, weight = rows.variable[order[at]], rows.weight[order[at]]
            if places[variable] < 0 and weight != 0.0:
                places[variable], matrix.variable[end], matrix.weight[end] = end, variable, weight
                end += 1
            elif weight != 0.0:
                matrix.weight[places[variable]] += weight
            at += 1
        terms, end, lowest = range(start, end), start, 0.0
        for term in terms:
            variable, weight = matrix.variable[term], matrix.weight[term]
            places[variable] = -1
            if least[variable] == most[variable]:
                rows.constant[row] += weight * least[variable]
            elif abs(weight) > 1e-12:
                matrix.variable[end], matrix.weight[end], end = variable, weight, end + 1
                lowest += weight * (least[variable] if weight > 0.0 else most[variable])

        is_inequality, constant = row >= rows.equalities, rows.constant[row]
        if end == start or (
            is_inequality and (constant > _LARGEST or constant + lowest > -_ROUNDING)
        ):
            end = start
        elif is_inequality and end == start + 1:
            variable, weight, end = matrix.variable[start], matrix.weight[start], start
            if weight > 0.0:
                least[variable] = min(-constant / weight, most[variable])
            else:
                most[variable] = max(-constant / weight, least[variable])
        else:
            matrix.kept[kept], kept = row, kept + 1
    matrix.starts[kept] = end
    return kept

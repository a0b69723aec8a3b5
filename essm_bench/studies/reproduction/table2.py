"""Our Table 2 beside the printed one, and the verdict on each of the paper's claims."""

from itertools import pairwise
from typing import Any

import numpy as np

from essm_bench.reporting.comparison import Comparison
from essm_bench.reporting.tables import Table
from essm_bench.scoring.summary import by_policy
from essm_bench.studies.reproduction.printed import MEASURES, METHODS, SHED_PERCENT, TABLE_2
from essm_env.model.records import Floats
from essm_env.scenarios.paper import TYPES

Figures = dict[str, dict[str, Floats]]  # by measure and method: the system's, then H1 to H10's
COLUMNS = ["system", *(f"H{i + 1}" for i in range(len(TYPES)))]
PRINTED: Figures = {
    measure: dict(zip(METHODS, np.array(rows, float), strict=True))
    for measure, rows in TABLE_2.items()
}


def measured(comparison: Comparison) -> Figures:
    figures: Figures = {measure: {} for measure in MEASURES}
    for method, results in by_policy(comparison.results).items():
        bill, load, solar, spilled = (
            np.mean([[np.mean(r[key]), *r[key]] for r in results], axis=0)
            for key in (
                "household_bills",
                "household_load_kwh",
                "household_solar_kwh",
                "household_spilled_kwh",
            )
        )
        figures["bill"][method] = bill * 30 * 24 / results[0]["slots"]
        figures["cost_per_kwh"][method] = bill / load
        figures["curtailment"][method] = 100 * spilled / solar
    return figures


def cells(ours: Figures) -> list[dict[str, Any]]:
    return [
        {
            "measure": measure,
            "method": method,
            "household": column,
            "ours": a,
            "printed": b,
            "difference": a - b,
        }
        for measure in MEASURES
        for method in METHODS
        for column, a, b in zip(
            COLUMNS, ours[measure][method], PRINTED[measure][method], strict=True
        )
    ]


def side_by_side(ours: Figures, measure: str) -> Table:
    decimals, rows = 4 if measure == "cost_per_kwh" else 2, []
    for method in METHODS:
        a, b = ours[measure][method], PRINTED[measure][method]
        for label, values, sign in (
            (method, a, ""),
            ("    printed", b, ""),
            ("    difference", a - b, "+"),
        ):
            rows.append([label, *(f"{value:{sign}z.{decimals}f}" for value in values)])
    return Table(["", *COLUMNS], rows, MEASURES[measure])


def type_savings(figures: Figures, method: str) -> list[float]:
    """The bill saved by types I, II and III, in percent."""
    bill, alone = figures["bill"][method][1:], figures["bill"]["no-battery"][1:]
    return [100 * (1 - bill[kind == TYPES].sum() / alone[kind == TYPES].sum()) for kind in range(3)]


def claims(ours: Figures, comparison: Comparison) -> Table:
    rows = []

    def claim(what: str, found: str, printed: str, test: str, holds: Any) -> None:
        rows.append([what, found, printed, test, "yes" if holds else "NO"])

    def near(what: str, found: float, printed: float, points: float) -> None:
        claim(
            what,
            f"{found:.2f}%",
            f"{printed:.2f}%",
            f"±{points} points",
            abs(found - printed) <= points,
        )

    for method, tolerance in zip(METHODS, (1.5, 4, 5, 4, 5), strict=True):
        a, b = ours["bill"][method][0], PRINTED["bill"][method][0]
        off = 100 * (a / b - 1)
        claim(
            f"{method}: bill",
            f"{a:.2f} ({off:+z.1f}%)",
            f"{b:.2f}",
            f"±{tolerance}%",
            abs(off) <= tolerance,
        )
    for method in METHODS:
        near(
            f"{method}: curtailed",
            ours["curtailment"][method][0],
            PRINTED["curtailment"][method][0],
            2,
        )
    for method in ("credit", "proportional"):
        shed = 100 * float(
            np.mean([result["shed_rate"] for result in by_policy(comparison.results)[method]])
        )
        near(f"{method}: load shed", shed, SHED_PERCENT, 2)
    order = ["credit", "private", "greedy-no-shed", "no-battery"]
    a, b = ([figures["bill"][method][0] for method in order] for figures in (ours, PRINTED))
    found, printed = ("<".join(f"{bill:.0f}" for bill in bills) for bills in (a, b))
    claim("credit<private<greedy<none", found, printed, "in order", sorted(a) == a)
    for method, sign, test in (("credit", 1, "rising"), ("proportional", -1, "falling")):
        a, b = type_savings(ours, method), type_savings(PRINTED, method)
        found, printed = ("/".join(f"{saving:.1f}" for saving in savings) for savings in (a, b))
        claim(
            f"{method}: % saved, I/II/III",
            found,
            printed,
            test,
            all(sign * (y - x) > 0 for x, y in pairwise(a)),
        )
    return Table(["", "ours", "printed", "test", "holds"], rows)

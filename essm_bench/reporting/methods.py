"""A comparison by method, where a method may have several training seeds."""

from statistics import median
from typing import Any

from essm_bench.reporting.tables import Table, amount, marked, percent
from essm_bench.scoring.aggregates import Savings, interquartile_mean, savings_in
from essm_bench.scoring.summary import Scores, by_policy, summarise


def policies_by_method(comparison: Scores) -> dict[str, list[str]]:
    """Each method's labels in the results. A policy that is in no group is a method by itself."""
    groups: dict[str, list[str]] = comparison.setting.get("training_seeds", {})
    grouped = {label for labels in groups.values() for label in labels}
    return groups | {
        label: [label] for label in by_policy(comparison.results) if label not in grouped
    }


def savings_by_method(comparison: Scores) -> dict[str, Savings | None]:
    results = by_policy(comparison.results)
    return {
        method: savings_in([results[label] for label in labels])
        for method, labels in policies_by_method(comparison).items()
    }


def summarise_methods(comparison: Scores) -> list[dict[str, Any]]:
    """A row for each method, with the lowest median cost first."""
    summary = {row["policy"]: row for row in summarise(comparison)}
    rows, savings = [], savings_by_method(comparison)
    for method, labels in policies_by_method(comparison).items():
        runs = [summary[label] for label in labels]
        row = {"policy": method, "training_seeds": len(runs)}
        for key in ("total_cost", "gap_to_oracle"):
            values = [run[key] for run in runs]
            for end, figure in (("", median), ("_low", min), ("_high", max)):
                row[key + end] = None if None in values else figure(values)
        own = savings[method]
        iqm = (None,) * 3 if own is None else interquartile_mean([own])
        row |= dict(zip(("iqm", "iqm_low", "iqm_high"), iqm, strict=True))
        rows.append(row | {"saw_future": any(run["saw_future"] for run in runs)})
    return sorted(rows, key=lambda row: row["total_cost"])


def table(comparison: Scores) -> Table:
    summary = summarise_methods(comparison)

    def with_ends(row: dict[str, Any], key: str, decimals: int) -> str:
        value, low, high = (
            percent(row[key + end], None, decimals) for end in ("", "_low", "_high")
        )
        return value if low == high else f"{value} ({low} to {high})"

    rows = [
        [
            marked(row),
            str(row["training_seeds"]),
            amount(row["total_cost"], like=summary[0]["total_cost"]),
            with_ends(row, "gap_to_oracle", 2),
            with_ends(row, "iqm", 1),
        ]
        for row in summary
    ]
    headers = ["method", "runs", "total cost", "above the optimum", "share of the saving"]
    title = (
        "Costs are the median of a method's runs, with their range. The share of the possible "
        "saving is their interquartile mean, with its 95% interval"
    )
    return Table(headers, rows, title)

"""A comparison's results: means and intervals over the seeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from essm_env.observed.metrics import device_keys

_AVERAGED = (
    "total_cost",
    "bill",
    "discomfort",
    "cost_per_kwh",
    "curtailment_rate",
    "export_rate",
    "unserved_kwh",
    "drawn_kwh",
    "shed_rate",
    "qos_margin",
    "peak_import_kw",
    "co2_kg",
    "leftover_value",
)
_WITH_A_FEATURE = ("local_kwh", "sold_kwh", "peak_charge", "fixed_charge", "car_kwh")


def mean_and_interval(values: Sequence[Any] | Any) -> tuple[float | None, float | None]:
    """The mean, and half the width of its 95% interval by Student's t."""
    from scipy.special import stdtrit

    if any(value is None for value in values):
        return None, None
    count = len(values)
    half = stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / count**0.5 if count > 1 else None
    return float(np.mean(values)), None if half is None else float(half)


def ratio_and_interval(parts: Any, wholes: Any) -> tuple[float, float | None]:
    """The mean part over the mean whole, and half of its 95% interval.

    The mean whole is itself an estimate, so the interval is that of each part's departure from the
    ratio times its own whole.
    """
    parts, wholes = np.asarray(parts), np.asarray(wholes)
    ratio = float(parts.mean() / wholes.mean())
    return ratio, mean_and_interval((parts - ratio * wholes) / wholes.mean())[1]


@dataclass(frozen=True)
class Scores:
    """A comparison as plain data. `Comparison` adds the ways to show and store it."""

    results: list[dict[str, Any]]
    setting: dict[str, Any]
    notes: list[str]


def of_devices(setting: dict[str, Any]) -> list[str]:
    """The keys that results have for the devices of a comparison."""
    return device_keys(setting.get("devices") or ())


def by_policy(results: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    groups: dict[str, list[dict[str, Any]]] = {}
    for result in results:
        groups.setdefault(result["policy"], []).append(result)
    return groups


def summarise(comparison: Scores) -> list[dict[str, Any]]:
    summary = []
    for policy, results in by_policy(comparison.results).items():
        row: dict[str, Any] = {"policy": policy, "seeds": len(results)}
        further = (*_WITH_A_FEATURE, *of_devices(comparison.setting))
        for key in (*_AVERAGED, *(key for key in further if key in results[0])):
            row[key], row[f"{key}_ci"] = mean_and_interval([result.get(key) for result in results])
        saw = [result.get("saw_future") for result in results]  # Earlier releases did not say.
        row["saw_future"] = None if None in saw else any(saw)
        row |= _against_the_optimum(results)
        for kind in ("printed", "corrected"):
            row[f"bound_{kind}"], _ = mean_and_interval([r[f"bound_{kind}"] for r in results])
            within = [result[f"within_bound_{kind}"] for result in results]
            row[f"seeds_within_bound_{kind}"] = None if None in within else sum(within)
        summary.append(row)
    return sorted(summary, key=lambda row: row["total_cost"])


def _against_the_optimum(results: list[dict[str, Any]]) -> dict[str, float | None]:
    """Each seed is paired with its own optimum, which takes the episodes' spread out."""
    cost, optimum, idle = (
        np.array([result.get(key) for result in results], float)
        for key in ("total_cost", "optimum", "no_battery_cost")
    )
    figures: dict[str, float | None] = {}
    for key, parts, wholes in (
        ("gap_to_oracle", cost - optimum, optimum * np.sign(optimum.mean())),
        ("saving_captured", idle - cost, idle - optimum),
    ):
        known = any(result.get(key) is not None for result in results) and wholes.mean() > 0
        figures[key], figures[f"{key}_ci"] = (
            ratio_and_interval(parts, wholes) if known else (None, None)
        )
    return figures

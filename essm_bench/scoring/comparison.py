"""A comparison's results: their statistics, and their JSON and CSV files."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from essm_env.errors import InputError, check_choice
from essm_env.files import check_version, write_whole

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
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


class Difference(NamedTuple):
    mean: float
    ci: float | None  # half of the 95% interval; None with one seed


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns.

    Attributes:
        results: A dict for each policy and seed.
        setting: The scenario and the options that they were played under.
        notes: What a reader of the figures should know.
    """

    results: list[dict[str, Any]]
    setting: dict[str, Any]
    notes: list[str]

    def summary(self) -> "pd.DataFrame":
        """A row for each policy, cheapest first. Each `x_ci` is half of x's 95% interval."""
        import pandas as pd

        return pd.DataFrame(summarise(self)).set_index("policy")

    def difference(self, a: str, b: str, *, leftover: bool = False) -> Difference:
        """The cost of `a` less that of `b`, paired by seed: the mean, and half its 95% interval.

        With `leftover`, each cost is less its `leftover_value`.
        """
        groups, costs = by_policy(self.results), []
        for label in (a, b):
            check_choice("policy", label, groups)
            if leftover and any("leftover_value" not in row for row in groups[label]):
                raise InputError("These results have no leftover_value. Compare again.")
            costs.append(
                {
                    row["seed"]: row["total_cost"] - (row["leftover_value"] if leftover else 0)
                    for row in groups[label]
                }
            )
        if costs[0].keys() != costs[1].keys():
            raise InputError(f"{a!r} and {b!r} were not played on the same seeds.")
        paired = [cost - costs[1][seed] for seed, cost in costs[0].items()]
        return Difference(float(np.mean(paired)), mean_and_interval(paired)[1])

    def _repr_html_(self) -> str:
        from essm_bench.reporting.page import notebook_html  # Reporting builds on this module.

        return notebook_html(self)

    def to_json(self, path: str | Path) -> None:
        write_json(path, vars(self) | {"summary": summarise(self)})

    def to_csv(self, path: str | Path) -> None:
        """A row for each policy and seed, with a column for each household's bill."""
        rows = []
        for result in self.results:
            bills = {
                f"bill_household_{i}": bill for i, bill in enumerate(result["household_bills"])
            }
            transfers = enumerate(result.get("household_transfers", ()))
            bills |= {f"transfer_household_{i}": transfer for i, transfer in transfers}
            unserved = enumerate(result.get("household_unserved_kwh", ()))
            bills |= {f"unserved_household_{i}": kwh for i, kwh in unserved}
            rows.append({k: v for k, v in result.items() if not isinstance(v, list)} | bills)
        write_csv(path, rows)

    @classmethod
    def from_json(cls, path: str | Path) -> "Comparison":
        stored = cls(*read_json(path, "a comparison", "results", "setting", "notes"))
        for number, result in enumerate(stored.results, start=1):
            cost = result.get("total_cost") if isinstance(result, dict) else None
            if not isinstance(cost, int | float) or not np.isfinite(cost):
                raise InputError(f"{path}: result {number} needs a total_cost, and has {cost!r}.")
        return stored


def by_policy(results: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    groups: dict[str, list[dict[str, Any]]] = {}
    for result in results:
        groups.setdefault(result["policy"], []).append(result)
    return groups


def summarise(comparison: Comparison) -> list[dict[str, Any]]:
    summary = []
    for policy, results in by_policy(comparison.results).items():
        row: dict[str, Any] = {"policy": policy, "seeds": len(results)}
        for key in _AVERAGED:
            row[key], row[f"{key}_ci"] = mean_and_interval([result.get(key) for result in results])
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


def read_json(path: str | Path, what: str, *keys: str) -> list[Any]:
    try:
        document = json.loads(Path(path).read_bytes())
        check_version(path, document, FORMAT_VERSION)
        return [document[key] for key in keys]
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RecursionError) as error:
        raise InputError(f"Cannot read {what} from {path}: {error!r}.") from error


def write_json(path: str | Path, document: Mapping[str, Any]) -> None:
    write_whole(path, json.dumps({"format_version": FORMAT_VERSION, **document}, indent=1) + "\n")


def write_csv(path: str | Path, rows: Iterable[Mapping[str, Any]]) -> None:
    rows = [{**row, "format_version": FORMAT_VERSION} for row in rows]
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0])
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
    write_whole(path, text.getvalue())


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets its mark for plain text."""
    runs = isinstance(value, str) and (
        value.lstrip()[:1] in set("=+-@") or value[:1] in set("\t\r")
    )
    return f"'{value}" if runs else value

"""What `compare` returns: its results as a DataFrame, in a notebook, and in files."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from essm_bench.reporting import markup, methods
from essm_bench.reporting.page import notebook_tables
from essm_bench.reporting.tables import describe, footnotes, ranking
from essm_bench.scoring.aggregates import Estimate, probability_of_improvement
from essm_bench.scoring.stored import read_json, write_csv, write_json
from essm_bench.scoring.summary import Scores, by_policy, mean_and_interval, of_devices, summarise
from essm_env.errors import InputError, check_choice
from essm_env.files import write_whole

if TYPE_CHECKING:
    import pandas as pd


# The CSV's columns for each household, and the keys that they come from where a result has them.
_BY_HOUSEHOLD = {
    "bill": "household_bills",
    "transfer": "household_transfers",
    "unserved": "household_unserved_kwh",
    "from_neighbours": "household_from_neighbours_kwh",
    "to_neighbours": "household_to_neighbours_kwh",
    "sold": "household_sold_kwh",
    "peak_charge": "household_peak_charges",
    "car_kwh": "household_car_kwh",
}


class Difference(NamedTuple):
    mean: float
    ci: float | None  # half of the 95% interval; None with one seed


@dataclass(frozen=True)
class Comparison(Scores):
    """What `compare` returns.

    Attributes:
        results: A dict for each policy and seed.
        setting: The scenario and the options that they were played under.
        notes: What a reader of the figures should know.
    """

    def summary(self) -> "pd.DataFrame":
        """A row for each policy, cheapest first. Each `x_ci` is half of x's 95% interval."""
        import pandas as pd

        return pd.DataFrame(summarise(self)).set_index("policy")

    def difference(self, a: str, b: str, *, leftover: bool = False) -> Difference:
        """The cost of `a` less that of `b`, seed by seed: the mean, and half its 95% interval.

        With `leftover`, the value of the charge left at the end is taken off each cost.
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

    def by_method(self) -> "pd.DataFrame":
        """A row for each method, with the median, lowest and highest of its training seeds.

        `iqm` is the interquartile mean of their shares of the possible saving, and `iqm_low` and
        `iqm_high` end its 95% interval.
        """
        import pandas as pd

        return pd.DataFrame(methods.summarise_methods(self)).set_index("policy")

    def probability_of_improvement(self, a: str, b: str) -> Estimate:
        """That a training seed of the method `a` costs less than one of `b`.

        It returns the `value`, and the `low` and `high` ends of its 95% interval.
        """
        savings = methods.savings_by_method(self)
        for label in (a, b):
            check_choice("method", label, savings)
        if (one := savings[a]) is None or (other := savings[b]) is None:
            raise InputError("That needs the optimum, and an optimum that saves something.")
        return probability_of_improvement([one], [other])

    def _repr_html_(self) -> str:
        table = methods.table(self) if "training_seeds" in self.setting else ranking(self)
        titled = table._replace(title=f"{describe(self)}. {table.title}")
        return notebook_tables(titled, footnotes(self))

    def to_json(self, path: str | Path) -> None:
        """Write the results, the summary, the setting and the notes."""
        write_json(path, vars(self) | {"summary": summarise(self)})

    def to_csv(self, path: str | Path) -> None:
        """Write a row for each policy and seed, with columns for each home's bill and trade."""
        rows, of_each = [], {key: f"household_{key}" for key in of_devices(self.setting)}
        for result in self.results:
            row = {key: value for key, value in result.items() if not isinstance(value, list)}
            for name, key in (_BY_HOUSEHOLD | of_each).items():
                row |= {f"{name}_household_{i}": one for i, one in enumerate(result.get(key, ()))}
            rows.append(row)
        write_csv(path, rows)

    def to_latex(self, path: str | Path) -> None:
        """Write the table of methods, for a document that loads the package booktabs."""
        caption = f"The scenario is {describe(self)}."
        write_whole(path, markup.latex([methods.table(self)], caption, footnotes(self)))

    @classmethod
    def from_json(cls, path: str | Path) -> "Comparison":
        """Read what `to_json` or `essm compare --json` wrote, in this or an earlier release."""
        stored = cls(*read_json(path, "a comparison", "results", "setting", "notes"))
        for number, result in enumerate(stored.results, start=1):
            cost = result.get("total_cost") if isinstance(result, dict) else None
            if not isinstance(cost, int | float) or not np.isfinite(cost):
                raise InputError(f"{path}: result {number} needs a total_cost, and has {cost!r}.")
        return stored

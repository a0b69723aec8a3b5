"""What `benchmark` returns: its results as a DataFrame, in a notebook, and in files."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from essm_bench.reporting import benchmark_tables, markup
from essm_bench.reporting.page import notebook_tables
from essm_bench.scoring.aggregates import Estimate, Savings, probability_of_improvement
from essm_bench.scoring.stored import read_json, write_json
from essm_env.errors import InputError, check_choice
from essm_env.files import write_whole

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Benchmark:
    """What `benchmark` returns.

    Attributes:
        protocol: The protocol's number.
        essm_version: The release that played it.
        scenarios: A dict for each scenario that was played, by its name.
        policies: A dict for each method, with its figures in each of its `scenarios`.
        notes: What a reader of the figures should know.
    """

    protocol: int
    essm_version: str
    scenarios: dict[str, dict[str, Any]]
    policies: list[dict[str, Any]]
    notes: list[str]

    def summary(self) -> "pd.DataFrame":
        """A row for each method and scenario, with the medians of its training seeds."""
        import pandas as pd

        rows = [
            {"policy": row["policy"], "scenario": name, "training_seeds": len(cell["runs"])}
            | {key: cell[key]["median"] for key in benchmark_tables.FIGURES}
            for row in self.policies
            for name, cell in row["scenarios"].items()
        ]
        return pd.DataFrame(rows).set_index(["policy", "scenario"])

    def probability_of_improvement(self, a: str, b: str) -> Estimate:
        """That a run of `a` costs less than one of `b`, in a scenario that both play.

        It returns the `value`, and the `low` and `high` ends of its 95% interval.
        """
        cells = {row["policy"]: row["scenarios"] for row in self.policies}
        for label in (a, b):
            check_choice("policy", label, cells)
        if not (shared := [name for name in cells[a] if name in cells[b]]):
            raise InputError(f"{a!r} and {b!r} have played no scenario in common.")
        if any("possible_savings" not in self.scenarios[name] for name in shared):
            raise InputError(
                f"essm {self.essm_version} stored no figures for single episodes. Run the "
                "benchmark again."
            )
        one, other = (
            [savings_of(self.scenarios[name], cells[label][name]) for name in shared]
            for label in (a, b)
        )
        return probability_of_improvement(one, other)

    def to_json(self, path: str | Path) -> None:
        """Write every figure."""
        write_json(path, vars(self))

    def to_markdown(self, path: str | Path) -> None:
        """Write the tables and the notes."""
        write_whole(path, markup.markdown(*self._shown(), self.notes))

    def to_latex(self, path: str | Path) -> None:
        """Write the tables, for a document that loads the package booktabs."""
        write_whole(path, markup.latex(*self._shown(), self.notes))

    @classmethod
    def from_json(cls, path: str | Path) -> "Benchmark":
        """Read what `to_json` or `essm benchmark --json` wrote, in this or an earlier release."""
        keys = "protocol", "essm_version", "scenarios", "policies", "notes"
        return cls(*read_json(path, "a benchmark", *keys))

    def _shown(self) -> tuple[list[Any], str]:
        return benchmark_tables.tables(vars(self)), benchmark_tables.caption(vars(self))

    def _repr_html_(self) -> str:
        (*first, last), caption = self._shown()
        shown = [notebook_tables(table, ()) for table in first]
        return "".join([*shown, notebook_tables(last, [caption, *self.notes])])


def savings_of(scenario: dict[str, Any], cell: dict[str, Any]) -> Savings:
    """A method's in one scenario, from what a benchmark stores of each."""
    captured = [run["savings"] for run in cell["runs"]]
    return Savings(np.array(captured), np.array(scenario["possible_savings"]))

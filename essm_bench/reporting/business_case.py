"""What `size` returns: its verdict, its file and its page."""

import json
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING

from essm_bench.reporting import board
from essm_bench.reporting import business_text as text
from essm_bench.reporting.page import notebook_tables
from essm_bench.scoring.stored import read_json, write_json
from essm_env.errors import InputError
from essm_env.files import write_whole

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class BusinessCase(text.Figures):
    """What `size` returns. Money is for one year, except outlays and net present values.

    Attributes:
        best: The size that earns the most or, if none pays, that comes nearest.
        sizes: A dict for each size that was tried. It is `estimated` if the policy did not play it.
        sources: The steps from today's bills to those with the best size, and what each saves.
        households: Each one's bill today, without the battery and with it.
        what_ifs: The verdict under other prices, tariffs and discount rates.
        finance: The prices that were given.
        setting: The scenario and the options that it was played under.
        notes: What a reader of the figures should know.
        guesses: All that was guessed or mended in reading the data.
        months: For each month of the data, the `bill`, the `peak_kw` and the `demand_charges`
            `today`, `without_battery` and `with_battery`.
        cash_flow: What the best size saves in each year of its life, less its upkeep.
    """

    @property
    def verdict(self) -> str:
        """Whether a battery pays, in two sentences."""
        return text.verdict(self)

    @property
    def decision(self) -> str:
        """Which is best of doing nothing, smart control alone and a battery, and by how much."""
        return board.decision(self)

    def summary(self) -> "pd.DataFrame":
        """A row for each size that was tried."""
        import pandas as pd

        return pd.DataFrame(self.sizes).set_index(["capacity", "power_kw"])

    def to_json(self, path: str | Path) -> None:
        """Write every figure."""
        # Users' numbers may be NumPy's, which JSON does not know.
        plain = json.loads(json.dumps(vars(self), default=lambda number: number.item()))
        write_json(path, {"verdict": self.verdict, "decision": self.decision} | plain)

    def to_html(self, path: str | Path) -> None:
        """Write a page that a board can read and print."""
        from essm_bench.reporting.business_page import page  # It brings matplotlib.

        write_whole(path, page(self))

    @classmethod
    def from_json(cls, path: str | Path) -> "BusinessCase":
        """Read what `to_json` or `essm size --json` wrote."""
        names = [field.name for field in fields(cls)]
        later = {field.name: [] for field in fields(cls) if field.default_factory is not MISSING}  # type: ignore[var-annotated]
        case = cls(*read_json(path, "a business case", *names, **later))
        try:
            text.verdict(case), text.describe(case), text.sections(case), board.decision(case)
        except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
            raise InputError(f"Cannot read a business case from {path}: {error!r}.") from error
        return case

    def _repr_html_(self) -> str:
        table = text.by_size(self).table._replace(title=self.verdict)
        return notebook_tables(table, [*self.notes, *self.guesses])

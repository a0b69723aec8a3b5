"""What `bills` returns: its tables, its file and its page."""

from dataclasses import dataclass, field
from itertools import chain, groupby
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from essm_bench.reporting import statements as members
from essm_bench.reporting.page import Page, notebook_tables
from essm_bench.reporting.statements import Statement, money
from essm_bench.reporting.tables import Table
from essm_bench.scoring.statements import in_cents
from essm_bench.scoring.stored import write_csv
from essm_env.files import write_whole

if TYPE_CHECKING:
    import pandas as pd

KEY = (
    "A demand is the one that is billed, and its times are the starts of the intervals that set "
    "it, on the local clock. A part of a month is charged pro rata."
)


class Item(NamedTuple):
    month: str
    item: str
    quantity: float
    unit: str
    set_at: str
    amount: float


@dataclass(frozen=True)
class Bills:
    """What `bills` returns.

    Attributes:
        scenario: Its name.
        policy: Its label.
        currency: The scenario's.
        items: Each line of each month: `month`, `item`, `quantity`, `unit`, `set_at` and `amount`.
        notes: What a reader of the figures should know.
        statements: One for each month and member, with `month`, `household`, `lines`, `total`,
            and what it would have paid `alone` and `with_no_control`. Their amounts are in whole
            cents, and sum to each month's bill.
    """

    scenario: str
    policy: str
    currency: str
    items: list[Item]
    notes: list[str]
    statements: list[Statement] = field(default_factory=list, repr=False)

    @property
    def total(self) -> float:
        """Of all months."""
        return sum(item.amount for item in self.items)

    def summary(self) -> "pd.DataFrame":
        """A row for each item of each month."""
        import pandas as pd

        return pd.DataFrame(self.items)

    def to_csv(self, path: str | Path) -> None:
        """Write the same rows."""
        write_csv(path, [item._asdict() for item in self.items])

    def by_household(self) -> "pd.DataFrame":
        """A row for each line of each statement."""
        import pandas as pd

        return pd.DataFrame(members.rows(self.statements))

    def to_html(self, path: str | Path) -> None:
        """Write a page with every month's bill, and then each member's statements."""
        page = Page(f"Bills of {self.scenario}")
        page.lead(headline(self))
        page.table(by_item(self))
        page.heading("Month by month")
        page.paragraph(KEY)
        page.table(by_month(self))
        for note in self.notes:
            page.small_print(note)
        if self.statements:
            page.heading("Who pays what")
            page.paragraph(members.worse_off(self.statements))
            page.table(members.overview(self.statements))
            page.small_print(members.KEY)
            members.add_to(page, self.statements, self.currency)
        write_whole(path, page.html())

    def _repr_html_(self) -> str:
        return notebook_tables(by_month(self)._replace(title=headline(self)), [KEY, *self.notes])


def _months(bills: Bills) -> list[list[Item]]:
    """Each month's items in whole cents, as they are billed, so that all that is shown sums."""
    months = [list(items) for _, items in groupby(bills.items, lambda item: item.month)]
    rounded = (in_cents(np.array([item.amount for item in items])) for items in months)
    return [
        [item._replace(amount=amount) for item, amount in zip(items, amounts, strict=True)]
        for items, amounts in zip(months, rounded, strict=True)
    ]


def headline(bills: Bills) -> str:
    first, last = bills.items[0].month, bills.items[-1].month
    months = f"{first} to {last}" if first != last else first
    total = f"{by_item(bills).rows[-1][-1]} {bills.currency}".strip()
    usual = {"follow": "With loyal households", "no-battery": "With no battery"}
    how = usual.get(bills.policy, f'With the controller "{bills.policy}"')
    return f"{how}, the bills of {bills.scenario} for {months} come to {total}."


def by_item(bills: Bills) -> Table:
    sums: dict[str, float] = {}
    for item in chain(*_months(bills)):
        sums[item.item] = sums.get(item.item, 0.0) + item.amount
    rows = [
        [name, money(amount)] for name, amount in (*sums.items(), ("Total", sum(sums.values())))
    ]
    return Table(["all months", "amount"], rows)


def by_month(bills: Bills) -> Table:
    rows = []
    for items in _months(bills):
        for item in items:
            quantity, times = f"{item.quantity:,.2f} {item.unit}", item.set_at.split(", ")
            rows.append([f"{item.month}  {item.item}", quantity, times[0], money(item.amount)])
            rows += [["", "", time, ""] for time in times[1:]]
        rows.append([f"{items[0].month}  Total", "", "", money(sum(item.amount for item in items))])
    return Table(["month and item", "quantity", "set at", "amount"], rows)

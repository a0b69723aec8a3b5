"""Deciding whether the day or the month comes first in a table's dates."""

import re

import numpy as np

from essm_env.data.options import DateOrder, ReadOptions
from essm_env.data.spelling.numbers import Cells, Floats
from essm_env.data.stage1_cells.table import Table
from essm_env.errors import InputError


class DateOrderError(InputError):
    """The file alone does not say whether the day or the month comes first."""


def choose_order(
    days: dict[DateOrder, Floats], table: Table, dates: Cells, options: ReadOptions
) -> tuple[DateOrder, list[str]]:
    """The order that makes the most dates possible and, among equals, consecutive."""
    if len(days) == 1:
        return next(iter(days)), []
    if options.date_order:
        return options.date_order if options.date_order in days else "dmy", []
    possible = {order: np.isfinite(days[order]).sum() for order in days}
    orders = [order for order in days if possible[order] == max(possible.values())]
    if "ymd" in orders and len(orders) > 1 and "-" not in dates[0]:
        orders.remove("ymd")  # 31/01/24 and 31.01.24 are not written year first
    if "dmy" in orders and re.match(r"\d+\. ?\d+\.", dates[0]):
        orders = ["dmy"]  # no country puts the month first between dots
    head = " ".join(cell for row in table.head for cell in row).lower()
    for order, pattern in (("dmy", r"(dd|tt|jj)\W(mm)\W[yja]"), ("mdy", r"mm\Wdd\Wy")):
        if order in orders and re.search(pattern, head):
            orders = [o for o in orders if o == order]
    if len(orders) == 1:
        return orders[0], []
    example = int(np.isfinite(days[orders[0]]).argmax())
    choice = options.spell("date_order", *orders)
    steps = {order: np.diff(np.unique(days[order][np.isfinite(days[order])])) for order in orders}
    consecutive = [o for o in orders if len(steps[o]) and np.mean(steps[o] == 1) > 0.5]
    # The firsts of January, February and March are also three days running.
    many_a_day = len(table.columns) > 23 or len(table.rows) > 2 * len(steps[orders[0]]) + 4
    if len(consecutive) == 1 and many_a_day:
        note = f"Dates read as {consecutive[0]}, which alone makes the days consecutive ({choice})."
        return consecutive[0], [note]
    raise DateOrderError(
        f"{table.label}, row {table.rows[example]}: the order of day and month in "
        f"{dates[example]!r} is ambiguous. Settle it with {choice}."
    )

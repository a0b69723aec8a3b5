"""Deciding whether the day or the month comes first in a table's dates."""

import re

import numpy as np

from essm_env.data.options import DateOrder, OpenQuestionError, ReadOptions
from essm_env.data.spelling.numbers import Cells, Floats
from essm_env.data.stage1_cells.table import Table

_PATTERNS = (("dmy", r"(dd|tt|jj)\W(mm)\W[yja]"), ("mdy", r"mm\Wdd\Wy"))


def choose_order(
    days: dict[DateOrder, Floats], table: Table, dates: Cells, options: ReadOptions
) -> tuple[DateOrder, list[str]]:
    """The order that makes the most dates possible and, among equals, consecutive."""
    if len(days) == 1:
        return next(iter(days)), []
    head = " ".join(cell for row in table.head for cell in row).lower()
    stated = [order for order, pattern in _PATTERNS if re.search(pattern, head)]
    if given := options.date_order:
        warning = f"The file's dates say {''.join(stated[:1])}, but are read as {given}."
        return given if given in days else "dmy", [warning] * (bool(stated) and given not in stated)
    possible = {order: np.isfinite(days[order]).sum() for order in days}
    orders = [order for order in days if possible[order] == max(possible.values())]
    if "ymd" in orders and len(orders) > 1 and "-" not in dates[0]:
        orders.remove("ymd")  # 31/01/24 and 31.01.24 are not written year first
    if "dmy" in orders and re.match(r"\d+\. ?\d+\.", dates[0]):
        orders = ["dmy"]  # no country puts the month first between dots
    orders = [order for order in orders if order in stated][:1] or orders
    if len(orders) == 1:
        return orders[0], []
    example = int(np.isfinite(days[orders[0]]).argmax())
    steps = {order: np.diff(np.unique(days[order][np.isfinite(days[order])])) for order in orders}
    shares = {order: np.mean(steps[order] == 1) for order in orders if len(steps[order])}
    consecutive = [o for o, share in shares.items() if 0.5 < share == max(shares.values())]
    # The firsts of January, February and March are also three days running.
    many_a_day = len(table.columns) > 23 or len(table.rows) > 2 * len(steps[orders[0]]) + 4
    if len(consecutive) == 1 and many_a_day:
        other = options.spell("date_order", next(o for o in orders if o not in consecutive))
        note = f"Dates are read as {consecutive[0]}, which makes the days consecutive."
        return consecutive[0], [f"{note} If that is wrong, give {other}."]
    where = f"{table.label}, row {table.rows[example]}"
    fault = f"the order of day and month in {dates[example]!r} is ambiguous"
    raise OpenQuestionError(f"{where}: {fault}.", "date_order", *orders)

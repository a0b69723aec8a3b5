"""Members' statements, as data, as tables and as a page to print."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from essm_bench.reporting.page import Page
from essm_bench.reporting.tables import Table

KEY = (
    '"Alone" is on a meter of its own, and "with no control" is behind the community\'s meters. '
    "Both are with no battery, with every car charged on arrival, and with its share of any common "
    "things. The price of buying the battery is in no statement."
)
_MOST_NAMED = 8


class Line(NamedTuple):
    item: str
    quantity: float | None
    unit: str
    why: str
    amount: float  # in whole cents


class Statement(NamedTuple):
    month: str
    household: str
    lines: list[Line]
    alone: float
    with_no_control: float

    @property
    def total(self) -> float:
        return round(sum(line.amount for line in self.lines), 2)


def money(amount: float) -> str:
    return f"{amount:z,.2f}"


def rows(statements: list[Statement]) -> Iterator[dict[str, Any]]:
    """One for each line. What would have been paid stands on a statement's first, so all sum."""
    for statement in statements:
        for at, line in enumerate(statement.lines):
            others = {key: None if at else getattr(statement, key) for key in Statement._fields[3:]}
            yield (
                {"month": statement.month, "household": statement.household}
                | line._asdict()
                | others
            )


def _by_household(statements: list[Statement]) -> dict[str, list[Statement]]:
    found = defaultdict(list)
    for statement in statements:
        found[statement.household].append(statement)
    return found


def _sums(own: list[Statement]) -> list[float]:
    return [sum(getattr(one, key) for one in own) for key in ("total", "with_no_control", "alone")]


def overview(statements: list[Statement]) -> Table:
    groups = [*_by_household(statements).items(), ("Total", statements)]
    table = [[name, *map(money, _sums(own))] for name, own in groups]
    return Table(["all months", "pays", "with no\ncontrol", "alone"], table)


def worse_off(statements: list[Statement]) -> str:
    """Who pays more than with no battery and no control, by more than the rounding of cents."""
    losses = [
        (pays - uncontrolled, name)
        for name, own in _by_household(statements).items()
        for pays, uncontrolled, _ in [_sums(own)]
        if pays - uncontrolled > 0.01 * sum(len(one.lines) for one in own)
    ]
    if not losses:
        return "No household pays more than it would with no battery and no control."
    named = [f"{name} by {money(loss)}" for loss, name in sorted(losses, reverse=True)]
    more = f", and {len(named) - _MOST_NAMED:,} others" * (len(named) > _MOST_NAMED)
    listed = ", ".join(named[:_MOST_NAMED])
    return f"These pay more than with no battery and no control: {listed}{more}."


def table_of(statement: Statement) -> Table:
    table = [
        [
            line.item,
            "" if line.quantity is None else f"{line.quantity:z,.1f} {line.unit}",
            money(line.amount),
            line.why,
        ]
        for line in statement.lines
    ]
    table += [
        ["To pay", "", money(statement.total), ""],
        [
            "With no control",
            "",
            money(statement.with_no_control),
            "Your part if there were no battery, and no smart charging.",
        ],
        ["Alone", "", money(statement.alone), "The same, on a meter of your own."],
    ]
    return Table([statement.month, "quantity", "amount", "why"], table)


def add_to(page: Page, statements: list[Statement], currency: str) -> None:
    """Each member's statements start on a sheet of their own."""
    for name, own in _by_household(statements).items():
        pays, uncontrolled, alone = (f"{money(one)} {currency}".strip() for one in _sums(own))
        months = own[0].month if len(own) == 1 else f"{own[0].month} to {own[-1].month}"
        page.heading(f"Statement for {name}", on_a_new_sheet=True)
        page.lead(
            f"For {months} you pay {pays}. With no battery and no control you would have paid "
            f"{uncontrolled}, and alone on your own meter {alone}."
        )
        for statement in own:
            page.table(table_of(statement), kind="statement")

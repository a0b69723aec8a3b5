"""`essm bills`."""

from dataclasses import dataclass
from pathlib import Path

from essm_bench.commands import flags
from essm_bench.commands.flags import Environment
from essm_bench.reporting import bills as text
from essm_bench.reporting import statements as members
from essm_bench.reporting.tables import Table
from essm_bench.scoring.stored import write_csv
from essm_bench.studies import billing
from essm_bench.terminal import say
from essm_env.config import Config
from essm_env.errors import check_choice
from essm_env.model.records import LOCAL_PRICE

_MOST_ROWS = 60


@dataclass(frozen=True, kw_only=True)
class _Environment(Environment):
    """The environment's options, where `bills` reads them otherwise than `compare` does.

    Attributes:
        split: Which months to play: all, test, validation or train. All of them if not given.
    """


def bills(
    scenario_file: str | None = None,
    /,
    *,
    policy: str | None = None,
    seed: int = 0,
    household: str | None = None,
    csv: Path | None = None,
    statements: Path | None = None,
    report: Path | None = None,
    environment: _Environment | None = None,
) -> None:
    """Show each month's bill, item by item, and each member's part of it.

    Args:
        scenario_file: Your community, or a built-in one. It stands for --scenario.
        policy: What runs the battery, named as for compare. If not given it is no-battery, or
            follow under the local price.
        seed: The episode of a generated scenario.
        household: Show this member's statements too.
        csv: Write the bills' items to this file.
        statements: Write the lines of all members' statements to this CSV file.
        report: Write an HTML page, on which each member's statements have a sheet of their own.
    """
    flags.check_outputs(csv, statements, report)
    options = flags.options_of(flags.with_scenario(environment or _Environment(), scenario_file))
    if household is not None:
        check_choice(
            "household", household, Config(**billing.options_for_bills(options)).owners.names
        )
    usual = "follow" if options.get("settlement") == LOCAL_PRICE else "no-battery"
    found = billing.bills(policy or usual, seed, **options)
    if csv:
        found.to_csv(csv)
    if statements:
        write_csv(statements, members.rows(found.statements))
    if report:
        found.to_html(report)
    say(text.headline(found))
    flags.show(text.by_month(found))
    flags.show(text.by_item(found))
    for line in ("", text.KEY):
        say(line)
    for statement in (one for one in found.statements if one.household == household):
        table = members.table_of(statement)
        flags.show(Table(table.headers[:-1], [row[:-1] for row in table.rows], household))
        for entry in (entry for entry in statement.lines if entry.why):
            say(f"{entry.item}: {entry.why}")
    if len((overview := members.overview(found.statements)).rows) <= _MOST_ROWS:
        flags.show(overview)
    for line in ("", members.worse_off(found.statements), members.KEY, *found.notes):
        say(line)
    for path in filter(None, (csv, statements, report)):
        say(f"Wrote {path}")

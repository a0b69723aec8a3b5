"""`essm size`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from essm_bench.commands import flags
from essm_bench.commands.flags import Environment, Switch, WorkerFlags
from essm_bench.reporting import board, business_text
from essm_bench.studies.business_case import study
from essm_bench.studies.sizing import Finance
from essm_bench.terminal import say
from essm_bench.workers import Workers
from essm_env.errors import InputError

_MOST_GUESSES, _MOST_ROWS = 25, 60


@dataclass(frozen=True, kw_only=True)
class _Environment(Environment):
    """The environment's options, where `size` reads them otherwise than `compare` does.

    Attributes:
        split: Which weeks to play: all, test, validation or train. All of them if not given.
    """

    capacity_kwh: Annotated[float | None, Parameter(show=False)] = None


def size(
    scenario_file: str | None = None,
    /,
    *,
    capacities: str | None = None,
    hours: str | None = None,
    policy: str | None = None,
    forecaster: str | None = None,
    shed: Switch = False,
    seed: int = 0,
    report: Path = Path("size.html"),
    json: Path | None = None,
    finance: Annotated[Finance | None, Parameter(name="*", group="Prices")] = None,
    environment: _Environment | None = None,
    workers: WorkerFlags = None,
) -> None:
    """Say whether a battery pays, which size is best, and who gains.

    The battery is credited only with what it adds to a shared meter, unless you give
    --no-shared-meter. Money is in the scenario's currency.

    Args:
        scenario_file: Your community, as written by essm data init. It stands for --scenario.
        capacities: Play these capacities at each duration: kWh, separated by commas. If not given,
            it searches for the best.
        hours: The durations to try, separated by commas. A duration is the hours that a battery
            needs to fill at full power. 1,2,4 if not given.
        policy: What runs the battery, named as for compare. It is planner if not given.
        forecaster: Your own forecaster for planner, as module:callable.
        shed: Let households shed load, as far as the scenario allows.
        seed: The episode of a generated scenario.
        report: The HTML page to write. It is made for a board to read.
        json: Write every figure to this file.
    """
    if finance is None or finance.battery_price is None:
        raise InputError("Give --battery-price: what a kWh of the battery's capacity costs to buy.")
    flags.check_outputs(report, json)
    chosen = flags.with_scenario(environment or _Environment(), scenario_file)
    case = study.size(
        capacities=_numbers("--capacities", capacities),
        hours=_numbers("--hours", hours),
        policy=policy,
        forecaster=forecaster,
        shed=shed,
        shared_meter=chosen.shared_meter is not False,
        seed=seed,
        **vars(finance),
        **vars(workers or Workers()),
        **flags.options_of(chosen),
    )
    if json:
        case.to_json(json)
    case.to_html(report)
    for line in (case.verdict, "", business_text.describe(case), "", case.decision):
        say(line)
    flags.show(board.ranking(case).table)
    for section in business_text.sections(case):
        say("")
        say(f"{section.heading}. {section.finding}")
        if len(section.table.rows) <= _MOST_ROWS:
            flags.show(section.table)
            say("")
            say(section.key)
    for line in ("", *case.notes, *case.guesses[:_MOST_GUESSES]):
        say(line)
    if len(case.guesses) > _MOST_GUESSES:
        say(f"{len(case.guesses) - _MOST_GUESSES:,} more notes on the data are in the report.")
    for path in filter(None, (report, json)):
        say(f"Wrote {path}")


def _numbers(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers, separated by commas, not {text!r}.") from None

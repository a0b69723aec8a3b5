"""Flags and output that several commands share."""

import os
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from agents.overrides import Overrides, homes_in
from essm_bench.reporting import methods, policy_key, tables
from essm_bench.reporting.comparison import Comparison
from essm_bench.scoring.summary import summarise
from essm_bench.terminal import print_table, say
from essm_bench.workers import Workers
from essm_env import load_scenario
from essm_env.errors import InputError

_MOST_NOTES = 25
WorkerFlags = Annotated[Workers | None, Parameter(name="*", group="Workers")]
Switch = Annotated[bool, Parameter(negative=())]


@Parameter(name="*", group="Environment")
@dataclass(frozen=True, kw_only=True)
class Environment(Overrides):
    """The environment's options.

    Attributes:
        scenario: paper, fontana, volatile, day-ahead, load-shedding, street, estate, a scenario
            file or a CityLearn folder.
        split: Which weeks of measured data to play: test, validation, train or all. If not given,
            it is the test split where there is one.
        n_households: The number of households; the scenario's own if not given.
        households: The measured homes that play, by name or number, separated by commas.
        episode_days: Play only so many days.
        capacity_kwh: The battery's size. Its power limits scale with it.
        allocation: Who is served when the requests exceed the battery's limits: credit,
            proportional, equal, credit-literal, or your own module:function.
        settlement: What households owe each other for using the battery: none, accounts, market,
            firm-market, local-price, or your own module:function.
        coordinator: In a market, who posts the value of a stored kWh: lyapunov, tuned, planner,
            mpc, fitted, pretrained, learned, a training run's folder, or module:callable. The
            local price is posted by planner, or by your own.
        qos: enforce keeps each household within its limit on shedding load. track lets it shed
            more, and reports the excess.
    """

    scenario: str = "paper"
    split: str | None = None
    n_households: int | None = None
    households: str | None = None
    episode_days: int | None = None
    capacity_kwh: float | None = None
    allocation: str | None = None
    settlement: str | None = None
    coordinator: str | None = None
    qos: str | None = None


def options_of(environment: Environment | None) -> dict[str, Any]:
    """The keywords for `compare` and its like. A scenario that flags change is loaded here."""
    environment = environment or Environment()
    options = vars(environment) | {"households": homes_in(environment.households)}
    overrides = [options.pop(field.name) for field in fields(Overrides)]
    if any(value is not None for value in overrides):
        options["scenario"] = environment.applied_to(load_scenario(environment.scenario))
    return options


def with_scenario(environment: Environment, scenario: str | None) -> Environment:
    """For a command whose first argument stands for --scenario."""
    if scenario is not None and environment.scenario != Environment.scenario:
        raise InputError(f"Give one scenario, not {scenario} and {environment.scenario}.")
    return environment if scenario is None else replace(environment, scenario=scenario)


def words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def check_outputs(*paths: Path | None) -> None:
    """Refuse a file that cannot be written now, and not after the work."""
    given = [Path(os.path.abspath(path)) for path in paths if path is not None]
    for path in given:
        nearest = next(parent for parent in (*path.parents, path) if os.path.exists(parent))
        if os.path.isdir(path):
            raise InputError(f"Cannot write {path}: it is a folder.")
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"Cannot write {path}: {nearest} is not a writable folder.")
        if given.count(path) > 1:
            raise InputError(f"Two outputs are both named {path}.")


def show(table: tables.Table) -> None:
    say("")
    print_table(*table)


def show_comparison(comparison: Comparison) -> None:
    say(tables.describe(comparison))
    if "training_seeds" in comparison.setting:
        show(methods.table(comparison))
    show(tables.ranking(comparison))
    show(tables.details(comparison))
    if trade := tables.trade(comparison):
        show(trade)
    if lines := policy_key.key(row["policy"] for row in summarise(comparison)):
        for line in ("", *lines):
            say(line)
    say("")
    notes = tables.footnotes(comparison)
    for note in notes[:_MOST_NOTES]:
        say(note)
    if len(notes) > _MOST_NOTES:
        say(f"{len(notes) - _MOST_NOTES:,} more notes are in the files of --json and --report.")

"""`essm sharing`."""

from pathlib import Path

from essm_bench.commands import flags
from essm_bench.reporting import sharing_study
from essm_bench.studies import sharing_rules
from essm_bench.terminal import say


def sharing(
    *,
    rules: str | None = None,
    seeds: int = sharing_rules.DEFAULT_SEEDS,
    first_seed: int = 0,
    steps: int = sharing_rules.DEFAULT_STEPS,
    json: Path | None = None,
    report: Path | None = None,
    jobs: int = 1,
    environment: flags.Environment | None = None,
) -> None:
    """Show how well each sharing rule serves loyal households, and withstands selfish ones.

    Args:
        rules: The rules to study, separated by commas: credit, proportional, equal, accounts,
            market, firm-market, market-lyapunov, local-price, or module:name for a dict of your
            own.
        seeds: How many episodes to average.
        first_seed: The seed of the first episode. The others follow it.
        steps: How many slots a selfish household trains on. With 0, only scripted ones play.
        json: Write every figure to this file.
        report: Write an HTML page to this file.
        jobs: The number of local processes.
    """
    flags.check_outputs(json, report)
    study = sharing_rules.sharing(
        None if rules is None else flags.words(rules),
        seeds=seeds,
        first_seed=first_seed,
        steps=steps,
        jobs=jobs,
        **flags.options_of(environment),
    )
    if json:
        study.to_json(json)
    if report:
        study.to_html(report)
    say(sharing_study.describe(study))
    for rule in study.rules:
        for table in (sharing_study.by_household(rule), *sharing_study.peak_and_cars(rule)):
            flags.show(table)
    for table in (
        *sharing_study.unserved(study),
        *sharing_study.all_at_once(study),
        sharing_study.overview(study),
    ):
        flags.show(table)
    for line in ("", *sharing_study.footnotes(study), *(f"Wrote {p}" for p in (json, report) if p)):
        say(line)

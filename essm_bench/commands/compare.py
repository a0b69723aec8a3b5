"""`essm compare`."""

from pathlib import Path
from typing import Any, Literal

from essm_bench.commands import flags
from essm_bench.commands.flags import Environment, Switch, WorkerFlags
from essm_bench.first_run import compiling_planners
from essm_bench.reporting import tables
from essm_bench.reporting.comparison import Comparison
from essm_bench.scoring.play import unsettled
from essm_bench.scoring.traces import trace
from essm_bench.scoring.worth import learned_worth
from essm_bench.studies.fairness import check_size, fairness_of
from essm_bench.studies.matches import DEFAULT_SEEDS, Match, arrange, play_comparison, seed_range
from essm_bench.terminal import progress, say
from essm_bench.workers import Workers
from essm_env.files import write_whole


def compare(
    *,
    policies: str | None = None,
    forecaster: str | None = None,
    seeds: int = DEFAULT_SEEDS,
    first_seed: int = 0,
    json: Path | None = None,
    csv: Path | None = None,
    latex: Path | None = None,
    report: Path | None = None,
    fairness: Switch = False,
    oracle: bool | None = None,
    action_mode: Literal["flows", "value", "levels"] | None = None,
    observation: Literal["raw", "signals"] | None = None,
    environment: Environment | None = None,
    workers: WorkerFlags = None,
) -> None:
    """Score policies against each other, the optimum and the paper's bound.

    Args:
        policies: The policies to play, separated by commas. Each is a built-in name, the folder of
            a training run, or module:callable for your own. If not given, the main built-in ones.
            Write label=policy to name one. Folders that match one pattern, or policies with one
            label, count as training seeds of one method, as in "mine=runs/seed-*".
        forecaster: Also play planner with your own forecaster, which is named as module:callable.
        seeds: How many episodes each policy plays.
        first_seed: The seed of the first episode. The others follow it.
        json: Write every result and the summary to this file.
        csv: Write a row for each policy and seed to this file.
        latex: Write a table of the methods to this file, in LaTeX.
        report: Write an HTML page with pictures to this file.
        fairness: Also show how each policy shares the benefit, on the first seed.
        oracle: The optimum is solved for even if oracle is not among the policies. --no-oracle
            skips that.
        action_mode: The kind of action that your own module:callable policy returns.
        observation: What that policy is handed.
    """
    flags.check_outputs(json, csv, latex, report)
    options = flags.options_of(environment) | {
        "action_mode": action_mode,
        "observation": observation,
    }
    names = None if policies is None else flags.words(policies)
    match = arrange(names, seed_range(seeds, first_seed), oracle, options, forecaster)
    if report or fairness:
        check_size(match.config)
    with compiling_planners(policies is None):
        comparison = play_comparison(match, workers or Workers())
    if json:
        comparison.to_json(json)
    if csv:
        comparison.to_csv(csv)
    if latex:
        comparison.to_latex(latex)
    frames = _examine(match, comparison, report) if report or fairness else {}
    flags.show_comparison(comparison)
    if fairness:
        flags.show(
            tables.fairness_overview(frames)._replace(title=f"Fairness on seed {first_seed}")
        )
        for label, frame in frames.items():
            flags.show(
                tables.fairness_by_household(frame)._replace(title=f"Households under {label}")
            )
            if trade := tables.trade_by_household(comparison, label):
                flags.show(
                    trade._replace(title=f"Their trade under {label}, as a mean of the seeds")
                )
    for path in filter(None, (json, csv, latex, report)):
        say(f"Wrote {path}")


def _examine(match: Match, comparison: Comparison, report: Path | None) -> dict[str, Any]:
    """Replay the first seed for each policy's fairness table, and write the report if asked."""
    from essm_bench.reporting import report as page  # It brings matplotlib.

    seed, traces, frames = match.seeds[0], dict[str, Any](), {}
    shown, private = (
        page.shown_policies(comparison),
        trace("private", seed, **unsettled(match.options)),
    )
    with progress() as bar:
        for who in bar.track(match.entrants, description="fairness"):
            played = trace(who, seed, **match.options)
            frames[who.label] = fairness_of(played, private, match.config, seed)
            if who.label in shown:
                traces[who.label] = played
    if report:
        worths = {who.label: learned_worth(who, match.options, seed) for who in match.entrants}
        learned = {label: worth for label, worth in worths.items() if worth}
        weeks = {name: traces[name] for name in shown}
        write_whole(report, page.report(comparison, weeks, frames, learned))
    return frames

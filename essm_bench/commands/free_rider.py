"""`essm free-rider`."""

from pathlib import Path

from baselines.coordinators import is_plain
from essm_bench.commands.flags import Environment, WorkerFlags, check_outputs, options_of, show
from essm_bench.scoring.play import one_community
from essm_bench.scoring.stored import write_json
from essm_bench.studies import free_riding
from essm_bench.studies.matches import seed_range
from essm_bench.terminal import progress, say
from essm_bench.workers import Workers
from essm_env.config import Config
from essm_env.errors import check_count


def free_rider(
    *,
    household: int | None = None,
    seeds: int = 10,
    steps: int = 1_000_000,
    json: Path | None = None,
    environment: Environment | None = None,
    workers: WorkerFlags = None,
) -> None:
    """Show what one household gains by leaving the paper's controller, and who pays.

    Args:
        household: Who deviates, counted from 0. If not given it is the fourth, which in the
            scenario paper has little solar.
        seeds: How many episodes to average.
        steps: How many slots the free rider trains on. With 0, only a scripted one plays.
        json: Write the rows to this file.
    """
    check_outputs(json)
    options = one_community(options_of(environment), "The study of a free rider")
    config, episodes = Config(**options), seed_range(seeds, 0)
    last = config.n_households - 1
    who = min(3, last) if household is None else check_count("--household", household, 0, last)
    check_count("--steps", steps, 0)
    rules = [options["allocation"]] if "allocation" in options else free_riding.RULES
    jobs = {rule: (options, rule, who, episodes, steps) for rule in rules}
    with progress() as bar:
        finished = (workers if workers and is_plain(options) else Workers()).run(
            free_riding.study, jobs
        )
        done = dict(bar.track(finished, len(jobs), description="training" if steps else "playing"))
    rows = [row for rule in rules for row in done[rule]]
    if json:
        write_json(json, {"scenario": config.scenario.name, "rows": rows})
    names = config.scenario.source.household_names(config.n_households)
    say(f"{config.scenario.name}: {names[who]} deviates while the others follow the controller.")
    show(free_riding.gains(rows))
    show(free_riding.payers(rows, names))

"""`essm sweep`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from essm_bench.commands import flags
from essm_bench.commands.flags import Environment, WorkerFlags
from essm_bench.scoring.play import evaluation_options
from essm_bench.scoring.stored import write_csv, write_json
from essm_bench.studies import sizing, sweeps
from essm_bench.studies.capacity_sweep import sweep_capacity
from essm_bench.studies.matches import DEFAULT_SEEDS, seed_range
from essm_bench.terminal import say
from essm_bench.workers import Workers
from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.files import write_whole


def sweep(
    over: Literal["capacity", "V", "households", "allocation"] = "capacity",
    *,
    values: str | None = None,
    policies: str | None = None,
    seeds: int = DEFAULT_SEEDS,
    first_seed: int = 0,
    plot: Path | None = None,
    json: Path | None = None,
    csv: Path | None = None,
    finance: Annotated[sizing.Finance | None, Parameter(name="*", group="Sizing")] = None,
    environment: Environment | None = None,
    workers: WorkerFlags = None,
) -> None:
    """Score policies at several values of one setting, such as the battery's capacity.

    If it is interrupted, the same command goes on where it stopped.

    Args:
        over: The setting to vary.
        values: Its values, separated by commas. If not given, a range around the scenario's own.
        policies: The policies, named as for compare. Add oracle to get costs above the optimum. If
            not given it is credit, or with --battery-price the best that needs no training.
        seeds: How many episodes at each value.
        first_seed: The seed of the first episode. The others follow it.
        plot: The PNG file to write; sweep-OVER.png if not given.
        json: Write the rows to this file.
        csv: Write the rows to this file.
    """
    plot = plot or Path(f"sweep-{over}.png")
    if plot.suffix.lower() != ".png":
        raise InputError(f"--plot writes a PNG file, so its name must end in .png, not {plot}.")
    flags.check_outputs(plot, json, csv)
    finance, sizes = finance or sizing.Finance(), over == "capacity"
    if finance.battery_price is not None and not sizes:
        raise InputError("--battery-price is for a sweep over capacity.")
    points = None if values is None else _points(over, values)
    episodes, options = seed_range(seeds, first_seed), flags.options_of(environment)
    loaded = evaluation_options(options)
    config, workers = Config(**loaded), workers or Workers()
    if policies is None:
        policies = "credit" if finance.battery_price is None else "planner"
    names = flags.words(policies)
    if sizes:
        rows, notes = sweep_capacity(points, names, episodes, loaded, workers, finance)
    else:
        rows, notes = sweeps.sweep(over, points, names, episodes, loaded, workers), []
    notes += config.scenario.notes
    if json:
        document = {"over": over, "scenario": options["scenario"], "rows": rows, "notes": notes}
        write_json(json, document | ({"finance": vars(finance)} if sizes else {}))
    if csv:
        write_csv(csv, rows)
    write_whole(plot, sweeps.picture(over, rows))
    flags.show(sweeps.table(over, rows))
    for line in ("", *notes, f"Wrote {plot}"):
        say(line)


def _points(over: str, values: str) -> list[Any]:
    kind: Any = {"households": int, "allocation": str}.get(over, float)
    try:
        points = [kind(word) for word in flags.words(values)]
    except ValueError:
        points = []
    if not points:
        raise InputError(f"--values takes values of {over}, separated by commas, not {values!r}.")
    return points

"""`essm sweep`."""

from pathlib import Path
from typing import Any, Literal

from essm_bench.commands import flags
from essm_bench.commands.flags import Environment, WorkerFlags
from essm_bench.reporting.tables import amount
from essm_bench.scoring.comparison import write_csv, write_json
from essm_bench.scoring.matches import DEFAULT_SEEDS, seed_range
from essm_bench.studies import sweeps
from essm_bench.terminal import say
from essm_bench.workers import Workers
from essm_env.errors import InputError, check_number
from essm_env.files import write_whole


def sweep(
    over: Literal["capacity", "V", "households", "allocation"] = "capacity",
    *,
    values: str | None = None,
    policies: str = "credit",
    seeds: int = DEFAULT_SEEDS,
    first_seed: int = 0,
    battery_price: float | None = None,
    lifetime_years: float = 10,
    plot: Path | None = None,
    json: Path | None = None,
    csv: Path | None = None,
    environment: Environment | None = None,
    workers: WorkerFlags = None,
) -> None:
    """Vary one setting. If it is interrupted, the same command goes on where it stopped.

    Args:
        over: The setting to vary.
        values: Separated by commas. A range around the scenario's own, if not given.
        policies: As for compare. With oracle among them, the table has the gap to it.
        seeds: How many episodes at each value.
        first_seed: The first of them.
        battery_price: The price of a kWh of capacity, for the payback.
        lifetime_years: The time over which a battery must earn its price.
        plot: The PNG file to write; sweep-OVER.png if not given.
        json: Write the rows to this file.
        csv: Write the rows to this file.
    """
    plot = plot or Path(f"sweep-{over}.png")
    if plot.suffix.lower() != ".png":
        raise InputError(f"--plot writes a PNG file, so its name must end in .png, not {plot}.")
    flags.check_outputs(plot, json, csv)
    check_number("--lifetime-years", lifetime_years, 0)
    if battery_price is not None:
        check_number("--battery-price", battery_price, 0)
        if over != "capacity":
            raise InputError("--battery-price is for a sweep over capacity.")
    points = None if values is None else _points(over, values)
    episodes, options = seed_range(seeds, first_seed), flags.options_of(environment)
    rows = sweeps.sweep(
        over, points, flags.words(policies), episodes, options, workers or Workers()
    )
    if over == "capacity":
        sweeps.add_payback(rows, battery_price)
    if json:
        write_json(json, {"over": over, "scenario": options["scenario"], "rows": rows})
    if csv:
        write_csv(csv, rows)
    write_whole(plot, sweeps.picture(over, rows))
    flags.show(sweeps.table(over, rows))
    say("")
    if battery_price is not None:
        for policy, own in sweeps.series(rows).items():
            capacity, gain = sweeps.best_capacity(own, battery_price, lifetime_years)
            best = f"{capacity:g} kWh earns the most, {amount(gain)} above its price"
            verdict = best if capacity else "none of these sizes earns its price"
            say(f"Under {policy}, over {lifetime_years:g} years and undiscounted, {verdict}.")
    say(f"Wrote {plot}")


def _points(over: str, values: str) -> list[Any]:
    kind: Any = {"households": int, "allocation": str}.get(over, float)
    try:
        points = [kind(word) for word in flags.words(values)]
    except ValueError:
        points = []
    if not points:
        raise InputError(f"--values takes values of {over}, separated by commas, not {values!r}.")
    return points

"""`essm reproduce`."""

from pathlib import Path

from essm_bench.commands.flags import WorkerFlags, check_outputs, show
from essm_bench.studies.matches import seed_range
from essm_bench.terminal import say
from essm_bench.workers import Workers


def reproduce(
    *, out: Path = Path("reproduction"), seeds: int = 10, workers: WorkerFlags = None
) -> None:
    """Regenerate the paper's Table 2 and Figures 1 to 8, and test its bound.

    Args:
        out: The folder for index.html and the PNG and CSV files.
        seeds: How many episodes to average.
    """
    from essm_bench.studies.reproduction import build  # It brings matplotlib.

    check_outputs(out / "index.html")
    for table in build.reproduce(out, seed_range(seeds, 0), workers or Workers()):
        show(table)
    for line in (*build.CAUSES, f"Wrote {out / 'index.html'}"):
        say("")
        say(line)

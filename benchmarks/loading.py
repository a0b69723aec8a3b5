"""CPU time and peak memory of loading a scenario file, for a year of half-hours.

    python benchmarks/loading.py [HOUSEHOLDS [CHECKOUT]]

Each layout is loaded for HOUSEHOLDS (300) and for a tenth of them, in a new process, and the
fastest of three runs counts. Every household has load and solar, with local stamps through both
clock changes. CHECKOUT is the folder of another version of essm, which then takes turns with this
one. Needs Linux or macOS.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from essm_bench.terminal import print_table
from essm_env import InputError, load_scenario

LAYOUTS = ("a file each", "one wide file", "one long file")
RUNS = 3
TIMES = pd.date_range("2023-01-01", periods=17_520, freq="30min", tz="Europe/Berlin")


def write_community(folder: Path, layout: str, households: int) -> Path:
    random = np.random.default_rng(0)
    stamps = TIMES.strftime("%d/%m/%Y %H:%M").rename("time")
    daylight = np.maximum(np.sin((TIMES.hour.to_numpy() - 6) * np.pi / 12), 0)
    lines = ["format_version = 1", 'timezone = "Europe/Berlin"', "slot_minutes = 30"]
    lines += ["[tariff]", "price = 0.3"]
    wide = []
    for number in range(households):
        home, file, prefix = f"home{number}", "all.csv", ""
        load, solar = random.gamma(2, 0.2, (2, len(TIMES)))
        table = pd.DataFrame({"load (kWh)": load, "solar (kWh)": solar * daylight}, stamps).round(3)
        if layout == "a file each":
            file = f"{home}.csv"
            table.to_csv(folder / file)
        elif layout == "one wide file":
            prefix = f"{home} "
            wide.append(table.add_prefix(prefix))
        else:
            prefix = f"{home} / "
            table.assign(household=home).to_csv(folder / file, mode="a", header=number == 0)
        lines.append("[[households]]")
        lines += [
            f'{key} = {{ file = "{file}", column = "{prefix}{key}" }}' for key in ("load", "solar")
        ]
    if wide:
        pd.concat(wide, axis=1).to_csv(folder / "all.csv")
    path = folder / "community.toml"
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage carries over the peak of the parent process
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def load_once(path: str) -> None:
    """Prints the seconds, the peak memory, and the part of that peak which loading added."""
    with suppress(InputError):
        load_scenario("absent.toml")  # This imports the readers.
    before, start = peak_mb(), time.process_time()
    load_scenario(path)
    print(json.dumps([time.process_time() - start, peak_mb(), peak_mb() - before]))


def measure(layout: str, households: int, checkouts: list[Path]) -> list[list[float]]:
    """The figures of each checkout's fastest run."""
    runs: list[list[list[float]]] = [[] for _ in checkouts]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, __file__, str(write_community(Path(folder), layout, households))]
        for _ in range(RUNS):
            for own, checkout in zip(runs, checkouts, strict=True):
                environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
                own.append(json.loads(subprocess.check_output(command, env=environment)))
    return [min(own) for own in runs]


def main(households: int, others: list[Path]) -> None:
    rows = []
    for layout in LAYOUTS:
        for size in (max(households // 10, 1), households):
            (seconds, peak, added), *rest = measure(
                layout, size, [Path(__file__).parents[1], *others]
            )
            ratios = (f"{seconds / theirs[0]:.2f}" for theirs in rest)
            rows.append((layout, size, f"{seconds:.2f}", f"{peak:.0f}", f"{added:.0f}", *ratios))
    headers = ("Layout", "Households", "CPU seconds", "Peak MB", "Added MB")
    print_table((*headers, *(f"Time over\n{other.name}'s" for other in others)), rows)


if __name__ == "__main__":
    argument = sys.argv[1] if len(sys.argv) > 1 else "300"
    if argument.endswith(".toml"):
        load_once(argument)
    else:
        main(int(argument), [Path(folder) for folder in sys.argv[2:]])

"""Time and peak memory of loading a scenario file, for a year of half-hours.

    python benchmarks/loading.py [HOUSEHOLDS]

Each layout is loaded for HOUSEHOLDS (300) and for a tenth of them, in a new process. Every
household has load and solar, with local stamps through both clock changes. Needs Linux or macOS.
"""

import importlib
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from essm_bench.terminal import print_table
from essm_env import load_scenario

LAYOUTS = ("a file each", "one wide file", "one long file")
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
    importlib.import_module("essm_env.data.stage4_community.load")
    before, start = peak_mb(), time.perf_counter()
    load_scenario(path)
    print(json.dumps([time.perf_counter() - start, peak_mb(), peak_mb() - before]))


def measure(layout: str, households: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, __file__, str(write_community(Path(folder), layout, households))]
        figures: list[float] = json.loads(subprocess.check_output(command))
    return figures


def main(households: int) -> None:
    rows: list[tuple[str, ...]] = []
    for layout in LAYOUTS:
        tenth = max(households // 10, 1)
        small, large = measure(layout, tenth), measure(layout, households)
        for size, (seconds, peak, added) in ((tenth, small), (households, large)):
            rows.append((layout, str(size), f"{seconds:.2f}", f"{peak:.0f}", f"{added:.0f}"))
        ratios = (f"x{b / a:.1f}" if a else "" for a, b in zip(small, large, strict=True))
        rows.append((layout, f"x{households / tenth:.0f}", *ratios))
    print_table(("Layout", "Households", "Seconds", "Peak MB", "Added MB"), rows)


if __name__ == "__main__":
    argument = sys.argv[1] if len(sys.argv) > 1 else "300"
    if argument.endswith(".toml"):
        load_once(argument)
    else:
        main(int(argument))

"""Make up a street of six homes: twelve weeks of meter files, and a scenario file for them.

python examples/make_community.py [FOLDER]
essm compare --scenario community/community.toml
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from essm_env.files import write_whole

DAYS = 84
TIMES = pd.date_range("2024-03-04", periods=48 * DAYS, freq="30min", tz="Europe/Berlin")
HOURS = (TIMES.hour + TIMES.minute / 60).to_numpy()

SCENARIO = """\
format_version = 1
name = "example street"
timezone = "Europe/Berlin"
currency = "EUR"
slot_minutes = 30

[battery]
capacity_kwh = 40
charge_efficiency = 0.95
discharge_efficiency = 0.95
wear_per_kwh = 0.02

[tariff]
price = 0.30

[[tariff.bands]]
price = 0.18
hours = "23:00-06:00"

[[tariff.bands]]
price = 0.46
hours = "17:00-21:00"
days = "weekdays"

[export_tariff]
price = 0.07

[[households]]  # an inverter's portal: Wh, on the local clock
name = "Ash"
load = { file = "ash.csv", column = "Consumed" }
solar = { file = "ash.csv", column = "Produced" }

[[households]]  # a smart meter's two counters, with decimal commas
name = "Birch"
grid_import = { file = "birch.csv", column = "Bezug", counter = true }
grid_export = { file = "birch.csv", column = "Einspeisung", counter = true }
"""
FLAT = """
[[households]]  # one long table of mean power for the whole block
name = "Flat {number}"
load = {{ file = "flats.csv", column = "flat {number}" }}
"""


def load_kwh(random: np.random.Generator) -> NDArray[np.float64]:
    """A base load with a morning and an evening peak."""
    morning = 0.6 * np.exp(-((HOURS - 7.5) ** 2) / 2)
    evening = 1.3 * np.exp(-((HOURS - 19) ** 2) / 6)
    kw = (0.25 + morning + evening) * random.uniform(0.7, 1.3)
    return np.asarray(kw * random.gamma(6, 1 / 6, len(TIMES)) / 2)


def write_community(folder: Path) -> None:
    random = np.random.default_rng(0)
    daylight = np.maximum(np.cos((HOURS - 13) * np.pi / 13), 0) * (np.abs(HOURS - 13) < 6.5)
    solar_kwh_per_kw = 0.4 * daylight * np.repeat(random.beta(3, 2, DAYS), 48)
    local = TIMES.tz_localize(None)

    ash = {"Consumed (Wh)": load_kwh(random), "Produced (Wh)": 9 * solar_kwh_per_kw}
    table = (1000 * pd.DataFrame(ash, local.rename("Date/Time"))).round().astype(int)
    write_whole(folder / "ash.csv", table.to_csv(date_format="%m/%d/%Y %H:%M"))

    net = np.append(0, load_kwh(random) - 12 * solar_kwh_per_kw)
    birch = {"Bezug [kWh]": np.maximum(net, 0), "Einspeisung [kWh]": np.maximum(-net, 0)}
    read_at = pd.date_range(TIMES[0], periods=len(net), freq="30min").tz_localize(None)
    table = 4200 + pd.DataFrame(birch, read_at.rename("Zeit")).cumsum()
    text = table.to_csv(sep=";", decimal=",", float_format="%.3f", date_format="%d.%m.%Y %H:%M")
    write_whole(folder / "birch.csv", text)

    numbers = range(1, 5)
    flats = [
        pd.DataFrame({"home": f"flat {n}", "start": TIMES, "load_kw": 2 * load_kwh(random)})
        for n in numbers
    ]
    write_whole(folder / "flats.csv", pd.concat(flats).to_csv(index=False, float_format="%.3f"))
    write_whole(
        folder / "community.toml", SCENARIO + "".join(FLAT.format(number=n) for n in numbers)
    )


if __name__ == "__main__":
    target = Path(sys.argv[1] if len(sys.argv) > 1 else "community")
    if (
        target.is_file()
        or (target.is_dir() and any(target.glob("*.csv")))
        or (target / "community.toml").exists()
    ):
        print(f"{target} already holds data; name another folder.", file=sys.stderr)
        sys.exit(2)
    write_community(target)
    print(f"Wrote {target / 'community.toml'}")

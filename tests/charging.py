"""A scenario file with two homes and a charger's log."""

import pandas as pd

from essm_env import load_scenario

HEADER = "who,in,out,kWh"
COLUMNS = 'plug_in = "in"\nplug_out = "out"\nenergy = "kWh"\n'
BY_COLUMN = f'[cars.sessions]\nfile = "log.csv"\nhousehold_column = "who"\n{COLUMNS}'
EVENING = "Ash,2024-06-17 18:00,2024-06-18 06:00,12"


def street(folder, cars, *rows, start="2024-06-17", days=4, top='timezone = "Europe/Oslo"'):
    """Two homes, with these rows as the log if there are any."""
    times = pd.date_range(start, periods=24 * days, freq="h", tz="Europe/Oslo")
    times = times if top else times.tz_localize(None)
    pd.DataFrame({"time": times, "load_kwh": 1}).to_csv(folder / "load.csv", index=False)
    if rows:
        (folder / "log.csv").write_text("\n".join(rows) + "\n")
    homes = "".join(f'[[households]]\nname = "{n}"\nload = "load.csv"\n' for n in ("Ash", "Birch"))
    text = f"format_version = 1\n{top}\n[tariff]\nprice = 0.3\n{cars}\n{homes}"
    (folder / "street.toml").write_text(text)
    return load_scenario(folder / "street.toml")

"""Thirteen measured homes in Fontana, California, and how their data reaches the user's cache.

The data is the CityLearn Challenge 2022's (Nweye, Sankaranarayanan and Nagy,
doi:10.18738/T8/0YLJ6Q). Load, solar, tariff and carbon are measured; flexibility is modelled.
"""

import math
from datetime import datetime
from pathlib import Path

from essm_env.errors import InputError
from essm_env.model.battery import Battery
from essm_env.scenarios.citylearn import read_citylearn
from essm_env.scenarios.fetched import DataSet
from essm_env.scenarios.scenario import Scenario

DATA = DataSet(
    "fontana",
    "citylearn==2.1.2",
    "95730b1deed73b1f5a4d17eb8334be3c99efa4aef8677822378d62d8359511dd",
    "the CityLearn Challenge 2022 (Nweye, Sankaranarayanan, Nagy; doi:10.18738/T8/0YLJ6Q)",
)
_IN_WHEEL = "citylearn/data/citylearn_challenge_2022_phase_all/"
# The four that are left out have dead meters.
HOMES = [f"Building_{n}" for n in range(1, 18) if n not in (7, 12, 14, 15)]
_ROWS = slice(1, 1 + 52 * 168)
# A folder has no hash to check, so its sums must be those of the wheel.
_SUMS = {"load": 135_343.0625, "solar": 86_406.9163, "price": 2_385.75}


def scenario() -> Scenario:
    data = DATA.load()
    return Scenario.from_arrays(
        data["load"],
        data["solar"],
        data["price"],
        name="fontana",
        start=datetime(2016, 8, 1),
        battery=Battery(90.0),
        carbon=data["carbon"],
        published=True,
        currency="USD",
        household_names=HOMES,
    )


def fetch(source: Path | None = None) -> Path:
    """Fill the cache from the wheel or a CityLearn folder; download the wheel if given neither."""
    if source and source.is_dir():
        data = read_citylearn(source)
    else:
        with DATA.wheel(source) as inside:
            data = read_citylearn(inside / _IN_WHEEL)
    wrong = f"{source} is not the complete CityLearn Challenge 2022 data set"
    if not set(HOMES) <= set(data.names) or data.price is None or data.carbon is None:
        raise InputError(f"{wrong}: it needs 17 buildings, prices and carbon intensity.")
    homes = [data.names.index(home) for home in HOMES]
    arrays = {
        "load": data.load_kwh[_ROWS, homes],
        "solar": data.solar_kwh[_ROWS, homes],
        "price": data.price[_ROWS],
        "carbon": data.carbon[_ROWS],
    }
    for name, expected in _SUMS.items():
        if not math.isclose(found := arrays[name].sum(), expected, rel_tol=1e-7):
            raise InputError(f"{wrong}: its {name} sums to {found:,.2f}, not {expected:,.2f}.")
    return DATA.store(arrays)

"""`estate`: a family of small communities, whose tests share nothing with their training.

Five of Fontana's homes stand behind one meter, with cars, tanks and a monthly demand charge, under
Dutch day-ahead prices. An episode is the first 30 days of a calendar month. The tests have other
homes, other months and other years of prices than training has.

The tables have six columns, and a year of rows for each year of prices. In the years of the tests,
the columns hold the homes of the tests. So nothing that reads training rows can see those homes.
"""

from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from essm_env.model.battery import Battery
from essm_env.model.metering import DemandCharge, Metering
from essm_env.model.records import Ints
from essm_env.scenarios import arrays, day_ahead
from essm_env.scenarios.appliances import hot_water_tank
from essm_env.scenarios.cars import Cars
from essm_env.scenarios.dates import dates_from
from essm_env.scenarios.measured import Measured
from essm_env.scenarios.scenario import Scenario

# Each split's years of prices, and its months. Those of the tests have 30 days, and so are whole.
_SPLITS = {
    "train": ((2015, 2016, 2017, 2019, 2022), (8, 10, 1, 2, 3, 7)),
    "validation": ((2018, 2021), (12, 5)),
    "test": ((2020, 2023), (9, 11, 4, 6)),
}
# Among Fontana's 13 homes, every second one is for the tests.
_TEST_HOMES, _OTHER_HOMES = np.arange(1, 13, 2), np.arange(0, 13, 2)
_RANGES = {
    "capacity_kwh": (10, 80),
    "power_kw": (4, 24),
    "efficiency": (0.9, 0.98),
    "demand_scale": (0.4, 2),
    "load_scale": (0.8, 1.25),
    "solar_scale": (0.5, 1.5),
    "car_share": (0.4, 1),
    "households": range(len(_TEST_HOMES)),
}
_HOUSEHOLDS, _DAYS, _YEAR_SLOTS = 5, 30, 52 * 168


class _Months(Measured):
    in_episodes = True

    def _usual_starts(self, split: str) -> Ints:
        midnights = self.dates.at(self.rows[split][::24])
        return np.flatnonzero(midnights.floored("D") == midnights.floored("M"))

    def _history_rows(self, split: str, first_row: int) -> NDArray[np.bool_]:
        """A month that is held out has its own homes' past, as a real community would."""
        if split == "train":
            return self._training_rows()
        return np.arange(len(self.grid)) >= first_row // _YEAR_SLOTS * _YEAR_SLOTS


def _homes_in(year: int) -> Ints:
    """There are seven other homes, so each year leaves out another."""
    if year in _SPLITS["test"][0]:
        return _TEST_HOMES
    return np.delete(_OTHER_HOMES, year % len(_OTHER_HOMES))


def scenario() -> Scenario:
    homes, price = day_ahead.homes_and_prices("estate")
    load, solar = (
        np.ascontiguousarray(
            np.vstack([homes[name][:, _homes_in(year)] for year in day_ahead.YEARS]), float
        )
        for name in ("load", "solar")
    )
    # Every year of prices is laid on the homes' own calendar.
    dates = dates_from(datetime(2016, 8, 1), np.arange(len(price)) % _YEAR_SLOTS, 60)
    years, labels = np.repeat(day_ahead.YEARS, _YEAR_SLOTS), np.full(len(price), "", "U10")
    for split, (own_years, months) in _SPLITS.items():
        labels[np.isin(years, own_years) & np.isin(dates.months(), months)] = split
    grid = arrays.grid(dates, 60, price + day_ahead.FEE, price, None, None)
    rows = arrays.split_rows(labels, len(price))
    source = _Months(load, solar, grid, rows, 60, "day-ahead", None, None)
    # The least demand is the whole of it, and no shedding is allowed.
    source.ranges = arrays.preferences(load.shape[1], source.typical.price, 1.0, None, 0.0)
    source.dates = dates
    battery = Battery(36.0, 12.0, 12.0, charge_efficiency=0.95, discharge_efficiency=0.95)
    return replace(
        Scenario("estate", battery, _HOUSEHOLDS, _DAYS, 60, "EUR", source),
        metering=Metering(shared=True, demand_charges=[DemandCharge(price=5.0)]),
        cars=Cars(charger_kw=7.4),
        devices=[hot_water_tank()],
        vary=_RANGES,
    )

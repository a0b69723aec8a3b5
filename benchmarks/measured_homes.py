"""Measured homes and market prices, from which `measured_communities.py` builds its communities.

docs/install.md credits the files' sources.
"""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from essm_env import Battery, Scenario
from essm_env.scenarios import day_ahead, fontana

WEEK_HOURS = 168


class Homes(NamedTuple):
    """kWh a slot, (slots, homes), from 00:00 on the day `start`."""

    load: Any
    solar: Any
    minutes: int
    start: datetime

    def only(self, *homes: int) -> "Homes":
        return self._replace(load=self.load[:, homes], solar=self.solar[:, homes])

    def weeks(self, first: int, count: int) -> "Homes":
        week = WEEK_HOURS * 60 // self.minutes
        rows = slice(first * week, (first + count) * week)
        return self._replace(load=self.load[rows], solar=self.solar[rows])

    def in_slots_of(self, minutes: int) -> "Homes":
        def resampled(kwh: Any) -> Any:
            each_minute = np.repeat(kwh / self.minutes, self.minutes, axis=0)
            return each_minute.reshape(-1, minutes, kwh.shape[1]).sum(axis=1)

        return Homes(resampled(self.load), resampled(self.solar), minutes, self.start)

    def bands(self, otherwise: float, *bands: tuple[float, float, float], days: int = 7) -> Any:
        """A tariff. Each band is (from, to, price), on the first `days` of a week."""
        hours = np.arange(len(self.load)) * self.minutes / 60 + 24 * self.start.weekday()
        price = np.full(len(hours), otherwise)
        for first, last, own in bands:
            price[((hours - first) % 24 < (last - first) % 24) & (hours // 24 % 7 < days)] = own
        return price

    def scenario(self, name: str, price: Any, battery: Battery, **more: Any) -> Scenario:
        usual: dict[str, Any] = {"published": True, "beta": 0, "slot_minutes": self.minutes}
        more = usual | {"name": name} | more
        return Scenario.from_arrays(
            self.load, self.solar, price, battery=battery, start=self.start, **more
        )


def sydney(folder: Path) -> Homes:
    """With 4 kW of panels, where the home has 1.04."""
    kw = pd.read_csv(folder / "solar_home/customer_12.csv")
    load, solar = kw[["GC"]].to_numpy() / 2, kw[["GG"]].to_numpy() / 2 * 4 / 1.04
    return Homes(load, solar, 30, datetime(2011, 7, 1))


def fontana_street() -> Homes:
    data = fontana.DATA.load()
    return Homes(data["load"], data["solar"], 60, datetime(2016, 8, 1))


def enphase(folder: Path, first_week: int = 0, weeks: int = 52) -> Homes:
    """It has 96 weeks, from its first whole Monday."""
    wh = pd.read_csv(folder / "meters/enphase_hourly.csv").to_numpy()[5 * 24 :, 1:3].astype(float)
    start = datetime(2022, 10, 17) + timedelta(weeks=first_week)
    return Homes(wh[:, 1:] / 1000, wh[:, :1] / 1000, 60, start).weeks(first_week, weeks)


def konstanz(folder: Path) -> Homes:
    """A home with a heat pump and a car."""
    table = pd.read_csv(folder / "meters/opsd_counters.csv", index_col=0)
    counters = table.loc["2016-01-03T23:00:00Z":].filter(regex="grid_|_pv").interpolate()
    exported, imported, solar = np.diff(counters.to_numpy()[: 52 * WEEK_HOURS + 1], axis=0).T
    load = np.maximum(imported - exported + solar, 0)
    return Homes(load[:, None], np.maximum(solar, 0)[:, None], 60, datetime(2016, 1, 4))


def linky(folder: Path) -> Homes:
    """A French home without solar."""
    watts = pd.read_csv(folder / "meters/enedis_linky_30min.csv", sep=";", skiprows=2)["Valeur"]
    load = watts.to_numpy(float)[:, None] / 2000
    return Homes(load, 0 * load, 30, datetime(2023, 8, 9))


def nem12(folder: Path) -> Homes:
    """An Australian home's month. Its imports stand for its load, and its exports for its solar."""
    channels: dict[str, list[list[str]]] = {}
    for line in (folder / "meters/nem12_month_solar.csv").read_text().splitlines():
        if (cells := line.split(","))[0] == "200":
            days = channels.setdefault(cells[4], [])
        elif cells[0] == "300":
            days.append(cells[2:290])
    load, solar = (np.array(channels[name], float).reshape(-1, 1) for name in ("E1", "B1"))
    return Homes(load, solar, 5, datetime(2023, 3, 1))


def dutch_prices(homes: Homes, year: int) -> Any:
    """EUR a kWh, from the day of that year that is nearest the homes' first, on its weekday."""
    first = homes.start.replace(year=year).toordinal()
    first += (homes.start.toordinal() - first + 3) % 7 - 3
    hour = (first - datetime(1970, 1, 1).toordinal()) * 24 - 1
    hours, prices = hour + np.arange(len(homes.load)) * homes.minutes // 60, day_ahead.DATA.load()
    return np.interp(hours, prices["hour"], prices["eur_per_mwh"]) / 1000


def sydney_prices(folder: Path, homes: Homes, first_day: int) -> Any:
    """AUD a kWh, from that day of 2024."""
    files = sorted((folder / "aemo_nsw_2024").glob("*.csv"))
    price = pd.concat(map(pd.read_csv, files))["RRP"].to_numpy()[first_day * 288 :] / 1000
    return _means_for(homes, price)


def new_york_prices(folder: Path, homes: Homes, zone: str) -> Any:
    """USD a kWh, from the first day of 2019."""
    price = pd.read_csv(folder / "nyiso/real_time.csv.gz")[zone].to_numpy()[730 * 288 :] / 1000
    return _means_for(homes, price)


def _means_for(homes: Homes, each_five_minutes: Any) -> Any:
    parts = homes.minutes // 5
    return each_five_minutes[: len(homes.load) * parts].reshape(-1, parts).mean(axis=1)

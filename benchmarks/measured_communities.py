"""Twenty communities of measured homes, on which `pretrained.py` scores the policy of that name.

The list was fixed before any policy had played on it. docs/pretrained.md names the files' sources.
Homes and prices often come from different places; tariffs and batteries are typical, not measured.
"""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from essm_env import Battery, Connection, Metering, Scenario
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


def lithium(kwh: float, kw: float, efficiency: float = 0.95, **more: Any) -> Battery:
    return Battery(kwh, kw, kw, efficiency, efficiency, **more)


def sydney(folder: Path) -> Homes:
    """With 4 kW of panels, where the home has 1.04."""
    kw = pd.read_csv(folder / "solar_home/customer_12.csv")
    load, solar = kw[["GC"]].to_numpy() / 2, kw[["GG"]].to_numpy() / 2 * 4 / 1.04
    return Homes(load, solar, 30, datetime(2011, 7, 1))


def enphase(folder: Path) -> Homes:
    """The year from its first whole Monday."""
    wh = pd.read_csv(folder / "meters/enphase_hourly.csv").to_numpy()[5 * 24 :, 1:3].astype(float)
    return Homes(wh[:, 1:] / 1000, wh[:, :1] / 1000, 60, datetime(2022, 10, 17)).weeks(0, 52)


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
    parts = homes.minutes // 5
    return price[: len(homes.load) * parts].reshape(-1, parts).mean(axis=1)


def communities(folder: Path) -> Iterator[Scenario]:
    data = fontana.DATA.load()
    street = Homes(data["load"], data["solar"], 60, datetime(2016, 8, 1))
    sheds, spot = {"beta": (0.5, 0.7)}, {"published": False}

    yield street.scenario("Fontana 13, own tariff", data["price"], lithium(130, 65))
    homes = street.only(0, 2, 4, 6, 8, 10)
    price = homes.bands(0.25, (23, 7, 0.12), (17, 21, 0.45))
    battery = lithium(40, 15, 0.93, wear_per_kwh=0.04)
    yield homes.scenario("Fontana 6, three bands, wear", price, battery, export_price=0.06)
    homes = street.only(1)
    price = homes.bands(0.2, (14, 20, 0.48), days=5)
    yield homes.scenario("Fontana 1, weekday peak, shedding", price, lithium(13.5, 5), **sheds)
    homes = street.only(3, 5, 7)
    market = dutch_prices(homes, 2022)
    terms = {"export_price": market, "published": "day-ahead"}
    yield homes.scenario("Fontana 3, day-ahead 2022", market + 0.15, lithium(30, 10), **terms)
    market = dutch_prices(street, 2023)
    terms = {"export_price": market, "published": "day-ahead", "metering": Metering(True, 0.02)}
    battery = lithium(200, 50, may_sell=True)
    yield street.scenario("Fontana 13, day-ahead, one meter, sales", market + 0.1, battery, **terms)
    homes = street.only(*range(5, 13))
    terms = {"export_price": 0.08, "metering": Metering(shared=True)} | sheds
    price = homes.bands(0.3, (22, 6, 0.18))
    yield homes.scenario("Fontana 8, one meter, shedding", price, Battery(25), **terms)
    homes = street.only(9, 10, 11, 12)
    market = sydney_prices(folder, homes, 0)
    terms = {"export_price": market} | spot
    yield homes.scenario("Fontana 4, hourly spot", market + 0.12, lithium(40, 20, 0.92), **terms)
    homes = street.only(0, 12).weeks(20, 12).in_slots_of(15)
    market = sydney_prices(folder, homes, 182)
    terms, battery = {"export_price": market} | spot, lithium(27, 10, may_sell=True)
    yield homes.scenario("Fontana 2, 15-minute spot, sales", market + 0.1, battery, **terms)
    homes = street.only(*range(10))
    outages = homes.bands(30.0, (18, 20, 0.0), days=3)
    terms = {"connection": Connection(outages, 10, 3.0, published=True), "export_price": 0.05}
    yield homes.scenario("Fontana 10, planned outages", data["price"], lithium(60, 25), **terms)

    homes = sydney(folder)
    price = homes.bands(0.25, (22, 7, 0.15), (14, 20, 0.55))
    yield homes.scenario("Sydney, three bands", price, lithium(10, 5), export_price=0.07)
    market = sydney_prices(folder, homes, 182)
    terms = {"export_price": market} | spot
    battery = lithium(13.5, 5, may_sell=True, wear_per_kwh=0.03)
    yield homes.scenario("Sydney, half-hourly spot, sales", market + 0.1, battery, **terms)

    homes = enphase(folder)
    market = dutch_prices(homes, 2022)
    terms = {"export_price": market, "published": "day-ahead"}
    yield homes.scenario("Enphase, day-ahead", 1.21 * market + 0.15, lithium(10, 3.7), **terms)
    price = homes.bands(0.34, (23, 7, 0.27))
    yield homes.scenario("Enphase, two bands", price, lithium(5, 2.5, 0.9), export_price=0.09)

    homes = konstanz(folder)
    price = homes.bands(0.3, (0, 5, 0.1))
    yield homes.scenario("Konstanz, cheap nights", price, lithium(15, 6), export_price=0.08)
    terms = {"export_price": 0.08, "published": "day-ahead"} | sheds
    price = dutch_prices(homes, 2021) + 0.18
    yield homes.scenario("Konstanz, day-ahead, shedding", price, lithium(8, 4, 0.9), **terms)

    homes = linky(folder).weeks(8, 24)
    price = homes.bands(0.27, (22.5, 6.5, 0.2))
    terms = {"connection": Connection(6, None, 5.0)}
    yield homes.scenario("Linky, off-peak hours, 6 kW limit", price, lithium(7, 3), **terms)
    price, terms = dutch_prices(homes, 2023) + 0.08, {"published": "day-ahead"}
    yield homes.scenario("Linky, day-ahead", price, lithium(20, 5, wear_per_kwh=0.02), **terms)

    homes = nem12(folder)
    in_order = np.repeat(["train", "validation", "test"], np.array([17, 7, 7]) * 288)
    market = sydney_prices(folder, homes, 60)
    terms = {"export_price": market, "splits": in_order} | spot
    battery = lithium(10, 5, may_sell=True)
    yield homes.scenario("NEM12, 5-minute spot, sales", market + 0.1, battery, **terms)
    homes = homes.in_slots_of(15)
    price = homes.bands(0.3, (10, 15, 0.16), (15, 21, 0.5))
    terms = {"export_price": 0.04, "splits": in_order[::3]}
    yield homes.scenario("NEM12, 15 minutes, three bands", price, lithium(5, 2.5), **terms)

    both = konstanz(folder).weeks(0, 40), enphase(folder).weeks(11, 40)  # Each from January.
    load, solar = np.hstack([home.load for home in both]), np.hstack([home.solar for home in both])
    homes = both[0]._replace(load=load, solar=solar)
    price = homes.bands(0.22, (7, 22, 0.33), days=5)
    terms = {"export_price": 0.06, "metering": Metering(shared=True, local_fee=0.05)}
    yield homes.scenario("Konstanz and Enphase, one meter", price, lithium(40, 8, 0.88), **terms)

"""Communities of measured homes, on which `pretrained.py` scores the policy of that name.

Each list was fixed before any policy had played on it. Homes and prices often come from different
places. Tariffs and batteries are typical, and not measured.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measured_homes import (
    dutch_prices,
    enphase,
    fontana_street,
    konstanz,
    linky,
    nem12,
    new_york_prices,
    sydney,
    sydney_prices,
)

from essm_env import Battery, Connection, Metering, Scenario
from essm_env.scenarios import fontana

SHEDS, SPOT = {"beta": (0.5, 0.7)}, {"published": False}


def lithium(kwh: float, kw: float, efficiency: float = 0.95, **more: Any) -> Battery:
    return Battery(kwh, kw, kw, efficiency, efficiency, **more)


def first_twenty(folder: Path) -> Iterator[Scenario]:
    street, own_tariff = fontana_street(), fontana.DATA.load()["price"]

    yield street.scenario("Fontana 13, own tariff", own_tariff, lithium(130, 65))
    homes = street.only(0, 2, 4, 6, 8, 10)
    price = homes.bands(0.25, (23, 7, 0.12), (17, 21, 0.45))
    battery = lithium(40, 15, 0.93, wear_per_kwh=0.04)
    yield homes.scenario("Fontana 6, three bands, wear", price, battery, export_price=0.06)
    homes = street.only(1)
    price = homes.bands(0.2, (14, 20, 0.48), days=5)
    yield homes.scenario("Fontana 1, weekday peak, shedding", price, lithium(13.5, 5), **SHEDS)
    homes = street.only(3, 5, 7)
    market = dutch_prices(homes, 2022)
    terms = {"export_price": market, "published": "day-ahead"}
    yield homes.scenario("Fontana 3, day-ahead 2022", market + 0.15, lithium(30, 10), **terms)
    market = dutch_prices(street, 2023)
    terms = {"export_price": market, "published": "day-ahead", "metering": Metering(True, 0.02)}
    battery = lithium(200, 50, may_sell=True)
    yield street.scenario("Fontana 13, day-ahead, one meter, sales", market + 0.1, battery, **terms)
    homes = street.only(*range(5, 13))
    terms = {"export_price": 0.08, "metering": Metering(shared=True)} | SHEDS
    price = homes.bands(0.3, (22, 6, 0.18))
    yield homes.scenario("Fontana 8, one meter, shedding", price, Battery(25), **terms)
    homes = street.only(9, 10, 11, 12)
    market = sydney_prices(folder, homes, 0)
    terms = {"export_price": market} | SPOT
    yield homes.scenario("Fontana 4, hourly spot", market + 0.12, lithium(40, 20, 0.92), **terms)
    homes = street.only(0, 12).weeks(20, 12).in_slots_of(15)
    market = sydney_prices(folder, homes, 182)
    terms, battery = {"export_price": market} | SPOT, lithium(27, 10, may_sell=True)
    yield homes.scenario("Fontana 2, 15-minute spot, sales", market + 0.1, battery, **terms)
    homes = street.only(*range(10))
    outages = homes.bands(30.0, (18, 20, 0.0), days=3)
    terms = {"connection": Connection(outages, 10, 3.0, published=True), "export_price": 0.05}
    yield homes.scenario("Fontana 10, planned outages", own_tariff, lithium(60, 25), **terms)

    homes = sydney(folder)
    price = homes.bands(0.25, (22, 7, 0.15), (14, 20, 0.55))
    yield homes.scenario("Sydney, three bands", price, lithium(10, 5), export_price=0.07)
    market = sydney_prices(folder, homes, 182)
    terms = {"export_price": market} | SPOT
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
    terms = {"export_price": 0.08, "published": "day-ahead"} | SHEDS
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
    terms = {"export_price": market, "splits": in_order} | SPOT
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


def second_twenty(folder: Path) -> Iterator[Scenario]:
    street = fontana_street()

    price = street.bands(0.24, (16, 21, 0.52), (0, 6, 0.17), days=5)
    terms: dict[str, Any] = {"export_price": 0.05, "metering": Metering(True, 0.03)}
    yield street.scenario("Fontana 13, weekday bands, one meter", price, lithium(100, 40), **terms)
    homes = street.only(1, 3, 5, 7, 9)
    price = homes.bands(0.28, (0.0, 7.0, 0.13))
    yield homes.scenario("Fontana 5, cheap nights, shedding", price, lithium(45, 20), **SHEDS)
    homes = street.only(4)
    price, terms = homes.bands(0.3, (1, 6, 0.15)), {"connection": Connection(5, None, 8.0)}
    yield homes.scenario("Fontana 1, 5 kW limit", price, lithium(10, 5, 0.97), **terms)
    homes = street.only(2, 6, 11)
    price = homes.bands(0.31, (4, 7, 0.18), (13, 16, 0.18), (16, 19, 0.46))
    battery = lithium(12, 6, 0.92, wear_per_kwh=0.02)
    yield homes.scenario("Fontana 3, two cheap bands", price, battery, export_price=0.12)
    homes = street.only(*range(2, 11))
    market = dutch_prices(homes, 2023)
    terms = {"export_price": market, "published": "day-ahead"} | SHEDS
    yield homes.scenario("Fontana 9, day-ahead, shedding", market + 0.17, lithium(50, 25), **terms)
    homes = street.only(8, 10).weeks(0, 24).in_slots_of(30)
    market = dutch_prices(homes, 2022)
    terms, battery = (
        {"export_price": market, "published": "day-ahead"},
        lithium(20, 10, may_sell=True),
    )
    yield homes.scenario("Fontana 2, half-hourly day-ahead, sales", market + 0.08, battery, **terms)
    homes = street.only(0, 1, 2, 3, 4, 5, 6)
    market = new_york_prices(folder, homes, "LONGIL")
    terms = {"export_price": market} | SPOT
    yield homes.scenario("Fontana 7, hourly spot", market + 0.06, lithium(70, 30), **terms)
    homes = street.only(7, 8, 9, 12)
    market = sydney_prices(folder, homes, 0)
    terms = {"export_price": market, "metering": Metering(shared=True)} | SPOT
    battery = lithium(54, 20, may_sell=True, wear_per_kwh=0.02)
    yield homes.scenario("Fontana 4, spot, one meter, sales", market + 0.09, battery, **terms)
    homes = street.only(*range(1, 13, 2))
    outages = homes.bands(25.0, (6, 8, 0.0), (20, 22, 0.0), days=5)
    terms = {"connection": Connection(outages, None, 2.0, published=True)} | SHEDS
    price = homes.bands(0.16, (17, 20, 0.35))
    yield homes.scenario("Fontana 6, outages, shedding", price, lithium(30, 15, 0.9), **terms)
    homes = street.only(0, 5, 10, 11)
    price, battery = homes.bands(0.22, (15, 20, 0.5)), lithium(25, 12, may_buy=False)
    yield homes.scenario("Fontana 4, solar only", price, battery, export_price=0.04)

    homes = enphase(folder, 52, 44)
    market = dutch_prices(homes, 2023)
    terms = {"export_price": market, "published": "day-ahead"}
    battery = lithium(15, 5, may_sell=True, wear_per_kwh=0.03)
    yield homes.scenario("Enphase 2024, day-ahead, sales", 1.21 * market + 0.13, battery, **terms)
    price = homes.bands(0.29, (2, 5, 0.17), (16, 19, 0.4))
    yield homes.scenario("Enphase 2024, three bands", price, lithium(9.5, 3.6), export_price=0.15)
    homes = homes.weeks(12, 20).in_slots_of(20)
    price = homes.bands(0.32, (22, 6, 0.22))
    yield homes.scenario("Enphase 2024, 20 minutes, shedding", price, lithium(7, 3.5), **SHEDS)

    homes = konstanz(folder)
    market = dutch_prices(homes, 2024)
    terms = {"export_price": 0.08, "published": "day-ahead"}
    yield homes.scenario("Konstanz, day-ahead 2024", market + 0.2, lithium(20, 10, 0.96), **terms)
    price = homes.bands(0.24, (6, 22, 0.36), days=6)
    terms = {"export_price": 0.07, "connection": Connection(None, 3, 5.0)}
    yield homes.scenario("Konstanz, export limit", price, lithium(10, 4, 0.93), **terms)

    homes = linky(folder).weeks(32, 18)
    price = homes.bands(0.3, (1, 7, 0.16), (12, 14, 0.16))
    yield homes.scenario("Linky, two off-peak bands", price, lithium(10, 2.5, 0.92))
    price = sydney_prices(folder, homes, 0) + 0.1
    yield homes.scenario("Linky, half-hourly spot", price, lithium(13.5, 5), **SPOT)

    homes = sydney(folder)
    market = dutch_prices(homes, 2024)
    terms = {"export_price": market, "published": "day-ahead"} | SHEDS
    yield homes.scenario("Sydney, day-ahead, shedding", market + 0.14, lithium(6, 3), **terms)

    homes = nem12(folder)
    in_order = np.repeat(["train", "validation", "test"], np.array([10, 7, 14]) * 288)
    price, terms = homes.bands(0.27, (0, 6, 0.08), (16, 21, 0.42)), {"splits": in_order}
    yield homes.scenario("NEM12, 5 minutes, three bands", price, lithium(8, 3, 0.94), **terms)
    homes = homes.in_slots_of(10)
    market = new_york_prices(folder, homes, "NYC")
    terms = {"export_price": market, "splits": in_order[::2]} | SPOT
    yield homes.scenario("NEM12, 10-minute spot", market + 0.05, lithium(13.5, 5), **terms)

"""Communities of measured homes, on which `pretrained.py` scores the policy of that name.

The list was fixed before any policy had played on it. Homes and prices often come from different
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

SHEDS, SPOT = {"beta": (0.5, 0.7)}, {"published": False}


def lithium(kwh: float, kw: float, efficiency: float = 0.95, **more: Any) -> Battery:
    return Battery(kwh, kw, kw, efficiency, efficiency, **more)


def communities(folder: Path) -> Iterator[Scenario]:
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

"""Inputs read from tables. A split's slots are joined end to end, and form a ring."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from essm_env.errors import InputError
from essm_env.model.connection import Connection
from essm_env.model.jit import threaded
from essm_env.model.records import Floats, Records
from essm_env.scenarios.draws import HOURLY, START, draw_preferences, field, mix, stream
from essm_env.scenarios.source import USUAL_START, Extremes, Source, Typical, Window
from essm_env.scenarios.tariffs import looks_like_tariff, tariff_weeks

MAX_VALUES = 200_000_000  # households times slots: 3.2 GB of load and solar


class Measured(Source):
    measured = True
    ranges: Records

    def __init__(
        self,
        load: Floats,
        solar: Floats,
        grid: Records,
        rows: dict[str, NDArray[np.int64]],
        slot_minutes: int,
        published: bool | str | None,
        connection: Connection | None,
        names: list[str] | None,
    ) -> None:
        self.load, self.solar, self.grid, self.rows, self.names = load, solar, grid, rows, names
        self.slots_an_hour = per_hour = 60 // slot_minutes
        price, train = grid["price"], rows["train"]
        day_ahead = published == "day-ahead"
        published = False if day_ahead else published
        known = np.arange(len(grid)) if published else train
        has_tariff = published or (published is None and looks_like_tariff(grid, train, per_hour))
        mean_load = load[train].mean(axis=0) * per_hour
        self.typical = Typical(
            load_kw=float(mean_load.mean()) or 1.0,
            price=float(np.abs(price[train]).mean()) or 1.0,
            price_min=float(price[known].min()),
            price_max=float(price[known].max()),
            net_load_kw=mean_load - solar[train].mean(axis=0) * per_hour,
            tariff_weeks=tariff_weeks(grid, known, per_hour)
            if has_tariff
            else np.empty((0, 168 * per_hour)),
            published=bool(published),
            day_ahead=day_ahead,
            lost_load_price=None if connection is None else float(connection.lost_load_price or 0),
            timetable=connection is not None and bool(connection.published),
        )
        self.extremes = Extremes(
            float(load.max()) * per_hour,
            float(solar.max()) * per_hour,
            float(price.min()),
            float(price.max()),
            float(grid["export_price"].max()),
        )

    def fill(self, window: Window, split: str) -> None:
        days = max(len(self.rows[split]) // (24 * self.slots_an_hour), 1) if split == "train" else 1
        _fill(
            window, (self.load, self.solar, self.grid), self.rows[split], days, self.slots_an_hour
        )

    def preferences(self, n_households: int) -> Records:
        if n_households > len(self.ranges):
            raise InputError(
                f"n_households is {n_households}, but the data has {len(self.ranges)} households."
            )
        return self.ranges[:n_households]

    def split_slots(self, split: str) -> int:
        return len(self.rows[split])

    def months(self, split: str, days: int) -> int:
        day = 24 * self.slots_an_hour
        rows = self.rows[split][: max(days, 1) * day]
        return len(np.unique((rows - rows[0]) // day % 365 * 12 // 365))

    def fingerprint(self) -> list[Any]:
        prices = [self.grid[name] for name in ("price", "export_price", "clock")]
        if (lost := self.typical.lost_load_price) is not None:
            prices += [self.grid["import_limit"], self.grid["export_limit"], np.array([lost])]
        return [self.load, self.solar, *prices, *self.rows.values(), self.ranges.view(float)]

    def household_names(self, n_households: int) -> list[str]:
        return (self.names or super().household_names(n_households))[:n_households]


@threaded
def _fill(
    window: Window,
    tables: tuple[Floats, Floats, Records],
    rows: NDArray[np.int64],
    start_days: int,
    slots_an_hour: int,
) -> None:
    load, solar, grid = tables
    for k in range(*window.span):
        day = window.start_days[k]
        if day == USUAL_START:
            day = field(stream(window.keys[k], START, 0), 0, 62) % start_days
        start = day * 24 * slots_an_hour
        for t in range(len(window.grid)):
            slot = window.first[k] + t
            row = rows[(start + slot) % len(rows)]
            window.grid[t, k] = grid[row]
            # Preferences hold for an hour, so that they are the same at any slot length.
            seed = stream(window.keys[k], HOURLY, slot // slots_an_hour)
            for i in range(len(window.preferences)):
                home = window.homes[t, k, i]
                home.pv, home.demand_max = solar[row, i], load[row, i]
                draw_preferences(home, window.preferences[i], mix(seed, i))

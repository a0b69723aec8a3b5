"""Inputs read from tables. A split's slots are joined end to end, and form a ring."""

import numpy as np
from numpy.typing import NDArray

from essm_env.errors import InputError
from essm_env.model.jit import kernel
from essm_env.model.records import Floats, Records
from essm_env.scenarios.draws import HOURLY, START, draw_preferences, field, mix, stream
from essm_env.scenarios.source import Extremes, Source, Typical, Window

MAX_VALUES = 200_000_000  # households times slots: 3.2 GB of load and solar
_MOST_BANDS = 12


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
        published: bool | None,
        names: list[str] | None,
    ) -> None:
        self.load, self.solar, self.grid, self.rows, self.names = load, solar, grid, rows, names
        self.slots_an_hour = per_hour = 60 // slot_minutes
        price, train = grid["price"], rows["train"]
        if published is None:
            published = len(np.unique(price)) <= _MOST_BANDS
        known = price if published else price[train]
        mean_load = load[train].mean(axis=0) * per_hour
        self.typical = Typical(
            load_kw=float(mean_load.mean()) or 1.0,
            price=float(np.abs(price[train]).mean()) or 1.0,
            price_min=float(known.min()),
            price_max=float(known.max()),
            net_load_kw=mean_load - solar[train].mean(axis=0) * per_hour,
            tariff_weeks=_weeks(grid, 168 * per_hour)
            if published
            else np.empty((0, 168 * per_hour)),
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

    def household_names(self, n_households: int) -> list[str]:
        return (self.names or super().household_names(n_households))[:n_households]


def _weeks(grid: Records, slots_a_week: int) -> Floats:
    """The different weeks of prices, each by the local clock."""
    clock, price = grid["clock"], grid["price"]
    week = np.cumsum(np.diff(clock, prepend=clock[0]) < -slots_a_week // 2)
    weeks = np.full((week[-1] + 1, slots_a_week), np.nan)
    weeks[week, clock] = price
    # A part of a week is completed from its neighbours, and failing that from another day.
    for shift, axis in [(1, 0), (-1, 0)] + [(slots_a_week // 7, 1)] * 6:
        weeks = np.where(np.isnan(weeks), np.roll(weeks, shift, axis), weeks)
    return np.unique(np.where(np.isnan(weeks), price.mean(), weeks), axis=0)


@kernel
def _fill(
    window: Window,
    tables: tuple[Floats, Floats, Records],
    rows: NDArray[np.int64],
    start_days: int,
    slots_an_hour: int,
) -> None:
    load, solar, grid = tables
    for k in range(len(window.keys)):
        start = field(stream(window.keys[k], START, 0), 0, 62) % start_days * 24 * slots_an_hour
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

"""Inputs read from tables. A split's slots are joined end to end, and form a ring."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essm_env.errors import InputError
from essm_env.model.connection import Connection
from essm_env.model.jit import threaded
from essm_env.model.records import Floats, Records
from essm_env.model.spin import drop_baton, take_baton
from essm_env.scenarios.dates import Dates
from essm_env.scenarios.draws import (
    HOURLY,
    day_among,
    draw_first_days,
    draw_preferences,
    mix,
    stream,
)
from essm_env.scenarios.source import (
    CANDIDATES,
    USUAL_START,
    Course,
    Days,
    Episode,
    Episodes,
    Extremes,
    Other,
    Source,
    Typical,
    Window,
    alone,
)
from essm_env.scenarios.tariffs import looks_like_tariff, tariff_weeks

MAX_VALUES = 200_000_000  # households times slots: 3.2 GB of load and solar


class Measured(Source):
    measured, window_values = True, 400_000  # Each episode must find its place in the tables.
    ranges: Records
    dates: Dates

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
        self._terms = slot_minutes, published, connection, names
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
        limits = np.array([grid["import_limit"], grid["export_limit"]])
        self.has_limits = bool(((limits > 0) & np.isfinite(limits)).any())
        self.extremes = Extremes(
            float(load.max()) * per_hour,
            float(solar.max()) * per_hour,
            float(price.min()),
            float(price.max()),
            float(grid["export_price"].max()),
        )

    def fill(self, window: Window, split: str) -> None:
        tables = self.load, self.solar, self.grid
        _fill(window, tables, self.rows[split], self._start_days(split), self.slots_an_hour)

    def dearer(self, per_kwh: float) -> "Measured":
        grid = self.grid.copy()
        grid["price"] += per_kwh
        source = Measured(self.load, self.solar, grid, self.rows, *self._terms)
        source.ranges, source.dates, source.notes = self.ranges, self.dates, self.notes
        return source

    def _start_days(self, split: str) -> int:
        """Of how many first days an episode usually takes one at random."""
        whole_days = len(self.rows[split]) // (24 * self.slots_an_hour)
        return max(whole_days, 1) if split == "train" else 1

    def _places(self, episodes: Episodes, slots: NDArray[np.int64]) -> NDArray[np.int64]:
        """Where some slots of these episodes stand among the rows of their split."""
        drawn, split = np.empty_like(episodes.start_days), episodes.split
        draw_first_days(episodes.keys, self._start_days(split), drawn)
        days = np.where(episodes.start_days == USUAL_START, drawn, episodes.start_days)
        return np.asarray((days * episodes.slots_a_day + slots) % len(self.rows[split]))

    def _rows_of(self, episode: Episode, slots: int) -> NDArray[np.int64]:
        """The rows of the tables that an episode's first slots hold."""
        return self.rows[episode.split][self._places(alone(episode), np.arange(slots))]

    def calendar(self, episodes: Episodes) -> NDArray[np.int64]:
        first_rows = self.rows[episodes.split][self.first_places(episodes)]
        return np.asarray(self.grid["clock"][first_rows])

    def first_places(self, episodes: Episodes) -> NDArray[np.int64]:
        return self._places(episodes, 0 * episodes.slot)

    def dated(self, split: str, places: NDArray[np.int64], slot_minutes: int) -> tuple[Any, Dates]:
        rows = self.rows[split][places % len(self.rows[split])]
        return rows, self.dates.at(rows)

    def course(self, episodes: Episodes, slots: NDArray[np.int64]) -> Course:
        rows, places = self.rows[episodes.split], self._places(episodes, slots)
        ends = np.append(np.flatnonzero(np.diff(rows) != 1) + 1, len(rows))  # of each run of rows
        unbroken = ends[np.searchsorted(ends, places, side="right")] - places
        return Course(rows[places], rows[places] == rows[places - 1] + 1, unbroken)

    def _whole_days(self, usable: NDArray[np.bool_], first_row: int) -> NDArray[np.int64]:
        """(days, slots): the days whose rows are all usable, counted from `first_row`'s time."""
        day = 24 * self.slots_an_hour
        rows = np.arange(first_row % day, len(usable))
        days = rows[: len(rows) // day * day].reshape(-1, day)
        return np.asarray(days[usable[days].all(axis=1)])

    def _training_rows(self) -> NDArray[np.bool_]:
        usable = np.zeros(len(self.grid), bool)
        usable[self.rows["train"]] = True
        return usable

    def before(self, episode: Episode, days: int) -> Days:
        played, usable = self._rows_of(episode, episode.slots), self._training_rows()
        usable[played[0] :] = usable[played] = False  # An episode may wrap round to earlier rows.
        rows = self._whole_days(usable, played[0])[-days:].ravel()
        homes = slice(len(episode.preferences))
        return Days(self.load[rows, homes], self.solar[rows, homes], self.grid[rows], rows)

    def others(self, episode: Episode, slot: int, generator: np.random.Generator) -> list[Other]:
        """Runs of known days: those of the training split, and the episode's own so far."""
        day, usable = episode.slots_a_day, self._training_rows()
        played = self._rows_of(episode, max(episode.slots, slot + 1))
        usable[played[slot + 1 :]], usable[played[: slot + 1]] = False, True
        known = self._whole_days(usable, played[slot // day * day])
        if not len(known):  # Nothing is known but today so far, and the present slot goes on.
            known = played[None, np.minimum(slot // day * day + np.arange(day), slot)]
        stand_in = copy.copy(self)
        stand_in.rows = {"all": known.ravel()}
        count = min(max(len(known) // 3, 1), CANDIDATES)  # Few enough that seeds differ.
        keys = generator.integers(1 << 63, size=count, dtype=np.uint64)
        days = generator.integers(len(known), size=count).tolist()
        return [Other(stand_in, "all", *drawn) for drawn in zip(keys, days, strict=True)]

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
    drop_baton(window.signals)
    for k in range(*window.span):
        day = window.start_days[k]
        if day == USUAL_START:
            day = day_among(window.keys[k], start_days)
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
    take_baton(window.signals)

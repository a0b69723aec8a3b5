"""Inputs read from tables. A split's slots are joined end to end, and form a ring."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from essm_env.errors import InputError
from essm_env.model.connection import Connection
from essm_env.model.jit import threaded
from essm_env.model.records import Floats, Ints, Records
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
    Scales,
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
        self.slots_an_hour, self._published = 60 // slot_minutes, published
        self._connection, self.has_carbon = connection, not np.isnan(grid["carbon"][0])
        self._describe()

    def _describe(self) -> None:
        """Work out `typical` and `extremes` from the tables."""
        load, solar, grid, per_hour = self.load, self.solar, self.grid, self.slots_an_hour
        price, train, connection = grid["price"], self.rows["train"], self._connection
        day_ahead = self._published == "day-ahead"
        published = False if day_ahead else self._published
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
        _fill(window, tables, self.rows[split], self._usual_starts(split), self.slots_an_hour)

    def _with(self, **attributes: Any) -> Self:
        source = copy.copy(self)
        vars(source).update(attributes)
        return source

    def dearer(self, per_kwh: Any) -> Self:
        source = self._with(grid=self.grid.copy())
        source.grid["price"] += per_kwh
        source._describe()  # noqa: SLF001
        return source

    def with_carbon_price(self, per_kg: float) -> Self:
        """Nobody publishes the coming intensities, so a price that holds them is not published."""
        source = self._with(shows_carbon=True, _published=False if per_kg else self._published)
        return source.dearer(per_kg * self.grid["carbon"])

    def scaled(self, scales: Scales) -> Self:
        grid = self.grid.copy()
        grid["price"] *= scales.price
        grid["export_price"] *= scales.price
        return self._with(
            load=self.load * scales.load,
            solar=self.solar * scales.solar,
            grid=grid,
            typical=scales.on_typical(self.typical),
            extremes=scales.on_extremes(self.extremes),
        )

    def reordered(self, order: Ints) -> Self:
        """The same homes in another order."""
        names = self.household_names(len(order))
        return self._with(
            load=self.load.take(order, axis=1),
            solar=self.solar.take(order, axis=1),
            ranges=self.ranges[order],
            names=[names[column] for column in order],
            typical=self.typical._replace(net_load_kw=self.typical.net_load_kw[order]),
        )

    def _usual_starts(self, split: str) -> Ints:
        """The days of a split, of which an episode usually takes one at random as its first."""
        whole_days = len(self.rows[split]) // (24 * self.slots_an_hour)
        return np.arange(max(whole_days, 1) if split == "train" else 1)

    def _places(self, episodes: Episodes, slots: NDArray[np.int64]) -> NDArray[np.int64]:
        """Where some slots of these episodes stand among the rows of their split."""
        drawn, split = np.empty_like(episodes.start_days), episodes.split
        usual = self._usual_starts(split)
        draw_first_days(episodes.keys, len(usual), drawn)
        days = np.where(episodes.start_days == USUAL_START, usual[drawn], episodes.start_days)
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

    def _history_rows(self, split: str, first_row: int) -> NDArray[np.bool_]:
        """Those that may be history to an episode of this split, if they come before its first."""
        return self._training_rows()

    def before(self, episode: Episode, days: int) -> Days:
        played = self._rows_of(episode, episode.slots)
        usable = self._history_rows(episode.split, played[0])
        usable[played[0] :] = usable[played] = False  # An episode may wrap round to earlier rows.
        rows = self._whole_days(usable, played[0])[-days:].ravel()
        homes = episode.columns[0] if episode.columns.size else slice(len(episode.preferences))
        return Days(self.load[rows][:, homes], self.solar[rows][:, homes], self.grid[rows], rows)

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
    usual_starts: Ints,
    slots_an_hour: int,
) -> None:
    (load, solar, grid), are_chosen = tables, len(window.columns) > 0
    drop_baton(window.signals)
    for k in range(*window.span):
        day = window.start_days[k]
        if day == USUAL_START:
            day = usual_starts[day_among(window.keys[k], len(usual_starts))]
        start = day * 24 * slots_an_hour
        for t in range(len(window.grid)):
            slot = window.first[k] + t
            row = rows[(start + slot) % len(rows)]
            window.grid[t, k] = grid[row]
            # Preferences hold for an hour, so that they are the same at any slot length.
            seed = stream(window.keys[k], HOURLY, slot // slots_an_hour)
            for i in range(len(window.preferences)):
                home, column = window.homes[t, k, i], window.columns[k, i] if are_chosen else i
                home.pv, home.demand_max = solar[row, column], load[row, column]
                draw_preferences(home, window.preferences[i], mix(seed, i))
    take_baton(window.signals)

"""What one episode has shown so far, after the days before it."""

from typing import Any

import numpy as np

from baselines.forecasts.ensemble.series import Arrivals, arrivals_in, series_of
from baselines.policy import View
from essm_env.config import Config
from essm_env.model.device import ARRIVAL, USE
from essm_env.model.records import GRID, Record, Records
from essm_env.scenarios.source import Days


class Past:
    """Rows count slots, from the first of the days `before` the episode.

    With no such days it starts from one made-up day, so there is always a whole day to go by.
    Each home's own series are kept only `by_home`, since only a user's forecaster reads them.

    Attributes:
        series: (rows, SERIES), filled up to the row `now`, which is the present slot's.
        clock: (rows,): the slot of the week.
        arrivals: The cars that have plugged in, in order. Their `slot` is a row.
        uses: (rows, devices, households).
        first: The first row that was really seen.
    """

    def __init__(
        self,
        config: Config,
        view: View,
        k: int,
        before: Days | None,
        members: list[int],
        by_home: bool,
    ) -> None:
        self._day, self.device_names = config.slots_a_day, config.device_names
        days = before or _made_up_day(config, view.grid[k], view.stores["slot"][k])
        load, solar = days.load_kwh[:, members], days.solar_kwh[:, members]
        cars = np.zeros((len(load), view.cars.shape[1]), ARRIVAL)
        if days.arrivals is not None:
            by_plug = days.arrivals.reshape(len(load), -1, config.n_households)
            cars = by_plug[..., members].reshape(cars.shape)
        self.uses = np.tile(_uses_in(view.others[k]), (len(load), 1, 1))  # if none were seen
        if days.uses is not None:
            self.uses = days.uses[..., members]
        self.series, self.clock = series_of(load, solar, days.grid), days.grid["clock"].copy()
        self.arrivals = arrivals_in(cars["kwh"][None], cars["slots"][None])
        self.first, self.now = 0 if before else len(load), len(load) - 1
        self._opening = len(load)  # the row of the episode's slot 0
        self._homes: list[Any] = [load, solar, days.grid.copy(), cars] if by_home else []
        # The cars that are there at the start did not arrive then.
        self._is_taken = np.ones(view.cars.shape[1], bool)

    def note(self, view: View, k: int) -> None:
        """Take observation k as the present. Slots that were skipped are like the day before."""
        row, one = self._opening + int(view.stores["slot"][k]), slice(k, k + 1)
        if row >= len(self.series):
            tables = (
                _longer(own, 2 * row) for own in (self.series, self.clock, self.uses, *self._homes)
            )
            self.series, self.clock, self.uses, *self._homes = tables
        for skipped in range(self.now + 1, row):
            for table in (self.series, self.uses, *self._homes):
                table[skipped] = table[skipped - self._day]
            self.clock[skipped] = (self.clock[skipped - 1] + 1) % (7 * self._day)

        present = [view.homes["demand_max"][one], view.homes["pv"][one], view.grid[one]]
        self.series[row], self.clock[row] = series_of(*present)[0], view.grid["clock"][k]
        for table, values in zip(self._homes, present, strict=False):
            table[row] = values[0]
        if view.cars.size:
            self._note_cars(view.cars[k], row)
        if self.uses.size:
            self.uses[row] = _uses_in(view.others[k])
        self.now = row

    def _note_cars(self, cars: Records, row: int) -> None:
        if row <= self.now:  # This slot was shown before, so what arrived in it is known.
            kept = np.searchsorted(self.arrivals.slot, row, "right")
            self.arrivals = self.arrivals.picked(slice(kept))
        else:
            is_new = (cars["slots_left"] > 0) & ~self._is_taken
            kwh, stay = cars["need"] * is_new, cars["slots_left"] * is_new
            if self._homes:
                self._homes[-1]["kwh"][row], self._homes[-1]["slots"][row] = kwh, stay
            if is_new.any():
                new = arrivals_in(kwh[None, None], stay[None, None])
                new.slot[:] = row
                self.arrivals = Arrivals._make(map(np.append, self.arrivals, new))
        self._is_taken = cars["slots_left"] > 1

    def by_home(self) -> Days:
        """All that was really seen, up to and including the present slot. It is read-only."""
        seen = [own[self.first : self.now + 1] for own in (*self._homes, self.uses)]
        for table in seen:
            table.flags.writeable = False
        load, solar, grid, *of_devices = seen
        there = (table if table.size else None for table in of_devices)
        return Days(load, solar, grid, np.empty(0, np.int64), *there)


def _uses_in(devices: Records) -> Records:
    uses = np.empty(devices.shape, USE)
    uses["kwh"], uses["efficiency"] = devices["use"], devices["efficiency"]
    return uses


def _longer(table: Records, rows: int) -> Records:
    longer = np.zeros((rows, *table.shape[1:]), table.dtype)
    longer[: len(table)] = table
    return longer


def _made_up_day(config: Config, present: Record, slot: int) -> Days:
    """The typical load, the typical solar from 06:00 to 18:00, the present prices, and no cars."""
    day, typical, n = config.slots_a_day, config.typical, config.n_households
    grid = np.full(day, present, GRID)
    grid["clock"] = (present["clock"] - slot + np.arange(-day, 0)) % (7 * day)
    if present["import_limit"] == 0:  # An outage is not taken to be the rule.
        grid["import_limit"] = grid["export_limit"] = grid["planned_limit"] = np.inf
    sun = np.maximum(-np.cos(2 * np.pi * (grid["clock"] + 0.5) / day), 0)
    solar_kw = max(typical.solar_kw, 0.0)
    load = np.full((day, n), config.typical_slot_kwh)
    solar = np.outer(sun / sun.mean(), np.full(n, solar_kw * config.slot_hours))
    return Days(load, solar, grid, np.empty(0, np.int64))

"""What a policy can know of coming prices: the published tariff, and the prices it has seen."""

import numpy as np
from numpy.typing import NDArray

from baselines.policy import View
from essm_env.config import Config
from essm_env.model.records import Floats, Records


class Prices:
    """A week of memory for each of a batch of episodes."""

    def __init__(self, config: Config, batch: int) -> None:
        self._weeks, self._day = config.typical.tariff_weeks, config.slots_a_day
        self._tolerance = 1e-5 * config.typical.price
        self.published = len(self._weeks) > 0
        self.seen = np.full((batch, 7 * self._day), np.nan)  # by slot, as a ring
        self._matched = np.zeros((batch, len(self._weeks)))

    def note(self, slot: NDArray[np.int64], grid: Records) -> None:
        price = grid["price"]
        self.seen[slot == 0], self._matched[slot == 0] = np.nan, 0
        self.seen[np.arange(len(slot)), slot % self.seen.shape[1]] = price
        # An observation has no date, so the season in force is the one that has fitted longest.
        fits = abs(self._weeks[:, grid["clock"]].T - price[:, None]) <= self._tolerance
        self._matched = (self._matched + 1) * fits

    def week(self) -> NDArray[np.int64]:
        """Which of the known weeks is in force in each episode."""
        return np.asarray(self._matched.argmax(axis=1))

    def tariff(self) -> Floats:
        """Each episode's published week of prices, by the clock."""
        return np.asarray(self._weeks[self.week()])

    def off_peak(self, view: View, coming: Floats | None) -> NDArray[np.bool_]:
        """The day's cheapest band or, on spot prices, the cheapest quarter of the last week.

        With `coming`, the prices announced, it is that of the next day, filled up from the last.
        """
        price = view.grid["price"]
        if self.published:
            week = self.tariff()
            today = week.reshape(len(week), 7, -1)[
                np.arange(len(week)), view.grid["clock"] // self._day
            ]
            cheap = (price <= today.min(axis=1) + self._tolerance) & (
                price < week.max(axis=1) - self._tolerance
            )
        elif coming is not None:
            slots = view.stores["slot"][:, None] + np.arange(1, self._day + 1) - self._day
            last = np.take_along_axis(self.seen, slots % self.seen.shape[1], axis=1)
            day = np.where(np.isnan(next_day := coming[:, 1 : self._day + 1]), last, next_day)
            cheap = 4 * (day <= price[:, None]).sum(axis=1) <= np.isfinite(day).sum(axis=1)
        else:
            cheap = 4 * (self.seen <= price[:, None]).sum(axis=1) <= np.isfinite(self.seen).sum(
                axis=1
            )
        return np.asarray(cheap & (view.grid["import_limit"] > 0))

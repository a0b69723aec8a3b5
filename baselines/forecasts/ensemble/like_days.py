"""The default futures. Each is what followed this time of day on one of the last days.

A day counts for more the more recent it is, and if it and the next were workdays or not as today
and tomorrow are. Its load, solar and prices are moved by how far today's surprises differ from its
own, as far as those last (`persistence.py`). Only the likeliest days become futures, and they are
moved once more, so that their mean is that of all the days.
"""

import numpy as np

from baselines.forecasts.ensemble.past import Past
from baselines.forecasts.ensemble.persistence import Persistence
from baselines.forecasts.ensemble.series import (
    EXPORT_LIMIT,
    EXPORT_PRICE,
    IMPORT_LIMIT,
    LOAD,
    PRICE,
    Arrivals,
    Ensemble,
    as_records,
)
from essm_env.config import Config
from essm_env.model.device import USE
from essm_env.model.grid import fraction
from essm_env.model.records import Floats, Ints, Records
from essm_env.model.times import SATURDAY
from essm_env.observed.known import unannounced_limit

_A_DAY_OLDER = 0.9  # how a day's weight falls
_OF_ANOTHER_KIND = (0.4, 0.7)  # the same if it is unlike today, and if its next is unlike tomorrow
_WIDER = 1.3  # A few days spread less than all that may come.
_FAULT_HOURS = 2.0  # on average
_DAYS_OF_USE = 7  # that tell how long a surprise in the use of devices lasts
_MOVED = slice(LOAD, EXPORT_PRICE + 1)
_PRICES = slice(PRICE - LOAD, None)  # among those


class LikeDays:
    """From up to so many `days` of `past`, for up to so many slots ahead."""

    def __init__(self, config: Config, past: Past, days: int, slots_ahead: int) -> None:
        self._past, self._days, self._day = past, days, config.slots_a_day
        self._slots_ahead, self._price = slots_ahead, config.typical.price
        self._persistence: Persistence | None = None
        self._fitted_at = self._noted = -1  # rows of the past

    def ahead(self, futures: int, slots: int) -> Ensemble:
        past, ago = self._past, np.arange(1, self._days_seen() + 1)
        weekday = past.clock[past.now - np.arange(len(ago) + 1) * self._day] // self._day
        weights = _A_DAY_OLDER**ago
        for days_on, unlike in enumerate(_OF_ANOTHER_KIND):
            is_weekend = (weekday + days_on) % 7 >= SATURDAY
            weights[is_weekend[1:] != is_weekend[0]] *= unlike
        likeliest = np.argsort(-weights, kind="stable")[:futures]
        chances = weights[likeliest] / weights[likeliest].sum()

        rows = self._rows_since(ago, slots)
        series = past.series[rows]
        moved = self._bent(series) + self._fitted().shifts(ago * self._day, slots)
        moved = moved.reshape(len(ago), -1)
        mean, moved = weights @ moved / weights.sum(), moved[likeliest]
        moved = (mean + _WIDER * (moved - chances @ moved)).reshape(len(chances), slots, -1)
        moved[..., _PRICES] = np.sinh(moved[..., _PRICES]) * self._price
        series = series[likeliest]
        series[..., _MOVED] = moved
        self._let_a_fault_last(series, chances)
        return Ensemble(
            chances, series, self._arrivals(rows[likeliest]), self._uses(rows[likeliest])
        )

    def weeks(self, futures: int, slots: int) -> Ensemble:
        """The last weeks, just as they were. They show what the rest of a month may bring."""
        seen = self._days_seen()
        ago = np.arange(min(seen, 7), seen + 1, 7)[:futures]
        rows, weights = self._rows_since(ago, slots), _A_DAY_OLDER**ago
        series, uses = self._past.series[rows], self._past.uses[rows]
        return Ensemble(weights / weights.sum(), series, self._arrivals(rows), uses)

    def _days_seen(self) -> int:
        """The made-up day counts only until a real one is whole."""
        return min(max((self._past.now - self._past.first) // self._day, 1), self._days)

    def _rows_since(self, days_ago: Ints, slots: int) -> Ints:
        """(days, slots): the rows that followed this time so many days ago, over and over."""
        lags = days_ago[:, None] * self._day
        return np.asarray(self._past.now + 1 - lags + np.arange(slots) % lags)

    def _bent(self, series: Floats) -> Floats:
        """The series that are moved. Prices are bent so that a spike counts as its logarithm."""
        values = series[..., _MOVED].copy()
        values[..., _PRICES] = np.arcsinh(values[..., _PRICES] / self._price)
        return values

    def _fitted(self) -> Persistence:
        """It is fitted anew once a day, and told of the slots in between."""
        past, day = self._past, self._day
        if self._persistence and self._noted < past.now < self._fitted_at + day:
            for values in self._bent(past.series[self._noted + 1 : past.now + 1]):
                self._persistence.note(values)
        else:
            days = min(self._days_seen() + 1, (past.now + 1) // day)
            values = self._bent(past.series[past.now + 1 - days * day : past.now + 1])
            self._persistence = Persistence(values, day, self._slots_ahead)
            self._fitted_at = past.now
        self._noted = past.now
        return self._persistence

    def _let_a_fault_last(self, series: Floats, chances: Floats) -> None:
        """A limit that was not announced goes on for a time that is exponentially distributed."""
        present = self._past.series[self._past.now]
        if unannounced_limit(as_records(present)[()]) < np.inf:
            hours = -_FAULT_HOURS * np.log(chances.cumsum() - chances / 2)
            lasts = np.arange(series.shape[1]) + 0.5 < hours[:, None] * self._day / 24
            limits = slice(IMPORT_LIMIT, EXPORT_LIMIT + 1)
            series[lasts, limits] = np.minimum(series[lasts, limits], present[limits])

    def _arrivals(self, rows: Ints) -> Arrivals:
        seen = self._past.arrivals
        if not len(seen.slot):
            return seen
        first, end = (seen.slot.searchsorted(rows.ravel(), side) for side in ("left", "right"))
        place = np.arange(rows.size).repeat(end - first)
        which = first[place] + np.arange(len(place)) - place.searchsorted(place)
        future, slot = np.divmod(place, rows.shape[1])
        return seen.picked(which)._replace(future=future, slot=slot)

    def _uses(self, rows: Ints) -> Records:
        """Those of the rows, moved by how the present differs from the row before each future.

        That fades as such differences have done lately: at once for hot water, and slowly for heat.
        """
        past, day, uses = self._past, self._day, self._past.uses[rows]
        first = max(past.first, past.now - _DAYS_OF_USE * day)
        for name in USE.names or () if uses.size and past.now > first + day else ():
            seen = past.uses[name][first : past.now + 1]
            hourly = (seen[day:] - seen[:-day])[:: day // 24]
            sums = (
                np.einsum("tdh,tdh->d", a, b)
                for a, b in ((hourly[1:], hourly[:-1]), (hourly, hourly))
            )
            left = fraction(*sums).clip(0, 1) ** (
                (1 + np.arange(rows.shape[1])[:, None]) * 24 / day
            )
            moved = past.uses[name][past.now] - past.uses[name][rows[:, 0] - 1]
            lowest = np.minimum(uses[name], seen.min(axis=0))
            uses[name] = np.maximum(uses[name] + moved[:, None] * left[..., None], lowest)
        return np.asarray(uses)

"""How long a surprise lasts, fitted each day to the community's own past.

A surprise is a series less its usual value at that time of day, in units of its usual spread. For
each series and each lead h, this is a ridge regression of the surprise h slots later on three
running means of the surprises so far: over minutes, over hours and over days. So a cold spell that
lasts a week, a kettle that lasts a slot and a cloud that lasts an afternoon need no constants of
their own. Until there is enough past, the ridge holds the fit near a guess.
"""

import numpy as np

from essm_env.model.records import Floats, Ints

_PACES = np.array([0.25, 8.0, 72.0])  # the hours over which each running mean forgets
_RIDGE = np.array([400.0, 200.0, 100.0])  # for each: the hours of data that the guess is worth
_A_DAY_OLDER = 0.95  # how a day's weight in the usual day falls
_LEAD_HOURS = np.array([0, 0.25, 0.5, 1, 2, 3, 5, 8, 12, 18, 24, 36, 48, 96, 168])


def _guess(hours: Floats) -> Floats:
    """(leads, paces): the part of each running mean that is still there after so many hours."""
    return np.stack([0.8 * 0.6**hours, 0.3 * 0.93**hours, 0.25 * 0.99**hours], axis=1)


class Persistence:
    """Fitted to `values`, (slots, series), which are whole days. A row counts from their first.

    Attributes:
        lately: (rows, series, paces): the running means, with room for another day.
    """

    def __init__(self, values: Floats, day: int, slots_ahead: int) -> None:
        from scipy.signal import lfilter

        self._day, days = day, values.reshape(-1, day, values.shape[1])
        weights = _A_DAY_OLDER ** np.arange(len(days))[::-1]
        self._usual = np.average(days, axis=0, weights=weights)
        spread = np.sqrt(np.square(days - self._usual).mean(axis=0))
        if len(days) < 3:  # Too few to show a spread, which is then taken to go with the size.
            spread = abs(self._usual)
        self._unit = np.sqrt(np.square(spread).mean(axis=0)) + 1e-12
        self._spread = spread / self._unit
        spreads = np.tile(self._spread, (len(days), 1))
        surprises = (days - self._usual).reshape(values.shape)

        # A running mean weighs each slot by its spread, so that the night says nothing of the sun.
        self._kept = np.exp(-24 / day / _PACES)
        sums = np.stack([surprises * spreads, spreads**2])
        sums = np.stack([lfilter([1 - kept], [1, -kept], sums, axis=1) for kept in self._kept], -1)
        self._sums, self.rows = sums[:, -1], len(values)
        self.lately = np.concatenate([_ratio(sums), np.zeros((day, *sums.shape[2:]))])

        leads = np.unique(np.round(_LEAD_HOURS * day / 24).astype(int).clip(1))
        leads = leads[: np.searchsorted(leads, slots_ahead) + 1]
        fitted = np.array([self._fit(lead, surprises, spreads) for lead in leads])
        along = np.interp(np.arange(1, slots_ahead + 1), leads, np.arange(len(leads)))
        below = along.astype(int)
        part = (along - below)[:, None, None]
        self._lasting = (
            fitted[below] * (1 - part) + fitted[np.minimum(below + 1, len(leads) - 1)] * part
        )

    def _fit(self, lead: int, surprises: Floats, spreads: Floats) -> Floats:
        """(series, paces). One slot an hour is sample enough."""
        origins = np.arange(self._day // 2, self.rows - lead, self._day // 24)
        means = (self.lately[origins] * spreads[origins + lead, :, None]).swapaxes(0, 1)
        means = means / self._unit[:, None, None]
        later = (surprises[origins + lead] / self._unit).T[..., None]
        left = means.mT @ means + np.diag(_RIDGE)
        right = means.mT @ later + (_RIDGE * _guess(np.array([lead * 24 / self._day]))).T
        return np.asarray(np.linalg.solve(left, right)[..., 0])

    def note(self, values: Floats) -> None:
        """Add the next slot."""
        time = self.rows % self._day
        spread = self._spread[time]
        new = np.array([(values - self._usual[time]) * spread, spread**2])[..., None]
        self._sums = new + self._kept * (self._sums - new)
        self.lately[self.rows], self.rows = _ratio(self._sums), self.rows + 1

    def shifts(self, lags: Ints, slots: int) -> Floats:
        """(lags, slots, series): how much higher the coming slots should be than `lags` before."""
        now = self.rows - 1
        gaps = self.lately[now] - self.lately[np.maximum(now - lags, 0)]
        lasting = (
            self._lasting[:slots] * self._spread[(now + 1 + np.arange(slots)) % self._day, :, None]
        )
        return np.asarray((gaps.swapaxes(0, 1) @ lasting.transpose(1, 2, 0)).transpose(1, 2, 0))


def _ratio(sums: Floats) -> Floats:
    """A weighted sum over its weights. Where those are small, it is shrunk towards 0."""
    return np.asarray(sums[0] / (sums[1] + 0.1))

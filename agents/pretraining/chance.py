"""The random draws of which made-up communities are built."""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from essm_env.model.records import Floats


class Chance:
    """Draws for one community, whose series start at 00:00 on a Monday."""

    def __init__(self, generator: np.random.Generator, days: int, slot_minutes: int) -> None:
        self.generator, self.days, self.slot_hours = generator, days, slot_minutes / 60
        self.slots_a_day = 1440 // slot_minutes
        self.slots = days * self.slots_a_day
        self.hours = (np.arange(self.slots_a_day) + 0.5) * self.slot_hours  # of one day's slots
        self.day = np.arange(self.slots) // self.slots_a_day
        self.weekend = self.day % 7 >= 5
        # A split joins weeks that lie apart, so its seasons move in jumps from Sunday to Monday.
        self._is_joined = self.happens(0.4)

    def happens(self, chance: float) -> bool:
        return bool(self.generator.random() < chance)

    def between(self, low: float, high: float, size: Any = None) -> Any:
        return self.generator.uniform(low, high, size)

    def scale(self, low: float, high: float, size: Any = None) -> Any:
        """A number whose logarithm is uniform."""
        return np.exp(self.between(np.log(low), np.log(high), size))

    def one_of(self, chances: dict[Any, float]) -> Any:
        at = np.searchsorted(np.cumsum(list(chances.values())), self.generator.random())
        return list(chances)[min(int(at), len(chances) - 1)]

    def noise(self, hours: float, columns: int = 1) -> Floats:
        """(slots, columns): standard normal noise that lasts about so many hours."""
        return self._persistent(np.exp(-self.slot_hours / hours), (self.slots, columns))

    def daily(self, correlation: float) -> Floats:
        """(slots,): standard normal noise that changes at midnight."""
        return self._persistent(correlation, (self.days,))[self.day]

    def season(self) -> Floats:
        """(slots,): a slow drift of about unit size."""
        if self._is_joined:
            return self._persistent(0.75, (self.days // 7 + 1,))[self.day // 7]
        return self.daily(0.995)

    def bump(self, hour: Any, width: Any) -> Floats:
        """A bell over one day's slots, which wraps round midnight, with a column for each hour."""
        distance = (self.hours[:, None] - hour + 12) % 24 - 12
        return np.asarray(np.exp(-0.5 * (distance / width) ** 2))

    def every_day(self, shape: Floats) -> Floats:
        return np.concatenate([shape] * self.days)

    def spells(self, a_day: Any, hours: float) -> list[slice]:
        """Runs of slots, of about so many hours. `a_day` is their rate, which may vary by slot."""
        starts = np.flatnonzero(self.generator.random(self.slots) < a_day / self.slots_a_day)
        lengths = np.ceil(self.generator.gamma(2, hours / 2, len(starts)) / self.slot_hours)
        return [slice(*ends) for ends in zip(starts, starts + lengths.astype(int), strict=True)]

    def _persistent(self, correlation: float, shape: tuple[int, ...]) -> Floats:
        shocks = self.generator.standard_normal(shape)
        shocks[1:] *= np.sqrt(1 - correlation**2)
        return np.asarray(lfilter([1], [1, -correlation], shocks, axis=0))

"""A measured series as intervals in time, and its values on a grid of slots."""

from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from functools import cached_property
from typing import NamedTuple

import numpy as np

from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.spelling.numbers import Floats, Ints
from essm_env.data.spelling.units import Unit
from essm_env.data.stage3_series.zones import to_datetime
from essm_env.errors import InputError

SHORT_GAP_HOURS = 3.0


class Gap(NamedTuple):
    """A time without readings, and the file and row of the reading that ends it."""

    start: int
    end: int
    where: str

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR


@dataclass
class Series:
    """Values over sorted intervals that do not overlap: kWh, or money or kg per kWh.

    Times are UTC seconds, or seconds on the file's own clock if ``zone`` is ``None``. A zone that
    was only guessed from the clock changes gives the right local times but perhaps not the right
    offset. Over a counter's gap the energy is known and its timing is not, so such a gap has an
    interval too.
    """

    name: str
    unit: Unit
    starts: Ints
    ends: Ints
    values: Floats
    step: int
    zone: tzinfo | None = None
    zone_guessed: bool = False
    counter: bool = False
    rows: int = 0
    gaps: list[Gap] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def start(self) -> int:
        return int(self.starts[0])

    @property
    def end(self) -> int:
        return int(self.ends[-1])

    @cached_property
    def count(self) -> int:
        """How many intervals have a value; one across a counter's gap counts for its steps."""
        if not self.counter:
            return len(self.values)
        return int(np.maximum(np.round((self.ends - self.starts) / self.step), 1).sum())

    @property
    def total(self) -> float:
        return float(self.values.sum())

    @property
    def mean(self) -> float:
        """The mean over time."""
        return float(np.average(self.values, weights=self.ends - self.starts))

    def moment(self, seconds: int) -> datetime:
        """A time on the series' clock, with its offset where that is known."""
        moment = to_datetime(seconds, self.zone)
        return moment.replace(tzinfo=None) if self.zone_guessed else moment

    def on_slots(self, start: int, slot: int, count: int) -> Floats:
        """The energy in each slot, or the mean price over it, with every gap filled.

        An interval's energy is shared among the slots it overlaps, so the total is kept.
        """
        edges = start + slot * np.arange(count + 1)
        lengths = self.ends - self.starts
        energy = self.unit.kind == "energy"
        first = int(np.searchsorted(self.starts, start))
        same = slice(first, first + count)
        if np.array_equal(self.starts[same], edges[:-1]) and (lengths[same] == slot).all():
            return self.values[same].copy()
        amounts = self._between(self.values if energy else self.values * lengths, edges)
        covered = self._between(lengths.astype(np.float64), edges)
        known = covered > 0.5
        rate = np.divide(amounts, covered, out=np.zeros(count), where=known)
        if not known.all():
            rate[~known] = self._estimate(edges[:-1][~known] + slot // 2)
        return rate * slot if energy else rate

    def _between(self, amounts: Floats, edges: Ints) -> Floats:
        """What falls between the edges, of amounts spread evenly over their intervals."""
        before = np.concatenate([[0.0], np.cumsum(amounts)])
        index = np.clip(np.searchsorted(self.starts, edges, side="right") - 1, 0, None)
        share = np.clip((edges - self.starts[index]) / (self.ends - self.starts)[index], 0, 1)
        return np.asarray(np.diff(before[index] + share * amounts[index]))

    def _estimate(self, times: Ints) -> Floats:
        """Rates at times in gaps: a straight line over a short one, else the usual day."""
        lengths = self.ends - self.starts
        rates = self.values / lengths if self.unit.kind == "energy" else self.values
        middles = self.starts + lengths // 2
        estimate = np.interp(times, middles, rates)
        following = np.clip(np.searchsorted(self.starts, times), 1, len(rates) - 1)
        long = self.starts[following] - self.ends[following - 1] > SHORT_GAP_HOURS * HOUR
        if not long.any():
            return np.asarray(estimate)
        edges = np.arange(self.start // HOUR, self.end // HOUR + 2) * HOUR
        amounts = self._between(rates * lengths, edges)
        covered = self._between(lengths.astype(np.float64), edges)
        for gap in np.unique(following[long]):
            inside = long & (following == gap)
            week = [self.ends[gap - 1] - 7 * DAY, self.starts[gap] + 7 * DAY]
            near = slice(*np.searchsorted(edges[:-1], week))
            hour, wanted = edges[near] % DAY // HOUR, times[inside] % DAY // HOUR
            seconds = np.bincount(hour, covered[near], minlength=24)[wanted]
            if seconds.min() < 0.5:
                raise self._unseen_error(int(times[inside][seconds.argmin()]))
            estimate[inside] = np.bincount(hour, amounts[near], minlength=24)[wanted] / seconds
        return np.asarray(estimate)

    def _unseen_error(self, time: int) -> InputError:
        where = next((f"{gap.where}: " for gap in self.gaps if gap.start <= time < gap.end), "")
        return InputError(
            f"{where}{self.name!r} has no reading at {self.moment(time):%Y-%m-%d %H:%M}, nor at "
            "that hour in the week before or after, so there is nothing to fill the gap from. "
            "Add the missing rows, or avoid the gap with start or end."
        )

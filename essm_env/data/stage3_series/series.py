"""A measured series as intervals in time, and its values on a grid of slots.

Gaps are filled so that no held-out slot reaches another split.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from essm_env.data.spelling.dates import HOUR
from essm_env.data.spelling.numbers import Floats, Ints, Mask
from essm_env.data.spelling.units import Unit
from essm_env.data.stage3_series.zones import to_datetime
from essm_env.errors import InputError

SHORT_GAP_HOURS = 3.0
Labels = NDArray[np.str_]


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
    zone_remarked: bool = False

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

    def gaps_in(self, start: int, end: int) -> list[Gap]:
        return [gap for gap in self.gaps if gap.end > start and gap.start < end]

    def on_slots(self, start: int, slot: int, count: int, splits: Labels | None = None) -> Floats:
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
        if not known.all() or (self.counter and self.gaps):
            self._fill(rate, known, edges, np.full(count, "train") if splits is None else splits)
        return rate * slot if energy else rate

    def _between(self, amounts: Floats, edges: Ints) -> Floats:
        """What falls between the edges, of amounts spread evenly over their intervals."""
        before = np.concatenate([[0.0], np.cumsum(amounts)])
        index = np.clip(np.searchsorted(self.starts, edges, side="right") - 1, 0, None)
        share = np.clip((edges - self.starts[index]) / (self.ends - self.starts)[index], 0, 1)
        return np.asarray(np.diff(before[index] + share * amounts[index]))

    def _fill(self, rate: Floats, known: Mask, edges: Ints, splits: Labels) -> None:
        """A straight line over a short gap inside one split, and otherwise the usual day."""
        lengths, times = self.ends - self.starts, (edges[:-1] + edges[1:]) // 2
        rates = self.values / lengths if self.unit.kind == "energy" else self.values
        rate[~known] = np.interp(times[~known], self.starts + lengths // 2, rates)
        after = np.clip(np.searchsorted(self.starts, times), 1, len(rates) - 1)
        long = ~known & (self.starts[after] - self.ends[after - 1] > SHORT_GAP_HOURS * HOUR)
        unknown, spread = long | _at_a_border(~known, splits), np.zeros(len(known), bool)
        for gap in self.gaps if self.counter else ():
            inside = slice(*np.searchsorted(times, [gap.start, gap.end]))
            spread[inside] = known[inside] & (splits[inside] != splits[inside][:1]).any()
        if not (unknown | spread).any():
            return
        usual = _usual_day(rate, known & ~spread, unknown | spread, edges[:-1] // HOUR, splits)
        if (unseen := long & np.isnan(usual)).any():
            raise self._unseen_error(int(times[unseen.argmax()]))
        rate[unknown] = np.where(np.isnan(usual), rates[after - 1], usual)[unknown]
        # A counter knows the gap's energy. Training gets the usual day, and the others the rest.
        for run in _runs(spread):
            training, total = splits[run] == "train", rate[run].sum()
            rate[run] = np.nan_to_num(usual[run]) * training
            rate[run][~training] = max(total - rate[run].sum(), 0) / max((~training).sum(), 1)

    def _unseen_error(self, time: int) -> InputError:
        where = next((f"{gap.where}: " for gap in self.gaps if gap.start <= time < gap.end), "")
        return InputError(
            f"{where}{self.name!r} has no reading at {self.moment(time):%Y-%m-%d %H:%M}, nor at "
            "that hour on an earlier day or a training day, so there is nothing to fill the "
            "gap from. Add the missing rows, or avoid the gap with start or end."
        )


def _runs(mask: Mask) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return map(slice, edges[::2], edges[1::2])


def _at_a_border(mask: Mask, splits: Labels) -> Mask:
    """The runs of `mask` that, with their two neighbours, are not all in one split."""
    found = np.zeros(len(mask), bool)
    for run in _runs(mask):
        found[run] = (splits[max(run.start - 1, 0) : run.stop + 1] != splits[run.start]).any()
    return found


def _usual_day(values: Floats, known: Mask, wanted: Mask, hours: Ints, splits: Labels) -> Floats:
    """For each `wanted` slot, the mean of its hour on the last seven days that it may know.

    Those are earlier slots of training or of its own split. Where they lack that hour, later
    training slots serve, and failing that the result is NaN.
    """
    result, training = np.full(len(values), np.nan), known & (splits == "train")
    week = 7 * 24 * int(np.bincount(hours[: 24 * 12] - hours[0]).max())
    for split in np.unique(splits[wanted]):
        own = np.flatnonzero(training | (known & (splits == split)))
        later = np.flatnonzero(training)
        for run in _runs(wanted & (splits == split)):
            before = own[: np.searchsorted(own, run.start)][-week:]
            for source in (later[np.searchsorted(later, run.stop) :][:week], before):
                counts = np.bincount(hours[source] % 24, minlength=24)[hours[run] % 24]
                sums = np.bincount(hours[source] % 24, values[source], 24)[hours[run] % 24]
                np.divide(sums, counts, out=result[run], where=counts > 0)
    return result

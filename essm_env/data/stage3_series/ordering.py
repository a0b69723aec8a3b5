"""A channel's values in time: on one clock, in order, and each stamp once."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from essm_env.data.options import OpenQuestionError, ReadOptions
from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.spelling.numbers import Floats, Ints, Mask
from essm_env.data.spelling.units import Unit
from essm_env.data.stage2_channels.channel import Channel
from essm_env.data.stage2_channels.stamps import Stamps
from essm_env.data.stage3_series import zones
from essm_env.errors import InputError

_LATEST = 130 * 365 * DAY  # about 2100
_LARGEST = 1e15
_LONELY = 300 * DAY


@dataclass
class Readings:
    """Values in time, each with its length (0 if not stated), file and row."""

    sources: list[str]
    times: Ints
    values: Floats
    lengths: Ints
    source: Ints
    rows: Ints

    def take(self, index: Ints | Mask) -> "Readings":
        if index.dtype == bool and index.all():
            return self
        arrays: list[np.ndarray] = [self.times, self.values, self.lengths, self.source, self.rows]
        return Readings(self.sources, *(array[index] for array in arrays))

    def where(self, index: int | np.integer) -> str:
        return f"{self.sources[self.source[index]]}, row {self.rows[index]}"


def oldest_first(channel: Channel, unit: Unit, first: Unit) -> tuple[Stamps, Floats]:
    if channel.error:
        raise channel.error
    if unit.quantity != first.quantity:
        raise InputError(
            f"{channel.source}: {channel.name!r} is in {unit.label} here and in {first.label} in "
            "another file, so the two cannot be joined."
        )
    stamps, values = channel.stamps, channel.values
    for wrong, fault in (
        ((stamps.wall < 0) | (stamps.wall > _LATEST), "the year is not between 1970 and 2099"),
        (np.abs(values) > _LARGEST, "no meter reads so much"),
    ):
        if wrong.any():
            row = stamps.rows[wrong.argmax()]
            raise InputError(f"{channel.source}, row {row}: {fault}. Correct or delete the row.")
    return in_order(stamps, values * unit.factor)


def in_order(stamps: Stamps, values: Floats) -> tuple[Stamps, Floats]:
    steps = np.diff(stamps.wall)
    if (steps < 0).sum() > (steps > 0).sum():
        return stamps.take(slice(None, None, -1)), values[::-1]
    return stamps, values


def usual_step(times: Ints) -> int:
    """The commonest distance between stamps, or the median where none is common."""
    steps = np.diff(np.sort(times, kind="stable"))  # quickest on what is nearly sorted
    steps = steps[steps > 0]
    if not len(steps):
        return 0
    if 2 * (steps == steps[0]).sum() > len(steps):
        return int(steps[0])
    distinct, counts = np.unique(steps, return_counts=True)
    common = 3 * counts.max() >= len(steps)
    return int(distinct[counts.argmax()] if common else np.sort(steps)[(len(steps) - 1) // 2])


def drop_repeats(
    name: str, readings: Readings, zone: tzinfo | None, options: ReadOptions, notes: list[str]
) -> Readings:
    repeat = np.flatnonzero(np.diff(readings.times) == 0) + 1
    if not len(repeat):
        return readings
    differs = repeat[~np.isclose(readings.values[repeat], readings.values[repeat - 1], atol=0)]
    if len(differs) and options.duplicates is None:
        index = int(differs[0])
        fault = (
            f"{readings.where(index)}: {zones.show(readings.times[index], zone)} has another value "
            f"in {readings.where(index - 1)}. That is so for {len(differs):,} stamp(s)."
        )
        if len(differs) < 50 and zone is None and readings.times[index] % DAY <= 4 * HOUR:
            fault += f" If the clocks went back then, give {options.spell('timezone', 'ZONE')}."
        raise OpenQuestionError(fault, "duplicates", "first", "last", "sum", about=name)
    rule = options.duplicates or "first"
    notes.append(
        f"{len(repeat):,} stamp(s) come again, first in {readings.where(repeat[0])}. "
        f"The {rule} of their values is taken."
    )
    firsts = np.delete(np.arange(len(readings.times)), repeat)
    lasts = np.append(firsts[1:], len(readings.times)) - 1
    single = readings.take(lasts if rule == "last" else firsts)
    if rule == "sum":
        single.values = np.add.reduceat(readings.values, firsts)
    return single


def refuse_lonely_stamp(readings: Readings, step: int) -> None:
    """One row most of a year away from all the others has a mistyped year."""
    breaks = np.flatnonzero(np.diff(readings.times) > max(_LONELY, 20 * step)) + 1
    for cluster in np.split(np.arange(len(readings.times)), breaks) if len(breaks) else []:
        if readings.where(cluster[0]) == readings.where(cluster[-1]):
            fault = f"{zones.show(readings.times[cluster[0]], None)} is far from every other stamp"
            raise InputError(f"{readings.where(cluster[0])}: {fault}. Correct its year.")

"""The nights that an inverter leaves out of its file, as zeros instead of gaps."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.stage3_series.series import Gap, Series
from essm_env.data.stage3_series.zones import utc_offsets

_WEEK = 7 * DAY
_SHORTEST_NIGHT = 4 * HOUR
# Under cloud an inverter stops this much sooner, or starts this much later, than on its best day.
_TWILIGHT = 2 * HOUR


class _Night(NamedTuple):
    """The longest time of day without any solar, and whether the file mostly ``omits`` it."""

    dusk: int
    length: int
    omits: bool

    def within(self, start: int, end: int) -> tuple[int, int] | None:
        """The dark part of a time without readings."""
        latest = end - 1 - (end - 1 - self.dusk) % DAY
        first, last = max(
            ((max(start, dusk), min(end, dusk + self.length)) for dusk in (latest - DAY, latest)),
            key=lambda part: part[1] - part[0],
        )
        if first >= last:
            return None
        margin = _TWILIGHT if self.omits else 0
        return start if first - start <= margin else first, end if end - last <= margin else last


def with_dark_nights(series: Series) -> Series:
    """A solar series with zeros for its missing nights.

    Missing daylight stays a gap, and so does all of an outage of a day or more. A file that omits
    its nights is also extended to the midnights around it.
    """
    holes = np.flatnonzero(series.starts[1:] > series.ends[:-1])
    spanned = np.flatnonzero(series.ends - series.starts >= _SHORTEST_NIGHT)  # by a counter
    if not len(holes) and not len(spanned):
        return series
    night_in = cache(lambda week: _night(series, week))

    def dark(start: int, end: int) -> tuple[int, int] | None:
        night = night_in(start // _WEEK) if 0 < end - start < DAY else None
        return night.within(start, end) if night else None

    starts, zeros, gaps = series.starts.copy(), [], []
    for gap in series.gaps:
        index = int(np.searchsorted(series.starts, gap.start))
        counted = series.starts[index] == gap.start
        part = dark(gap.start, gap.end)
        if part and not counted:
            zeros.append(part)
            left = Gap(gap.start, part[0], gap.where), Gap(part[1], gap.end, gap.where)
            gaps += [rest for rest in left if rest.end > rest.start]
        elif part == (gap.start, gap.end) and gap.end - gap.start >= _SHORTEST_NIGHT:
            starts[index] = gap.end - series.step  # what a counter gained overnight came at dawn
            zeros.append((gap.start, gap.end - series.step))
        else:
            gaps.append(gap)
    edges = np.array([series.start, series.end])
    since, until = (edges + utc_offsets(edges, series.zone)) * [1, -1] % DAY
    for ends in (series.start - int(since), series.start), (series.end, series.end + int(until)):
        night = night_in(ends[0] // _WEEK)
        if night and night.omits and dark(*ends) == ends:
            zeros.append(ends)
    if not zeros:
        return series
    added = np.array(zeros)
    starts = np.append(starts, added[:, 0])
    order = np.argsort(starts)
    return replace(
        series,
        starts=starts[order],
        ends=np.append(series.ends, added[:, 1])[order],
        values=np.append(series.values, np.zeros(len(added)))[order],
        gaps=gaps,
        notes=[*series.notes, "Hours of the night without readings count as no solar."],
    )


def _night(series: Series, week: int) -> _Night | None:
    """The night as that week and its two neighbours show it."""
    near = slice(*np.searchsorted(series.starts, [(week - 1) * _WEEK, (week + 2) * _WEEK]))
    starts, values = series.starts[near], series.values[near]
    lengths = series.ends[near] - starts
    read = lengths < _SHORTEST_NIGHT
    # An inverter on standby draws a little, and a file may count solar as negative.
    lit = read & (values * np.sign(values.sum()) > 0)
    if not lit.any():
        return None
    order = np.argsort(starts[lit] % DAY)
    rises = starts[lit][order] % DAY
    sets = np.maximum.accumulate(rises + lengths[lit][order])
    pauses = np.append(rises[1:], rises[0] + DAY) - sets
    dusk, length = int(sets[pauses.argmax()]), int(pauses.max())
    if length < _SHORTEST_NIGHT:
        return None
    covered = lengths[read & ((starts - dusk) % DAY < length)].sum()
    return _Night(dusk, length, bool(2 * covered * DAY <= length * (starts[-1] - starts[0])))

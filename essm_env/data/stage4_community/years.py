"""Moving a series in time: to a date, or over other years, where each value keeps its date.

A year that runs from 1 March has its leap day, if any, at its very end. So the series is cut at
each 1 March, each piece moves by one whole number of days, and only a piece's last day can be
one too many or one too few.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from essm_env.data.spelling.dates import DAY
from essm_env.data.stage3_series.series import Gap, Series
from essm_env.data.stage3_series.zones import to_datetime, to_seconds
from essm_env.errors import InputError

_YEAR = round(365.25 * DAY)


class _Piece(NamedTuple):
    """The series from `start` to `end`, laid down `shift` seconds later."""

    start: int
    end: int
    shift: int


def shifted_to(series: Series, start: int) -> Series:
    return _joined(series, [_Piece(series.start, series.end, start - series.start)])


def over_the_years(series: Series, label: str, start: int, end: int) -> Series:
    """The series moved by whole years to `start`, and if it is a whole year repeated to `end`."""
    laid: list[_Piece] = []
    notes = [*series.notes, "It is laid over the years that the other series cover."]

    def date(seconds: int) -> str:
        return f"{to_datetime(seconds + DAY // 2, series.zone):%Y-%m-%d}"

    for piece, has_extra_day in _pieces(series, start, end):
        if laid:
            last = laid[-1]
            reached = last.end + last.shift
            if piece.start + piece.shift - reached >= DAY:
                laid.append(_Piece(last.end - DAY, last.end, last.shift + DAY))
                if start - DAY < reached < end:
                    day = date(reached)
                    notes.append(f"It lacks the date of {day}, which repeats the day before.")
            # A series of more than whole years overlaps its next copy.
            piece = piece._replace(start=max(piece.start, reached - piece.shift))
        if has_extra_day and start < piece.end + piece.shift < end:
            notes.append(f"Its 29 February is left out of {date(piece.end + piece.shift)[:4]}.")
        if laid and (laid[-1].end, laid[-1].shift) == (piece.start, piece.shift):
            laid[-1] = laid[-1]._replace(end=piece.end)
        elif piece.start < piece.end:
            laid.append(piece)
    if not laid:
        raise InputError(f"{label} has only a 29 February, and the other series have none.")
    return replace(_joined(series, laid), notes=notes)


def _pieces(series: Series, start: int, end: int) -> Iterator[tuple[_Piece, bool]]:
    """The pieces of each copy in order, and whether each has lost a 29 February."""
    own = to_datetime(series.start, series.zone)
    # One offset from UTC serves all years, so that pieces move by whole days.
    offset = to_seconds(datetime(own.year, 3, 1), series.zone) - _march(own.year)
    years = range(own.year - 1, to_datetime(series.end, series.zone).year + 1)
    for later in _copies(series, start, end):
        for year in years:
            shift = _march(year + later) - _march(year)
            first = max(_march(year) + offset, series.start)
            last = min(_march(year + 1) + offset, series.end)
            room = _march(year + later + 1) + offset - shift
            if first < last:
                yield _Piece(first, min(last, room), shift), last > room


def _copies(series: Series, start: int, end: int) -> range:
    """By how many years each copy of the series is moved."""
    nearest, length = round((start - series.start) / _YEAR), series.end - series.start
    if length <= 364 * DAY:
        return range(nearest, nearest + 1)
    whole_years = max((length + 2 * DAY) // _YEAR, 1)
    year = to_datetime(series.start - 59 * DAY, None).year  # that of the 1 March before its start
    begins_late = series.start + _march(year + nearest) - _march(year) > start
    # The last copy may lie wholly after the end. It shows whether a day is missing before it.
    last = (end - series.start) // _YEAR + whole_years
    return range(nearest - whole_years * begins_late, last + 1, whole_years)


def _march(year: int) -> int:
    return to_seconds(datetime(year, 3, 1), None)


def _joined(series: Series, pieces: list[_Piece]) -> Series:
    """The pieces as one series. An interval that is cut keeps its share of the energy."""
    times, values, gaps = [], [], []
    for start, end, shift in pieces:
        inside = (series.ends > start) & (series.starts < end)
        whole = np.array([series.starts[inside], series.ends[inside]])
        cut = whole.clip(start, end)
        share = (cut[1] - cut[0]) / (whole[1] - whole[0]) if series.unit.kind == "energy" else 1
        times.append(cut + shift)
        values.append(series.values[inside] * share)
        for gap in series.gaps_in(start, end):
            gaps.append(Gap(max(gap.start, start) + shift, min(gap.end, end) + shift, gap.where))
    starts, ends = np.hstack(times)
    return replace(series, starts=starts, ends=ends, values=np.concatenate(values), gaps=gaps)

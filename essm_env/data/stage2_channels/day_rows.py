"""Tables with a row a day and a column for each interval of the day."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from essm_env.data.options import StampSide
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import DAY, read_time, split_range
from essm_env.data.spelling.numbers import Ints
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.table import Column
from essm_env.data.stage2_channels.side_by_side import stem
from essm_env.data.stage2_channels.stamp_columns import numbered_step
from essm_env.data.stage2_channels.stamps import Stamps

_CLOCK_IN_NAME = re.compile(r"\d{1,2}:\d\d.*?(?=\s*[(\[]|\s+[kM]?Wh?$|$)")


class DayColumns(NamedTuple):
    """The columns of a table with a row a day, each for one interval of that day."""

    columns: list[Column]
    seconds: Ints
    side: StampSide = "start"
    numbered: bool = False

    def spread(self, days: Stamps) -> Stamps:
        """A stamp for every cell of the given days."""
        within = np.tile(self.seconds, len(days.wall))
        cells = days.take(np.repeat(np.arange(len(days.wall)), len(self.seconds)))
        wall, numbered = cells.wall + within, within if self.numbered else None
        return replace(cells, wall=wall, length=None, numbered=numbered, side=self.side)


def named_by_clock(columns: list[Column]) -> DayColumns | None:
    found, starts, ranged = [], [], False
    for column in columns:
        match = _CLOCK_IN_NAME.search(stem(column.name))
        start, end = split_range(match[0]) if match else ("", "")
        if (time := read_time(start)) and not re.search("qual|status|flag", fold(column.name)):
            found.append(column)
            starts.append(time.seconds)
            ranged |= bool(end)
    if len(found) < 12:
        return None
    seconds = np.array(starts)
    if seconds[0] > seconds[1] > 0 and len(set(np.diff(seconds[1:-1]))) == 1:  # right to left
        found, seconds = found[::-1], seconds[::-1]
    if not ranged and seconds[-1] % DAY == 0 and seconds[0] > 0:
        return DayColumns(found, np.append(seconds[:-1], DAY), "end")
    return DayColumns(found, seconds)


def named_by_number(columns: list[Column]) -> DayColumns | None:
    families: dict[str, dict[int, Column]] = {}
    for column in columns:
        if match := re.fullmatch(r"(\D*)(\d{1,3})(\D*)", fold(column.name)):
            families.setdefault(f"{match[1]} {match[3]}", {})[int(match[2])] = column
    for name, family in families.items():
        numbers = sorted(family)
        step = numbered_step(len(numbers))
        consecutive = numbers[0] < 2 and numbers[-1] - numbers[0] == len(numbers) - 1
        if step and consecutive and not words.IDENTITY.search(name):
            seconds = np.arange(len(numbers)) * step
            return DayColumns([family[n] for n in numbers], seconds, numbered=True)
    return None

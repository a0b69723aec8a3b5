"""Which columns of a table hold its dates and times, and what their names say of them."""

import re

import numpy as np

from essm_env.data.options import StampSide
from essm_env.data.spelling import dates, words
from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.spelling.numbers import Cells, Floats
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.header import legend
from essm_env.data.stage1_cells.table import Column, Table

_SHORT_ZONES = {"GMT": "UTC", "AEST": "UTC+10", "EET": "Europe/Athens", "EST": "America/New_York"}
_SHORT_ZONES |= dict.fromkeys(["CET", "CEST", "MEZ", "MESZ"], "Europe/Berlin")
_ZONE = re.compile(
    r"\b(?:(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)(?:/[A-Z][\w-]+)+"
    rf"|(?:UTC|GMT) ?[+-]\d[\d:]*|(?:UTC|{'|'.join(_SHORT_ZONES)})(?![-\w]))"
)
# The time of the download has a zone of its own, and "(UTC+01:00) Berlin" has a summer time.
_NOT_THE_CLOCK = (
    r"\d:\d\d[\d:.]*(?: [AP]M)? ?\(?[A-Z]{3,4}\S*|\((?:UTC|GMT)[^)]*\)(?= [A-Z])|not (?:in )?\w+"
)


def _mostly(test: list[bool]) -> bool:
    return 2 * sum(test) >= len(test) > 0


def _sample(cells: Cells) -> list[str]:
    return [text for text in cells.texts[:12] if text]


def range_halves(cells: Cells) -> list[Cells]:
    """A column of from-to ranges as two columns, and any other as itself."""
    if not _mostly([bool(dates.split_range(text)[1]) for text in _sample(cells)]):
        return [cells]
    pairs = [dates.split_range(text) for text in cells.texts]
    return [Cells(cells.codes, [pair[half] for pair in pairs]) for half in (0, 1)]


def is_time_of_day(column: Column) -> bool:
    if not isinstance(column.cells, Cells) or re.search("dur|dauer", fold(column.name)):
        return False
    sample = _sample(column.cells)
    return _mostly([bool(dates.read_time(dates.split_range(text)[0])) for text in sample])


def with_colons(column: Column) -> Column:
    """A column of times such as 30, 100 and 2330 as 00:30, 01:00 and 23:30; any other as it is."""
    cells = column.cells
    if not isinstance(cells, Cells) or column.unit or not words.TIME.search(fold(column.name)):
        return column
    packed = (re.fullmatch(r"\d{0,2}[0-5]?[05]|\D*", text) for text in cells.texts)
    if not (all(packed) and "2300" in cells.texts):
        return column
    times = [f"{t.zfill(4)[:2]}:{t.zfill(4)[2:]}" if t.isdigit() else t for t in cells.texts]
    return Column(column.name, None, Cells(cells.codes, times))


def is_dated(column: Column) -> bool:
    cells = column.cells
    if not isinstance(cells, Cells):
        return False
    named = words.TIME.search(fold(column.name)) is not None
    return _mostly(
        [
            (dates.looks_like_stamp(text) and (named or not text.isdigit()))
            or (named and dates.is_count(text) and not column.unit)
            for text in _sample(cells)
        ],
    )


def text_cells(column: Column) -> Cells:
    assert isinstance(column.cells, Cells)
    return column.cells


def named_side(name: str) -> StampSide | None:
    folded = fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))
    start, end = words.START.search(folded), words.END.search(folded)
    return None if bool(start) == bool(end) else "start" if start else "end"


def start_and_end(columns: list[Column]) -> tuple[Column, Column | None]:
    """The column to go by, and the one that closes its intervals if there is one."""
    # The dates of the whole export may stand in every row too.
    most = max(len(text_cells(column).texts) for column in columns)
    varied = [column for column in columns if 2 * len(text_cells(column).texts) >= most]
    ends = [column for column in varied if named_side(column.name) == "end"]
    starts = [column for column in varied if named_side(column.name) == "start"]
    others = starts or [column for column in varied if column not in ends]
    if not others:
        return ends[0], None
    return max(others, key=_has_offset), next(iter(ends), None)


def _has_offset(column: Column) -> int:
    """2 for local stamps with offsets, 1 for UTC, 0 for stamps that do not say."""
    times = [dates.read_time(dates.split_stamp(text)[1]) for text in _sample(text_cells(column))]
    return max(
        (1 + bool(time.offset) for time in times if time and time.offset is not None), default=0
    )


def header_zone(name: str) -> str | None:
    if match := re.search(r"(?:UTC|GMT) ?[+-]\d[\d:]*", name, re.IGNORECASE):
        return match[0]
    for pattern, zone in (
        ("cet cest|mez mesz", "Europe/Berlin"),
        ("eet eest", "Europe/Athens"),
        ("wet west|gmt bst", "Europe/London"),
        ("utc|gmt", "UTC"),
    ):
        if re.search(rf"\b(?:{pattern})\b", fold(name)):
            return zone
    return None


def remarked_zone(table: Table, name: str) -> str | None:
    """The zone that a legend gives this column, or the only one that the file names at all."""
    lines = [re.sub("(?<=[a-z])(?=UTC)", " time ", name), *map(" ".join, table.remarks)]
    for column in (c for c in table.columns if re.search(r"time ?zone|\btz\b", fold(c.name))):
        lines += [f"tz {text}" for text in getattr(column.cells, "texts", [])[:3]]
    return zone_among([f"tz {legend(table.remarks, name)}"]) or zone_among(lines)


def zone_among(lines: list[str]) -> str | None:
    """The zone that the lines about time name, if they name just one."""
    timed = (
        line
        for line in lines
        if re.search(r"time|zeit|tijd|heure|hora|zone|tz|date|mtu", fold(line))
    )
    found = {m[0] for line in timed for m in _ZONE.finditer(re.sub(_NOT_THE_CLOCK, "", line))}
    zones = {zone for zone in found if "/" in zone} or {_SHORT_ZONES.get(z, z) for z in found}
    return zones.pop() if len(zones) == 1 else None


def numbered_step(highest: int) -> int | None:
    """The seconds in a period, where a day's periods are numbered up to ``highest``."""
    steps = (HOUR, HOUR // 2, HOUR // 4, HOUR // 6, HOUR // 12)
    return next((step for step in steps if abs(highest * step - DAY) <= HOUR), None)


def period_numbers(columns: list[Column]) -> tuple[Column, Floats, int] | None:
    """A column that numbers each day's hours or periods, as seconds since midnight."""
    for column in columns:
        if isinstance(column.cells, Cells) and words.PERIOD_NUMBER.search(fold(column.name)):
            texts = column.cells.texts
            numbers = np.array([t if t.isdecimal() else np.nan for t in texts], dtype=np.float64)
            if column.unit or np.isnan(numbers).all() or np.nanmin(numbers) > 1:
                continue
            numbers -= np.nanmin(numbers)
            if step := numbered_step(int(np.nanmax(numbers)) + 1):
                return column, (numbers * step)[column.cells.codes], step
    return None

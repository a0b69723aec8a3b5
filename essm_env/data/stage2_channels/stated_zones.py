"""What a file's headers and remarks say of the time zone of its stamps."""

import re
from contextlib import suppress
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from essm_env.data.spelling.dates import read_time
from essm_env.data.spelling.numbers import Floats
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.header import legend
from essm_env.data.stage1_cells.table import Column, Table

_IN_HEADERS = {
    "cet cest|mez mesz": "Europe/Berlin",
    "eet eest": "Europe/Athens",
    "wet west|gmt bst": "Europe/London",
    "utc|gmt": "UTC",
}
_SHORT_ZONES = {"GMT": "UTC", "AEST": "UTC+10", "EET": "Europe/Athens", "EST": "America/New_York"}
_SHORT_ZONES |= dict.fromkeys(["CET", "CEST", "MEZ", "MESZ"], "Europe/Berlin")
_ZONE = re.compile(
    r"\b(?:(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)(?:/[A-Z][\w-]+)+"
    rf"|(?:UTC|GMT) ?[+-]\d[\d:]*|(?:UTC|{'|'.join(_SHORT_ZONES)})(?![-\w]))"
)
_TIME = r"(?:time|zeit|tijd|heure|hora|zone|tz|date|mtu)"
# The time of the download has a zone of its own, "(UTC+01:00) Berlin" has a summer time, and a
# legend that explains "EST" means an estimate.
_NOT_THE_CLOCK = (
    r"\d:\d\d[\d:.]*(?: [AP]M)? ?\(?[A-Z]{3,4}\S*|\((?:UTC|GMT)[^)]*\)(?= [A-Z])|not (?:in )?\w+"
    r"|\bEST(?: ?[=:] ?+(?!East)|\W+(?i:estim|gesch))"
)


class StatedZone(NamedTuple):
    """A zone's name, and what says so. A hint is an abbreviation that may mean something else."""

    name: str
    source: Literal["format", "remark", "hint"]


STANDARD_TIME = StatedZone("standard time", "format")  # of whatever zone is given


def zone_of(table: Table, header: str) -> StatedZone | None:
    """The zone in the time column's header or legend, or the only one that the file names."""
    if table.typical:
        return STANDARD_TIME
    header = re.sub(r"(?i)\b(utc|gmt)(?=[a-z])", r"\1 ", header)  # as in UTCStart
    if match := re.search(r"(?:UTC|GMT) ?[+-]\d[\d:]*", header, re.IGNORECASE):
        return StatedZone(match[0], "format")
    for pattern, zone in _IN_HEADERS.items():
        if re.search(rf"\b(?:{pattern})\b", fold(header)):
            return StatedZone(zone, "format")
    lines = [re.sub("(?<=[a-z])(?=UTC)", " time ", header), *map(" ".join, table.remarks)]
    lines += [f"tz {text}" for column in zone_columns(table) for text in column.cells.texts[:3]]
    return zone_among([f"tz {legend(table.remarks, table.dates.name)}"]) or zone_among(lines)


def zone_columns(table: Table) -> list[Column]:
    return [c for c in table.columns if re.search(r"time ?zone|\btz\b|offset", fold(c.name))]


def row_offsets(column: Column, wall: Floats) -> Floats:
    """Each row's seconds ahead of UTC, from an offset or a zone's name. NaN if it gives neither."""
    cells, offsets = column.cells, np.full(len(wall), np.nan)
    for code, text in enumerate(cells.texts):
        rows = (cells.codes == code) & (wall > 0) & (wall < 2**33)
        if (time := read_time(f"0:00 {text}")) and time.offset is not None:
            offsets[cells.codes == code] = time.offset
        elif re.fullmatch(r"[A-Z][a-z]+(?:/[A-Z][\w-]+)+", text):
            with suppress(KeyError, OSError):
                moments = wall[rows].astype("M8[s]").tolist()
                offsets[rows] = np.array([*map(ZoneInfo(text).utcoffset, moments)], "m8[s]")
    return offsets


def zone_among(lines: list[str]) -> StatedZone | None:
    """The zone that the lines about time name, if they name just one."""
    text = "\n".join(re.sub(_NOT_THE_CLOCK, "", x) for x in lines if re.search(_TIME, fold(x)))
    found = set(_ZONE.findall(text))
    zones = {zone for zone in found if "/" in zone} or {_SHORT_ZONES.get(z, z) for z in found}
    if len(zones) != 1:
        return None
    short = "|".join(found)
    beside = rf"{_TIME}\w*(?: \w+)? (?:{short})|\b(?:in|are|is) (?:{short})|(?:{short}) {_TIME}"
    sure = not found <= _SHORT_ZONES.keys() or re.search(beside, fold(text), re.IGNORECASE)
    return StatedZone(zones.pop(), "remark" if sure else "hint")

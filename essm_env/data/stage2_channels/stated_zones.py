"""What a file's headers and remarks say of the time zone of its stamps."""

import re
from typing import Literal, NamedTuple

from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.header import legend
from essm_env.data.stage1_cells.table import Table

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
    if match := re.search(r"(?:UTC|GMT) ?[+-]\d[\d:]*", header, re.IGNORECASE):
        return StatedZone(match[0], "format")
    for pattern, zone in _IN_HEADERS.items():
        if re.search(rf"\b(?:{pattern})\b", fold(header)):
            return StatedZone(zone, "format")
    lines = [re.sub("(?<=[a-z])(?=UTC)", " time ", header), *map(" ".join, table.remarks)]
    for column in (c for c in table.columns if re.search(r"time ?zone|\btz\b", fold(c.name))):
        lines += [f"tz {text}" for text in column.cells.texts[:3]]
    return zone_among([f"tz {legend(table.remarks, table.dates.name)}"]) or zone_among(lines)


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

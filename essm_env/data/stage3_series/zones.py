"""From a file's own clock to UTC, through both clock changes."""

import difflib
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.spelling.numbers import Ints, Mask
from essm_env.data.stage2_channels.stamps import Stamps
from essm_env.errors import InputError

# One zone for each common set of clock changes and offsets.
_LIKELY_ZONES = (
    "Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago",
    "America/Denver", "America/Los_Angeles", "America/Halifax", "Australia/Sydney",
    "Australia/Adelaide", "Pacific/Auckland", "America/Santiago",
)  # fmt: skip
_all_zones = cache(lambda: sorted(available_timezones()))


def parse_zone(name: str) -> tzinfo:
    """A zone from a name such as ``Europe/Paris``, or a fixed offset such as ``UTC+10``."""
    name = name.strip()
    match = re.fullmatch(r"(?:UTC|GMT)? ?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", name, re.IGNORECASE)
    if match:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if re.fullmatch(r"[A-Z][a-z]+/[A-Z][a-z]+", name):
        with suppress(KeyError, OSError):  # Listing all zones is slower than reading a meter.
            return ZoneInfo(name)
    known = {zone.lower(): zone for zone in _all_zones()}
    if (key := name.replace(" ", "_").lower()) in known:
        return ZoneInfo(known[key])
    close = [zone for zone in known.values() if zone.lower().endswith(f"/{key}")]
    close = close or difflib.get_close_matches(name, known.values(), n=1)
    raise InputError(
        f"Unknown time zone {name!r}; use a name such as Europe/Paris or an offset such as UTC+10."
        + (f" Did you mean {close[0]!r}?" if close else "")
    )


def to_datetime(seconds: int, zone: tzinfo | None) -> datetime:
    """Seconds since 1970 on the clock of a zone, or as they stand if there is none."""
    moment = datetime(1970, 1, 1) + timedelta(seconds=int(seconds))
    return moment.replace(tzinfo=UTC).astimezone(zone) if zone else moment


def show(seconds: int, zone: tzinfo | None) -> str:
    return f"{to_datetime(seconds, zone):%Y-%m-%d %H:%M}"


def to_seconds(moment: datetime, zone: tzinfo | None) -> int:
    """The reverse of :func:`to_datetime`; a naive moment is on the zone's clock."""
    return int((moment if moment.tzinfo else moment.replace(tzinfo=zone or UTC)).timestamp())


@cache
def _changes(zone: tzinfo, year: int) -> tuple[tuple[int, int], ...]:
    """The year's first second and each clock change in it, with the offset from then on.

    pandas asks a ``ZoneInfo`` about every stamp in turn, which is too slow for millions.
    """

    def offset(second: int) -> int:
        return int((to_datetime(second, zone).utcoffset() or timedelta()).total_seconds())

    start = to_seconds(datetime(year, 1, 1), None)
    changes = [(start, offset(start))]
    for day in range(start, to_seconds(datetime(year + 1, 1, 1), None), DAY):
        if offset(day + DAY) != changes[-1][1]:
            second = next(s for s in range(day, day + DAY + 1, 900) if offset(s) != changes[-1][1])
            changes.append((second, offset(second)))
    return tuple(changes)


def utc_offsets(instants: Ints, zone: tzinfo | None) -> Ints:
    """The seconds that a zone's clock is ahead of UTC at each instant."""
    if zone is None:
        return np.zeros_like(instants)
    first, last = (to_datetime(second, None).year for second in (instants.min(), instants.max()))
    table = np.array([change for year in range(first, last + 1) for change in _changes(zone, year)])
    return np.asarray(table[np.searchsorted(table[:, 0], instants, side="right") - 1, 1])


@dataclass
class Placed:
    """Stamps as UTC seconds, and which of them name a time that the clock skipped."""

    instants: Ints
    skipped: Mask

    def faults(self, step: int, matters: Mask) -> int:
        """How many stamps do not follow the one before by a step."""
        steps = np.diff(np.sort(self.instants[~self.skipped], kind="stable"))
        return int((steps != step).sum() + 2 * (self.skipped & matters).sum())


def passes(wall: Ints, zone: tzinfo | None) -> tuple[Ints, Ints, Mask]:
    """When the clock first shows each stamp, when it last does, and whether it skips it."""
    early, late = (wall - utc_offsets(wall + shift, zone) for shift in (-DAY, DAY))
    near, skipped = np.flatnonzero(early != late), np.zeros(len(wall), dtype=bool)
    if len(near):
        fits_early, fits_late = (
            t[near] + utc_offsets(t[near], zone) == wall[near] for t in (early, late)
        )
        skipped[near] = ~fits_early & ~fits_late
        early[near] = np.where(fits_late & ~fits_early, late[near], early[near])
        late[near] = np.where(fits_late, late[near], early[near])
    return early, late, skipped


@lru_cache(maxsize=2)  # The series of one file mostly have the same stamps.
def _localize(stamps: bytes, zone: tzinfo | None) -> Placed:
    """The stamps are oldest first. Of the hour that comes twice, summer time comes first."""
    wall = np.frombuffer(stamps, np.int64)
    instants, late, skipped = passes(wall, zone)
    twice = np.flatnonzero(instants != late)
    twice = twice[_second_pass(wall[twice])]
    instants[twice] = late[twice]
    return Placed(instants, skipped)


def _second_pass(wall: Ints) -> Mask:
    """Which stamps of repeated hours come after the clock went back."""
    second = np.zeros(len(wall), dtype=bool)
    seen: dict[int, bool] = {}
    latest: dict[int, int] = {}
    distinct, counts = np.unique(wall, return_counts=True)
    repeated = set(distinct[counts > 1].tolist())
    for index, stamp in enumerate(wall.tolist()):
        day = stamp // DAY
        if stamp in repeated:
            second[index] = seen[stamp] = not seen.get(stamp, True)
        else:
            second[index] = stamp < latest.get(day, stamp)
        latest[day] = max(stamp, latest.get(day, stamp))
    return second


def place(stamps: Stamps, zone: tzinfo | None, step: int, matters: Mask) -> Placed:
    """Stamps in UTC, read in whichever of the usual ways gives the most regular series."""
    if stamps.offset is not None:
        return Placed(stamps.wall - stamps.offset, np.zeros(len(stamps.wall), dtype=bool))
    plain = _localize(stamps.wall.tobytes(), zone)
    if zone is None or (stamps.numbered is None and not plain.faults(step, matters)):
        return plain
    if stamps.numbered is not None:
        # Periods counted from midnight: 23 or 25 hours on the days of a change.
        midnight = stamps.wall - stamps.numbered
        instants = _localize(midnight.tobytes(), zone).instants + stamps.numbered
        other = Placed(instants, instants >= _localize((midnight + DAY).tobytes(), zone).instants)
    else:
        # An end written as the start plus a step, on the clock that the interval began with.
        starts = _localize((stamps.wall - step).tobytes(), zone)
        other = Placed(starts.instants + step, starts.skipped)
    return min(plain, other, key=lambda placed: placed.faults(step, matters))


def zone_from_changes(stamps: Stamps, step: int, matters: Mask) -> tzinfo | None:
    """A zone whose clock changes explain the hours that local stamps skip or repeat."""
    steps = np.diff(np.sort(stamps.wall, kind="stable"))
    if step > HOUR or not (steps[steps != step] <= 2 * HOUR).any():
        return None
    zones = [None, *map(ZoneInfo, _LIKELY_ZONES)]
    return min(zones, key=lambda zone: place(stamps, zone, step, matters).faults(step, matters))


def zone_from_offsets(instants: Ints, offsets: Ints) -> tzinfo:
    """A zone that has these offsets at these instants."""
    if (offsets != offsets[0]).any():
        for zone in map(ZoneInfo, _LIKELY_ZONES):
            if np.mean(utc_offsets(instants, zone) == offsets) > 0.999:
                return zone
    return timezone(timedelta(seconds=int(offsets[0])))

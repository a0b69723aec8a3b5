"""The clock of a file's stamps: what it states, what is given, and one guess for all its series."""

from datetime import UTC, timedelta, timezone, tzinfo
from functools import cached_property, partial

import numpy as np

from essm_env.data.options import OpenQuestionError, ReadOptions, StampSide
from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.spelling.numbers import Floats, Mask
from essm_env.data.stage1_cells.stacks import bad_rows
from essm_env.data.stage2_channels.channel import Channel
from essm_env.data.stage2_channels.nem12 import MARKET_TIME
from essm_env.data.stage2_channels.stamps import Stamps
from essm_env.data.stage2_channels.stated_zones import STANDARD_TIME
from essm_env.data.stage3_series import zones
from essm_env.data.stage3_series.ordering import Readings, in_order, usual_step
from essm_env.errors import InputError

Parts = list[tuple[Stamps, Floats]]


def _matters(values: Floats) -> Mask:
    """Files that keep 24 hours in every day put a blank or a zero in the hour that was skipped."""
    return np.asarray(np.abs(values) > 0)


def _faults(stamps: Stamps, values: Floats, zone: tzinfo | None) -> int:
    step, matters = usual_step(stamps.wall), _matters(values)
    return zones.place(stamps, zone, step, matters).faults(step, matters)


class Guesses:
    """What the stamps of all of a recording's series suggest, so that all are read alike."""

    def __init__(self, channels: list[list[Channel]]) -> None:
        readable = ([piece for piece in own if not piece.error] for own in channels[::-1])
        distinct = {tuple(id(p.stamps) for p in pieces): pieces for pieces in readable}
        self._series = [[in_order(p.stamps, p.values) for p in own] for own in distinct.values()]

    @cached_property
    def zone(self) -> tzinfo | None:
        local = [part for parts in self._series for part in parts if part[0].offset is None]
        found = (zones.zone_from_changes(s, usual_step(s.wall), _matters(v)) for s, v in local)
        zone = next(filter(None, found), None)
        return zone and min((None, zone), key=lambda z: sum(_faults(*part, z) for part in local))

    @cached_property
    def ends(self) -> bool:
        """Whether more series run from a step after midnight to midnight than start at midnight."""
        votes = 0
        for wall in (np.concatenate([s.wall for s, _ in parts]) for parts in self._series if parts):
            first, last = wall.min() % DAY, wall.max() % DAY
            votes += int(first == usual_step(wall) and last == 0) - int(first == 0)
        return votes > 0


def find_side(parts: Parts, guesses: Guesses, options: ReadOptions, notes: list[str]) -> StampSide:
    stamps = parts[0][0]
    if side := "start" if stamps.length is not None else options.stamps or stamps.side:
        if options.stamps and stamps.side not in (None, options.stamps):
            notes.append(
                f"The file says that stamps are the {stamps.side}s of intervals, against "
                f"{options.spell('stamps', options.stamps)}. They are read as {side}s."
            )
        return side
    if guesses.ends:
        notes.append(
            "Stamps are read as the ends of their intervals, since they run from one step after "
            f"midnight to midnight. If they are starts, give {options.spell('stamps', 'start')}."
        )
    elif min(stamps.wall.min() for stamps, _ in parts) % DAY:
        advice = f"If they are ends, give {options.spell('stamps', 'end')}."
        notes.append(f"Stamps are read as the starts of their intervals. {advice}")
    return "end" if guesses.ends else "start"


def find_zone(
    parts: Parts, guesses: Guesses, options: ReadOptions, notes: list[str]
) -> tuple[tzinfo | None, bool]:
    """The zone to show the series in, and whether it is only a guess."""
    stated = (s.zone.name for s, _ in parts if s.zone and s.zone != STANDARD_TIME)
    if name := options.timezone or next(stated, None):
        return zones.parse_zone(name), False
    local = sum(stamps.offset is None for stamps, _ in parts)
    if 0 < local < len(parts):
        raise InputError(
            "Some of the files give offsets from UTC and some do not. Name the zone, as in "
            f"{options.spell('timezone', 'Europe/Paris')}."
        )
    if not local or guesses.zone is None:
        return None, False
    advice = f"Name the true zone with {options.spell('timezone', 'ZONE')}"
    notes.append(f"The clock changes as in {guesses.zone}. {advice}.")
    return guesses.zone, True


def _standard(stamps: Stamps, zone: tzinfo | None) -> tuple[tzinfo, bool]:
    """The zone's winter time, and whether it keeps that all year."""
    offsets = zones.utc_offsets(stamps.wall[0] + np.arange(12) * 30 * DAY, zone)
    return timezone(timedelta(seconds=int(offsets.min()))), not np.ptp(offsets)


def _own_zone(
    stamps: Stamps, values: Floats, zone: tzinfo | None, notes: list[str]
) -> tzinfo | None:
    """The zone that these stamps are in. The file outranks the user, unless it only hints."""
    if stamps.zone is None or stamps.offset is not None:
        return zone
    if stamps.zone == STANDARD_TIME:
        notes.append("A typical year is read in standard time, with no daylight saving.")
        return zone and _standard(stamps, zone)[0]
    if stamps.zone == MARKET_TIME and zone != UTC and _standard(stamps, zone)[1]:
        return zone  # Western Australia sends NEM12 in its own time
    own = stated = zones.parse_zone(stamps.zone.name)
    if stamps.zone.source == "hint" and zone != stated:
        notes.append(f"A remark hints at {stated}, but the stamps are read in {zone}, as given.")
        return zone
    if remarked := stamps.zone.source != "format":
        # "CET" may or may not have a summer time, which the stamps then show.
        winter = _standard(stamps, stated)[0]
        rivals = winter if zone == winter else stated, stated, winter, zone or stated
        own = min(rivals, key=partial(_faults, stamps, values))
    if remarked or own != zone:
        how = "so" if own == stated else f"in {own}, which fits them"
        notes.append(f"The file says that its stamps are in {stated}, and they are read {how}.")
    return own


def place_readings(
    sources: list[str], parts: Parts, zone: tzinfo | None, options: ReadOptions, notes: list[str]
) -> Readings:
    columns, step = [], usual_step(max((stamps.wall for stamps, _ in parts), key=len))
    for number, (stamps, values) in enumerate(parts):
        own, matters = _own_zone(stamps, values, zone, notes), _matters(values)
        placed = zones.place(stamps, own, step, matters)
        if (impossible := placed.skipped & matters).any():
            index = int(impossible.argmax())
            fault = f"the clocks of {own} skipped {zones.show(stamps.wall[index], None)}"
            if placed.faults(step, matters & ~impossible) < _faults(
                stamps, values, None
            ):  # The rest fits.
                strays = dict.fromkeys(stamps.rows[impossible].tolist(), fault)
                raise bad_rows(sources[number], strays, stamps.rows.max(), options)
            fault = f"{sources[number]}, row {stamps.rows[index]}: {fault}. The file may ignore "
            fault += "daylight saving."
            raise OpenQuestionError(fault, "timezone", str(_standard(stamps, own)[0]))
        faults = 0 if placed.skipped.any() or step > HOUR else placed.faults(step, matters)
        if faults and faults > zones.place(stamps, None, step, matters).faults(step, matters):
            notes.append(
                f"No hour comes twice where the clocks of {own} went back. If the file ignores "
                f"daylight saving, give its fixed offset: {options.spell('timezone', 'UTC+N')}."
            )
        unordered = stamps.offset is None and np.mean(np.diff(stamps.wall, prepend=0) < -HOUR) > 0.1
        if unordered and len(np.unique(stamps.wall)) < len(np.unique(placed.instants)):
            notes.append("The rows are in no order, so the hour that comes twice may be swapped.")
        lengths = np.zeros_like(stamps.wall) if stamps.length is None else stamps.length
        arrays = [placed.instants, values, lengths, np.full(len(values), number), stamps.rows]
        columns.append([a[~placed.skipped] for a in arrays] if placed.skipped.any() else arrays)
    return Readings(sources, *map(np.concatenate, zip(*columns, strict=True)))

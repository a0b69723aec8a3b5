"""A scenario file's cars: logged sessions given to households, mended, and laid on the slots."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from essm_env.data.spelling.numbers import Floats
from essm_env.data.spelling.units import parse_unit
from essm_env.data.spelling.words import fold
from essm_env.data.stage3_series.series import Series
from essm_env.data.stage3_series.zones import to_datetime, to_seconds
from essm_env.data.stage4_community.charging_log import Session, read_log
from essm_env.data.stage4_community.schema import CarsSpec, SessionsSpec
from essm_env.data.stage4_community.sources import Term
from essm_env.data.stage4_community.timeline import Timeline
from essm_env.errors import InputError, suggest
from essm_env.scenarios.cars import CHARGER, KWH, LEAVES, Cars

# What can be wrong with a session, and what is done about it.
_OF_OTHERS = "are of drivers that `drivers` does not list, and are left out"
_UNFINISHED = "lack a time or an energy, and are left out"
_EMPTY = "charged nothing, and are left out"
_REPEATED = "repeat another row, and are left out"
_OUTSIDE = "lie outside the scenario's time, and are left out"
_CUT = "reach beyond the scenario's start or end, and keep their energy pro rata"
_OVERLAPPING = "overlap an earlier one of their household, and are joined to it"
_SHORT = "are shorter than a slot, and get one whole slot or join the session that has it"
# Joining changes a result by much if it takes in this part of all the energy, and either lowers the
# peak by this part too or moves the deadlines of so many sessions.
_MUCH_JOINED, _MANY_JOINED = 0.05, 10


@dataclass
class _Mends:
    """The sessions to which each mend was applied."""

    sessions: dict[str, list[Session]] = field(default_factory=lambda: defaultdict(list))

    def add(self, mend: str, session: Session) -> None:
        self.sessions[mend].append(session)

    def notes(self) -> list[str]:
        return [
            f"{len(own):,} charging session(s) {mend}. The first is at {own[0].where}."
            for mend, own in self.sessions.items()
        ]


class Logs:
    """The sessions of a scenario file. They are read before its slots are known.

    Args:
        spec: The file's cars.
        folder: The file's.
        clock: Has the scenario's zone and no slots, and takes the notes on the reading.
        homes: The names of the households that the file declares.

    Attributes:
        households: Those names, and after them any that only the logs have. Such a household is a
            charger that is nobody's or, where the file declares none, a driver.
    """

    def __init__(self, spec: CarsSpec, folder: Path, clock: Timeline, homes: list[str]) -> None:
        self._spec, self._clock, self.households = spec, clock, [*homes]
        self._sessions: list[tuple[int | None, Session]] = []  # each with its household's number
        for source in spec.sessions:
            log = _shifted(read_log(source, folder, clock.zone, clock.notes), source, clock)
            if not (source.household or source.household_column):
                log = [session._replace(driver=session.charger) for session in log]
            if not (homes and (source.household or source.household_column)):
                own = source.drivers.values() or sorted({source.household or s.driver for s in log})
                self.households += [*filter(None, dict.fromkeys(own))]
                self.households = list(dict.fromkeys(self.households))
            numbers = _households(source, log, self.households)
            self._sessions += [(numbers[session.driver], session) for session in log]

    def used(self) -> set[str]:
        """The households that have any session."""
        return {self.households[home] for home, _ in self._sessions if home is not None}

    def span(self, start: datetime | None, end: datetime | None) -> Term:
        """For a garage alone: zeros over the sessions' whole days, and from `start` to `end`."""
        times = [time for _, session in self._sessions for time in session[:2] if time > 0]
        if not times:
            raise InputError("cars.sessions: no session has a time.")
        zone = self._clock.zone
        first, last = (to_datetime(int(time), zone).date() for time in (min(times), max(times) - 1))
        days = (datetime.combine(day, datetime.min.time()) for day in (first, last + timedelta(1)))
        edges = np.array([to_seconds(day, zone) for day in (*days, start, end) if day])
        whole = edges.min(keepdims=True), edges.max(keepdims=True)
        series = Series("sessions", parse_unit("kWh"), *whole, np.zeros(1), self._clock.slot, zone)
        return Term(series, "the charging sessions")

    def cars(self, timeline: Timeline) -> Cars:
        """What is mended goes to the timeline's notes."""
        spec, mends = self._spec, _Mends()
        timeline.notes += self._clock.notes
        if not spec.sessions:
            return Cars(
                share=spec.share or 0.0, **_constants(spec, self.households, self.households)
            )
        # A charger that two households use at once has two sockets, so each counts as its own.
        at_charger: dict[tuple[int, str], list[Session]] = defaultdict(list)
        for home, session in self._sessions:
            if home is None:
                mends.add(_OF_OTHERS, session)
            elif _is_usable(session, timeline, mends):
                at_charger[home, session.charger].append(session)
        if not at_charger:
            raise _nothing_left(mends, timeline)
        rows = np.array(
            [
                (home, *row, number)
                for number, ((home, _), own) in enumerate(at_charger.items())
                for row in _on_slots(own, timeline, mends)
            ]
        )
        timeline.note(*mends.notes())
        used = [session for own in at_charger.values() for session in own]
        _note_their_span(used, timeline)
        known = [
            *self.households,
            *sorted({session.charger for _, session in self._sessions} - {""}),
        ]
        names = [charger or self.households[home] for home, charger in at_charger]
        of_each = _constants(spec, names, known)
        _caution_on_joining(at_charger.values(), rows, of_each, timeline, mends)
        if any(charger for _, charger in at_charger):
            return Cars(rows, **of_each)
        return Cars(rows[:, :CHARGER], **_constants(spec, self.households, known))


def _constants(spec: CarsSpec, chargers: list[str], known: list[str]) -> dict[str, Any]:
    """Arguments of `Cars`. A charger that a table does not name has the default."""
    found: dict[str, Any] = {}
    for key, table in spec.model_dump(exclude={"share", "sessions"}).items():
        for name in (name for name in table if name and name not in known):
            raise InputError(f"cars.{key}: there is no charger {name!r}.{suggest(name, known)}")
        if table:
            found[key] = table.get("", [table.get(name, getattr(Cars, key)) for name in chargers])
    return found


def _note_their_span(sessions: list[Session], timeline: Timeline) -> None:
    first, last = min(s.plug_in for s in sessions), max(s.plug_out for s in sessions)
    if max(first - timeline.start, timeline.end - last) > timedelta(weeks=2).total_seconds():
        timeline.note(
            f"Cars charge only from {timeline.show(int(first))} to {timeline.show(int(last))}, and "
            f"the scenario runs from {timeline.show(timeline.start)} to "
            f"{timeline.show(timeline.end)}."
        )


def _caution_on_joining(
    at_charger: Iterable[list[Session]],
    rows: Floats,
    constants: dict[str, Any],
    timeline: Timeline,
    mends: _Mends,
) -> None:
    """Many sessions that overlap are those of several chargers, and one cannot stand for them."""
    joined = mends.sessions.get(_OVERLAPPING, [])
    if sum(session.kwh for session in joined) <= _MUCH_JOINED * rows[:, KWH].sum():
        return
    repeated = set(mends.sessions.get(_REPEATED, ()))
    apart = np.array(
        [
            (0, *_on_slots([session], timeline, _Mends())[0], number)
            for number, own in enumerate(at_charger)
            for session in own
            if session not in repeated
        ]
    )
    kw = np.resize(constants.get("charger_kw", Cars.charger_kw), int(apart[-1, CHARGER]) + 1)
    before, after = (_peak_kw(table, kw, timeline.slot / 3600) for table in (apart, rows))
    if len(joined) < _MANY_JOINED and after > (1 - _MUCH_JOINED) * before:
        return
    caution = (
        f"CAUTION: {len(apart):,} charging sessions were merged into {len(rows):,}, since one "
        f"charger serves one car at a time. Cars that charge at once then peak at {after:,.0f} kW, "
        f"and apart they would at {before:,.0f} kW. If there are several chargers, name the column "
        "that tells them apart, or the drivers' column, with charger_column."
    )
    timeline.notes.insert(0, ("", caution))


def _peak_kw(rows: Floats, charger_kw: Floats, slot_hours: float) -> float:
    kwh = np.zeros(int(rows[:, LEAVES].max()))
    for _, arrives, leaves, need, charger in rows:
        most = charger_kw[int(charger)] * slot_hours
        kwh[int(arrives) : int(leaves)] += (need - most * np.arange(leaves - arrives)).clip(0, most)
    return float(kwh.max() / slot_hours)


def _households(spec: SessionsSpec, log: list[Session], names: list[str]) -> dict[str, int | None]:
    """The number of each driver's household, or None for a driver who is left out."""

    def number(name: str, where: str, advice: str = "") -> int:
        if (found := _among(name, names)) is None:
            hint = suggest(name, names)[:400]
            if not name.isascii() and advice:
                advice += ' If the name looks garbled, give the encoding, as in encoding = "gbk".'
            fault = f"there is no household {name[:40]!r}" if name else "no household is named"
            raise InputError(f"{where}: {fault}.{hint}{advice}")
        return names.index(found)

    if spec.household:
        return {"": number(spec.household, "cars.sessions.household")}
    first_rows = {session.driver: session.where for session in reversed(log)}
    drivers = list(dict.fromkeys(session.driver for session in log))
    if not spec.drivers:
        advice = ' To say who lives where, give drivers = { "a driver" = "a household" }.'
        return {driver: number(driver, first_rows[driver], advice) for driver in drivers}
    homes: dict[str, int | None] = dict.fromkeys(drivers)
    for driver, name in spec.drivers.items():
        if (found := _among(driver, drivers)) is None:
            raise InputError(
                f"cars.sessions.drivers: the column {spec.household_column!r} has no "
                f"{driver!r}.{suggest(driver, drivers)[:400]}"
            )
        homes[found] = number(name, "cars.sessions.drivers")
    return homes


def _among(name: str, choices: list[str]) -> str | None:
    """The choice that is spelt so, or else the only one that differs in case or punctuation."""
    alike = [name] if name in choices else [c for c in choices if fold(c) == fold(name) != ""]
    return alike[0] if len(alike) == 1 else None


def _shifted(log: list[Session], spec: SessionsSpec, timeline: Timeline) -> list[Session]:
    """The log moved by whole days on the local clock, so that evenings stay evenings."""
    zone, known = timeline.zone, [s.plug_in for s in log if not math.isnan(s.plug_in)]
    if spec.shift_to is None or not known:
        return log
    days = spec.shift_to.date() - to_datetime(int(min(known)), zone).date()

    def moved(time: float) -> float:
        return time if math.isnan(time) else to_seconds(to_datetime(int(time), zone) + days, zone)

    shifted = []
    for session in log:
        plug_in, plug_out = moved(session.plug_in), moved(session.plug_out)
        if plug_out < plug_in and session.plug_out >= session.plug_in:  # across a clock change
            plug_out = plug_in + session.plug_out - session.plug_in
        shifted.append(session._replace(plug_in=plug_in, plug_out=plug_out))
    return shifted


def _is_usable(session: Session, timeline: Timeline, mends: _Mends) -> bool:
    plug_in, plug_out, kwh, *_ = session
    if any(map(math.isnan, (plug_in, plug_out, kwh))):
        mends.add(_UNFINISHED, session)
    elif plug_out <= timeline.start or plug_in >= timeline.end:
        mends.add(_OUTSIDE, session)
    elif kwh == 0:
        mends.add(_EMPTY, session)
    else:
        return True
    return False


def _nothing_left(mends: _Mends, timeline: Timeline) -> InputError:
    if not (outside := mends.sessions.get(_OUTSIDE)):
        return InputError(f"cars.sessions: no session is left. {' '.join(mends.notes())}")
    first, last = int(min(s.plug_in for s in outside)), int(max(s.plug_out for s in outside))
    return InputError(
        f"cars.sessions: the sessions run from {timeline.show(first)} to {timeline.show(last)}, "
        f"and the scenario from {timeline.show(timeline.start)} to {timeline.show(timeline.end)}. "
        "To lay them over its dates, give shift_to."
    )


def _on_slots(sessions: list[Session], timeline: Timeline, mends: _Mends) -> list[list[float]]:
    """One charger's rows of (arrives, leaves, kwh). Times go to the nearest edge of a slot."""
    rows: list[list[float]] = []
    previous, plugged_until = None, -math.inf
    for session in sorted(sessions):
        if previous and session[:4] == previous[:4]:
            mends.add(_REPEATED, session)
            continue
        start, end = ((time - timeline.start) / timeline.slot for time in session[:2])
        first, last, kwh = max(start, 0), min(end, timeline.count), session.kwh
        if (first, last) != (start, end):
            mends.add(_CUT, session)
            kwh *= (last - first) / (end - start)
        arrives, leaves = math.floor(first + 0.5), math.floor(last + 0.5)
        if last - first < 1:
            mends.add(_SHORT, session)
            arrives = math.floor((first + last) / 2)
            leaves = arrives + 1
        overlaps = session.plug_in < plugged_until
        if overlaps:
            mends.add(_OVERLAPPING, session)
        while rows and (overlaps or arrives < rows[-1][1]):  # It serves one car at a time.
            earlier, overlaps = rows.pop(), False
            arrives, leaves = int(min(arrives, earlier[0])), int(max(leaves, earlier[1]))
            kwh += earlier[2]
        rows.append([arrives, leaves, kwh])
        previous, plugged_until = session, max(plugged_until, session.plug_out)
    return rows

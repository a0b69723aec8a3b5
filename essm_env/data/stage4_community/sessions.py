"""A scenario file's cars: logged sessions given to households, mended, and laid on the slots."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from essm_env.data.spelling.words import fold
from essm_env.data.stage3_series.zones import to_datetime, to_seconds
from essm_env.data.stage4_community.charging_log import Session, read_log
from essm_env.data.stage4_community.schema import CarsSpec, SessionsSpec
from essm_env.data.stage4_community.timeline import Timeline
from essm_env.errors import InputError, suggest
from essm_env.scenarios.cars import Cars

# What can be wrong with a session, and what is done about it.
_OF_OTHERS = "are of drivers that `drivers` does not list, and are left out"
_UNFINISHED = "lack a time or an energy, and are left out"
_EMPTY = "charged nothing, and are left out"
_REPEATED = "repeat another row, and are left out"
_OUTSIDE = "lie outside the scenario's time, and are left out"
_CUT = "reach beyond the scenario's start or end, and keep their energy pro rata"
_OVERLAPPING = "overlap an earlier one of their household, and are joined to it"
_SHORT = "are shorter than a slot, and get one whole slot or join the session that has it"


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


def cars_of(spec: CarsSpec, folder: Path, names: list[str], timeline: Timeline) -> Cars:
    """The cars of the households with these names. What is mended goes to the timeline's notes."""
    given = spec.model_dump(include={"charger_kw", "share"}, exclude_none=True)
    if not spec.sessions:
        return Cars(**given)
    mends, by_household = _Mends(), defaultdict(list)
    for source in spec.sessions:
        log = read_log(source, folder, timeline)
        homes = _households(source, log, names)
        for session in _shifted(log, source, timeline):
            if (home := homes[session.driver]) is None:
                mends.add(_OF_OTHERS, session)
            elif _is_usable(session, timeline, mends):
                by_household[home].append(session)
    used = [session for own in by_household.values() for session in own]
    if not used:
        raise _nothing_left(mends, timeline)
    rows = [
        (home, *row)
        for home, own in by_household.items()
        for row in _on_slots(own, timeline, mends)
    ]
    timeline.note(*mends.notes())
    first, last = min(s.plug_in for s in used), max(s.plug_out for s in used)
    if max(first - timeline.start, timeline.end - last) > timedelta(weeks=2).total_seconds():
        timeline.note(
            f"Cars charge only from {timeline.show(int(first))} to {timeline.show(int(last))}, and "
            f"the scenario runs from {timeline.show(timeline.start)} to "
            f"{timeline.show(timeline.end)}."
        )
    return Cars(rows, **given)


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
    plug_in, plug_out, kwh, _, where = session
    if any(map(math.isnan, (plug_in, plug_out, kwh))):
        mends.add(_UNFINISHED, session)
    elif plug_out < plug_in:
        raise InputError(
            f"{where}: the car is plugged out at {timeline.show(int(plug_out))}, before it is "
            f"plugged in at {timeline.show(int(plug_in))}. Correct the row or remove it, or check "
            "plug_in and plug_out."
        )
    elif not 0 <= kwh < 1e9:
        raise InputError(f"{where}: a car cannot charge {kwh:g} kWh. Correct the row or remove it.")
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
    """One household's rows of (arrives, leaves, kwh). Times go to the nearest edge of a slot."""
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
        while rows and (overlaps or arrives < rows[-1][1]):  # A household has one charger.
            earlier, overlaps = rows.pop(), False
            arrives, leaves = int(min(arrives, earlier[0])), int(max(leaves, earlier[1]))
            kwh += earlier[2]
        rows.append([arrives, leaves, kwh])
        previous, plugged_until = session, max(plugged_until, session.plug_out)
    return rows

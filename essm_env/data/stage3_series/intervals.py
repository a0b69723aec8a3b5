"""From a channel's stamps and numbers, in one file or several, to a series."""

import numpy as np

from essm_env.data.notes import Doubt, figure, listed
from essm_env.data.options import OpenQuestionError, ReadOptions, StampSide
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.spelling.numbers import Ints, Mask
from essm_env.data.spelling.units import Unit
from essm_env.data.stage2_channels.channel import Channel
from essm_env.data.stage3_series import clock, gate, ordering, zones
from essm_env.data.stage3_series.counters import differences, is_counter
from essm_env.data.stage3_series.ordering import Readings
from essm_env.data.stage3_series.series import Gap, Series
from essm_env.errors import InputError

_STEADY_RUN = 12


def build_series(
    name: str,
    pieces: list[tuple[Channel, Unit]],
    options: ReadOptions,
    among_counters: bool,
    guesses: clock.Guesses,
) -> Series:
    """One series from its pieces, each in the unit given with it."""
    first, unit = pieces[0]
    parts = [ordering.oldest_first(channel, piece_unit, unit) for channel, piece_unit in pieces]
    notes = [note for channel, _ in pieces for note in (*channel.stamps.notes, *channel.notes)]
    if others := {repr(c.name) for c, _ in pieces if words.fold(c.name) != words.fold(name)}:
        notes.append(f"It is joined with {listed(sorted(others))}, taken for the same meter.")
    if first.unit_from_title:
        notes.append(f"The unit {unit.label} is taken from above the table.")
    step = ordering.usual_step(max((stamps.wall for stamps, _ in parts), key=len))
    zone, guessed = clock.find_zone(parts, guesses, options, notes)
    sources = [channel.source for channel, _ in pieces]
    readings = clock.place_readings(sources, parts, zone, options, notes)
    if zone is None and (offsets := [s.offset for s, _ in parts if s.offset is not None]):
        zone = zones.zone_from_offsets(readings.times, np.concatenate(offsets))
    rows = len(readings.times)
    if (np.diff(readings.times) < 0).any():
        readings = readings.take(np.argsort(readings.times, kind="stable"))
    readings = gate.without_totals(readings, notes)
    every_stamp = readings.times[np.diff(readings.times, prepend=-DAY) > 0]
    filled = np.isfinite(readings.values)
    if not filled.any():
        raise InputError(f"{sources[0]}: {name!r} has no values.")
    if bare := int(filled.argmax() + filled[::-1].argmax()):
        notes.append(f"{bare:,} stamp(s) before the first value or after the last are left out.")
    readings = ordering.drop_repeats(name, readings.take(filled), zone, options, notes)
    if len(every_stamp) < 2 and not readings.lengths.any():
        raise InputError(f"{sources[0]}: {name!r} has one stamp only, so its step is unknown.")
    sparse = not filled.all() and len(readings.times) > _STEADY_RUN
    if sparse and ordering.usual_step(readings.times) > step:
        every_stamp = readings.times  # hourly values in a table of quarter-hours
    step = ordering.usual_step(every_stamp) or int(readings.lengths[0])
    ordering.refuse_lonely_stamp(readings, step)
    notes += gate.check_ranges(readings, step)
    is_energy = unit.quantity == "energy"
    counter = is_energy and _decide_counter(first, readings, among_counters, options, notes)
    room = np.diff(every_stamp)
    usual = _steady(room, step, "power" if counter else unit.quantity)
    steps, counts = np.unique(room[usual], return_counts=True)
    if step < DAY and len(steps) > 1 and steps[-1] > 1.5 * steps[0]:
        notes.append(f"The readings are {steps[0] / 60:.3g} to {steps[-1] / 60:.3g} minutes apart.")
        step = int(steps[(steps * counts).argmax()]) if counter else step  # most of the time
    if counter:
        starts, ends, readings = _counter_intervals(readings, parts[0][0].side, options, notes)
    else:
        side = clock.find_side(parts, guesses, options, notes)
        starts, ends = _intervals(readings, every_stamp, side, usual)
    values = readings.values * ((ends - starts) / HOUR if unit.quantity == "power" else 1)
    longest_usual = max(1.5 * step, min(room[usual].max(initial=0), HOUR))
    gaps = _find_gaps(starts, ends, readings, longest_usual if counter else np.inf)
    if unit.label in ("mW", "mWh"):
        notes.append(f"{unit.label} is read as milli, not mega.")
    if first.aside:
        notes.append(f"It is {first.aside}, and is read only because it is named.")
    notes = [n for n in dict.fromkeys(notes) if not (options.trust_values and isinstance(n, Doubt))]
    remarked = bool((stated := parts[0][0].zone) and stated.source != "format")
    return Series(
        name, unit, starts, ends, values, step, zone, guessed, counter, rows, gaps, notes, remarked
    )


def _decide_counter(
    channel: Channel,
    readings: Readings,
    among_counters: bool,
    options: ReadOptions,
    notes: list[str],
) -> bool:
    if channel.nem12:
        if options.counter:
            flag = options.spell("counter", True)
            raise InputError(f"{channel.source} is NEM12, which is never a count. Remove {flag}.")
        return False
    name, named_so = channel.name, words.mentions(words.COUNTER, f"{channel.name} {channel.about}")
    if options.counter is not None:
        if not options.counter and is_counter(readings.times, readings.values, named_so):
            notes.append("The values rise as a count does, but are added up, as was asked.")
        return options.counter
    change = np.diff(readings.values)
    never_falls = len(change) > 0 and bool((change >= 0).all())
    if never_falls and among_counters:  # such as the export register of a home without solar
        return True
    verdict = is_counter(readings.times, readings.values, named_so)
    if verdict is None:
        fault = f"{name!r} could be a running count, or the energy of each interval."
        raise OpenQuestionError(f"{readings.where(0)}: {fault}", "counter", False, True, about=name)
    if not verdict and never_falls and (change > 0).sum() > 2:
        advice = f"give {options.spell('counter', True)} ({figure(change.sum())} kWh in all)"
        notes.append(f"The values only rise. For a count, {advice}.")
    return verdict


def _counter_intervals(
    readings: Readings, side: StampSide | None, options: ReadOptions, notes: list[str]
) -> tuple[Ints, Ints, Readings]:
    """The intervals between readings, each with the reading that closes it."""
    found = differences(readings.times, readings.values)
    known = np.isfinite(found.kwh)
    faults = int((np.diff(found.glitches, prepend=-2) > 1).sum()) + len(found.jumps)
    if not known.any() or faults > max(3, len(readings.times) // 10):
        fault = (
            f"{readings.where(np.append(found.jumps, 0)[0])}: these readings do not keep rising "
            "as a counter's do. A meter that runs both ways needs a count for each direction."
        )
        raise InputError(fault) if options.counter else OpenQuestionError(fault, "counter", False)
    if options.counter is None:
        advice = f"If not, give {options.spell('counter', False)}."
        notes.append(f"It is read as a running count. {advice}")
    for index, what in (
        (found.glitches, "reading(s) that do not fit the count are left out"),
        (found.resets, "restart(s) of the count are bridged"),
        (found.jumps, "jump(s) of the count are left as gaps"),
    ):
        if len(index):
            notes.append(f"{len(index):,} {what}. The first is in {readings.where(index[0])}.")
    kept = readings.take(found.kept)
    # A count in a row that names its interval's start is the count at that interval's end.
    times = kept.times + kept.lengths
    if side == "start" and options.stamps != "end" and not kept.lengths.any():
        times = times + ordering.usual_step(times)
    closing = kept.take(np.flatnonzero(known) + 1)
    closing.values = found.kwh[known]
    return times[:-1][known], times[1:][known], closing


def _steady(room: Ints, step: int, quantity: str) -> Mask:
    """Which distances between stamps are ordinary, and no gaps."""
    runs = np.diff(np.flatnonzero(np.concatenate([[True], np.diff(room) != 0, [True]])))
    steady = (np.repeat(runs, runs)[: len(room)] >= _STEADY_RUN) | (room == step)
    if step >= DAY:  # days of 23 or 25 hours, and months
        steady |= np.abs(room - step) <= step // 8
    elif 2 * steady.sum() < len(room):  # logged on change, or with a drifting clock
        steady = room <= (1.5 * step if quantity == "energy" else max(HOUR, 3 * step))
    return np.asarray(steady)


def _intervals(
    readings: Readings, every_stamp: Ints, side: StampSide, steady: Mask
) -> tuple[Ints, Ints]:
    """Each reading's interval. A meter's step may change part-way, or never be steady."""
    times = readings.times
    if len(every_stamp) < 2:
        return times, times + readings.lengths
    room = np.diff(every_stamp)
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(room)), steady.argmax()))
    spans = np.minimum(room, room[latest])
    index = np.searchsorted(every_stamp, times) if len(times) < len(every_stamp) else slice(None)
    if side == "end":
        return times - np.concatenate([spans[:1], spans])[index], times
    lengths = np.append(spans, spans[-1])[index]
    # A stated range is an hour out where it spans a clock change.
    stated = (readings.lengths > 0) & (np.abs(readings.lengths - lengths) != HOUR)
    limit = np.append(room, DAY)[index]
    return times, times + np.where(stated, np.minimum(readings.lengths, limit), lengths)


def _find_gaps(starts: Ints, ends: Ints, readings: Readings, longest: float) -> list[Gap]:
    """The holes between intervals, and a counter's intervals that are above the `longest`."""
    holes = np.flatnonzero(starts[1:] > ends[:-1]) + 1
    gaps = [Gap(int(ends[i - 1]), int(starts[i]), readings.where(i)) for i in holes]
    # A counter that stood still meanwhile, as a solar one does at night, hides nothing.
    unread = np.flatnonzero((ends - starts > longest) & (readings.values > 0))
    return sorted(gaps + [Gap(int(starts[i]), int(ends[i]), readings.where(i)) for i in unread])

"""Cumulative counters: telling them from interval values, and turning them into such."""

from dataclasses import dataclass

import numpy as np

from essm_env.data.spelling.dates import HOUR
from essm_env.data.spelling.numbers import Floats, Ints, Mask

# No home draws this much, so a rise that would need it is a fault of the counter.
IMPLAUSIBLE_KW = 200.0

_LONGEST_GLITCH = 500


def is_counter(times: Ints, kwh: Floats, named_so: bool) -> bool | None:
    """Whether readings are a counter's; ``None`` if they could be either."""
    change = np.diff(kwh)
    rises, falls = int((change > 0).sum()), int((change < 0).sum())
    if not len(change) or (falls > max(rises / 4, 2) and kwh.max() <= 200 * np.abs(change).max()):
        return False  # The usual case, which needs no medians.
    hours = np.median(np.diff(times)) / HOUR
    level = np.median(kwh)
    most_kw = IMPLAUSIBLE_KW if falls or not rises else IMPLAUSIBLE_KW / 10
    too_high = level > most_kw * hours and level > 20 * np.median(np.abs(change))
    if falls > max(0.25 * rises, 2 * too_high):
        # A counter that runs both ways stays high and moves little.
        return None if too_high and level > 200 * np.abs(change).max() else False
    if too_high or (named_so and rises > 0):
        return True
    if rises < 8 or falls > 0.12 * rises:
        return False
    # What a home uses in an interval never keeps rising for more than a day.
    breaks = np.concatenate([[0], np.flatnonzero(change < 0) + 1, [len(kwh)]])
    longest = (times[breaks[1:] - 1] - times[breaks[:-1]]).max()
    if longest > 26 * HOUR or (not falls and kwh[0] > 100 * change.max()):
        return True
    restarts = kwh[1:][change < 0] <= 2 * change.max()
    return None if restarts.all() else False


@dataclass
class Differences:
    """Energy from each kept reading to the next (NaN if unknown), and what had to be mended."""

    kept: Mask
    kwh: Floats
    glitches: Ints
    resets: Ints
    jumps: Ints


def differences(times: Ints, readings: Floats) -> Differences:
    """The energy between readings. Indices in the result count the readings given."""
    kept = ~_glitches(readings)
    index = np.flatnonzero(kept)
    values, hours = readings[kept], np.diff(times[kept]) / HOUR
    kwh = np.diff(values)
    rates = (kwh / hours)[kwh > 0]
    most = max(IMPLAUSIBLE_KW, 50 * float(np.median(rates)) if len(rates) > 2 else np.inf) * hours
    jumps = kwh > most
    usual = 2 * np.max((kwh / hours)[~jumps], initial=0.0) * hours
    fell = kwh < 0
    before, after = values[:-1], values[1:]
    to_rollover = 10 ** np.ceil(np.log10(np.maximum(before, 1))) - before
    rolled = np.where((before > 900) & (to_rollover <= usual), to_rollover, 0)
    resets = fell & (after >= 0) & (after <= usual) & (after < before / 2)
    kwh = np.where(resets, after + rolled, kwh)
    jumps |= fell & ~resets
    kwh[jumps] = np.nan
    return Differences(kept, kwh, np.flatnonzero(~kept), index[1:][resets], index[1:][jumps])


def _glitches(values: Floats) -> Mask:
    """Readings that leave the count in one leap and come back to it in another."""
    wrong = np.zeros(len(values), dtype=bool)
    for fall in (np.flatnonzero(np.diff(values) < 0) + 1).tolist():
        if wrong[fall] or wrong[fall - 1]:
            continue
        high, low = values[fall - 1], values[fall]
        leap = (high - low) / 2
        spans = []
        ahead = np.flatnonzero(values[fall : fall + _LONGEST_GLITCH] >= high)
        if len(ahead):
            end = fall + int(ahead[0])
            # A daily counter also climbs back, but from the values it really has.
            leaps_back = values[end] - values[end - 1] > leap
            if leaps_back and (end - fall < 4 or values[end] - high < 0.1 * high):
                spans.append((fall, end))
        first = max(fall - _LONGEST_GLITCH, 0)
        behind = np.flatnonzero(values[first:fall] <= low)
        if len(behind):
            start = first + int(behind[-1]) + 1
            if values[start] - values[start - 1] > leap and (low > 0 or fall - start < 4):
                spans.append((start, fall))
        if spans:
            start, end = min(spans, key=lambda span: (span[1] - span[0], _distance(values, span)))
            wrong[start:end] = True
    return wrong


def _distance(values: Floats, span: tuple[int, int]) -> float:
    """How far the count moves across a span; the glitch is the one it moves least across."""
    return float(abs(values[span[1]] - values[span[0] - 1]))

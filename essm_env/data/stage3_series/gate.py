"""Checks on what comes out of a file, whatever its layout was. Each failure is a `Doubt`."""

import numpy as np

from essm_env.data.notes import Doubt, figure
from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.spelling.numbers import Floats, Ints
from essm_env.data.stage2_channels.cross_checks import agree
from essm_env.data.stage3_series.ordering import Readings

# The largest homes' fuses allow 100 kW, and a mean of 20 kW is 175,000 kWh a year.
_HIGHEST_KW, _HIGHEST_MEAN_KW, _LOWEST_MEAN_KW = 100, 20, 0.005
_MOST_SOLAR_AT_NIGHT = 0.02  # A counter's gaps spread a little over the night.


def without_totals(readings: Readings, notes: list[str]) -> Readings:
    """Leaves out the rows that add up others, such as a day's total among its hours.

    Such a row's range covers other rows. Without ranges, it repeats a stamp and equals their sum.
    """
    times, values, lengths = readings.times, np.nan_to_num(readings.values), readings.lengths
    usual = np.median(lengths) if lengths.any() else DAY
    is_total = (lengths > usual) & (lengths != usual + HOUR)  # not for a change of the clocks
    if not (ranged := is_total.any()):
        twins = np.flatnonzero((times[1:] == times[:-1]) & (values[1:] != values[:-1]))
        is_total[twins + (abs(values[twins + 1]) > abs(values[twins]))] = True
    if not len(rows := np.flatnonzero(is_total)):
        return readings
    ends = times[rows] + (lengths[rows] if ranged else DAY)
    parts, running = times[~is_total], np.append(0, values[~is_total].cumsum())
    # When the clocks change, a day has an hour more or less.
    last = parts.searchsorted([ends, ends - HOUR, ends + HOUR])
    first = parts.searchsorted(times[rows])
    sums, counts = running[last] - running[first], last[0] - first
    is_mean = ranged & agree(values[rows], sums[0] / counts.clip(1))  # of a power or a price
    fits = is_mean | agree(values[rows], sums).any(axis=0)
    is_total[rows] = (counts > 1) & (fits | ranged)
    if is_total.any():
        where = readings.where(is_total.argmax())
        notes.append(f"Left out {is_total.sum():,} total(s) of other rows, first in {where}.")
    for at in np.flatnonzero(is_total[rows] & ~fits & np.isfinite(readings.values[rows]))[:1]:
        fault = f"The total in row {readings.rows[rows[at]]} is {figure(values[rows[at]])}"
        covered = f"the rows that it covers add up to {figure(sums[0, at])}"
        notes.append(Doubt(f"{fault}, but {covered}."))
    return readings.take(~is_total)


def check_ranges(readings: Readings, step: int) -> list[str]:
    """A from-to range should last until the next row starts."""
    lengths = readings.lengths[:-1]
    if not lengths.any() or np.mean(abs(np.diff(readings.times) - lengths) > lengths / 10) <= 0.5:
        return []
    fault = f"The ranges last {np.median(lengths) / 60:.4g} minutes"
    return [Doubt(f"{fault}, but the rows are {step / 60:.4g} minutes apart.")]


def check_size(kwh: Floats, seconds: Ints | int) -> list[str]:
    """Whether this is more than a home draws or makes. `seconds` is how long each value lasts."""
    total = np.abs(kwh).sum()
    mean_kw = total * HOUR / np.broadcast_to(seconds, kwh.shape).sum()
    peak_kw = (np.abs(kwh) * HOUR / np.maximum(seconds, HOUR // 4)).max()
    if mean_kw <= _HIGHEST_MEAN_KW and peak_kw <= _HIGHEST_KW:
        return []
    figures = f"{total:,.0f} kWh, with a mean of {mean_kw:,.1f} kW and a peak of {peak_kw:,.1f} kW"
    return [Doubt(f"{figures}, is too much for a home. Check the column, its unit and its times.")]


def check_load(kwh: Floats, slot: int) -> list[str]:
    if kwh.mean() * HOUR / slot >= _LOWEST_MEAN_KW:
        return check_size(kwh, slot)
    amount = f"{figure(kwh.sum())} kWh in {figure(len(kwh) * slot / DAY)} days"
    return [Doubt(f"{amount} is too little for a home. Check the column and its unit.")]


def check_night(kwh: Floats, local_seconds: Ints) -> list[str]:
    """Solar panels make nothing around midnight."""
    night = kwh[(local_seconds + HOUR) % DAY < 4 * HOUR].sum()
    if night <= _MOST_SOLAR_AT_NIGHT * kwh.sum() or not kwh.sum() > 0:
        return []
    fault = f"{night:,.1f} kWh, or {night / kwh.sum():.0%}, comes at night, from 23:00 to 03:00"
    return [Doubt(f"{fault}. Check the column and the time zone.")]

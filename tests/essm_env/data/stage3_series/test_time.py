"""Clock changes, steps, gaps and resampling."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from essm_env import InputError
from essm_env.data.spelling.units import parse_unit
from essm_env.data.stage3_series.series import Series
from essm_env.data.stage3_series.zones import parse_zone, utc_offsets

QUARTER = timedelta(minutes=15)
CHANGES = [
    ("Europe/Berlin", "2024-03-30"),
    ("Europe/Berlin", "2024-10-26"),
    ("Europe/London", "2024-10-26"),
    ("America/Denver", "2024-03-09"),
    ("America/Denver", "2024-11-02"),
    ("Australia/Sydney", "2024-04-06"),
]


def three_days(zone, day, step="15min"):
    end = pd.Timestamp(day) + pd.Timedelta(days=3)
    times = pd.date_range(day, end, freq=step, tz=zone, inclusive="left")
    return times, np.random.default_rng(1).integers(1, 999, len(times)) / 100


def wall(t):
    return t.tz_localize(None)


STYLES = {
    "start": ("time", lambda t: wall(t)),
    "end": ("end", lambda t: wall(t + QUARTER)),
    "end on the old clock": ("end", lambda t: wall(t) + QUARTER),
    "range": ("from,to", lambda t: f"{wall(t)},{wall(t + QUARTER)}"),
    "offset": ("time", lambda t: t.isoformat()),
    "zone name": ("time", lambda t: f"{t:%F %R (%Z)}"),
    "numbered": ("day,period", lambda t: f"{t:%F},{(t - t.normalize()) // QUARTER + 1}"),
}


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("style", STYLES)
def test_both_clock_changes_with_and_without_the_zone(read_one, zone, day, style):
    times, kwh = three_days(zone, day)
    header, stamp = STYLES[style]
    lines = [f"{stamp(t)},{v}" for t, v in zip(times, kwh, strict=True)]
    named = read_one([f"{header},kWh", *lines], timezone=zone)
    guessed = read_one([f"{header},kWh", *lines[::-1]])
    assert named.start == times[0].timestamp()
    for series in (named, guessed):
        assert series.moment(series.start).replace(tzinfo=None) == wall(times[0])
        assert set(series.ends - series.starts) == {900}
        assert not series.gaps
        np.testing.assert_allclose(series.values, kwh)


def test_a_sorted_file_has_the_repeated_hour_in_pairs(read_one):
    times, kwh = three_days("Europe/Berlin", "2024-10-26")
    lines = sorted(
        (f"{wall(t)},{v}" for t, v in zip(times, kwh, strict=True)), key=lambda r: r[:19]
    )
    np.testing.assert_allclose(read_one(["time,kWh", *lines]).values, kwh)


def test_market_prices_with_a_blank_row_for_the_skipped_hour(read_one):
    hours = pd.date_range("2024-03-31", periods=24, freq="h")
    lines = [
        f'"{t:%d.%m.%Y %R} - {t + 4 * QUARTER:%d.%m.%Y %R}","{"" if t.hour == 2 else -5.5}","EUR"'
        for t in hours
    ]
    series = read_one(['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency"', *lines])
    assert series.moment(series.start) == datetime(2024, 3, 30, 23, tzinfo=UTC)
    assert (series.count, series.gaps, series.mean) == (23, [], pytest.approx(-0.0055))


def test_a_file_on_standard_time_is_not_forced_into_daylight_saving(read_one):
    spring, autumn = (
        ["time,kWh", *(f"{t},0.5" for t in pd.date_range(day, periods=48, freq="h"))]
        for day in ("2024-10-05", "2024-04-06")
    )
    with pytest.raises(InputError, match=r"row 28.*--timezone UTC\+10:00"):
        read_one(spring, timezone="Australia/Sydney")
    assert read_one(spring, timezone="UTC+10").count == 48
    assert "daylight saving" in " ".join(read_one(autumn, timezone="Australia/Sydney").notes)


@pytest.mark.parametrize("zone", ["Europe/Dublin", "Australia/Lord_Howe", "America/Santiago"])
def test_offsets_agree_with_zoneinfo(zone):
    seconds = np.arange(1_700_000_100, 1_740_000_000, 4500)
    expected = [datetime.fromtimestamp(s, ZoneInfo(zone)).utcoffset() for s in seconds.tolist()]
    assert utc_offsets(seconds, ZoneInfo(zone)).tolist() == [e.total_seconds() for e in expected]


def test_zones_by_name_and_by_offset():
    assert parse_zone("europe/paris") == ZoneInfo("Europe/Paris")
    assert parse_zone("UTC-3:30").utcoffset(None) == -timedelta(hours=3.5)
    with pytest.raises(InputError, match="Did you mean 'Europe/Paris'"):
        parse_zone("Paris")


def test_power_follows_a_step_that_changes_part_way(read_one):
    times = pd.date_range("2024-01-01", periods=48, freq="30min").append(
        pd.date_range("2024-01-02", periods=144, freq="10min")
    )
    series = read_one(["time,kW", *(f"{t},2" for t in times)])
    assert (series.total, series.gaps) == (pytest.approx(96), [])


def test_power_that_is_logged_on_change_holds_until_the_next_row(read_one):
    seconds = np.cumsum(np.random.default_rng(2).integers(5, 600, 200))
    watts = np.arange(200) % 7 * 100
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")
    lines = [f"sensor.p,{w},{t:%FT%T}.123Z" for t, w in zip(stamps, watts, strict=True)]
    series = read_one(["entity_id,state,last_changed", *lines], unit="W")
    np.testing.assert_allclose(series.values[:-1], watts[:-1] * np.diff(seconds) / 3.6e6)


def test_the_stamps_option_moves_the_intervals(read_one):
    lines = ["time,kWh", "2024-01-01 10:00,1", "2024-01-01 11:00,2"]
    assert "--stamps end" in read_one(lines).notes[0]
    assert read_one(lines, stamps="start").start - read_one(lines, stamps="end").start == 3600


def test_short_gaps_are_bridged_and_long_ones_take_the_usual_day(read_one):
    times = pd.date_range("2024-01-01", periods=120, freq="h")
    kwh = np.abs(times.hour.to_numpy() - 12.0)
    lines = [f"{t},{'n/a' if n == 3 else kwh[n]}" for n, t in enumerate(times) if not 40 <= n < 70]
    series = read_one(["time,kWh", *lines])
    assert [(gap.hours, gap.where[-6:]) for gap in series.gaps] == [(1, " row 6"), (30, "row 42")]
    np.testing.assert_allclose(series.on_slots(series.start, 3600, 120), kwh)


def test_null_nem12_intervals_are_gaps(read_one):
    day = ",".join(["1"] * 48)
    lines = ["200,N,E1,E1,E1,,S,kWh,30,", f"300,20240101,{day},V", "400,1,4,A,,", "400,5,8,N,,"]
    series = read_one([*lines, f"300,20240102,{day},N", f"300,20240103,{day},A"])
    assert [gap.hours for gap in series.gaps] == [2, 24]


@given(
    st.lists(st.tuples(st.integers(1, 90), st.floats(0, 10)), min_size=1, max_size=40),
    st.sampled_from([5, 15, 60]),
)
def test_resampling_keeps_energy_and_the_mean_price(intervals, slot_minutes):
    minutes, values = map(np.array, zip(*intervals, strict=True))
    minutes[-1] += -minutes.sum() % 60
    ends = np.cumsum(minutes) * 60
    slots = 0, slot_minutes * 60, minutes.sum() // slot_minutes
    energy, price = (
        Series("", parse_unit(unit), ends - minutes * 60, ends, values, 60)
        for unit in ("kWh", "EUR/kWh")
    )
    assert energy.on_slots(*slots).sum() == pytest.approx(values.sum(), abs=1e-9)
    assert price.on_slots(*slots).mean() == pytest.approx(price.mean, abs=1e-9)


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        (None, "00:00+10:00"),
        ("Australia/Sydney", "01:00+11:00"),
        ("Australia/Perth", "00:00+08:00"),
        ("UTC+8", "00:00+08:00"),
    ],
)
def test_nem12_is_in_market_time_unless_a_steady_zone_is_named(read_one, zone, start):
    series = read_one(["200,N,E1,E1,E1,,S,kWh,30,", "300,20240101" + ",1" * 48], timezone=zone)
    assert series.moment(series.start).isoformat(timespec="minutes") == f"2024-01-01T{start}"

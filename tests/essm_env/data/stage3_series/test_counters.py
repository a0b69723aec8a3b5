import numpy as np
import pandas as pd
import pytest

from essm_env import InputError

TIMES = pd.date_range("2024-01-01", periods=97, freq="h")
KWH = np.random.default_rng(3).integers(100, 900, 96) / 1000
USED = np.concatenate([[0], np.cumsum(KWH)])


def table(readings, name="meter (kWh)"):
    return [f"time,{name}", *(f"{t},{v:.3f}" for t, v in zip(TIMES, readings, strict=False))]


def altered(where, value):
    readings = 5000 + USED
    readings[where] = value
    return readings


COUNTS = {
    "from zero": USED,
    "high": 5000 + USED,
    "restart": np.where(np.arange(97) > 50, USED - USED[50], 5000 + USED),
    "rollover": (99_980 + USED) % 100_000,
    "drop to zero": altered(30, 0),
    "zero for hours": altered(slice(30, 45), 0),
    "small dip": altered(30, 5000),
    "spike": altered(30, 999_999),
    "missing": altered(slice(30, 33), np.nan),
}


@pytest.mark.parametrize("count", COUNTS)
def test_counters_keep_the_energy(read_one, count):
    series = read_one(table(COUNTS[count]))
    assert (series.counter, series.count) == (True, 96)
    assert series.total == pytest.approx(KWH.sum())
    assert series.values.min() >= 0.099


@pytest.mark.parametrize("leap", [-3000, 80_000])
def test_a_new_meter_leaves_a_gap_and_no_false_energy(read_one, leap):
    series = read_one(table(5000 + USED + leap * (np.arange(97) > 50)))
    assert series.total == pytest.approx(KWH.sum() - KWH[50])
    assert [gap.hours for gap in series.gaps] == [1]
    assert "row 53" in series.notes[-1]


@pytest.mark.parametrize(("where", "value"), [(0, 0), (96, 0), (96, 999_999), (0, 999_999)])
def test_a_stray_first_or_last_reading_adds_nothing(read_one, where, value):
    lost = KWH[0] if where == 0 else KWH[-1]
    assert read_one(table(altered(where, value))).total == pytest.approx(KWH.sum() - lost)


def test_a_count_that_restarts_daily_needs_its_name_or_the_option(read_one):
    daily = np.concatenate([[0], KWH.reshape(4, 24).cumsum(axis=1).ravel()])
    with pytest.raises(InputError, match=r"--no-counter .* or --counter"):
        read_one(table(daily))
    np.testing.assert_allclose(read_one(table(daily), counter=True).values, KWH)
    np.testing.assert_allclose(read_one(table(daily, "Energy today (kWh)")).values, KWH)
    assert read_one(table(daily), counter=False).total == pytest.approx(daily.sum())


@pytest.mark.parametrize("values", [KWH, np.ones(96), np.zeros(96), 0.5 + np.arange(96) % 24 / 100])
def test_interval_values_are_not_taken_for_a_count(read_one, values):
    assert read_one(table(values)).total == pytest.approx(values.sum())


def test_a_count_that_runs_both_ways_is_refused(read_one):
    lines = table(5000 + np.cumsum(KWH - 0.5))
    with pytest.raises(InputError, match="running count"):
        read_one(lines)
    with pytest.raises(InputError, match="each direction"):
        read_one(lines, counter=True)


def test_sensors_of_a_home_automation_history(read):
    lines = [
        f"sensor.{name},{'unavailable' if n == 9 else round(scale * v, 3)},{t:%FT%T}.{n:03}Z"
        for name, scale in (("import", 1), ("export", 2))
        for n, (t, v) in enumerate(zip(TIMES + pd.Timedelta(seconds=scale), USED, strict=True))
    ]
    series = read(["entity_id,state,last_changed", *lines], unit="kWh")
    totals = {name: one.total / KWH.sum() for name, one in series.items()}
    assert totals == pytest.approx({"sensor.import": 1, "sensor.export": 2})


def test_a_few_readings_of_a_count(read_one):
    assert read_one(table([100, 100.5, 101.2])).total == pytest.approx(1.2)


def test_a_register_that_stands_still_beside_a_counter_is_one_too(read):
    series = read([f"{line},{1.5 if n else 'out (kWh)'}" for n, line in enumerate(table(USED))])
    assert series["out (kWh)"].total == 0

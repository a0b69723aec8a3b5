import numpy as np
import pandas as pd
import pytest

from essm_env import InputError
from essm_env.data.stage3_series.nights import with_dark_nights

TIMES = pd.date_range("2024-06-03", periods=10 * 24, freq="h")
# Every other day is an hour shorter.
SUN = np.where((TIMES.hour >= 7) & (TIMES.hour < 18 + TIMES.day % 2), 1.0 + TIMES.hour % 3, 0)
HOURS = np.arange(len(TIMES))


def lines(kept, values=SUN, header="PV kW"):
    return [f"time,{header}", *(f"{t},{v}" for t, v in zip(TIMES[kept], values[kept], strict=True))]


def hourly(series):
    return series.on_slots(series.start, 3600, (series.end - series.start) // 3600)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("zone", [None, "Australia/Sydney"])
def test_omitted_nights_are_zero_from_midnight_to_midnight(read_one, zone, sign):
    series = with_dark_nights(read_one(lines(SUN > 0, sign * SUN), timezone=zone))
    assert not series.gaps
    np.testing.assert_allclose(hourly(series), sign * SUN, atol=1e-9)


def test_only_the_daylight_of_an_outage_stays_a_gap(read_one):
    series = with_dark_nights(read_one(lines((HOURS < 24 + 17) | (HOURS >= 48 + 7))))
    assert [gap.hours for gap in series.gaps] == [2]


def test_missing_daylight_and_missing_days_stay_gaps(read_one):
    lost = np.isin(HOURS, range(34, 39)) | (HOURS // 24 == 5)
    series = with_dark_nights(read_one(lines((SUN > 0) & ~lost)))
    assert [gap.hours for gap in series.gaps] == [5, 36]
    assert hourly(series)[(TIMES.hour < 7) | (TIMES.hour > 18)].max() < 1e-9


def test_what_a_counter_gains_overnight_is_not_spread_over_the_night(read_one):
    read = read_one(lines(SUN > 0, 5000 + SUN.cumsum(), "PV kWh"))
    series = with_dark_nights(read)
    assert (len(read.gaps), series.gaps, series.total) == (9, [], read.total)
    assert hourly(series)[TIMES.hour < 6].max() < 1e-9


def test_other_series_get_no_values_for_hours_that_never_occur(read_one):
    with pytest.raises(InputError, match=r"row \d+: 'Load kW' has no reading at 2024-06-03 19:30"):
        hourly(read_one(lines(SUN > 0, header="Load kW")))

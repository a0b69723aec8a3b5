"""Files as utilities and inverters exported them, against totals worked out separately."""

import numpy as np
import pytest

from essm_env import InputError
from essm_env.data.options import ReadOptions
from essm_env.data.survey import paths_of, survey_files

HOME = "DE_KN_residential4"
# File: the unit if it gives none, the step in minutes, the rows, and each series' kWh.
RIGHT = {
    "enphase_hourly": (
        None,
        60,
        16_296,
        {"Energy Produced (Wh)": 10_254.891, "Energy Consumed (Wh)": 10_014.152},
    ),
    "sma_5min": (None, 5, 4_032, {"Metering.TotWhOut": 600.502}),
    "enedis_linky_30min": (None, 30, 16_848, {"Valeur": 5_830.467}),
    "nem12_month_solar": (None, 5, 8_928, {"NMI1234567 / E1": 270.738, "NMI1234567 / B1": 589.172}),
    "ausgrid_excerpt": ("kWh", 30, 144, {"GC": 50.714, "CL": 26.221, "GG": 29.775}),
    "opsd_counters": (
        "kWh",
        60,
        11_867,
        {
            f"{HOME}_grid_import": 6_321.316,
            f"{HOME}_grid_export": 9_563.098,
            f"{HOME}_pv": 12_336.971,
        },
    ),
}


@pytest.mark.parametrize("file", RIGHT)
def test_meter_files(real_data, file):
    unit, minutes, rows, totals = RIGHT[file]
    paths = [real_data / "meters" / f"{file}.csv"]
    if unit:
        with pytest.raises(InputError, match="--unit"):
            survey_files(paths, ReadOptions())
    (survey,) = survey_files(paths, ReadOptions(unit=(unit,) if unit else ()))
    found = {series.name: series for series in survey.series}
    for name, total in totals.items():
        assert (found[name].step, found[name].rows) == (minutes * 60, rows)
        assert found[name].total == pytest.approx(total, rel=1e-7)


def test_twelve_files_of_spot_prices(real_data):
    pattern = str(real_data / "aemo_nsw_2024" / "*.csv")
    (survey,) = survey_files(paths_of([pattern], ReadOptions()), ReadOptions(unit=("AUD/MWh",)))
    (price,) = survey.series
    assert (price.name, price.count) == ("RRP", 105_408)
    assert price.moment(price.start).isoformat() == "2024-01-01T00:00:00"
    figures = [price.mean, price.values.min(), price.values.max()]
    assert figures == pytest.approx([0.1310218, -1, 17.5], rel=1e-6)
    assert np.sum(price.on_slots(price.start, 3600, 8_784) < 0) == 587

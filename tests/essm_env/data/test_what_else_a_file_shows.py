"""Meter files in which one column, or one row, tells how to read the rest."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
from pytest import approx

from essm_env import load_scenario

TIMES = pd.date_range("2024-05-06", periods=193, freq="15min")
KWH = np.random.default_rng(0).uniform(0.05, 0.4, len(TIMES)).round(3)


def write(columns, times=TIMES, **options):
    pd.DataFrame({"Time": times} | columns).to_csv("meter.csv", index=False, **options)


def test_a_counter_beside_cubic_metres_is_gas(essm):
    write({"Dial": 500 + KWH.cumsum(), "Used": KWH, "Unit": "m3"})
    for command in ("inspect", "init"):
        status, _, error = essm("data", command, "meter.csv", "--unit", "kWh")
        assert status == 2
        assert "'Dial' is in m3" in error


def test_a_counter_shows_that_stamps_are_ends_and_blanks_are_zeros(essm):
    kwh = np.where((np.arange(len(KWH)) // 12 == 5) | (TIMES[0] == TIMES), 0, KWH)
    count = (7000 + kwh.cumsum()).round(3)
    write({"Reading 1.8.0 (kWh)": count, "Used 1.8.0 (kWh)": np.where(kwh > 0, kwh, np.nan)})
    assert essm("data", "init", "meter.csv")[0] == 0
    assert load_scenario("community.toml").source.load[:, 0] == approx(kwh[1:], abs=1e-9)


def test_the_registers_of_an_energy_community_are_one_meter(essm):
    given = KWH[::-1]
    write(
        {
            "Restbezug (1-1:1.9.0 P.01) kWh": 0.7 * KWH,
            "Gesamt gemessen (1-1:1.9.0 G.01) kWh": KWH,
            "Eigendeckung (1-1:2.9.0 G.03) kWh": 0.3 * KWH,
            "Anlage (1-1:2.9.0 G.01) kWh": given,
        }
    )
    assert essm("data", "init", "meter.csv")[0] == 0
    source = load_scenario("community.toml").source
    assert source.load.shape[1] == 1
    assert (source.load - source.solar)[:, 0] == approx(KWH - given)


def test_each_row_of_a_meter_has_its_own_zone(essm):
    zones = np.where(np.arange(len(TIMES)) == 1, "UTC", "MDT")
    write({"Time Zone": zones, "kWh": KWH}, TIMES + pd.to_timedelta(6 * (zones == "UTC"), "h"))
    essm("data", "inspect", "meter.csv", "--timezone", "America/Denver", "--json", "j")
    (series,) = json.loads(Path("j").read_text())["series"]
    assert (series["start"], series["gaps"]) == ("2024-05-06T00:00:00-06:00", 0)


def test_a_file_with_no_header_may_hold_prices(essm):
    write({"": 200 * KWH}, header=False)
    error = essm("data", "inspect", "meter.csv")[2]
    assert "--unit kWh" in error
    assert "--unit /MWh" in error


def test_one_stray_row_at_a_clock_change_is_no_reason_for_a_fixed_offset(essm):
    times = pd.date_range("2024-03-30", periods=192, freq="15min", tz="Europe/Vienna")
    write({"kWh": KWH}, times.tz_localize(None).insert(104, pd.Timestamp("2024-03-31 02:00")))
    command = "data", "inspect", "meter.csv", "--timezone", "Europe/Vienna"
    error = essm(*command)[2]
    assert "UTC+" not in error
    assert essm(*command, *re.search(r"--rows [\d,-]+", error)[0].split())[0] == 0

"""What a file says of itself outranks a guess, and all its series share one reading."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from essm_env import InputError

TIMES = pd.date_range("2024-06-17", periods=48, freq="h")
MIDNIGHT = int(TIMES[0].timestamp())


def rows(header, *cells, times=TIMES):
    """Each of `cells` is a text, or a function of the row's number."""
    body = ([str(t), *(c(n) if callable(c) else c for c in cells)] for n, t in enumerate(times))
    return [header, *(",".join(map(str, row)) for row in body)]


def noted(series, text):
    return any(text in note for note in series.notes)


def test_a_home_that_starts_an_hour_late_is_read_as_its_neighbours_are(read):
    lines = ["time,home,kWh"] + [f"{t},{home},1" for home in "AB" for t in TIMES]
    late = [f"{t + pd.Timedelta(hours=1)},C,1" for t in TIMES]
    assert read(lines + late)["C"].start == MIDNIGHT + 3600


def test_midnights_that_end_their_day_move_in_every_home(read):
    stamps = [f"2024-06-{day} {hour % 24:02}:00" for day in (17, 18) for hour in range(1, 25)]
    lines = [f"{t},{home},{n + 1}" for home in "AB" for n, t in enumerate(stamps)]
    del lines[48 + 22]  # B's 23:00, which alone shows what the next row means
    found = read(["time,home,kWh", *lines], counter=False)
    assert {(one.start, one.values[-1]) for one in found.values()} == {(MIDNIGHT, 48)}
    assert found["B"].values[22] == 24


@pytest.mark.parametrize(
    ("above", "header", "cells", "hours"),
    [
        (["# Units: time in UTC, local_time in Europe/Paris"], "time,kWh", [1], 0),
        (["Time zone,America/New_York", ""], "time,kWh", [1], 4),
        ([], "HourUTC,kWh", [1], 0),
        ([], "time,kWh,UTC offset", [1, "+01:00"], -1),
        (["Times are local (not UTC)"], "time,kWh", [1], -9),
        (["Zeitzone: UTC+1"], "time,kWh", [1], -1),
        ([], "time,kWh,Timezone", [1, "UTC"], 0),
        (["Export time: 2024-07-01 12:00 UTC"], "time,kWh", [1], -9),
        (["Time zone: (UTC+01:00) Amsterdam"], "time,kWh", [1], -9),
    ],
)
def test_a_zone_anywhere_in_the_file_outranks_the_flag(read_one, above, header, cells, hours):
    series = read_one(above + rows(header, *cells), timezone="Asia/Tokyo")
    assert series.start == MIDNIGHT + 3600 * hours
    assert noted(series, "The file says") == (hours != -9 and "offset" not in header)


def test_cet_without_a_summer_time_is_told_by_its_stamps(read_one):
    times = pd.date_range("2024-03-30", periods=72, freq="h")
    series = read_one(["Times are CET", *rows("time,kWh", 1, times=times)])
    assert (np.diff(series.starts) == 3600).all()
    assert series.start == times[0].timestamp() - 3600


@pytest.mark.parametrize(
    "lines",
    [
        rows("time,Consumption (kWh),Gas (kWh),Heat (kWh),Water (kWh)", 1, 2, 3, 4),
        rows("time,kWh,Type", 1, "Strom") + rows("", 5, "Erdgas", times=TIMES[::24])[1:],
        [*rows("time,Usage (kWh)", 1), "", "Natural gas usage", *rows("time,Amount (kWh)", 7)],
    ],
)
def test_gas_water_and_heat_are_left_out(read_one, lines):
    assert read_one(lines).total == 48


def test_a_file_of_gas_is_refused_unless_named_and_electric_heating_is_not(read, read_one):
    for lines in (rows("time,Fuel,kWh", "Gas", 1), ["Service,Natural Gas", *rows("time,kWh", 1)]):
        with pytest.raises(InputError, match="gas, not electricity"):
            read(lines)
    assert noted(read_one(rows("time,Gas (kWh)", 1), columns=["Gas"]), "not electricity")
    header = "time,Heat pump (kWh),Hot water (kWh),Water heating (kWh)"
    assert len(read(["British Gas usage", *rows(header, 1, 2, 3)])) == 3


def test_nem12_is_never_a_counter(read_one):
    day = ",".join(["0"] * 10 + ["90"] * 38)
    lines = ["100,NEM12", "200,1,E1,,E1,N1,1,KWH,30,", f"300,20240101,{day},A", "900"]
    assert read_one(lines).total == 90 * 38
    with pytest.raises(InputError, match="never a count"):
        read_one(lines, counter=True)


def test_a_flag_against_the_file_is_warned_of(read_one):
    assert noted(read_one(rows("end time,kWh", 1), stamps="start"), "against --stamps start")
    assert noted(read_one(rows("time,kWh", lambda n: 9000 + n), counter=False), "as a count does")
    lines = ["time (dd/mm/yyyy),kWh", "01/02/2024 00:00,1", "01/02/2024 01:00,1"]
    assert noted(read_one(lines, date_order="mdy"), "say dmy")


def test_each_possible_unit_is_shown_with_a_days_use(read):
    times = pd.date_range("2024-06-17", periods=96, freq="15min")
    with pytest.raises(InputError, match=r"kWh \(48 kWh a day.* --unit kW \(12 kWh a day"):
        read(rows("time,value", 0.5, times=times))


def test_rates_that_take_turns_are_one_series_and_homes_of_other_days_are_not(read, read_one):
    day, night = (lambda n, on=on: (1 + n % 3) if (7 <= n % 24 < 23) == on else "" for on in (1, 0))
    lines = rows("time,use x (kWh),use y (kWh)", day, night)
    assert (read_one(lines).total, read_one(lines).gaps) == (96, [])
    assert not read_one(lines, columns=["use y"]).gaps
    flows = read(rows("time,import (kWh),export (kWh)", night, day))
    assert [(len(one.values), one.gaps) for one in flows.values()] == [(48, [])] * 2
    before, after = (lambda n, on=on: 1 if (n < 24) == on else "" for on in (1, 0))
    assert len(read(rows("time,use x (kWh),use y (kWh)", before, after))) == 2


def test_tables_with_one_header_are_told_apart_by_title_and_go_on_day_by_day(read):
    lines = []
    for day in (TIMES[:24], TIMES[24:]):
        for title, kwh in (("Import", 2), ("Export", 1)):
            lines += ["", title, *rows("time,kWh", kwh, times=day)]
    assert {name: one.total for name, one in read(lines).items()} == {
        "import / kWh": 96,
        "export / kWh": 48,
    }


@pytest.mark.parametrize("later", ["%d/%m/%Y %H:%M", "%m-%d-%Y %H:%M", "serial"])
def test_a_change_of_date_format_and_a_stray_row_are_read_with_a_note(read_one, later):
    serial = [f"{45461 + hour / 24:.6f}" for hour in range(24)]
    stamps = [
        *TIMES[:24].strftime("%d.%m.%Y %H:%M"),
        "",
        *(serial if later == "serial" else TIMES[24:].strftime(later)),
    ]
    series = read_one(rows("time,kWh", 1, times=stamps))
    assert series.starts.tolist() == [MIDNIGHT + 3600 * hour for hour in range(48)]
    assert noted(series, "change their format")
    assert noted(series, "Left out 1 row")


def test_pvgis_is_in_utc_and_a_typical_year_in_standard_time(read_one):
    pvgis = [
        *rows("time,P,T2m", 500, 9, times=TIMES.strftime("%Y%m%d:%H11")),
        "",
        "P: PV power (W)",
    ]
    series = read_one(pvgis, timezone="Europe/Paris")
    assert (series.start, series.total) == (MIDNIGHT, 24)
    typical = ["Month,Day,Hour,AC System Output (W)", *(f"6,17,{hour},500" for hour in range(24))]
    typical.append("Totals, , ,12000")
    with pytest.raises(InputError, match=r"no year.*--year"):
        read_one(typical)
    assert read_one(typical, year=2024, timezone="Europe/Paris").start == MIDNIGHT - 3600


@pytest.mark.parametrize("fine", [60, 20_000])
def test_a_counter_whose_step_changes_has_no_gaps(read_one, fine):
    times = [*TIMES[:24], *pd.date_range(TIMES[24], periods=fine, freq="10s")]
    series = read_one(rows("time,kWh", lambda n: 5000 + n / 100, times=times))
    assert (series.total, series.gaps) == (approx((23 + fine) / 100), [])
    assert noted(series, "minutes apart")


def test_a_new_title_is_a_new_table_unless_it_only_names_a_month_or_a_page(read):
    first, second = rows("time,kWh", 1, times=TIMES[:24]), rows("time,kWh", 2, times=TIMES[24:])
    for titles, totals in {
        ("June 2024", "July 2024"): [72],
        ("Usage page 1", "Usage page 2"): [72],
        ("Meter,111", "Meter,222"): [24, 48],
        ("Electricity", "Gas"): [24],
    }.items():
        found = read([titles[0], *first, "", titles[1], *second])
        assert [one.total for one in found.values()] == totals, titles


def test_rows_that_are_either_import_or_export_are_two_series_with_no_gaps(read):
    found = read(rows("time,Type,kWh", lambda n: "Export" if 9 <= n % 24 < 15 else "Import", 1))
    assert {name: (one.total, len(one.values)) for name, one in found.items()} == {
        "Import": (36, 48),
        "Export": (12, 48),
    }


@pytest.mark.parametrize(("names", "totals"), [("Peak,Off-peak", [48]), ("Köpt,Ann", [32, 16])])
def test_only_rates_are_added_up(read, names, totals):
    day, night = (lambda n, on=on: 1 if (7 <= n % 24 < 23) == on else "" for on in (1, 0))
    assert [
        one.total for one in read(rows(f"time,{names}", day, night), unit="kWh").values()
    ] == totals

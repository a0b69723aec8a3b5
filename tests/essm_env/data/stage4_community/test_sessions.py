"""Cars in a scenario file: chargers' logs, and what is mended in them."""

import gzip
import re
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from charging import BY_COLUMN, COLUMNS, EVENING, HEADER, street
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from essm_env import InputError, load_scenario

SAMPLE = ROOT / "tests/samples/scenario_v1_cars"


def test_the_sample_worked_by_hand():
    scenario = load_scenario(SAMPLE / "street.toml")
    ash = [[0, 18, 31, 21.5], [0, 35, 38, 6.5], [0, 66, 80, 14.5], [0, 89, 93, 9.6]]
    birch = [[2, 19, 31, 12.25], [2, 46, 56, 30.75], [2, 81, 88, 8.4]]
    assert scenario.cars.table.tolist() == ash + birch
    assert (scenario.cars.charger_kw, scenario.notes) == (3.7, [])


def test_the_sample_with_a_stated_layout_worked_by_hand():
    """Its stamps are in UTC, two hours behind the garage's clock. A counter is in Wh."""
    scenario = load_scenario(SAMPLE.with_name("scenario_v1_log") / "garage.toml")
    assert scenario.cars.table.tolist() == [[0, 18, 31, 21.5, 0], [1, 22, 32, 8.25, 1]]


def test_a_share_of_generated_cars(tmp_path):
    cars = street(tmp_path, "[cars]\nshare = 0.5\ncharger_kw = 11").cars
    assert (cars.table, cars.share, cars.charger_kw) == (None, 0.5, 11)


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (["who;in;out;kWh", "ASH;17.06.2024 18:00;18.06.2024 06:00;12,0"], ""),
        ([HEADER, "Ash,6/17/2024 6:00 PM,6/18/2024 6:00 AM,12 kWh"], ""),
        ([HEADER, "Ash,2024-06-17T16:00Z,2024-06-18T06:00+02:00,12"], ""),
        (["who,in (UTC),out (UTC),kWh", "Ash,2024-06-17 16:00,2024-06-18 04:00,12"], ""),
        ([HEADER, "Ash,2024-06-17 17:00,2024-06-18 05:00,12"], 'timezone = "Europe/London"'),
        ([HEADER, "Ash,2019-01-07 18:00,2019-01-08 06:00,12"], "shift_to = 2024-06-17"),
        ([HEADER, EVENING.replace("Ash", "17")], 'drivers = { 17 = "Ash" }'),
        (["who,in,out,kWh \uff08net\uff09", EVENING], ""),
        (["My charger", "", HEADER, EVENING, ",,,", "Total,,,12"], ""),
    ],
)
def test_spellings_of_one_session(tmp_path, rows, keys):
    assert street(tmp_path, BY_COLUMN + keys, *rows).cars.table.tolist() == [[0, 18, 30, 12]]


def test_a_file_for_each_household_as_a_workbook_and_an_archive(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported from the charger"])
    sheet = book.create_sheet("Sessions")
    sheet.append(["in", "out", "kWh"])
    sheet.append([datetime(2024, 6, 17, 18), datetime(2024, 6, 18, 6), 12.5])
    book.save(tmp_path / "ash.xlsx")
    text = "Day,From,End day,To,Wh\n2024-06-18,01:00,2024-06-18,05:00,8000\n"
    (tmp_path / "birch.csv.gz").write_bytes(gzip.compress(text.encode()))
    cars = f"""
        [[cars.sessions]]
        file = "ash.xlsx"
        household = "Ash"
        {COLUMNS}
        [[cars.sessions]]
        file = "birch.csv.gz"
        household = "Birch"
        plug_in = ["Day", "From"]
        plug_out = ["End day", "To"]
        energy = "Wh"
    """
    assert street(tmp_path, cars).cars.table.tolist() == [[0, 18, 30, 12.5], [1, 25, 29, 8]]


def test_sessions_through_a_clock_change(tmp_path):
    night, twice = "Ash,2024-10-26 22:00,2024-10-27 06:00,9", "Birch,{0} 02:40,{0} 02:10,1"
    rows = HEADER, night, twice.format("2024-10-27")
    table = street(tmp_path, BY_COLUMN, *rows, start="2024-10-26").cars.table
    assert table.tolist() == [[0, 22, 31, 9], [1, 26, 27, 1]]


@pytest.mark.parametrize(
    ("row", "sessions", "note"),
    [
        ("2024-06-18 04:00,2024-06-18 09:00,3", [[18, 33, 15]], "overlap an earlier one"),
        ("2024-06-17 18:00,2024-06-18 06:00,12", [[18, 30, 12]], "repeat another row"),
        ("2024-06-19 18:00,,3", [[18, 30, 12]], "lack a time or an energy"),
        ("2024-06-19 18:00,1970-01-01 00:00,3", [[18, 30, 12]], "lack a time or an energy"),
        ("2024-06-19 18:00,2024-06-19 20:00,n/a", [[18, 30, 12]], "lack a time or an energy"),
        ("2024-06-19 18:00,2024-06-19 20:00,0", [[18, 30, 12]], "charged nothing"),
        ("2024-07-19 18:00,2024-07-19 20:00,3", [[18, 30, 12]], "lie outside"),
        ("2024-06-16 18:00,2024-06-17 02:00,8", [[0, 2, 2], [18, 30, 12]], "reach beyond"),
        ("2024-06-20 22:00,2024-06-21 06:00,8", [[18, 30, 12], [94, 96, 2]], "reach beyond"),
        ("2024-06-17 12:35,2024-06-17 12:55,2", [[12, 13, 2], [18, 30, 12]], "are shorter than"),
    ],
)
def test_a_mend_is_noted_with_its_row(tmp_path, row, sessions, note):
    scenario = street(tmp_path, BY_COLUMN, HEADER, EVENING, f"Ash,{row}")
    assert scenario.cars.table[:, 1:].tolist() == sessions
    (said,) = scenario.notes
    assert re.match(rf"1 charging session\(s\) {note}.*log.csv, row 3\.", said)


@given(st.lists(st.tuples(st.integers(1, 600), st.integers(0, 200)), min_size=1, max_size=12))
def test_no_energy_is_lost_however_sessions_crowd(tmp_path_factory, stays):
    def stamp(minutes):
        return pd.Timestamp("2024-06-17") + pd.Timedelta(minutes=minutes)

    rows = [f"Ash,{stamp(at)},{stamp(at + stay)},{n}" for n, (at, stay) in enumerate(stays, 1)]
    cars = street(tmp_path_factory.mktemp("log"), BY_COLUMN, HEADER, *rows, days=1).cars
    assert cars.table[:, 3].sum() == sum(range(len(stays) + 1))


@pytest.mark.parametrize(
    ("cars", "row", "message"),
    [
        (BY_COLUMN, "Ash,2024-06-18 06:00,2024-06-17 18:00,1", "row 2: the car is plugged out"),
        (BY_COLUMN, "Ash,2024-06-17 18:00,soon,1", "row 2: 'soon' is not a date"),
        (BY_COLUMN, "Ash,2024-06-17 18:00,2024-06-18 06:00,-1", "cannot charge -1 kWh"),
        (BY_COLUMN, "Ash,2024-06-17 18:00,2024-06-18 06:00,lots", "'lots' is not a number"),
        (BY_COLUMN, "Ash,2024-06-17,2024-06-18,1", "has no times of day"),
        (BY_COLUMN, "Ash,06/07/2024 18:00,06/07/2024 20:00,1", 'date_order = "dmy"'),
        (BY_COLUMN, EVENING.replace("2024", "2023"), "give shift_to"),
        (BY_COLUMN, "Ash,2024-06-17 18:00,,1", "no session is left"),
        (BY_COLUMN, EVENING.replace("Ash", "Asch"), "no household 'Asch'. Did you mean 'Ash'"),
        (BY_COLUMN, EVENING.replace("Ash", ""), "row 2: no household is named"),
        (BY_COLUMN + 'drivers = { 3 = "Ash" }', EVENING, "the column 'who' has no '3'"),
        (BY_COLUMN + 'drivers = { Ash = "Elm" }', EVENING, "no household 'Elm'"),
        (BY_COLUMN + 'household = "Ash"', EVENING, "give either household"),
        (BY_COLUMN + 'unit = "Wh"', EVENING, "is in kWh, not Wh"),
        (BY_COLUMN + "counter = true", EVENING, "unknown key 'counter'"),
        (BY_COLUMN.replace('"out"', '"outt"'), EVENING, "no column 'outt'. Did you mean 'out'"),
        (f"[cars]\nshare = 1\n{BY_COLUMN}", EVENING, "give either share"),
        ("[cars]\ncharger_kw = 11", EVENING, "give either share"),
        ("[cars]\nshare = 50", EVENING, "cars.share: .* less than or equal to 1"),
    ],
)
def test_a_fault_is_named(tmp_path, cars, row, message):
    with pytest.raises(InputError, match=message):
        street(tmp_path, cars, HEADER, row)


@pytest.mark.parametrize(
    ("name", "message"), [("amount", "has no unit"), ("kW", "needs an energy")]
)
def test_the_energy_needs_its_unit(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        street(tmp_path, BY_COLUMN.replace("kWh", name), HEADER.replace("kWh", name), EVENING)


def test_stamps_in_utc_need_the_communitys_zone(tmp_path):
    with pytest.raises(InputError, match="name the community's zone"):
        street(tmp_path, BY_COLUMN, HEADER, "Ash,2024-06-17T16:00Z,2024-06-18T04:00Z,12", top="")


@pytest.mark.slow
def test_norwegian_drivers_keep_their_energy(tmp_path, real_data):
    path = real_data / "cars/norway_sessions.csv.gz"
    if not path.exists():
        pytest.skip("needs the Norwegian charging sessions")
    log = pd.read_csv(path, sep=";", decimal=",", dtype={"user_id": str})
    drivers = log["user_id"].value_counts().index[:2]
    cars = f"""
        [cars.sessions]
        file = "{path.as_posix()}"
        plug_in = "plugin_time"
        plug_out = "plugout_time"
        energy = "energy_session"
        unit = "kWh"
        household_column = "user_id"
        drivers = {{ "{drivers[0]}" = "Ash", "{drivers[1]}" = "Birch" }}
    """
    table = street(tmp_path, cars, start="2018-01-01", days=4 * 365).cars.table
    expected = log.dropna().groupby("user_id")["energy_session"].sum()[drivers]
    assert np.bincount(table[:, 0].astype(int), table[:, 3]) == approx(expected.to_numpy())

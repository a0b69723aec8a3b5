"""A log is read as a meter's file is: its stamps, zones and stated layouts, and all its faults."""

import json
import re
from pathlib import Path

import pytest
from charging import BY_COLUMN, EVENING, HEADER, street

from essm_env import InputError, load_scenario

STAY = BY_COLUMN.replace('plug_out = "out"', 'duration = "out"')
BY_DAY = BY_COLUMN.replace('"in"', '["day", "in"]')
COUNTERS = BY_COLUMN.replace('"kWh"', '{ start = "before (Wh)", end = "after (Wh)" }')
ZONES = "who,in,in time zone,out,out time zone,kWh"


@pytest.mark.parametrize(
    ("cars", "rows"),
    [
        (BY_COLUMN, [HEADER, 'Ash,"Mon, 17 Jun 2024 16:00:00 GMT",18 Jun 2024 04:00 GMT,12']),
        (BY_COLUMN, [HEADER, "Ash,6/17/2024 11:00:00 AM EST,6/17/2024 11:00:00 PM EST,12"]),
        (BY_COLUMN, [HEADER, "Ash,45460.75,45461.25,12"]),
        (BY_COLUMN, [HEADER, "Ash,1718640000,1718683200,12"]),
        (BY_COLUMN, [ZONES, "Ash,2024-06-17 09:00,PDT,2024-06-18 04:00,UTC,12"]),
        (BY_COLUMN, [ZONES, "Ash,2024-06-17 17:00,Europe/London,2024-06-18 06:00,+02:00,12"]),
        (BY_COLUMN, [ZONES, "Ash,2024-06-17T16:00Z,Asia/Tokyo,2024-06-18T04:00Z,Asia/Tokyo,12"]),
        (
            BY_COLUMN.replace('"in"', '"UTCIn"').replace('"out"', '"UTCOut"'),
            ["who,UTCIn,UTCOut,kWh", "Ash,2024-06-17 16:00,2024-06-18 04:00,12"],
        ),
        (
            BY_COLUMN + 'time_format = "00%y-%m-%d %H:%M"',
            [HEADER, EVENING.replace("2024", "0024")],
        ),
        (BY_COLUMN + 'where = "who=Ash"', [HEADER, "Nobody,then,later,lots", EVENING]),
        (BY_COLUMN + 'rows = "1,3-"', [HEADER, "Ash,17.17.2024,later,lots", EVENING]),
        (BY_COLUMN + "header_row = 2", ["in,2024-01-01 00:00,out,kWh", HEADER, EVENING]),
        (STAY, [HEADER, "Ash,2024-06-17 18:00,12:00,12"]),
        (STAY, [HEADER, "Ash,2024-06-17 18:00,11h 60m,12"]),
        (STAY + 'unit = "min"', [HEADER, "Ash,2024-06-17 18:00,720,12"]),
        (STAY, ["who;in;out (h);kWh", "Ash;2024-06-17 18:00;12,0;12"]),
        (BY_DAY, ["who,day,in,out,kWh", "Ash,2024-06-17,18:00,06:00,12"]),
        (
            BY_DAY.replace('"out"', '["day", "out"]'),
            ["who,day,in,out,kWh", "Ash,2024-06-17,18:00,06:00,12"],
        ),
        (COUNTERS, ["who,in,out,before (Wh),after (Wh)", EVENING.replace(",12", ",5000,17000")]),
    ],
)
def test_more_spellings_of_one_session(tmp_path, cars, rows):
    assert street(tmp_path, cars, *rows).cars.table.tolist() == [[0, 18, 30, 12]]


def test_one_row_in_utc_moves_no_other(tmp_path):
    stays = ("17 18:00,CEST", "17 20:00,CEST"), ("18 16:00,UTC", "18 18:00,UTC")
    rows = [f"Ash,2024-06-{start},2024-06-{end},3" for start, end in stays]
    table = street(tmp_path, BY_COLUMN, ZONES, *rows).cars.table
    assert table[:, 1:3].tolist() == [[18, 20], [42, 44]]


def test_a_duration_runs_through_a_change_of_the_clocks(tmp_path):
    rows = HEADER, "Ash,2024-10-26 22:00,1 day 02:00:00,9"
    table = street(tmp_path, STAY, *rows, start="2024-10-26").cars.table
    assert table.tolist() == [[0, 22, 48, 9]]


def test_two_spellings_of_a_date_need_one_order(tmp_path):
    def arrivals(*days, keys=""):
        rows = [f"Ash,{day} 18:00,{day} 20:00,3" for day in days]
        cars = street(tmp_path, BY_COLUMN + keys, HEADER, *rows, start="2024-06-01", days=40).cars
        return (cars.table[:, 1] // 24 + 1).tolist()

    assert arrivals("06.07.24", "06/20/2024") == [7, 20]
    with pytest.raises(InputError, match=r'no one order.*Give date_order = "dmy" or'):
        arrivals("13.06.24", "06/20/2024")
    assert arrivals("13.06.24", "06/20/2024", keys='date_order = "dmy"') == [13, 20]


def test_all_bad_rows_are_named_at_once_with_a_key_that_works(tmp_path):
    good = [f"Ash,2024-06-{day} 18:00,2024-06-{day} 20:00,3" for day in (17, 18)]
    bad = {
        "Ash,2024-06-31 18:00,2024-06-19 20:00,3": "row 3: '2024-06-31 18:00' is not a date",
        "Ash,2024-06-19 18:00,soon,3": "row 5: 'soon' is not a date",
        "Ash,2024-06-19 18:00,2024-06-19 17:00,3": "row 6: the car is plugged out before",
        "Ash,2024-06-20 18:00,2024-06-20 20:00,lots": "row 7: 'lots' is not a number",
    }
    first, *others = bad
    rows = HEADER, good[0], first, good[1], *others
    with pytest.raises(InputError, match=".*".join(bad.values())) as caught:
        street(tmp_path, BY_COLUMN, *rows)
    key = re.search(r'rows = "[^"]*"', str(caught.value))[0]
    assert street(tmp_path, BY_COLUMN + key, *rows).cars.table[:, 1].tolist() == [18, 42]


@pytest.mark.parametrize(
    ("cars", "row", "message"),
    [
        (BY_COLUMN, EVENING.replace("2024", "0024"), "the year of '0024-06-17 18:00'"),
        (STAY, "Ash,2024-06-17 18:00,720,12", "'out' has no unit"),
        (STAY, "Ash,2024-06-17 18:00,a while,12", "'a while' is no length of time"),
        (BY_COLUMN + 'duration = "out"', EVENING, "either plug_out or duration"),
        (BY_COLUMN.replace('"kWh"', '{ end = "kWh" }'), EVENING, "or two counters"),
    ],
)
def test_the_true_cause_is_named(tmp_path, cars, row, message):
    with pytest.raises(InputError, match=message):
        street(tmp_path, cars, HEADER, row)


def test_an_energy_that_only_rises_is_doubted(tmp_path):
    rows = [f"Ash,2024-06-17 1{n}:00,2024-06-17 1{n + 1}:00,{n + 1}" for n in range(6)]
    assert "UNSETTLED" in street(tmp_path, BY_COLUMN, HEADER, *rows).notes[0]
    assert not street(tmp_path, BY_COLUMN + "trust_values = true", HEADER, *rows).notes


LOG = [
    "Card,Station,Began,Finished,Charged (kWh)",
    "Ann,Left,2024-06-17T16:10Z,2024-06-18T04:00Z,12",
    "Bob,Right,2024-06-18T16:40Z,2024-06-18T19:00Z,5.5",
    "Ann,left.,2024-06-19T06:00Z,2024-06-19T07:00Z,7",
    "Cem,Right,2024-06-20T16:00Z,2024-06-20T22:30Z,3",
]


def test_inspect_shows_a_log_on_the_local_clock(essm):
    Path("log.csv").write_text("\n".join(LOG))
    status, shown, _ = essm(
        "data", "inspect", "log.csv", "--timezone", "Europe/Oslo", "--json", "j"
    )
    (log,) = json.loads(Path("j").read_text())["logs"]
    assert [log[key] for key in ("sessions", "total_kwh", "drivers", "chargers")] == [4, 27.5, 3, 2]
    assert {hour: n for hour, n in enumerate(log["arrivals_by_hour"]) if n} == {8: 1, 18: 3}
    assert status == 0
    assert re.search(r"18:00 +3 #{30}", shown)
    assert "shown in UTC" in essm("data", "inspect", "log.csv")[1]


def test_init_writes_a_garage_that_loads(essm):
    Path("log.csv").write_text("\n".join(LOG))
    assert essm("data", "init", "log.csv", "--timezone", "Europe/Oslo")[0] == 0
    scenario = load_scenario("community.toml")
    assert scenario.source.household_names(3) == ["Ann", "Bob", "Cem"]
    assert scenario.cars.table[:, 1:4].tolist()[0] == [18, 30, 12]

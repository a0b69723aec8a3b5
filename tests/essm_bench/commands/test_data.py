import json
import runpy
import subprocess
import sys
from pathlib import Path

import cyclopts
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from essm_bench.commands.data import init, inspect
from essm_env import InputError, load_scenario

TIMES = pd.date_range("2024-01-01", periods=14 * 24, freq="h", name="time")
WAVE = 1 + np.arange(len(TIMES)) % 2  # 1.5 on average


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = cyclopts.App(result_action="return_value")
    app.command(init)
    app.command(inspect)
    return lambda *words: app([str(word) for word in words], exit_on_error=False)


def save(name, columns, times=TIMES):
    """Each column is given by its mean."""
    Path(name).parent.mkdir(exist_ok=True)
    values = {column: mean / 1.5 * WAVE[: len(times)] for column, mean in columns.items()}
    pd.DataFrame(values, times).to_csv(name)


def homes(path="community.toml"):
    """Each household's mean load and solar in kW."""
    scenario = load_scenario(path)
    source, per_hour = scenario.source, 60 / scenario.slot_minutes
    kw = np.array([source.load.mean(axis=0), source.solar.mean(axis=0)]).T * per_hour
    return dict(zip(source.household_names(len(kw)), kw.round(6).tolist(), strict=True))


def test_inspect_shows_and_stores_energy_and_prices(run, capsys):
    save("home.csv", {"Load (W)": 300, "Voltage": 230}, TIMES.delete(slice(24, 124)))
    save("spot.csv", {"demand": 9000, "price": 60})
    run("inspect", "*.csv", "--unit", "EUR/MWh", "--timezone", "Asia/Tokyo", "--json", "out.json")
    document = json.loads(Path("out.json").read_text())
    load, price = document["series"]
    assert document["format_version"] == 1
    assert (load["name"], load["step_minutes"], load["count"]) == ("Load (W)", 60, 236)
    assert (load["start"], load["longest_gap_hours"]) == ("2024-01-01T00:00:00+09:00", 100)
    assert (load["total_kwh"], price["mean_per_kwh"]) == pytest.approx((70.8, 0.06))
    assert [column["name"] for column in document["left_out"]] == ["Voltage", "demand"]
    shown = capsys.readouterr().out
    assert "70.800 kWh" in shown
    assert "100 hours" in shown


def test_inspect_reads_a_named_column_in_the_given_unit(run, capsys):
    save("home.csv", {"a (kWh)": 1, "b": 3})
    run("inspect", "home.csv", "--column", "B", "--unit", "kW")
    assert "1,008.000 kWh" in capsys.readouterr().out


COMMUNITIES = {
    "a file a home": (
        {"ann.csv": {"Usage kWh": 1, "Solar kWh": 2}, "bo.csv": {"Usage kWh": 3, "Solar kWh": 0}},
        {"ann": [1, 2], "bo": [3, 0]},
    ),
    "a folder a home": (
        {"a/meter.csv": {"kWh": 1}, "b/meter.csv": {"kWh": 2}},
        {"meter 1": [1, 0], "meter 2": [2, 0]},
    ),
    "a file a quantity": (
        {"load.csv": {"h1 kWh": 1, "h2 kWh": 2}, "solar.csv": {"h1 kWh": 3, "h2 kWh": 4}},
        {"h1": [1, 3], "h2": [2, 4]},
    ),
    "a file a home and quantity": (
        {"ann_load.csv": {"kWh": 1}, "ann_pv.csv": {"kWh": 2}, "bo_load.csv": {"kWh": 3}},
        {"ann": [1, 2], "bo": [3, 0]},
    ),
    "wide": (
        {"all.csv": {"ann_load_kwh": 1, "ann_pv_kwh": 2, "bo_load_kwh": 3}},
        {"ann": [1, 2], "bo": [3, 0]},
    ),
    "wide and numbered": (
        {"all.csv": {"h1 load kWh": 1, "h1 pv kWh": 2, "h2 load kWh": 3, "h2 pv kWh": 4}},
        {"h1": [1, 2], "h2": [3, 4]},
    ),
    "rate periods": (
        {
            "p1.csv": {
                "Import T1 kWh": 1,
                "Import T2 kWh": 2,
                "Export T1 kWh": 4,
                "Export T2 kWh": 0,
            }
        },
        {"p1": [3, 4]},
    ),
    "energy and power of the same load": ({"m.csv": {"Load kW": 9, "Load kWh": 1}}, {"m": [1, 0]}),
    "a meter and an inverter": (
        {"m.csv": {"Bezug kWh": 2, "Einspeisung kWh": 1}, "i.csv": {"Ertrag Wh": 3000}},
        {"m": [4, 3]},
    ),
    "consumption, feed-in and an inverter": (
        {"m.csv": {"Consumption kWh": 2, "Feed-in kWh": 1}, "i.csv": {"PV kW": 3}},
        {"m": [4, 3]},
    ),
    "a total beside its households": (
        {"m.csv": {"Total load kWh": 3, "ann load kWh": 1, "bo load kWh": 2}},
        {"ann": [1, 0], "bo": [2, 0]},
    ),
    "households with phases": (
        {"m.csv": {"ann L1 kWh": 1, "ann L2 kWh": 2, "bo L1 kWh": 3, "bo L2 kWh": 4}},
        {"ann": [3, 0], "bo": [7, 0]},
    ),
    "lettered homes": (
        {"m.csv": {"Home (A) kWh": 1, "Home (B) kWh": 2, "Home (C) kWh": 3}},
        {"home a": [1, 0], "home b": [2, 0], "home c": [3, 0]},
    ),
}

# The columns of one home's file, all in kWh, and its load and solar.
ONE_HOME = [
    ({"Self Consumption": 1, "Consumption": 3, "Export": 4, "Roof Production": 5}, [3, 5]),
    ({"Consumed directly": 1, "Consumption": 3, "Energy to grid": 4, "PV": 5}, [3, 5]),
    ({"Direktverbrauch": 1, "Netzbezug": 2, "Gesamtverbrauch": 3, "PV-Erzeugung": 5}, [3, 5]),
    ({"Home": 3, "Solar": 5, "Powerwall": 1, "Grid": -1}, [3, 5]),
    ({"Grid": -2, "Solar": 5}, [3, 5]),
    ({"Sauna usage": 1, "Pool usage": 1, "Usage": 3}, [3, 0]),
    ({"Net": 2, "Import": 3, "Export": 1}, [3, 1]),
    ({"Net consumption": -2, "Export": 3}, [0, 2]),
    ({"Consumption": 2, "Controlled Load": 1, "Feed In": 4}, [3, 4]),
    ({"Total consumption": 3, "Controlled Load": 1}, [3, 0]),
    ({"Import L1": 1, "Import L2": 2, "Import L3": 4}, [7, 0]),
    ({"Import L1": 1, "Import L2": 2, "Import": 3}, [3, 0]),
    ({"Import L1": 1, "Import L2": 2, "Import T1": 2, "Import T2": 1}, [3, 0]),
    ({"Energy (A)": 1, "Energy (B)": 2, "Energy (C)": 3, "Returned energy (A)": 4}, [6, 4]),
    ({"AE": 3, "AS": 2, "AE_AUTOCONS": 1}, [3, 2]),
    ({"Consumo": 3, "Injeção": 2}, [3, 2]),
    ({"Ppv1": 2, "Ppv2": 3, "Pac": 4}, [0, 4]),
    ({"Grid to home": 1, "PV to home": 2, "PV to grid": 3, "PV to battery": 4}, [3, 9]),
]


@pytest.mark.parametrize(("columns", "expected"), ONE_HOME)
@pytest.mark.parametrize("order", [1, -1])
def test_init_counts_one_homes_energy_once(run, columns, expected, order):
    save("m.csv", {f"{name} kWh": mean for name, mean in list(columns.items())[::order]})
    run("init", "m.csv")
    assert homes() == {"m": expected}


def test_init_takes_no_identifier_for_a_reading(run):
    save("m.csv", {"AccountNumber": 7, "NMI": 6, "SiteId": 5, "ReadValue": 2})
    run("init", "m.csv", "--unit", "kWh")
    assert homes() == {"m": [2, 0]}


@pytest.mark.parametrize(
    ("columns", "note"),
    [
        ({"PV kWh": 1}, "'m' has NO LOAD"),
        ({"Home kWh": 1, "PV kWh": 1}, "'Home kWh' for load, as a guess"),
        ({"Load kWh": 1, "Usage kWh": 2}, "not 'Load kWh', as a guess"),
        ({"Import kWh": 1, "PV kWh": 1}, "solar but no grid_export"),
        ({"Load kWh": 1, "Tarifa (xy/kWh)": 9}, "its unit is unknown"),
    ],
)
def test_init_says_what_is_doubtful(run, capsys, columns, note):
    save("m.csv", columns)
    run("init", "m.csv")
    assert note in " ".join(capsys.readouterr().out.split())


def test_an_inverter_without_night_rows_adds_no_solar_and_needs_no_longer_gaps(run):
    save("m.csv", {"Load kWh": 1})
    save("i.csv", {"PV kW": 3}, TIMES[(TIMES.hour >= 8) & (TIMES.hour < 16)])
    run("init", "m.csv", "i.csv")
    assert homes() == {"m": [1, 1]}
    assert "max_gap_hours = 3 " in Path("community.toml").read_text()


@pytest.mark.parametrize("community", COMMUNITIES)
def test_init_finds_the_households(run, community):
    files, expected = COMMUNITIES[community]
    for name, columns in files.items():
        save(name, columns)
    run("init", *files)
    assert homes() == expected


def test_init_carries_its_options_and_prices_into_another_folder(run):
    save("home.csv", {"value": 500})
    save("spot.csv", {"demand": 9000, "price": 60})
    run("init", "home.csv", "spot.csv", "--unit", "W", "--unit", "EUR/MWh", "--out", "new/a.toml")
    scenario = load_scenario("new/a.toml")
    assert homes("new/a.toml") == {"home": [0.5, 0]}
    assert (scenario.currency, scenario.source.grid["price"].mean()) == ("EUR", pytest.approx(0.06))


def test_every_commented_setting_of_the_written_file_works(run):
    save("home.csv", {"kWh": 1})
    run("init", "home.csv")
    lines = Path("community.toml").read_text().splitlines()
    opened = [x[2:] if x[:2] == "# " and (" = " in x or x[2] == "[") else x for x in lines]
    Path("community.toml").write_text("\n".join(opened))
    scenario = load_scenario("community.toml")
    assert scenario.source.grid["export_price"][0] == 0.05
    assert scenario.source.split_slots("test") == 7 * 24


@pytest.mark.parametrize(("hours", "slots"), [(20, 336), (100, 212)])
def test_init_says_what_it_does_about_a_long_gap(run, capsys, hours, slots):
    save("home.csv", {"kWh": 1}, TIMES.delete(slice(24, 24 + hours)))
    run("init", "home.csv")
    assert "gap" in capsys.readouterr().out
    assert len(load_scenario("community.toml").source.load) == slots


def test_nothing_is_overwritten_unasked(run):
    save("home.csv", {"kWh": 1})
    save("later.csv", {"load kWh": 1}, TIMES + pd.Timedelta(days=99))
    with pytest.raises(InputError, match="do not overlap"):
        run("init", "home.csv", "later.csv")
    assert "# UNSETTLED: The series do not overlap" in Path("community.toml").read_text()
    Path("community.toml").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        run("init", "home.csv")
    with pytest.raises(InputError, match="one of the files"):
        run("inspect", "home.csv", "--json", "home.csv")
    assert Path("community.toml").read_text() == "mine"
    run("init", "home.csv", "--force")
    assert homes() == {"home": [1, 0]}


def test_names_stay_text_in_the_file_and_on_the_terminal(run, capsys):
    save("a [1] {x}.csv", {'load "] = x # \\ \x1b[m[bold] kWh': 1, "\x1b[2J\nx = 1 kWh": 2})
    run("init", "a [1] {x}.csv")
    run("inspect", "a [1] {x}.csv")
    assert homes() == {"a [1] {x}": [1, 0]}
    shown = capsys.readouterr().out
    assert "[bold]" in shown
    assert "\x1b" not in shown


@pytest.mark.parametrize(
    ("file", "load_kwh", "solar_kwh"),
    [
        ("ausgrid_excerpt", 50.714 + 26.221, 29.775),
        ("enedis_linky_30min", 5_830.467, 0),
        ("enphase_hourly", 10_014.152, 10_254.891),
        ("nem12_month_solar", 270.738, 589.172),
        ("opsd_counters", 6_321.316 - 9_563.098 + 12_336.971, 12_336.971),
        ("sma_5min", 0, 600.502),
    ],
)
def test_init_on_real_files(run, real_data, file, load_kwh, solar_kwh):
    run("init", real_data / "meters" / f"{file}.csv", "--unit", "kWh")
    source = load_scenario("community.toml").source
    assert [source.load.sum(), source.solar.sum()] == pytest.approx([load_kwh, solar_kwh], rel=1e-4)


def test_the_example_community_loads_as_written_and_as_init_guesses_it(run, caplog):
    runpy.run_path(str(ROOT / "examples" / "make_community.py"))["write_community"](Path("street"))
    written = homes("street/community.toml")
    assert not caplog.text
    assert load_scenario("street/community.toml").source.split_slots("test") == 3 * 7 * 48
    run("init", "street/*.csv", "--timezone", "Europe/Berlin")
    assert list(homes().values()) == list(written.values())


def test_the_commands_load_no_pandas_until_they_run():
    code = "import sys, essm_bench.commands.data; print({'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"

"""Devices and garages in a scenario file."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, episode, make
from pytest import approx

from baselines import make_policy
from essm_env import InputError, load_scenario

SAMPLE = SAMPLES / "scenario_v1_devices"
LOG = '[cars.sessions]\nfile = "log.csv"\nplug_in = "in"\nplug_out = "out"\nenergy = "kWh"\n'


def test_the_sample_worked_by_hand():
    scenario = load_scenario(SAMPLE / "street.toml")
    assert scenario.source.household_names(3) == ["Ash", "Birch", "Visitors"]
    assert scenario.notes == []
    env = make(scenario=scenario, split="all")
    played = episode(env, make_policy("no-battery", env))
    assert played["car_kwh"].sum(axis=0) == approx([20.75, 35, 9.75])
    assert played["car_kwh"][17:21, 0] == approx([11, 1.5, 3.7, 3.7])
    assert played["tank_kwh"].sum(axis=0) == approx([4 * (3.75 + 1.5), 4 * (2.4 + 1.5), 0])
    at_night = 0.2 * (22 + 4) / (0.45 * 318.15 / 49)
    assert played["heat_pump_kwh"][0] == approx([0, at_night, 0])
    assert played["freezer_kwh"][0] == approx([0.04, 0.04, 0])


def changed(folder, old, new, name="street.toml"):
    shutil.copytree(SAMPLE, folder, dirs_exist_ok=True)
    text = (folder / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new, 1))
    return load_scenario(folder / "street.toml")


@pytest.mark.parametrize("spelling", ["LEFT", "Left.", "\uff2c\uff45\uff46\uff54"])
def test_a_charger_spelt_another_way_is_the_same_charger(tmp_path, spelling):
    cars = changed(tmp_path, "Left,", f"{spelling},", "garage.csv").cars
    usual = load_scenario(SAMPLE / "street.toml").cars
    assert np.array_equal(cars.sessions, usual.sessions)
    assert np.array_equal(cars.charger_kw, usual.charger_kw)


def test_hot_water_can_be_generated(tmp_path):
    old = 'use_kwh = { Ash = { file = "meters.csv", column = "Hot water" }, Birch = 0.1 }'
    tank = changed(tmp_path, old, "hot_water_kwh_a_day = { Ash = 6, Birch = 2 }").devices[0]
    assert tank.use_kwh.kwh_a_day[:2].tolist() == [6, 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity_kwh = 0.5", "capacity_kwh = -0.5", "'freezer': capacity_kwh is -0.5, which is"),
        ("capacity_kwh = 0.5", "capacity_kwh = [1, 2]", "capacity_kwh has 2 values"),
        ("capacity_kwh = 0.5", "capacity = 0.5", "no key 'capacity'. Did you mean 'capacity_kwh'?"),
        ("capacity_kwh = 0.5", "", "needs the key capacity_kwh. Or give a kind"),
        ("capacity_kwh = 0.5", "capacity_kwh = true", "must be a number"),
        ('name = "freezer"', 'name = "tank"', "Two devices have the name 'tank'"),
        ('name = "freezer"', "", "devices[3]: give a name, or a kind"),
        ('"heat_pump"', '"heatpump"', "devices[2].kind: Input should be"),
        ('outdoor_c = "weather.csv"', "", "needs the key outdoor_c"),
        ('"weather.csv"', '"meters.csv"', "choose from"),
        ('"weather.csv"', '{ file = "meters.csv", column = "Ash" }', "is in kWh"),
        ('["Birch"]', '["Brich"]', "no household 'Brich'. Did you mean 'Birch'?"),
        (", Birch = 0.1 }", " }", "use_kwh has nothing for 'Birch'"),
        ("Left = 5", "Lfet = 5", "cars.feed_kw: there is no charger 'Lfet'"),
        (
            'name = "Visitors"',
            'name = "Visitors"\n[[households]]\nname = "X"',
            "'X' has no charging",
        ),
    ],
)
def test_a_mistake_names_its_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        changed(tmp_path, old, new)


def test_fahrenheit_is_not_taken_for_celsius(tmp_path):
    with pytest.raises(InputError, match="must be in degrees Celsius"):
        changed(tmp_path, "°C", "°F", "weather.csv")


def garage(folder, keys, homes=""):
    """Eight drivers, at four chargers by day and four others by night, for ten days."""
    rows = [
        (f"driver {i}", f"C{i}", start, start + pd.Timedelta(hours=9, minutes=i), 14.8)
        for day in pd.date_range("2024-06-03", periods=10)
        for i in range(8)
        for start in [day + pd.Timedelta(hours=8 if i < 4 else 19)]
    ]
    pd.DataFrame(rows, columns=["who", "at", "in", "out", "kWh"]).to_csv(
        folder / "log.csv", index=False
    )
    times = pd.date_range("2024-06-03", periods=24 * 11, freq="h")
    pd.DataFrame({"time": times, "load_kwh": 0.5}).to_csv(folder / "load.csv", index=False)
    (folder / "garage.toml").write_text(
        f"format_version = 1\n[tariff]\nprice = 0.3\n{homes}{LOG}{keys}"
    )
    scenario = load_scenario(folder / "garage.toml")
    env = make(scenario=scenario, split="all")
    return scenario, episode(env, make_policy("no-battery", env))["car_kwh"]


FLAT = '[[households]]\nname = "Flat"\nload = "load.csv"\n'


@pytest.mark.parametrize(
    ("keys", "homes", "names"),
    [
        ('charger_column = "at"', "", [f"C{i}" for i in range(8)]),
        ('charger_column = "at"', FLAT, ["Flat", *(f"C{i}" for i in range(8))]),
        ('charger_column = "at"\nhousehold = "Garage"', "", ["Garage"]),
        ('charger_column = "at"\nhousehold = "Flat"', FLAT, ["Flat"]),
        ('household_column = "who"', "", [f"driver {i}" for i in range(8)]),
    ],
)
def test_a_garage_keeps_every_session_with_or_without_homes(tmp_path, keys, homes, names):
    scenario, kwh = garage(tmp_path, keys, homes)
    assert scenario.source.household_names(scenario.n_households) == names
    assert (len(scenario.cars.table), len(kwh), scenario.notes) == (80, 24 * 11, [])
    assert (kwh.sum(), kwh.sum(axis=1).max()) == approx((80 * 14.8, 4 * 7.4))
    assert np.flatnonzero(kwh.sum(axis=1))[0] == 8


def test_merging_many_sessions_is_a_loud_caution(tmp_path, caplog):
    scenario, kwh = garage(tmp_path, 'household = "Flat"', FLAT)
    assert kwh.max() == approx(7.4)
    for said in (scenario.notes[0], caplog.records[0].message):
        assert said.startswith("CAUTION: 80 charging sessions were merged into 20")
        assert "peak at 7 kW, and apart they would at 30 kW" in said
        assert "charger_column" in said

"""The flags that put a shared meter, a peak charge, sales or cars on any scenario."""

import shlex

import numpy as np
import pytest
from helpers import ROOT

from agents.settings import Settings
from essm_bench.cli import _app
from essm_bench.commands.flags import options_of
from essm_env import Metering

STREET = ROOT / "tests/samples/scenario_v1_metering/street.toml"


def parsed(*words):
    return _app.parse_args(list(map(str, words)), exit_on_error=False)[1].kwargs


def scenario_of(*words):
    return options_of(parsed(*words)["environment"])["scenario"]


@pytest.mark.parametrize("command", ["compare", "sweep", "sharing", "free-rider"])
def test_each_command_puts_them_on_a_built_in_scenario(command):
    meter = "--shared-meter --local-fee 0.1 --sellers-share 1 --peak-price 5 --billing-days 7"
    scenario = scenario_of(command, *meter.split(), "--may-sell", "--no-may-buy")
    assert (scenario.name, scenario.metering) == ("paper", Metering(True, 0.1, 1, 5, 7))
    assert (scenario.battery.may_sell, scenario.battery.may_buy) == (True, False)


def test_they_override_a_files_values_and_keep_the_rest():
    scenario = scenario_of("compare", "--scenario", STREET, "--local-fee", 0, "--may-buy")
    assert scenario.metering == Metering(True, 0, 0.25, 0.5, 2)
    assert (scenario.battery.may_sell, scenario.battery.may_buy) == (True, True)
    scenario = scenario_of("compare", "--scenario", STREET, "--no-shared-meter", "--no-may-sell")
    assert (scenario.metering, scenario.battery.may_sell) == (Metering(), False)


@pytest.mark.parametrize("command", ["compare", "train"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--peak-price 5", "--peak-price needs --shared-meter"),
        ("--sellers-share 0.5", "--sellers-share needs --shared-meter"),
        ("--shared-meter --local-fee -1", "local_fee must be a finite number of at least 0"),
        ("--shared-meter --peak-price nan", "peak_price must be a finite number"),
        ("--shared-meter --sellers-share half", "--sellers-share"),
        ("--shared-meter --billing-days 30", "no effect without --peak-price"),
        ("--shared-meter --peak-price 5 --billing-days 0", "billing_days must be a whole number"),
        ("--car-share 50", "--car-share must be"),
        ("--tank-share 2", "--tank-share must be"),
        ("--charger-kw 11", "--charger-kw needs cars"),
        ("--car-share 1 --charger-kw 0", "charger_kw must be above 0"),
    ],
)
def test_a_wrong_value_gets_one_line(essm, tmp_path, command, flags, message):
    if command == "train":
        pytest.importorskip("stable_baselines3")
    status, _, errors = essm(command, *flags.split())
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors
    assert not list(tmp_path.iterdir())


def test_a_runs_command_gives_its_settings_again():
    settings = Settings(shared_meter=True, peak_price=2.5, may_buy=False, car_share=0.5, seed=1)
    assert parsed(*shlex.split(settings.command())[1:])["settings"] == settings


def test_cars_are_added_changed_and_removed():
    cars = scenario_of("compare", "--car-share", 0.3, "--charger-kw", 11).cars
    assert (cars.owners(10).sum(), cars.charger_kw) == (3, 11)
    logged = "compare", "--scenario", ROOT / "tests/samples/scenario_v1_cars/street.toml"
    cars = scenario_of(*logged, "--charger-kw", 11).cars
    assert (len(cars.table), cars.charger_kw) == (7, 11)
    cars = scenario_of(*logged, "--car-share", 1).cars
    assert (cars.table, cars.charger_kw) == (None, 3.7)
    assert scenario_of(*logged, "--car-share", 0).cars is None


def test_tanks_are_added_to_a_share_of_the_homes_and_removed():
    (tank,) = scenario_of("compare", "--tank-share", 0.3).devices
    assert (tank.name, np.count_nonzero(tank.capacity_kwh)) == ("tank", 3)
    assert not scenario_of("compare", "--tank-share", 0).devices

"""Devices in results, traces, bills, reports and the business case."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, exact
from pytest import approx

from essm_bench import Comparison, bills, compare, fairness, size, trace
from essm_bench.cli import main
from essm_env import Battery, Cars, Device, home_battery, hot_water_tank, load_scenario

FILE = SAMPLES / "scenario_v1_devices/street.toml"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def tight():
    """The sample, with a tank that is too small and cars that wear."""
    scenario = load_scenario(FILE)
    tank = replace(scenario.devices[0], capacity_kwh=[1, 1, 0], power_kw=1, shortfall_price=2)
    cars = replace(scenario.cars, wear_per_kwh=0.05)
    return {
        "scenario": replace(scenario, devices=[tank, home_battery()], cars=cars),
        "split": "all",
    }


def test_results_the_trace_the_bills_and_fairness_agree(tmp_path):
    scores = compare(["random", "no-battery"], seeds=1, **tight())
    played, idle = scores.results
    slots = trace("random", **tight())
    for key in ("tank_kwh", "tank_shortfall_kwh", "home_battery_kwh"):
        assert played[key] == approx(slots[key].sum())
        assert played[f"household_{key}"] == approx(slots.groupby("household")[key].sum().tolist())
    assert idle["tank_shortfall_kwh"] > 0
    assert played["no_battery_cost"] == approx(idle["total_cost"])
    assert fairness("no-battery", **tight())["saving"].tolist() == approx([0] * 3, abs=1e-6)
    items = bills("random", **tight()).items
    assert sum(item.amount for item in items) == approx(played["bill"])
    assert "Wear of cars and devices" in [item.item for item in items]

    scores.to_csv(tmp_path / "scores.csv")
    scores.to_json(tmp_path / "scores.json")
    assert pd.read_csv(tmp_path / "scores.csv")["tank_kwh_household_1"][0] > 0
    assert Comparison.from_json(tmp_path / "scores.json").summary().equals(scores.summary())


def test_what_is_left_in_a_device_counts_as_left_over():
    store = Device("pond", 4, 9, use_kwh=[0, 3], efficiency=2)
    options = exact([0, 0], [0, 0], 0.5, Battery(0), devices=[store])
    (best,) = compare(["oracle"], seeds=1, **options).results
    assert (best["total_cost"], best["leftover_value"]) == approx((0, -3 / 2 * 0.5), abs=1e-5)
    assert trace("oracle", **options)["pond_level_kwh"].tolist() == approx([4, 1], abs=1e-5)


@pytest.mark.slow
def test_the_command_and_its_report_name_them(tmp_path, capsys):
    flags = "--policies", "credit,oracle", "--seeds", "1", "--report", str(tmp_path / "a.html")
    main(["compare", "--scenario", str(FILE), *flags])
    said = " ".join(capsys.readouterr().out.split())
    assert "tank in 2 homes, heat_pump in 1 home, freezer in 2 homes" in said
    assert "credit does not plan for a shared meter, cars, cars that feed back and devices" in said
    assert "Each household&#x27;s trade and devices" in (tmp_path / "a.html").read_text()


@pytest.mark.slow
def test_size_says_what_controlling_each_kind_is_worth(tmp_path):
    """Each day, 3 kWh of charging and 2 of hot water can move from a price of 0.5 to one of 0.1.

    The car can also serve 1 kWh of the home's evening load.
    """
    hour = np.arange(24 * 28) % 24
    sessions = [[0, 24 * day + 18, 24 * day + 24, 3] for day in range(28)]
    options = exact(
        1.0 * (hour == 19),
        0.0 * hour,
        np.where(hour >= 22, 0.1, 0.5),
        cars=Cars(sessions, feed_kw=3, spare_kwh=5),
        devices=[Device("tank", 2, 2, use_kwh=2.0 * (hour == 7))],
        published=True,
    )
    case = size(options["scenario"], battery_price=300, capacities=[1], hours=[1])
    for key in ("saving_a_year", "oracle_saving_a_year"):
        worth = {row["source"]: row[key] / 365 for row in case.sources if not row["of_battery"]}
        assert worth == approx({"flexibility": 1.2, "feeding": 0.4, "device:tank": 0.8}, rel=0.05)
    case.to_html(tmp_path / "case.html")
    assert "Smart control: tank" in (tmp_path / "case.html").read_text()


@pytest.mark.filterwarnings("ignore:.* does not plan")
def test_the_manuals_page_runs_and_its_policy_beats_the_thermostat(root):
    names, page = {}, (root / "docs/devices.md").read_text()
    for snippet in re.findall(r"^```python\n(.*?)^```", page, re.M | re.S):
        exec(snippet, names)
    gaps = names["scores"].summary()["gap_to_oracle"]
    assert 0 < gaps["planner"] < gaps["mine"] < gaps["credit"]
    assert [device.name for device in names["scenario"].devices][-1] == "home_battery"


def test_a_policy_that_was_trained_without_devices_keeps_them_full():
    options = {"scenario": replace(load_scenario("paper"), devices=[hot_water_tank()])}
    learned, idle = (trace(name, episode_days=1, **options) for name in ("learned", "no-battery"))
    assert learned["tank_kwh"].tolist() == approx(idle["tank_kwh"].tolist())

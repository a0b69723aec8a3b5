import json

import numpy as np
import pytest
from helpers import exact
from pytest import approx

from essm_bench.studies.capacity_sweep import sweep_capacity
from essm_bench.studies.sizing import Finance, appraise
from essm_bench.workers import Workers
from essm_env import Battery


def appraised(**finance):
    """A fifth of a year, so the sizes save 200, 250 and 250 a year, and deliver 100 times each."""
    rows = [
        {"policy": "p", "capacity": size, "total_cost": cost, "days": 73}
        | {"power_kw": size / 2, "drawn_kwh": 20 * size}
        for size, cost in ((0, 100), (10, 60), (20, 50), (30, 50))
    ]
    appraise(rows, Finance(**finance))
    return {key: [row[key] for row in rows] for key in rows[0]}


def test_simple_payback_worked_by_hand():
    found = appraised(battery_price=100)
    assert found["saving_a_year"] == [0, 200, 250, 250]
    assert found["payback_years"] == [None, 5, 8, 12]
    assert found["step_payback_years"] == [None, 5, 20, None]
    assert found["net_present_value"] == [0, 1000, 500, -500]
    assert found["discounted_payback_years"] == [None, 5, 8, None]


def test_net_present_value_worked_by_hand():
    # 20 kWh cost 200 + 50 + 50. A year takes 4 kWh by age, and by cycles a tenth of what is left.
    # So it has 20, 14 and 8.6 kWh, and saves 250, 220 and 172, less 20 for upkeep.
    prices = {"battery_price": 10, "power_price": 5, "fixed_price": 50, "upkeep": 20}
    fading = {"fade_by_age": 0.2, "fade_by_cycles": 1, "discount_rate": 0.1}
    found = appraised(**prices, **fading, lifetime_years=3)
    assert found["net_present_value"][2] == approx(-300 + 230 / 1.1 + 200 / 1.21 + 152 / 1.331)
    assert found["discounted_payback_years"][2] == approx(1 + (300 - 230 / 1.1) / (200 / 1.21))
    assert found["payback_years"][2] == approx(300 / 230)
    half = appraised(**prices, **fading, lifetime_years=1.5)
    assert half["net_present_value"][2] == approx(-300 + 230 / 1.1 + 100 / 1.21)
    assert half["discounted_payback_years"][2] is None


@pytest.mark.slow
def test_it_warns_of_an_unused_saving_and_of_missing_seasons(essm, fontana, tmp_path):
    flags = [
        "sweep",
        "capacity",
        "--scenario",
        "fontana",
        "--values",
        "90",
        "--seeds",
        "1",
        "--battery-price",
        "100",
    ]
    shown = essm(*flags, "--policies", "credit,mpc", "--json", "s.json")[1]
    assert "credit leaves much of the saving unused" in shown
    assert "mpc leaves" not in shown
    assert "seasons" not in shown
    rows = json.loads((tmp_path / "s.json").read_text())["rows"]
    paybacks = {row["policy"]: row["payback_years"] for row in rows if row["capacity"]}
    assert paybacks["credit"] > 1.7 * paybacks["mpc"]
    assert "only some seasons" in essm(*flags, "--episode-days", 21)[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--discount-rate 0.05", "no effect without --battery-price"),
        ("--battery-price 9 --discount-rate 5", "a fraction"),
        ("--battery-price 9 --upkeep=-1", "--upkeep must be"),
    ],
)
def test_mistakes_are_named(essm, flags, message):
    status, _, error = essm("sweep", "capacity", *flags.split())
    assert status == 2
    assert message in error


def swept(load, solar, price, battery, **finance):
    scenario = exact(np.c_[load], np.c_[solar], price, battery, least_share=1)
    rows, notes = sweep_capacity(
        [10], ["self-consumption"], range(1), scenario, Workers(), Finance(**finance)
    )
    return rows[1], " ".join(notes)


def test_an_opening_charge_is_no_saving():
    """With no solar and one price, a battery can do nothing but spend what it started with."""
    full = Battery(10, 5, 5, 1, 1, min_soc=0, initial_soc=1)
    row, notes = swept(np.ones(48), np.zeros(48), 0.3, full, battery_price=1)
    assert row["total_cost"] == approx(0.3 * (48 - 10))
    assert row["saving_a_year"] == approx(0, abs=1e-9)
    assert row["net_present_value"] == approx(-10)
    assert "starts empty" in notes


@pytest.mark.parametrize(
    ("finance", "a_kwh"),
    [({"battery_price": 50}, 0.3), ({"battery_price": 50, "wear_is_cash": True}, 0.2), ({}, 0.2)],
)
def test_a_battery_is_paid_for_once(finance, a_kwh):
    """Each day it moves 4 kWh from noon to the evening, which saves 0.3 each and wears 0.1."""
    hour = np.arange(48) % 24
    battery = Battery(10, 5, 5, 1, 1, min_soc=0, wear_per_kwh=0.1)
    row, _ = swept(4.0 * (hour == 19), 4.0 * (hour == 12), 0.3, battery, **finance)
    assert row["saving_a_year"] == approx(365 * 4 * a_kwh)


def test_wear_on_sales_is_not_paid_twice_either():
    """Each day it buys 4 kWh at 0.1 and sells them at 0.3, which wears 0.1 each."""
    hour = np.arange(48) % 24
    battery = Battery(4, 4, 4, 1, 1, min_soc=0, wear_per_kwh=0.1, may_sell=True)
    prices = {"price": np.where(hour == 3, 0.1, 0.4), "export_price": 0.3 * (hour == 19)}
    scenario = exact(0 * hour, 0 * hour, battery=battery, **prices)
    rows, _ = sweep_capacity(
        [4], ["oracle"], range(1), scenario, Workers(), Finance(battery_price=9)
    )
    assert rows[1]["saving_a_year"] == approx(365 * 4 * 0.2, rel=1e-4)


@pytest.mark.parametrize(("flags", "policy"), [([], "credit"), (["--battery-price", 9], "planner")])
def test_with_prices_it_sizes_with_the_best_causal_policy(flags, policy, essm, tmp_path):
    assert essm("sweep", "--values", 9, "--episode-days", 2, "--json", "s.json", *flags)[0] == 0
    rows = json.loads((tmp_path / "s.json").read_text())["rows"]
    assert {row["policy"] for row in rows} == {policy}

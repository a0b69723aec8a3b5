import json

import pytest
from pytest import approx

from essm_bench.studies.sizing import Finance, appraise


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

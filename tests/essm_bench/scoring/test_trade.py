"""Neighbours, sales, the peak and cars, in traces, tables, files, reports and frames."""

import csv

import numpy as np
import pytest
from helpers import ROOT, exact, make, rough, with_random_cars
from pytest import approx

from essm_bench import compare, fairness, trace
from essm_bench.reporting import plots, tables
from essm_env import Battery, Cars, Connection, Metering


@pytest.fixture(scope="module")
def street():
    """Ash gives Birch 3 kWh at first, and Birch's car then takes 4 and 2 beside 1 of load each.

    So the imports are 1, 6 and 4 kW. Of the peak of 6, Birch pays the first 1 and 5/6 of the rest.
    """
    return exact(
        [[0, 4], [1, 1], [1, 1]],
        [[3, 0], [0, 0], [0, 0]],
        1,
        Battery(0),
        least_share=1,
        household_names=["Ash", "Birch"],
        metering=Metering(shared=True, peak_price=8, billing_days=1),  # 1 a kW for three hours
        cars=Cars([[1, 1, 3, 6]], charger_kw=4),
    )


def test_the_trace_has_the_import_and_its_running_peak(street):
    birch = trace("no-battery", **street).query("household == 1")
    assert birch["community_import_kw"].tolist() == approx([1, 6, 4])
    assert birch["peak_so_far_kw"].tolist() == approx([1, 6, 6])
    assert birch["idle_car_kwh"].tolist() == approx([0, 4, 2])


def test_each_billing_periods_peak_is_what_was_charged():
    scenario = rough(slot_minutes=30, metering=Metering(True, peak_price=2, billing_days=1))
    played = trace("random", scenario=scenario)
    peaks = played.query("household == 0")["peak_so_far_kw"].to_numpy()[47::48]
    assert played.groupby(played["slot"] // 48)["peak_charge"].sum().tolist() == approx(2 * peaks)


def test_tables_and_the_csv_say_who_pays(street, tmp_path):
    comparison = compare(["no-battery"], seeds=1, oracle=False, **street)
    heading = "a shared meter, a peak charge of 8 a kW every day, 1 car on 4 kW"
    assert tables.describe(comparison).endswith(heading)
    assert tables.trade(comparison).rows == [["no-battery", "3.00", "6.00", "6.00", "Birch, 86%"]]
    assert tables.trade_by_household(comparison, "no-battery").rows == [
        ["Ash", "0.00", "3.00", "0.00", "0.83"],
        ["Birch", "3.00", "0.00", "6.00", "5.17"],
        ["all", "3.00", "3.00", "6.00", "6.00"],
    ]
    comparison.to_csv(tmp_path / "results.csv")
    (row,) = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert float(row["peak_charge_household_0"]) == approx(5 / 6)
    assert float(row["car_kwh_household_1"]) == approx(6)


def test_nobody_saves_without_a_battery(street):
    assert fairness("no-battery", **street)["saving"].tolist() == approx([0, 0], abs=1e-9)


def test_the_papers_model_shows_none_of_it():
    comparison = compare(["no-battery"], seeds=1, oracle=False, episode_days=1)
    assert tables.trade(comparison) is None
    assert tables.describe(comparison) == "paper, 10 households, 90 kWh, 1 days, seed 0, money in R"
    assert "community_import_kw" not in trace("no-battery", episode_days=1)


@pytest.mark.parametrize("connection", [None, Connection(3, 1, 2)])
def test_the_weeks_picture_divides_the_solar_as_the_results_do(connection):
    battery, metering = Battery(12, 2, 2, may_sell=True), Metering(shared=True)
    scenario = rough(export_price=0.03, battery=battery, metering=metering, connection=connection)
    scenario = with_random_cars(scenario, 0)
    slots = trace("random", scenario=scenario).groupby("slot").sum()
    (result,) = compare(["random"], seeds=1, oracle=False, scenario=scenario).results
    layers = {label: kw for kw, label, _ in plots._solar_and_purchases(slots, True)}
    assert min(kw.min() for kw in layers.values()) > -1e-9
    exported, curtailed = (
        layers[key].sum() / slots["pv"].sum() for key in ("exported", "curtailed")
    )
    assert (exported, curtailed) == approx((result["export_rate"], tables.curtailed(result)))


def test_frames_show_the_cars_the_import_and_the_peak(street):
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = make(render_mode=mode, **street)
        env.reset(seed=0)
        for _ in range(2):
            env.step(np.tile(np.float32([-1, -1, 0, 1]), 2))
        frames[mode] = env.render()
    _, _, imports, header, _, birch = frames["ansi"].splitlines()
    assert imports == "import 6.0 kW   peak so far 6.0 kW"
    cells = dict(zip(header.split(), birch.split(), strict=True))
    shown = [cells[key] for key in ("car_kwh", "car_need", "hours_left", "peak_charge")]
    assert shown == ["4.00", "2.00", "1.00", "4.17"]
    assert (frames["rgb_array"] == (0xC6, 0xDF, 0xF0)).all(axis=2).sum() > 500  # still needed


@pytest.mark.slow
def test_the_command_and_its_report_on_a_file_with_cars(essm, tmp_path):
    file = ROOT / "tests/samples/scenario_v1_cars/street.toml"
    flags = "--split all --may-sell --seeds 1 --policies cheapest-hours --fairness --report r.html"
    status, shown, _ = essm("compare", "--scenario", file, *flags.split())
    assert status == 0
    assert "a battery that may sell, 2 cars on 3.7 kW" in shown
    assert "103.5" in shown.partition("Their trade under")[2]  # the log's energy
    assert "Who pays the peak charge" in (tmp_path / "r.html").read_text()

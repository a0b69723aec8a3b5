from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from helpers import episode, make
from pytest import approx

from essm_env import InputError, Scenario
from essm_env.config import Config


def inputs(scenario, episodes):
    return Config(scenario=scenario).inputs(np.arange(episodes, dtype=np.uint64), 0, 2160)


def test_paper_follows_section_5_and_table_1():
    window = inputs("paper", 20)
    homes, kinds = window.homes, np.array([2, 2, 3, 1, 3, 3, 1, 1, 3, 2]) - 1
    assert 24 * homes["demand_max"].mean((0, 1)) == approx(
        np.array([29.35, 35.6, 43.55])[kinds], rel=0.005
    )
    assert 24 * homes["pv"].mean((0, 1)) == approx(np.array([4.75, 8.24, 16.23])[kinds], rel=0.005)
    sun = homes["pv"][:, :, 2].reshape(90, 24, 20)
    assert np.flatnonzero(sun.any(axis=(0, 2))).tolist() == list(range(6, 19))
    assert (sun[:, 6:19].std(axis=1, ddof=1) / sun[:, 6:19].mean(axis=1)).mean() == approx(
        0.05, rel=0.05
    )
    share = homes["demand_min"] / homes["demand_max"]
    assert (share.min(), share.max(), homes["alpha"].min(), homes["alpha"].max()) == approx(
        (0.3, 0.7, 1.5, 3.5), rel=1e-3
    )
    bands = {1.0117: ".", 1.286: "s", 1.6257: "P"}
    week = "".join(bands[price] for price in window.grid["price"][:168, 0])
    assert week == "......sPPPssssssssPPss.." * 5 + ".......sssss......ss...." * 2


def test_volatile_has_persistent_shared_clouds_spikes_and_negative_hours():
    window = inputs("volatile", 60)
    price, daily = window.grid["price"], window.homes["pv"].reshape(90, 24, 60, 10).sum(axis=1)
    assert 0.04 < (price < 0).mean() < 0.1
    assert 0.003 < (price > 1).mean() < 0.015
    assert np.corrcoef(daily[..., 0].ravel(), daily[..., 9].ravel())[0, 1] > 0.95
    weather = daily[:14, :, 0] - daily[:14, :, 0].mean(axis=0)
    assert np.corrcoef(weather[1:].ravel(), weather[:-1].ravel())[0, 1] > 0.2
    seasons = daily.mean(axis=(0, 2))
    assert seasons.max() > 2 * seasons.min()


def test_volatile_has_the_statistics_of_its_data(real_data):
    files = sorted((real_data / "aemo_nsw_2024").glob("*.csv"))
    real = pd.concat(map(pd.read_csv, files))["RRP"].to_numpy().reshape(-1, 12).mean(axis=1) / 1000
    window, levels = inputs("volatile", 100), [0.02, 0.25, 0.5, 0.75, 0.95]
    assert np.quantile(window.grid["price"], levels) == approx(np.quantile(real, levels), abs=0.012)
    assert window.grid["price"].mean() == approx(real.mean(), rel=0.15)
    assert window.homes["demand_max"].mean() == approx(135_343.06 / 13 / 8736, rel=0.05)
    assert window.homes["pv"].mean() == approx(86_406.92 / 13 / 8736, rel=0.08)


def numbered(days, **options):
    """One household whose load is the number of the day."""
    load = np.arange(days).repeat(24)[:, None]
    return Scenario.from_arrays(load, 0 * load, 1, **options)


def days_of(scenario, seed=0, **options):
    return episode(make(scenario=scenario, **options), seed=seed)["demand_max"][::24, 0].astype(int)


def test_splits_are_whole_weeks_and_training_sees_no_other():
    scenario = numbered(84)
    assert days_of(scenario, split="test").tolist() == [
        7 * w + d for w in (3, 7, 11) for d in range(7)
    ]
    assert set(days_of(scenario, split="validation") // 7) == {1, 9}
    trained = np.array([days_of(scenario, seed) for seed in range(12)])
    assert set(trained.ravel() // 7) == {0, 2, 4, 5, 6, 8, 10}
    assert len(set(trained[:, 0])) > 6
    spaces = [make(scenario=scenario, split=split).observation_space for split in ("train", "test")]
    assert spaces[0] == spaces[1]


def test_the_clock_follows_daylight_saving():
    start = datetime(2024, 3, 30, tzinfo=ZoneInfo("Europe/Berlin"))
    clock = numbered(3, start=start).source.grid["clock"]
    assert clock[24:28].tolist() == [144, 145, 147, 148]


def test_the_arrays_are_copied():
    load = np.ones((24, 1))
    scenario = Scenario.from_arrays(load, load, 1)
    load[:] = 5
    assert episode(make(scenario=scenario))["pv"].max() == 1


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"load_kwh": [[1, 1], [1, np.nan]]}, r"load_kwh\[1, 1\] is nan"),
        ({"solar_kwh": [[1, -2], [1, 1]]}, r"solar_kwh\[0, 1\] is -2, which is negative"),
        ({"solar_kwh": [[1, 1]]}, "lengths must be equal"),
        ({"load_kwh": [[1, 1], [1]]}, "equal length"),
        ({"load_kwh": []}, "shape"),
        ({"price": [1, 2, 3]}, "price has the shape"),
        ({"price": [1, np.inf]}, r"price\[1\] is inf"),
        ({"slot_minutes": 7}, "divide an hour"),
        ({"alpha": 0}, "alpha"),
        ({"beta": (0.7, 0.5)}, "low end"),
        ({"splits": ["train", "tset"]}, "Did you mean 'test'"),
        ({"splits": ["test", "test"]}, "No slot is for training"),
        ({"battery": 90}, "Battery"),
        ({"household_names": ["a"]}, "1 names for 2"),
    ],
)
def test_bad_arrays_are_named(fault, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_arrays(
            **{"load_kwh": np.ones((2, 2)), "solar_kwh": np.ones((2, 2)), "price": 1} | fault
        )

"""Day-ahead prices and timetables are seen when they are announced, and no sooner."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from helpers import episode, make, rough
from pytest import approx

from baselines import make_policy
from essm_bench import compare
from essm_env import Connection, InputError, Scenario, load_scenario
from essm_env.scenarios.day_ahead import DATA, read_prices

pytestmark = pytest.mark.filterwarnings("ignore:Equation")
SOURCE = rough(days=6).source


def street(price=SOURCE.grid["price"], **options):
    splits = ["train"] * 48 + ["test"] * 96
    scenario = Scenario.from_arrays(SOURCE.load, SOURCE.solar, price, splits=splits, **options)
    return {"scenario": scenario, "split": "test"}


def named(env, played):
    return dict(zip(env.unwrapped.observation_names, played["obs"].T, strict=True))


def first_difference(one, other):
    return int((one != other).reshape(len(one), -1).any(axis=1).argmax())


@pytest.mark.parametrize(
    ("name", "forecast"),
    [("mpc", None), ("greedy", "tariff"), ("greedy", "past"), ("mpc", "noisy"), ("mpc", "profile")],
)
def test_tomorrows_prices_change_nothing_before_one_oclock(name, forecast):
    played, hours = [], {"forecast_hours": 24} if forecast in ("tariff", "past", "noisy") else {}
    for factor in (1, 5):
        price = SOURCE.grid["price"] * np.where(np.arange(144) >= 96, factor, 1)
        setup = street(price, published="day-ahead", export_price=price / 4)
        env = make(**setup, forecast=forecast, **hours)
        played.append(episode(env, make_policy(name, env)))
    assert first_difference(*(one["obs"] for one in played)) == 24 + 13
    assert 24 + 13 <= first_difference(*(one["action"] for one in played)) < 48


@pytest.mark.parametrize(
    ("start", "minutes", "slot", "known"),
    [
        (None, 60, 12, 11),
        (None, 60, 13, 34),
        (None, 30, 25, 22),
        (None, 30, 26, 69),
        (datetime(2024, 10, 24, tzinfo=ZoneInfo("Europe/Amsterdam")), 60, 13, 35),
        (datetime(2024, 3, 28, tzinfo=ZoneInfo("Europe/Amsterdam")), 60, 13, 33),
    ],
)
def test_the_known_prices_end_with_the_local_day(start, minutes, slot, known):
    env = make(
        **street(published="day-ahead", start=start, slot_minutes=minutes), forecast="tariff"
    )
    seen = named(env, episode(env))
    ahead = [seen[f"price_ahead_{k + 1}"][slot] for k in range(35 * 60 // minutes)]
    assert ahead[:known] == approx(seen["price"][slot + 1 : slot + 1 + known])
    assert not any(ahead[known:])
    assert seen["price_in_6h"][slot] == approx(seen["price"][slot + 6 * 60 // minutes])


def test_a_period_that_ends_before_noon_does_not_announce_the_next_ones_first_day():
    splits = ["test"] * 34 + ["train"] * 62 + ["test"] * 48  # to Tuesday 10:00, and from Friday
    scenario = Scenario.from_arrays(
        SOURCE.load, SOURCE.solar, SOURCE.grid["price"], splits=splits, published="day-ahead"
    )
    env = make(scenario=scenario, split="test")
    hours_known = 24 * named(env, episode(env))["days_known"]
    assert hours_known[[13, 24, 33, 34]] == approx([20, 9, 0, 23])


@pytest.mark.parametrize(("published", "first_seen"), [(False, 60), (True, 36)])
def test_an_outage_shows_a_day_ahead_only_in_a_timetable(published, first_seen):
    played = []
    for limit in (50, 0):
        limits = np.where(np.arange(144) >= 48 + 60, limit, 50)
        env = make(**street(connection=Connection(limits, None, 5, published)))
        played.append(episode(env, make_policy("mpc", env)))
    assert first_difference(*(one["obs"] for one in played)) == first_seen
    assert first_difference(*(one["action"] for one in played)) >= first_seen
    assert played[1]["soc"][59] > played[0]["soc"][59] + 1 or not published


def test_load_shedding_keeps_to_eskoms_hours_and_hides_its_faults():
    env = make(scenario="load-shedding", episode_days=360)
    played = episode(env, lambda _: np.zeros(30, np.float32))
    seen = named(env, played)
    planned, out = seen["planned_limit_ahead_0"] == 0, seen["import_limit"] == 0
    assert (seen["planned_limit_ahead_24"][:-24] == seen["planned_limit_ahead_0"][24:]).all()
    assert out[planned].all()
    assert 10 < (out & ~planned).sum() < 120
    assert (played["unserved"].sum(axis=1)[~out] == 0).all()
    hours = planned.reshape(-1, 96).sum(axis=1)  # in four days: 6 a stage, up to stage 6
    assert (hours.min(), hours.max()) == (0, 36)
    assert np.corrcoef(hours[1:], hours[:-1])[0, 1] > 0.4
    assert (planned[::2] == planned[1::2]).all()
    paper = episode(make(episode_days=360), lambda _: np.zeros(30, np.float32))
    assert np.array_equal(paper["demand_max"], played["demand_max"])


def test_the_price_file_has_two_date_formats_an_undated_row_and_repeats():
    rows = [
        "h",
        "NL,1970-01-01 02:00:00,,5",
        "NL,,,0",
        "NL,01/01/1970 02:00,,5",
        "NL,02/01/1970 00:00,,-7",
    ]
    prices = read_prices("\n".join(rows))
    assert (prices["hour"].tolist(), prices["eur_per_mwh"].tolist()) == ([2, 24], [5, -7])


def test_day_ahead_has_the_right_values(day_ahead):
    hour, price = DATA.load().values()
    assert (len(hour), price.mean(), price.min(), price.max()) == approx(
        (87_838, 75.5594, -500, 872.96)
    )
    year = price[hour.astype("M8[h]").astype("M8[Y]") == np.datetime64("2024")]
    assert (year.mean(), (year < 0).sum()) == approx((77.29, 458), abs=0.005)
    (row,) = compare(["no-battery"], scenario=day_ahead, seeds=1, oracle=False).results
    assert row["bill"] == approx(4533.61, abs=0.005)
    rows = load_scenario(day_ahead).source.rows
    assert max(rows["train"].max(), rows["validation"].max()) < 8 * 8736 <= rows["test"].min()


def test_what_is_missing_is_named_with_its_command(fresh, essm, tmp_path):
    with pytest.raises(InputError, match="Run: essm data fetch day-ahead"):
        make(scenario="day-ahead")
    (tmp_path / "other.whl").write_bytes(b"other")
    assert "not the wheel of ev2gym" in essm("data", "fetch", "day-ahead", "--from", "other.whl")[2]
    with pytest.raises(InputError, match="True, False or 'day-ahead', not 'dayahead'"):
        street(published="dayahead")

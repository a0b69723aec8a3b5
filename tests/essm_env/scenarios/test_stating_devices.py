"""Devices as users state them: ready-made ones, generated hot water, and mistakes."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import episode, exact, make, rough
from pytest import approx

from essm_env import (
    Battery,
    Cars,
    Device,
    HotWater,
    InputError,
    heat_pump,
    home_battery,
    hot_water_tank,
    load_scenario,
)
from essm_env.engine.digest import data_digest


def kept_at(entry, device, slots=48, **options):
    nothing = np.zeros((slots, 1))
    env = make(**exact(nothing, nothing, 1, Battery(0), devices=[device], **options))
    return episode(env, lambda _: np.array([-1, -1, 0, entry], np.float32))


def test_a_tank_holds_and_loses_what_its_label_says():
    tank = hot_water_tank(150, hot_c=70, loss_kwh_a_day=1.2, use_kwh=0)
    assert tank.capacity_kwh == approx(150 * 4186 * 60 / 3.6e6)
    assert kept_at(1, tank, 24)["tank_kwh"].sum() == approx(1.2)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(("entry", "soc", "indoors"), [(1, 1, 22), (-1, 0, 19)])
def test_a_house_needs_its_heat_loss_over_the_coefficient_of_performance(
    minutes, entry, soc, indoors
):
    house = heat_pump(-1, 0.2, 10, (19, 22), efficiency=4, initial_soc=soc)
    kw = kept_at(entry, house, slot_minutes=minutes)["heat_pump_kwh"] * 60 / minutes
    assert kw == approx(np.full(kw.shape, 0.2 * (indoors + 1) / 4), rel=2e-3)


def test_a_house_cools_by_newtons_law_and_needs_no_heat_in_summer():
    """With a time constant of 50 hours, it takes 50 ln(22 / 19) = 7.3 to fall to 19 degrees."""
    assert np.flatnonzero(kept_at(-1, heat_pump(0, 0.2, 10))["heat_pump_kwh"])[0] == 7
    assert not kept_at(1, heat_pump(25))["heat_pump_kwh"].any()
    assert heat_pump([0, 7]).efficiency == approx([3.18, 3.77], abs=0.01)


def test_a_home_battery_gives_back_its_round_trip():
    battery = home_battery(10, 5, round_trip=0.81)
    fed = -kept_at(-1, battery)["home_battery_kwh"].sum()
    taken = kept_at(1, replace(battery, initial_soc=0))["home_battery_kwh"].sum()
    assert (fed, fed / taken) == approx((9, 0.81))


def uses_of(scenario, seed=0, **options):
    env = make(scenario=scenario, **options)
    env.reset(seed=seed)
    return env.unwrapped.world.of_the_devices(0)[1]["kwh"][:, 0]


def test_generated_hot_water_has_its_mean_and_its_peaks():
    tanks = replace(load_scenario("paper"), devices=[hot_water_tank(use_kwh=HotWater(6))])
    by_hour = uses_of(tanks, n_households=200).mean(axis=1).reshape(-1, 24).mean(axis=0)
    assert by_hour.sum() == approx(6, rel=0.02)
    assert sorted(np.argsort(by_hour)[-4:]) == [6, 7, 17, 18]
    assert (uses_of(tanks, 1) != uses_of(tanks, 2)).any()
    assert (uses_of(tanks, n_households=3) == uses_of(tanks)[:, :3]).all()


def test_generated_hot_water_is_the_same_at_any_slot_length():
    def hourly(parts):
        nothing = np.zeros((48 * parts, 2))
        options = exact(nothing, nothing, 1, slot_minutes=60 // parts, devices=[hot_water_tank()])
        return uses_of(**options).reshape(48, parts, 2).sum(axis=1)

    assert hourly(4) == approx(hourly(1))


def test_a_series_follows_the_split_and_repeats_in_a_generated_scenario():
    device = Device("d", 500, 1, use_kwh=np.arange(96))
    measured = rough(splits=["train"] * 24 + ["test"] * 24 + ["train"] * 24 + ["test"] * 24)
    found = uses_of(replace(measured, devices=[device]), split="test")[:, 0]
    assert found.tolist() == [*range(24, 48), *range(72, 96)]
    generated = replace(load_scenario("paper"), devices=[device])
    assert uses_of(generated, episode_days=5)[:, 9].tolist() == [*range(96), *range(24)]


def test_history_has_the_use_before_and_an_imagined_future_hides_the_true_one():
    use = np.random.default_rng(0).random((96, 3))
    scenario = rough(
        splits=["train"] * 72 + ["test"] * 24, devices=[Device("d", 50, 1, use_kwh=use)]
    )
    env = make(scenario=scenario, split="test")
    obs = env.reset(seed=0)[0]
    assert env.unwrapped.history(2)["d_use_kwh"] == approx(use[24:72])
    twin = env.unwrapped.imagine(1)
    assert (twin.world.observe()[0] == obs).all()
    imagined = twin.world.of_the_devices(0)[1]["kwh"][1:, 0]
    assert np.isin(imagined, use[:72]).all()


def test_the_digest_tells_devices_apart():
    others = [], [hot_water_tank()], [hot_water_tank(100)], [hot_water_tank(use_kwh=HotWater(3))]
    others += [heat_pump(0)], [heat_pump(1)]
    assert len({data_digest(rough(devices=devices)) for devices in others}) == len(others)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda: [Device("d", -1, 1)], "'d': capacity_kwh is -1, which is negative"),
        (
            lambda: [Device("d", [1, 2], 1)],
            "capacity_kwh has 2 values. Give one number, or one for",
        ),
        (lambda: [Device("d", 1, 1, use_kwh=np.ones(95))], "use_kwh has the shape (95,)"),
        (lambda: [Device("d", 1, 1, use_kwh=np.ones((96, 2)))], "each of 3 households"),
        (lambda: [Device("d", 1, 1, efficiency=np.ones(3))], "each of the data's 96 slots"),
        (lambda: [Device("d", 1, 1, use_kwh=[0, np.nan])], "use_kwh[1] is nan"),
        (lambda: [Device("d", 1, 1, use_kwh=-1)], "use_kwh is -1, which is negative"),
        (lambda: [Device("d", 1, 1, efficiency=0)], "efficiency is 0, which is outside"),
        (lambda: [Device("d", 1, 1, feed_efficiency=95)], "feed_efficiency is 95"),
        (lambda: [Device("d", 1, 0)], "power_kw must be above 0"),
        (lambda: [Device("d", "big", 1)], "capacity_kwh must be a number"),
        (lambda: [Device("=cmd()", 1, 1)], "starts with a letter"),
        (lambda: [Device("d", 1, 1)] * 2, "Two devices have the name 'd'"),
        (lambda: [Device("car", 1, 1)], "cannot have the name 'car'"),
        (lambda: [Device("sell", 1, 1)], "cannot have the name 'sell'"),
        (lambda: [Device("load", 1, 1)], "'load_kwh' is already in use"),
        (lambda: [Device("d", 1, 1), Device("d_shortfall", 1, 1)], "'d_shortfall_kwh' is already"),
        (lambda: [Device("d", 1, 1), Device("mean_d", 1, 1)], "'mean_d_soc' is already"),
        (lambda: Device("d", 1, 1), "devices must be a list"),
        (lambda: [hot_water_tank(hot_c=5)], "hot_c must be above cold_c"),
        (lambda: [hot_water_tank([1, 2, 3], hot_c=[60, 60])], "lists of 2 and of 3 values"),
        (lambda: [hot_water_tank(use_kwh=HotWater([4, 4]))], "kwh_a_day has 2 values"),
        (lambda: [heat_pump(np.zeros(95))], "outdoor_c has the shape (95,)"),
        (lambda: [heat_pump(280)], "outdoor_c is 280"),
        (lambda: [heat_pump(0, 150)], "Is the loss in watts?"),
        (lambda: [heat_pump(0, comfort_c=(22, 19))], "must be above the lowest"),
    ],
)
def test_a_mistake_gets_one_clear_line(state, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        rough(devices=state())
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda: Cars(charger_kw=[7, 7]), "charger_kw has 2 values"),
        (lambda: Cars(feed_kw=-1), "feed_kw must be a finite number from 0"),
        (lambda: Cars(spare_kwh=5), "spare_kwh has no effect without feed_kw"),
        (lambda: Cars([[1, 0, 2, 1]], [7, 0, 7]), "its charger_kw is 0"),
        (lambda: Cars([[0, 0, 2, 1, 2]], [7, 7]), "charger_kw has only 2 chargers"),
        (
            lambda: Cars([[0, 0, 2, 1, 0], [1, 1, 3, 1, 0]]),
            "overlaps session 0 at the same charger",
        ),
    ],
)
def test_so_does_one_about_chargers(state, message):
    with pytest.raises(InputError, match=re.escape(message)):
        rough(cars=state())

"""A shared meter, sales and the peak charge: cases worked by hand, and the balances."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, episode, exact, make, random_scenario, rough, with_random_metering
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import essm_env
from essm_bench import compare
from essm_env import Battery, Connection, InputError, Metering

IDLE = [-1, -1, 0]
FULL = {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc": 0, "initial_soc": 0.5}


def play(options, *actions):
    env = make(**options)
    env.reset(seed=0)
    return [env.step(np.ravel(action).astype(np.float32))[4] for action in actions]


def test_a_neighbours_solar_serves_a_home_at_the_local_price():
    # 3 kWh pass between neighbours. The gain is 0.5 - 0.1 - 0.2 a kWh, and the giver gets a
    # quarter.
    metering = Metering(shared=True, local_fee=0.1, sellers_share=0.25)
    options = exact([[0, 2, 4]], [[3, 0, 0]], 0.5, export_price=0.2, metering=metering)
    (info,) = play(options, [IDLE] * 3)
    assert info["to_neighbours"] == approx([3, 0, 0])
    assert info["from_neighbours"] == approx([0, 1, 2])
    assert info["grid_to_load"] == approx([0, 2, 4])
    assert info["bill"] == approx([-3 * 0.25, 0.35 + 0.5, 2 * 0.35 + 2 * 0.5])


def test_in_an_outage_only_the_rest_goes_unserved():
    options = exact(
        [[0, 2, 4]], [[3, 0, 0]], 0.5, connection=Connection(0, None, 9), metering=Metering(True)
    )
    (info,) = play(options, [IDLE] * 3)
    assert info["unserved"] == approx([0, 1, 2])
    assert info["bill"].sum() == approx(3 * 9)


def test_the_peak_is_booked_when_it_rises_and_a_short_period_pays_pro_rata():
    load = np.zeros((36, 2))
    load[[0, 1, 2, 30]] = [1, 3], [1, 1], [6, 0], [1, 1]
    metering = Metering(shared=True, peak_price=10, billing_days=1)
    env = make(**exact(load, 0 * load, 1.0, metering=metering))
    played = episode(env, lambda _: np.array(IDLE * 2, np.float32))
    assert played["peak_charge"][[0, 1, 2, 30]] == approx(
        np.array([[10, 30], [0, 0], [20, 0], [5, 5]])
    )
    assert played["bill"].sum() == approx(load.sum() + 60 + 10)
    names, mean = env.unwrapped.observation_names, load.sum(axis=1).mean()
    seen = played["obs"][:, [names.index(n) for n in ("peak_import", "last_import", "period_left")]]
    assert seen[2] == approx([4 / mean, 2 / mean, 22 / 24])
    assert seen[24] == approx([0, 0, 0.5])


def test_the_peak_is_in_kw_at_any_slot_length():
    load = np.ones((96, 1))  # 4 kW
    options = exact(load, 0 * load, 0.0, slot_minutes=15, metering=Metering(True, 0, 0.5, 3, 1))
    assert episode(make(**options), lambda _: np.array(IDLE, np.float32))["bill"].sum() == approx(
        12
    )


def test_draws_are_served_before_sales_and_a_seller_does_not_buy():
    battery = Battery(20, 4, 4, wear_per_kwh=0.05, may_sell=True, **FULL)
    options = exact([[3, 0]], [[0, 0]], 0.5, battery, export_price=0.3)
    (info,) = play(options, [[-1, -1, -1, -1], [-1, -1, 1, 1]])
    assert (info["discharge"], info["sold"]) == (approx([3, 0]), approx([0, 1]))
    assert info["grid_to_battery"] == approx([0, 0])
    assert info["bill"] == approx([0.15, -0.25])
    assert info["credit"] == approx([0.5 - 3, 0.5 - 1])
    assert info["soc"] == approx(6)


@pytest.mark.parametrize(
    ("options", "sold"),
    [
        ({"export_price": 0.3}, 4),
        ({"export_price": -0.1}, 0),
        ({"export_price": 0.3, "connection": Connection(0, None, 9)}, 0),
        ({"export_price": 0.3, "connection": Connection(None, 2.5)}, 1.5),
    ],
)
def test_what_nobody_would_take_stays_in_the_battery(options, sold):
    battery = Battery(20, 4, 4, may_sell=True, **FULL)
    (info,) = play(exact([[0]], [[1]], 0.5, battery, **options), [-1, -1, 0, 1])
    assert (info["sold"][0], info["soc"]) == approx((sold, 10 - sold))


def test_a_battery_that_may_not_buy_takes_solar_only():
    options = exact([[0]], [[1]], 0.1, Battery(20, 4, 4, may_buy=False, **FULL))
    for mode, action in (("flows", [-1, 1, 1]), ("value", [1])):
        (info,) = play(options | {"action_mode": mode}, action)
        assert (info["grid_to_battery"][0], info["soc"]) == approx((0, 11))


@pytest.mark.parametrize(("value", "sold"), [(-0.5, 3), (-0.3, 0)])
def test_a_household_that_answers_a_value_sells_when_that_pays(value, sold):
    # The actions name 0.25 and 0.35, either side of the export price.
    options = exact(
        [[1]], [[0]], 0.5, Battery(20, 4, 4, may_sell=True, **FULL), export_price=0.3, beta=0
    )
    (info,) = play(options | {"action_mode": "value"}, [value])
    assert (info["discharge"][0], info["sold"][0]) == approx((1, sold))


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["flows", "value"]),
    st.sampled_from(["none", "accounts", "market"]),
    st.sampled_from(["credit", "proportional", "equal", "credit-literal"]),
)
def test_energy_and_money_balance_in_every_slot(seed, mode, settlement, allocation):
    scenario = with_random_metering(random_scenario(seed), seed)
    env = make(scenario=scenario, action_mode=mode, settlement=settlement, allocation=allocation)
    played, config = episode(env, seed=seed), env.unwrapped.world.config
    assert all(env.observation_space.contains(obs) for obs in played["obs"])
    zeros, battery, metering = 0 * played["pv"], scenario.battery, scenario.metering
    sold, unserved, taken_locally, given_locally, peak_charge, transfer = (
        played.get(key, zeros)
        for key in (
            "sold",
            "unserved",
            "from_neighbours",
            "to_neighbours",
            "peak_charge",
            "transfer",
        )
    )
    put, taken = played["solar_to_battery"] + played["grid_to_battery"], played["discharge"] + sold
    supplied = played["pv"] + played["grid_to_load"] + played["discharge"] + unserved
    assert supplied == approx(played["load"] + played["solar_to_battery"] + played["spilled"])
    change = battery.charge_efficiency * put - taken / battery.discharge_efficiency
    assert played["soc"] == approx(config.initial_soc + change.sum(axis=1).cumsum(), abs=1e-6)
    assert not (played["grid_to_battery"] * taken).any()
    assert battery.may_buy or not played["grid_to_battery"].any()

    grid = env.unwrapped.world.inputs(0, 0, len(zeros)).grid[:, 0]
    asked = (played["grid_to_load"] + played["grid_to_battery"]).sum(axis=1)
    gave = (played["spilled"] + sold).sum(axis=1)
    local = np.minimum(asked, gave) * metering.shared
    assert (taken_locally.sum(axis=1), given_locally.sum(axis=1)) == (approx(local), approx(local))
    imported, exported = asked - local, np.minimum(gave - local, grid["export_limit"])
    assert (imported <= grid["import_limit"] + 1e-9).all()
    assert (gave - local - exported)[sold.sum(axis=1) > 1e-9] == approx(0, abs=1e-9)
    bills = grid["price"] * imported - grid["export_price"] * exported + metering.local_fee * local
    bills += (config.typical.lost_load_price or 0) * unserved.sum(axis=1)
    bills += battery.wear_per_kwh * taken.sum(axis=1) + peak_charge.sum(axis=1)
    assert played["bill"].sum(axis=1) == approx(bills, abs=1e-9)
    assert transfer.sum(axis=1) == approx(0, abs=1e-9)
    day = config.slots_a_day
    periods = [imported[first : first + day] for first in range(0, len(imported), day)]
    peaks = sum(one.max() / config.slot_hours * len(one) / day for one in periods)
    assert peak_charge.sum() == approx(metering.peak_price * peaks, abs=1e-9)


def everything():
    scenario = rough(export_price=0.05, metering=Metering(True, 0.02, 0.5, 1.0, 2))
    return replace(scenario, battery=replace(scenario.battery, may_sell=True))


def test_all_faces_agree():
    played = episode(make(scenario=everything()), seed=3)
    envs = gym.make_vec(ID, 2, scenario=everything(), household_info=True)
    zoo, aec = essm_env.parallel_env(scenario=everything()), essm_env.env(scenario=everything())
    envs.reset(seed=2), zoo.reset(seed=3), aec.reset(seed=3)
    assert zoo.action_names == ["shed", "store", "buy_or_draw", "sell"]
    assert "peak_import" in zoo.observation_names
    for t, action in enumerate(played["action"][:30]):
        batched = envs.step(np.array([action, action]))[4]
        own = zoo.step(dict(zip(zoo.agents, action.reshape(3, 4), strict=True)))[4]
        for part in action.reshape(3, 4):
            aec.step(part)
        for key in ("bill", "sold", "from_neighbours", "to_neighbours", "peak_charge"):
            assert batched[key][1] == approx(played[key][t])
            assert [info[key] for info in own.values()] == approx(played[key][t])
            assert [info[key] for info in aec.infos.values()] == approx(played[key][t])


def test_the_saving_is_over_the_same_meter_with_no_battery():
    plain = episode(make(scenario=everything()))
    saving = episode(make(scenario=everything(), reward="saving"))
    (idle,) = compare(["no-battery"], scenario=everything(), seeds=1, oracle=False).results
    assert (saving["reward"] - plain["reward"]).sum() == approx(idle["total_cost"])
    assert idle["no_battery_cost"] == approx(idle["total_cost"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared": True, "local_fee": -0.1}, "local_fee must be"),
        ({"peak_price": 5}, "peak_price needs a shared meter"),
        ({"shared": True, "sellers_share": 1.5}, "sellers_share must be"),
        ({"shared": True, "billing_days": 0}, "billing_days must be"),
        ({"shared": "yes"}, "shared must be"),
    ],
)
def test_a_wrong_value_gets_one_line(options, message):
    with pytest.raises(InputError, match=message) as error:
        Metering(**options)
    assert "\n" not in str(error.value)

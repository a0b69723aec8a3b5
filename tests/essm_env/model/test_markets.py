"""What `firm-market` changes, and both markets with a shared meter and a battery that sells."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import episode, exact, make, random_scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal
from pytest import approx

import essm_env
from baselines import make_coordinator, make_policy
from essm_env import Battery, Metering

MARKETS = ["market", "firm-market"]
# It can deliver 4 kWh a slot, at efficiencies of 0.8 and with wear of 0.1.
BATTERY = Battery(100, 10, 4, initial_soc=0.5, wear_per_kwh=0.1)


def slot(settlement, actions, load, value=0.4, battery=BATTERY, **scenario):
    """Each household's `info` and reward after one slot without sun, at a price of 1."""
    options = exact([load], [[0] * len(load)], 1.0, battery, least_share=1, **scenario)
    env = essm_env.parallel_env(settlement=settlement, coordinator=lambda state: value, **options)
    env.reset(seed=0)
    _, rewards, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
    columns = {key: [info[key] for info in infos.values()] for key in infos["household_0"]}
    return columns | {"reward": list(rewards.values())}


def less_the_rebate(*paid):
    return approx(np.array(paid) - np.mean(paid))


@pytest.mark.parametrize(
    ("settlement", "metering", "a_kwh"),
    [
        ("market", Metering(), 1 - 0.1),
        ("firm-market", Metering(), 0.4 / 0.8),
        ("market", Metering(shared=True), 0.4 / 0.8),
    ],
)
def test_the_price_of_rationed_draws_worked_by_hand(settlement, metering, a_kwh):
    played = slot(settlement, [(-1, -1, -1)] * 2, [5, 1], metering=metering)
    assert played["discharge"] == approx([3, 1])
    assert played["transfer"] == less_the_rebate(3 * a_kwh, a_kwh)


@pytest.mark.parametrize("settlement", MARKETS)
@pytest.mark.parametrize(
    ("value", "a_sale", "a_draw"),
    [
        (0.2, 0.6 - 0.1, 0.25),  # The seller keeps nothing of the export price after wear.
        (0.6, 0.75, 0.75),  # It sells at a loss, and bears it.
    ],
)
def test_a_sale_is_paid_for_worked_by_hand(settlement, value, a_sale, a_draw):
    draws, sells_half, idles = (-1, -1, -1, -1), (-1, -1, 0, 0), (-1, -1, 0, -1)
    selling = {"battery": replace(BATTERY, may_sell=True), "export_price": 0.6}
    played = slot(settlement, [draws, sells_half, idles], [1, 0, 0], value, **selling)
    assert played["sold"] == approx([0, 2, 0])
    assert played["bill"] == approx([0.1, -2 * (0.6 - 0.1), 0])
    assert played["transfer"] == less_the_rebate(a_draw, 2 * a_sale, 0)


def any_community(seed, shared, may_sell):
    scenario = random_scenario(seed)
    battery = replace(scenario.battery, may_sell=may_sell)
    metering = Metering(True, 0.02, 0.3, peak_price=1) if shared else Metering()
    return replace(scenario, battery=battery, metering=metering)


@settings(max_examples=40)
@given(st.integers(0, 9999), st.booleans(), st.booleans(), st.sampled_from(["flows", "value"]))
def test_money_balances_and_the_markets_differ_only_in_transfers(seed, shared, may_sell, mode):
    options = {"scenario": any_community(seed, shared, may_sell), "split": "all"}
    plain, firm = (episode(make(settlement=m, action_mode=mode, **options)) for m in MARKETS)
    for played in (plain, firm):
        assert_allclose(played["transfer"].sum(axis=1), 0, atol=1e-9)
    for key in plain.keys() - {"transfer"}:
        assert_equal(firm[key], plain[key], key)


@settings(max_examples=25)
@given(st.integers(0, 9999), st.booleans(), st.booleans())
def test_in_a_firm_market_no_action_moves_a_price(seed, shared, may_sell):
    """Under random actions, each flow is paid for at a price that was known before them."""
    scenario = any_community(seed, shared, may_sell)
    env = make(scenario=scenario, split="all", settlement="firm-market")
    played, battery = episode(env), scenario.battery
    grid = env.unwrapped.world.inputs(0, 0, len(played["soc"])).grid[:, 0]
    lost = scenario.source.typical.lost_load_price or 0
    price = np.where(grid["import_limit"] == 0, lost, grid["price"])
    fetches = np.where(grid["export_limit"] > 0, grid["export_price"], 0) - battery.wear_per_kwh
    value, put = played["posted_value"], played["solar_to_battery"] + played["grid_to_battery"]
    a_draw = value / battery.discharge_efficiency
    paid = (
        a_draw * played["discharge"].T
        + np.maximum(a_draw, fetches) * played.get("sold", 0 * put).T
        - np.minimum(value * battery.charge_efficiency, price) * put.T
    )
    assert_allclose(played["transfer"].T, paid - paid.mean(axis=0), atol=1e-9)


def test_scarce_sales_are_posted_at_the_value_that_clears_them():
    # In the spike all 4 kWh go, and a draw displaces a sale: it should cost the export price.
    prices = np.array([0.3] * 5 + [3.0] + [0.3] * 18)
    battery, load = replace(BATTERY, may_sell=True), np.full((24, 2), 0.5)
    options = exact(load, 0 * load, prices, battery, export_price=prices - 0.2, least_share=1)
    env = make(settlement="firm-market", coordinator=make_coordinator("mpc"), **options)
    played = episode(env, make_policy("follow", env))
    assert played["sold"][5].sum() == approx(4 - 1)
    assert played["posted_value"][5] / 0.8 + 0.1 == approx(2.8, abs=1e-3)

"""The physics, against cases worked by hand and against the paper's constraints."""

import numpy as np
import pytest
from helpers import episode, exact, make, rough
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from essm_env import Battery, Scenario

ALLOCATIONS = ["credit", "proportional", "equal", "credit-literal"]


def test_two_slots_worked_by_hand():
    battery = Battery(10, 4, 4, initial_soc=0.5, wear_per_kwh=0.1)
    env = make(**exact([[2, 4], [2, 2]], [[5, 1], [0, 0]], [2, 3], battery, export_price=0.5))
    assert env.reset(seed=0)[1]["soc"] == 5
    # The first sheds 0.5 and offers half of its 3.5 spare. The second sheds 2 and draws half of 1.
    _, reward, _, _, info = env.step([0, 0, 0.25, 1, 1, -0.5])
    expected = {
        "load": [1.5, 2],
        "solar_to_battery": [1.75, 0],
        "spilled": [1.75, 0],
        "grid_to_battery": [1, 0],
        "discharge": [0, 0.5],
        "grid_to_load": [0, 0.5],
        "bill": [1 * 2 - 1.75 * 0.5, 0.5 * 2 + 0.5 * 0.1],
        "discomfort": [0.5, 8],
        "credit": [0.5 + 2.75, 0.5 - 0.5],
        "soc": 5 + 0.8 * 2.75 - 1.25 * 0.5,
        "price": 2,
    }
    for key, value in expected.items():
        assert info[key] == approx(value), key
    assert reward == approx(-(1.125 + 1.05 + 8.5))
    # Both draw all they lack, which just fits the limit of 4.
    _, reward, terminated, truncated, info = env.step([-1, -1, -1] * 2)
    assert (info["soc"], reward) == approx((6.575 - 5, -0.4))
    assert (terminated, truncated) == (False, True)


def ledger(allocation, credits, load, solar):
    """An environment whose households have bought `credits`, and face a limit of 6 each way."""
    n = len(credits)
    battery = Battery(1000, 6, 6, 1, 1, initial_soc=0.5)
    slots = 1 + len(credits) * 2
    loads, solars = np.zeros((slots, n)), np.zeros((slots, n))
    loads[:-1], loads[-1], solars[-1] = 6, load, solar
    env = make(allocation=allocation, **exact(loads, solars, 1, battery))
    env.reset(seed=0)
    for i, credit in enumerate(credits):
        for _ in range(2):
            action = np.tile([-1.0, -1.0, 0.0], (n, 1))
            action[i, 2] = (credit - 1 / n) / 12
            info = env.step(action.ravel())[-1]
    assert info["credit"] == approx(credits)
    return env


@pytest.mark.parametrize(
    ("allocation", "credits", "asked", "granted"),
    [
        ("credit", [1, 2, 3], [9, 9, 9], [1, 2, 3]),
        ("credit", [1, 2, 3], [9, 9, 1.5], [1.5, 3, 1.5]),
        ("credit", [-1, -2, 3], [9, 1, 2], [3, 1, 2]),
        ("credit", [-1, 2, 3], [9, 9, 9], [0, 2.4, 3.6]),
        ("credit", [-1, -2, -3], [9, 9, 1], [2.5, 2.5, 1]),
        ("equal", [1, 2, 3], [9, 9, 1], [2.5, 2.5, 1]),
        ("proportional", [1, 2, 3], [6, 4, 2], [3, 2, 1]),
        ("credit-literal", [1, 2, 3], [9, 9, 1.5], [1, 2, 1.5]),
        ("credit-literal", [1, 2, 3], [9, 9, 0], [2, 4, 0]),
        ("credit-literal", [-1, -2, 3], [9, 1, 0], [3, 1, 0]),
    ],
)
def test_draws_and_solar_are_rationed_as_worked_by_hand(allocation, credits, asked, granted):
    drawing, storing = ledger(allocation, credits, asked, 0), ledger(allocation, credits, 0, asked)
    assert drawing.step([-1, -1, -1] * 3)[-1]["discharge"] == approx(granted)
    assert storing.step([-1, 1, 0] * 3)[-1]["solar_to_battery"] == approx(granted)


@pytest.mark.parametrize(
    ("allocation", "solar", "bought"),
    [
        ("credit", [3, 0, 0], [0, 1.5, 1.5]),
        ("equal", [3, 0, 0], [0, 1.5, 1.5]),
        ("proportional", [3, 0, 0], [0, 2, 1]),
        ("credit-literal", [1, 0, 0], [0, 2, 3]),
    ],
)
def test_purchases_get_the_room_that_solar_leaves(allocation, solar, bought):
    info = ledger(allocation, [1, 2, 3], 0, [3, 0, 0]).step([-1, 1, 0, -1, 1, 1, -1, 1, 0.5])[-1]
    assert info["solar_to_battery"] == approx(solar)
    assert info["grid_to_battery"] == approx(bought)
    assert info["bill"] == approx(bought)  # What was delivered, not what was asked for.


def test_the_allowance_caps_shedding_and_tracking_reports_the_excess():
    options, actions = exact([[4]] * 3, [[0]] * 3, 1, beta=0.4), [-1, 1, 1]
    for qos, loads, excess in (
        ("enforce", [4, 2.4, 3.2], [0, 0, 0]),
        ("track", [4, 2, 2], [0, 0.2, 0.8]),
    ):
        env = make(qos=qos, **options)
        env.reset(seed=0)
        infos = [env.step([action, 0, 0])[-1] for action in actions]
        assert [info["load"][0] for info in infos] == approx(loads)
        assert [info["qos_excess"][0] for info in infos] == approx(excess)


def test_a_household_denied_its_draw_sheds_more_in_the_second_round():
    battery = Battery(100, 1, 1, 1, 1, initial_soc=0.5)
    env = make(action_mode="value", **exact([[4, 4]], [[0, 0]], 2, battery))
    env.reset(seed=0)
    info = env.step([-0.5])[-1]  # A stored kWh is worth 1, and the grid's costs 2.
    assert info["discharge"] == approx([0.5, 0.5])
    assert info["load"] == approx([3.5, 3.5])  # Shedding price / (2 alpha).


@st.composite
def worlds(draw):
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = (30, draw(st.sampled_from([1, 2, 5])))
    some = st.sampled_from
    load = generator.exponential(2, shape) * (generator.random(shape) < draw(some([0, 0.8, 1])))
    solar = generator.exponential(3, shape) * (generator.random(shape) < draw(some([0, 0.5, 1])))
    price = draw(some([0.0, 0.3, generator.uniform(0, 1, 30), generator.normal(0, 1, 30)]))
    low = draw(some([0, 0.1, 0.5]))
    battery = Battery(
        draw(some([0, 1, 20])),
        *(draw(some([None, 0, 3, 100])) for _ in range(2)),
        *(draw(some([0.5, 0.8, 1])) for _ in range(2)),
        min_soc=low,
        max_soc=draw(some([0.5, 1])),
        initial_soc=draw(some([low, 0.5])),
        wear_per_kwh=draw(some([0, 0.05])),
    )
    export = draw(some([0, 0.1, 2]))
    scenario = Scenario.from_arrays(
        load,
        solar,
        price,
        battery=battery,
        slot_minutes=draw(some([5, 30, 60])),
        export_price=export,
        least_share=draw(some([0, 1, (0.3, 0.7)])),
        beta=draw(some([0.05, (0.5, 0.7), 1])),
    )
    return scenario, export, generator


@settings(max_examples=300)
@given(
    worlds(),
    st.sampled_from(ALLOCATIONS),
    st.sampled_from(["enforce", "track"]),
    st.sampled_from(["flows", "value"]),
    st.sampled_from([None, "past", "noisy", "profile"]),
)
def test_any_actions_keep_to_the_papers_constraints(world, allocation, qos, mode, forecast):
    scenario, export, generator = world
    env = make(
        scenario=scenario,
        split="all",
        allocation=allocation,
        qos=qos,
        action_mode=mode,
        forecast=forecast,
    )
    beta, battery, hours = (
        env.reset(seed=0)[1]["beta"],
        scenario.battery,
        scenario.slot_minutes / 60,
    )
    played = episode(env, lambda _: generator.normal(0, 0.8, env.action_space.shape))
    assert all(
        obs in env.observation_space for obs in [*played["obs"], env.unwrapped.world.observe()[0]]
    )

    def at_most(small, large):
        assert np.all(small <= large + 1e-9)

    def equal(one, other):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-9)

    load, pv, solar, buy, draw, grid, spilled = (
        played[key]
        for key in (
            "load",
            "pv",
            "solar_to_battery",
            "grid_to_battery",
            "discharge",
            "grid_to_load",
            "spilled",
        )
    )
    assert min(flow.min() for flow in (solar, buy, draw, grid, spilled)) >= 0
    at_most(solar, np.maximum(pv - load, 0))  # (2)
    equal(grid + draw, np.maximum(load - pv, 0))  # (3)
    equal(pv + grid + draw, load + solar + spilled)
    at_most(played["demand_min"], load)  # (4)
    at_most(load, played["demand_max"])
    shed, flexible = played["demand_max"] - load, played["demand_max"] - played["demand_min"]
    equal(played["discomfort"], played["alpha"] * shed**2 / hours)  # (5)
    excess = (shed / np.where(flexible > 0, flexible, 1) - beta).cumsum(axis=0)
    equal(played["qos_excess"], np.maximum(excess, 0))
    if qos == "enforce":
        at_most(excess, 0)  # (6)
    size, eta_in, eta_out = (
        battery.capacity_kwh,
        battery.charge_efficiency,
        1 / battery.discharge_efficiency,
    )
    soc = played["soc"]
    before, put, taken = (
        np.r_[battery.initial_soc * size, soc[:-1]],
        (solar + buy).sum(1),
        draw.sum(1),
    )
    equal(soc, before + eta_in * put - eta_out * taken)  # (7)
    for flow, limit in ((put, battery.charge_limit_kw), (taken, battery.discharge_limit_kw)):
        at_most(flow, hours * (0.15 * size if limit is None else limit))  # (8)
    at_most(battery.min_soc * size, soc)  # (9)
    at_most(soc, battery.max_soc * size)
    at_most(put, (battery.max_soc * size - before) / eta_in)  # (10)
    at_most(taken, (before - battery.min_soc * size) / eta_out)
    equal(played["credit"], 1 / scenario.n_households + (solar + buy - draw).cumsum(axis=0))  # (30)
    bill = played["price"][:, None] * (grid + buy) - export * spilled + battery.wear_per_kwh * draw
    equal(played["bill"], bill)  # (1)
    equal(played["reward"], -(bill + played["discomfort"]).sum(axis=1))  # (13)


@given(st.integers(0, 999), st.sampled_from(ALLOCATIONS))
@settings(max_examples=40)
def test_feasible_requests_pass_untouched_and_others_use_the_whole_limit(seed, allocation):
    scenario = rough(seed, days=1, battery=Battery(1000, 3, 2, initial_soc=0.5))
    played = episode(make(scenario=scenario, allocation=allocation, qos="track"), seed=seed)
    shed, offer, trade = np.moveaxis(played["action"].reshape(24, 3, 3).astype(float), 2, 0)
    flexible = played["demand_max"] - played["demand_min"]
    net = played["demand_max"] - (shed + 1) / 2 * flexible - played["pv"]
    charge = (offer + 1) / 2 * np.maximum(-net, 0) + 3 * np.maximum(trade, 0)
    for asked, granted, limit in (
        (charge, played["solar_to_battery"] + played["grid_to_battery"], 3),
        (np.maximum(-trade, 0) * np.maximum(net, 0), played["discharge"], 2),
    ):
        fits = asked.sum(axis=1) <= limit
        assert granted[fits] == approx(asked[fits], abs=1e-9)
        assert (granted <= asked + 1e-9).all()
        if allocation != "credit-literal":
            assert granted[~fits].sum(axis=1) == approx(limit, abs=1e-9)


@pytest.mark.parametrize("mode", ["flows", "value"])
def test_the_cost_does_not_depend_on_the_slots_length(mode):
    generator = np.random.default_rng(0)
    load, solar = generator.exponential(2, (2, 48, 3))
    price, actions = (
        generator.uniform(0.1, 0.5, 48),
        generator.uniform(-1, 1, (48, 9 if mode == "flows" else 1)),
    )
    totals = []
    for parts in (1, 4):
        scenario = Scenario.from_arrays(
            load.repeat(parts, 0) / parts,
            solar.repeat(parts, 0) / parts,
            price.repeat(parts),
            slot_minutes=60 // parts,
            battery=Battery(900, 3, 3, initial_soc=0.5),
        )
        script = iter(actions.repeat(parts, 0))
        env = make(scenario=scenario, action_mode=mode, qos="track", allocation="equal")
        played = episode(env, lambda _, script=script: next(script))
        totals.append([played["bill"].sum(), played["discomfort"].sum(), played["soc"][-1]])
    assert totals[0] == approx(totals[1], rel=1e-9)

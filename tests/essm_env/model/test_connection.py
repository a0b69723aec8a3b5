"""A limited connection and outages: by hand, and as properties over any actions."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, cost, episode, exact, make, random_scenario, rough
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import essm_env
from baselines import make_policy
from essm_bench import compare, trace
from essm_env import Battery, Connection, InputError

pytestmark = pytest.mark.filterwarnings("ignore:Equation")
IDLE, BUY = [-1, -1, 0], [-1, -1, 1]


def one_slot(limit, action, load=(3, 1, 0), solar=(0, 0, 4), **options):
    connection = Connection(limit, 1, lost_load_price=10)
    setup = exact([load], [solar], 2, Battery(100, 6), export_price=0.5, connection=connection)
    env = make(**setup, **options)
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.array(action, np.float32))
    return reward, info


def test_purchases_are_cut_first_and_the_rest_is_unserved_pro_rata():
    _, roomy = one_slot(5, IDLE + BUY + BUY)
    assert roomy["grid_to_battery"] == approx([0, 0.5, 0.5])
    assert roomy["unserved"] == approx([0, 0, 0])
    reward, tight = one_slot(3, IDLE + BUY + BUY)
    assert tight["grid_to_battery"] == approx([0, 0, 0])
    assert tight["unserved"] == approx([0.75, 0.25, 0])
    assert (tight["spilled"][2], tight["exported"][2]) == approx((4, 1))
    assert tight["bill"] == approx([2.25 * 2 + 7.5, 0.75 * 2 + 2.5, -0.5])
    assert reward == approx(-15.5)
    assert tight["load"] == approx([3, 1, 0])  # It is not shedding.
    assert one_slot(3, IDLE * 3, reward="saving")[0] == approx(0)


def test_in_an_outage_nothing_is_exported_and_the_battery_works():
    _, info = one_slot(0, [*IDLE, *IDLE, -1, 1, 0])
    assert (info["unserved"].sum(), info["exported"].sum()) == (4, 0)
    assert info["solar_to_battery"][2] == 4
    # A household that answers a value sheds against the price of lost load: 10 / (2 * alpha).
    assert one_slot(0, [0], (8, 1, 0), action_mode="value")[1]["load"][0] == approx(8 - 2.5)


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["flows", "value"]),
    st.sampled_from(["none", "accounts", "market"]),
    st.sampled_from(["credit", "credit-literal", "proportional"]),
)
def test_any_actions_keep_to_it(seed, mode, settlement, allocation):
    scenario = random_scenario(seed, connected=True)
    env = make(scenario=scenario, action_mode=mode, settlement=settlement, allocation=allocation)
    played, grid = episode(env, seed=seed), env.unwrapped.world.inputs(0, 0, 48).grid[:, 0]
    imported = (played["grid_to_load"] + played["grid_to_battery"]).sum(axis=1)
    assert (imported <= grid["import_limit"] + 1e-9).all()
    assert (played["exported"].sum(axis=1) <= grid["export_limit"] + 1e-9).all()
    assert (played["exported"][grid["import_limit"] == 0] == 0).all()
    assert (played["exported"] <= played["spilled"]).all()
    came = played["pv"] + played["grid_to_load"] + played["discharge"] + played["unserved"]
    assert came == approx(played["load"] + played["solar_to_battery"] + played["spilled"])
    dark = played["unserved"].sum(axis=1) > 0
    assert (played["grid_to_battery"][dark] == 0).all()
    assert imported[dark] == approx(grid["import_limit"][dark])
    bills = grid["price"] @ imported - grid["export_price"] @ played["exported"].sum(axis=1)
    bills += scenario.source.typical.lost_load_price * played["unserved"].sum()
    bills += scenario.battery.wear_per_kwh * played["discharge"].sum()
    assert -played["reward"].sum() == approx(bills + played["discomfort"].sum())
    assert all(obs in env.observation_space for obs in played["obs"])
    if settlement == "accounts":
        usable = played["soc"] - 0.1 * scenario.battery.capacity_kwh
        assert played["balance"].sum(axis=1) == approx(usable, abs=1e-9)
    if settlement == "market":
        assert played["transfer"].sum(axis=1) == approx(0, abs=1e-9)


@pytest.mark.parametrize("settlement", ["none", "accounts", "market"])
def test_every_face_agrees(settlement):
    options = {"scenario": "load-shedding", "episode_days": 3, "settlement": settlement}
    options |= {"forecast": "past"}
    played = episode(env := make(**options), make_policy("mpc", env), seed=4)
    assert played["unserved"].sum() > 0
    many = gym.make_vec(ID, 2, household_info=True, **options)
    zoo = essm_env.parallel_env(**options)
    policy, (seen, _) = make_policy("mpc", zoo), zoo.reset(seed=4)
    many.reset(seed=4)
    for t, action in enumerate(played["action"]):
        assert many.step(np.stack([action] * 2))[4]["unserved"][0] == approx(played["unserved"][t])
        seen, _, _, _, infos = zoo.step(policy(seen))
        assert [i["unserved"] for i in infos.values()] == approx(played["unserved"][t], abs=1e-4)


def test_limits_that_never_bind_change_no_cost_and_keep_the_released_entries():
    plain, wide = (make(scenario=rough(connection=c)) for c in (None, Connection(1e3, 1e3, 9)))
    names = plain.unwrapped.observation_names
    assert wide.unwrapped.observation_names == [*names, "import_limit", "export_limit"]
    for name in ("credit", "greedy", "private", "mpc", "oracle"):
        costs = [cost(episode(env, make_policy(name, env))) for env in (plain, wide)]
        assert costs[1] == approx(costs[0], rel=1e-6), name


@pytest.mark.parametrize("limit", [2.0, np.tile(np.repeat([9, 0, 9], [18, 3, 3]), 14)])
def test_mpc_is_near_the_oracle_when_each_day_repeats_the_last(limit):
    source, connection = rough(days=1).source, Connection(limit, 1, 3)
    days = (np.tile(table, (14, 1)) for table in (source.load, source.solar))
    price = np.tile(np.repeat([0.1, 0.3, 0.6, 0.2], 6), 14)
    env = make(**exact(*days, price, Battery(12, 3, 3), export_price=0.05, connection=connection))
    mpc, oracle = (
        -episode(env, make_policy(name, env))["reward"][4 * 24 : 11 * 24].sum()
        for name in ("mpc", "oracle")
    )
    assert mpc == approx(oracle, rel=0.01)


def test_results_traces_and_tables_have_the_unserved_and_the_exported(essm):
    options = {"scenario": rough(export_price=0.05, connection=Connection(1.5, 1, 2))}
    (row,) = compare(["no-battery"], seeds=1, **options).results
    slots = trace("no-battery", **options)
    assert row["household_unserved_kwh"] == approx(slots.groupby("household")["unserved"].sum())
    assert row["total_cost"] == approx(row["no_battery_cost"])
    assert 0 < row["export_rate"] < row["curtailment_rate"]
    assert row["export_rate"] == approx(slots["exported"].sum() / slots["pv"].sum())
    assert set(slots["import_limit"]) == {1.5}
    flags = [
        "--scenario",
        "load-shedding",
        "--episode-days",
        "3",
        "--seeds",
        "1",
        "--first-seed",
        "4",
    ]
    assert "unserved" in essm("compare", *flags, "--policies", "credit", "--report", "r.html")[1]
    shown = essm("sharing", *flags, "--steps", 0, "--rules", "credit,market")[1]
    assert "Who goes dark" in shown


@pytest.mark.parametrize(
    ("connection", "message"),
    [
        (Connection(-1, None, 5), "import_limit_kw is -1, which is negative"),
        (Connection(None, [1, np.nan] * 48), r"export_limit_kw\[1\] is nan"),
        (Connection([1, 2], None, 5), "import_limit_kw has the shape .2,.*96"),
        (Connection(3, None, 0.2), "lost_load_price is 0.2, which is below the highest price"),
        (Connection(np.ones(96, bool), None, 5), "not True or False"),
        (Connection(3), "needs a lost_load_price"),
        (Connection(3, None, "dear"), "lost_load_price must be a finite number"),
        (3, "must be an essm_env.Connection"),
    ],
)
def test_bad_input_is_refused_with_its_cause(connection, message):
    with pytest.raises(InputError, match=message):
        rough(connection=connection)

"""The local price under coordinators of our own making, so that each case can be worked by hand."""

import copy
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ID, episode, exact, make, rough, under_the_local_price
from pettingzoo.test import parallel_api_test
from pytest import approx

import essm_env
from baselines import make_coordinator, make_policy
from essm_env import Battery, Cars, InputError, Metering, Ownership, home_battery

SHARED = Metering(shared=True)
LOSSLESS = Battery(10, 4, 4, 1, 1, min_soc=0, initial_soc=0.5)


def local(coordinator, load=((3, 1),), solar=((0, 0),), battery=LOSSLESS, **parts):
    parts = {"metering": SHARED, "export_price": 0.1} | parts
    options = exact(np.array(load), np.array(solar), 0.3, battery, **parts)
    return make(**options, settlement="local-price", coordinator=coordinator)


def loyally(env):
    return episode(env, make_policy("follow", env))


def test_each_pays_the_price_and_the_difference_is_shared_equally():
    played = loyally(local(lambda state: {"price": 0.5, "battery_kwh": -1}))
    # They pay 1.5 and 0.5. The grid bills 3 kWh at 0.3, so each gets half of 1.1 back.
    assert (played["bill"] + played["transfer"])[0] == approx([0.95, -0.05])
    assert (played["reward"][0], played["soc"][0], played["local_price"][0]) == approx(
        (-0.9, 4, 0.5)
    )


def test_the_difference_and_the_roof_go_by_their_own_shares():
    owned = Ownership(common=[2], battery_shares=[3, 1], common_shares=[1, 4])
    posting = {"price": 0.5, "battery_kwh": 0}
    played = loyally(local(lambda state: posting, [[3, 1, 0]], [[0, 0, 2]], ownership=owned))
    # The roof earns 1. Payments of 1 exceed the bill for 2 kWh by 0.4.
    owed = [1.5 - 0.2 - 0.3, 0.5 - 0.8 - 0.1, 0]
    assert (played["bill"] + played["transfer"])[0] == approx(owed)


@pytest.mark.parametrize(("car", "imported", "soc"), [(-1, 4, 5), (0, 5, 3), (1, 6, 1)])
def test_the_battery_absorbs_a_deviation_as_far_as_it_can(car, imported, soc):
    """The car takes 0, 3 or 6 kWh. The import may be 5, and the battery can give 4."""
    posting = {"price": 0.3, "battery_kwh": 0, "import_kwh": (0, 5)}
    cars = Cars([[0, 0, 3, 6]], charger_kw=6)
    env = local(lambda state: posting, [[3, 1]] * 3, [[0, 0]] * 3, cars=cars)
    env.reset(seed=0)
    info = env.step(np.array([-1, 1, 1, car, -1, 1, 1, 1], np.float32))[-1]
    assert (info["grid_to_load"].sum() + info["grid_to_battery"].sum(), info["soc"]) == approx(
        (imported, soc)
    )


def test_a_bare_price_leaves_the_battery_to_balance_the_street():
    played = loyally(local(lambda state: 0.2, [[3, 0], [0, 0]], [[0, 1], [1, 2]]))
    assert played["soc"] == approx([3, 6])
    assert played["bill"].sum() == approx(0)


def test_households_see_the_forecast_and_only_their_own_suggestion():
    posting = {"price": 0.6, "forecast": np.arange(24) / 10, "suggested": {"shed": [0.25, -0.5]}}
    scenario = rough(households=2, prices=(0.3, 0.3), metering=SHARED, devices=[home_battery()])
    options = {"scenario": scenario, "settlement": "local-price"}
    env = essm_env.parallel_env(**options, coordinator=lambda state: posting)
    observations = env.reset(seed=0)[0]
    seen = dict(zip(env.observation_names, observations["household_1"], strict=True))
    wanted = ("local_price", "local_price_in_4h", "suggested_shed", "suggested_home_battery")
    assert [seen[name] for name in wanted] == approx([2, 1, -0.5, 1])
    state = dict(zip(env.state_names, env.state(), strict=True))
    assert (state["local_price"], state["household_0/suggested_shed"]) == approx((2, 0.25))
    alone = make_policy("follow", env)({"household_1": observations["household_1"]})
    assert alone["household_1"][[0, -1]].tolist() == [-0.5, 1]


def wandering(state):
    """A coordinator whose every figure follows from the state."""
    draw = np.random.default_rng(state.view(np.uint32))
    imports = np.sort(draw.normal(0, 3, 2))
    return {"price": draw.uniform(-0.2, 1), "battery_kwh": draw.normal(0, 2), "import_kwh": imports}


@pytest.mark.parametrize("seed", range(25))
def test_in_any_community_transfers_cancel_and_each_pays_by_the_rule(seed):
    env = make(**under_the_local_price(seed, wandering))
    played, config = episode(env, seed=seed), env.unwrapped.world.config
    assert all(obs in env.observation_space for obs in played["obs"])
    assert played["transfer"].sum(axis=1) == approx(0, abs=1e-9)
    owed, owners = played["bill"] + played["transfer"], config.owners
    assert owed[:, ~owners.is_member] == approx(0, abs=1e-9)
    if config.connected or config.devices["wear"].any() or not owners.is_member.all():
        return
    devices = (played[f"{name}_kwh"] for name in ["car"] * config.has_cars + config.device_names)
    paid = played["local_price"][:, None] * (played["load"] + sum(devices) - played["pv"])
    paid += played.get("fixed_charge", 0)
    rest = played["bill"].sum(axis=1) - paid.sum(axis=1)
    assert owed == approx(paid + np.outer(rest, owners.battery))


def test_the_batterys_entries_of_an_action_have_no_effect():
    env = make(**under_the_local_price(3, wandering))
    names = env.unwrapped.action_names
    of_battery = [name.split("/")[1] in ("store", "buy_or_draw", "sell") for name in names]
    one, other = (episode(env, lambda obs, x=x: np.where(of_battery, x, 0.3)) for x in (-1, 1))
    assert one["reward"].tolist() == other["reward"].tolist()


@pytest.mark.filterwarnings("ignore:.*(Box|render|spec)")
def test_every_interface_plays_it_alike():
    scenario = rough(days=2, metering=SHARED, cars=Cars())
    options = {"scenario": scenario, "settlement": "local-price", "coordinator": wandering}
    check_env(make(**options).unwrapped, skip_render_check=True)
    parallel_api_test(essm_env.parallel_env(**options), 60)
    played, zoo = episode(make(**options), seed=5), essm_env.parallel_env(**options)
    vectors = [gym.make_vec(ID, 2, threads=threads, **options) for threads in (1, 2)]
    for env in (zoo, *vectors):
        env.reset(seed=5)
    for slot, action in enumerate(played["action"]):
        rewards = zoo.step(dict(zip(zoo.agents, action.reshape(3, -1), strict=True)))[1]
        owed = played["bill"][slot] + played["discomfort"][slot] + played["transfer"][slot]
        assert list(rewards.values()) == approx(-owed)
        for envs in vectors:
            _, reward, _, _, info = envs.step(np.tile(action, (2, 1)))
            assert (reward[0], info["local_price"][0]) == approx(
                (played["reward"][slot], played["local_price"][slot])
            )


def test_a_copy_goes_on_as_the_original_does():
    scenario = rough(days=1, metering=SHARED, cars=Cars())
    env = make(scenario=scenario, settlement="local-price", coordinator=make_coordinator("planner"))
    action = make_policy("follow", env)(env.reset(seed=0)[0])
    copies = [copy.deepcopy(env), env.unwrapped.imagine(1), env]
    exact_copy, imagined, original = (one.step(action) for one in copies)
    assert exact_copy[0].tolist() == original[0].tolist()
    assert imagined[1] == original[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coordinator": "lyapunov"}, "needs someone to post it"),
        ({"coordinator": make_coordinator("mpc")}, "mpc has no local price"),
        ({"scenario": "paper"}, "behind a shared meter, and 'paper' has none"),
        ({"action_mode": "value"}, "action_mode='value' has no effect"),
        ({"allocation": "equal"}, "allocation has no effect"),
        ({"coordinator": lambda state: {"prize": 1}}, "unknown key 'prize'.*price"),
        ({"coordinator": lambda state: {"forecast": 1}}, "for price, returned None"),
        ({"coordinator": lambda state: {"price": 1, "forecast": [1]}}, r"shape \(24,\)"),
        ({"coordinator": lambda state: {"price": 1, "suggested": {"car": 1}}}, "unknown key 'car'"),
        ({"coordinator": lambda state: {"price": 1, "import_kwh": (2, 1)}}, "the least and then"),
        ({"coordinator": lambda state: 1e9}, "the limit here is"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(options, message):
    usual = {"scenario": rough(metering=SHARED), "coordinator": wandering}
    with pytest.raises(InputError, match=message):
        make(settlement="local-price", **usual | options).reset()


@pytest.mark.parametrize(
    ("owned", "options", "message"),
    [
        ({"common": [3]}, {}, "from 0 to 2"),
        ({"common": ["roof"]}, {}, "Unknown common thing 'roof'"),
        ({"common": [0, 1, 2]}, {}, "nobody would pay"),
        ({"battery_shares": [1, 2]}, {}, "each of the 3 households, and has 2"),
        ({"battery_shares": [1, -2, 1]}, {}, "Each of battery_shares"),
        ({"battery_shares": [0, 0, 0]}, {}, "must be above 0"),
        ({"common_shares": [1, 1, 1]}, {}, "nothing is common"),
        ({"common": [0]}, {"n_households": 2}, "n_households cannot be changed"),
        ({"battery_shares": [1, 2, 3]}, {"settlement": "market"}, "equal parts of the battery"),
    ],
)
def test_a_wrong_ownership_gets_one_line(owned, options, message):
    with pytest.raises(InputError, match=message):
        make(scenario=replace(rough(), ownership=Ownership(**owned)), **options)


def test_a_common_thing_gets_no_generated_car():
    played = episode(make(scenario=rough(days=14, cars=Cars(), ownership=Ownership(common=[1]))))
    assert (played["car_kwh"].sum(axis=0) > 0).tolist() == [True, False, True]

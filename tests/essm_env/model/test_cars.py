"""Cars: cases worked by hand, and what holds under any action."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from helpers import (
    ID,
    episode,
    exact,
    make,
    random_scenario,
    rough,
    with_random_cars,
    with_random_metering,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import essm_env
from essm_bench import compare
from essm_env import Battery, Cars, Connection, InputError, Metering, load_scenario

pytestmark = pytest.mark.filterwarnings("ignore:Equation")


def charged(sessions, action, slots=6, load=0.0, solar=0.0, mode="flows", **options):
    ones = np.ones((slots, 1))
    env = make(
        **exact(load * ones, solar * ones, 1.0, cars=Cars(sessions, 4), **options), action_mode=mode
    )
    return episode(env, lambda _: np.array(action, np.float32))


@pytest.mark.parametrize(
    ("entry", "kwh"), [(1, [0, 4, 4, 2, 0, 0]), (-1, [0, 0, 2, 4, 4, 0]), (0, [0, 2, 2, 3, 3, 0])]
)
def test_the_action_picks_from_the_least_to_the_most(entry, kwh):
    played = charged([[0, 1, 5, 10]], [-1, -1, 0, entry], load=1.0)
    assert played["car_kwh"][:, 0] == approx(kwh)
    assert played["bill"][:, 0] == approx(np.add(kwh, 1))
    assert (played["load"] == 1).all()
    assert (played["demand_max"] == 1).all()


def test_solar_and_the_battery_serve_the_car_and_it_is_never_shed():
    battery = Battery(10, 5, 5, 1, 1, 0, initial_soc=0.1)
    played = charged([[0, 0, 1, 4]], [1, 1, -1, 1], 1, load=2.0, solar=3.0, battery=battery)
    found = [played[key].item() for key in ("load", "car_kwh", "discharge", "grid_to_load")]
    assert found == approx([1, 4, 1, 1])


def test_a_limit_cuts_purchases_then_optional_charging_and_then_load():
    # The home takes 1 kWh of the limit of 3. The car needs 9 in three slots, and is left with 2
    # each.
    played = charged(
        [[0, 0, 3, 9]], [-1, -1, 1, 1], 4, load=1.0, connection=Connection(3, None, 10)
    )
    assert played["car_kwh"][:, 0] == approx([2, 3, 4, 0])
    assert played["unserved"][:, 0] == approx([0, 1, 2, 0])
    assert played["grid_to_battery"][:, 0] == approx([0, 0, 0, 1.5])


@pytest.mark.parametrize(("bid", "kwh"), [(0.1, 4), (-0.1, 3), (-0.6, 0)])
def test_a_car_takes_what_costs_less_than_its_bid(bid, kwh):
    # A kWh costs 1 from the grid. A stored one is worth 0.5, so solar and 2 kWh of draws cost that.
    battery = Battery(10, 2, 2, 1, 1, 0, initial_soc=0.5)
    played = charged([[0, 0, 6, 4]], [-0.5, bid], solar=1.0, mode="value", battery=battery)
    assert played["car_kwh"][0, 0] == approx(kwh)


def test_a_session_is_cut_to_its_charger_with_a_note(caplog):
    assert charged([[0, 1, 3, 11]], [-1, -1, 0, -1])["car_kwh"].sum() == approx(8)
    assert "by 3.0 kWh in all" in caplog.text
    scenario = rough(cars=Cars([[0, 1, 3, 99]]))
    assert any(
        "are cut to that" in note
        for note in compare(["no-battery"], scenario=scenario, seeds=1, oracle=False).notes
    )


@pytest.mark.parametrize(("split", "kwh"), [("train", [4, 2]), ("test", [6]), ("all", [12])])
def test_a_session_that_a_split_cuts_keeps_its_need_pro_rata(split, kwh):
    splits = ["train"] * 24 + ["test"] * 6 + ["train"] * 24
    ones = np.ones((54, 1))
    options = exact(ones, 0 * ones, 1.0, cars=Cars([[0, 20, 32, 12]], 50), splits=splits)
    env = make(**options | {"split": split})
    env.reset(seed=0, options={"start_day": 0})
    action = np.array([-1, -1, 0, 1], np.float32)
    taken = [env.step(action)[4]["car_kwh"][0] for _ in range(env.spec.max_episode_steps)]
    assert [amount for amount in taken if amount] == approx(kwh)


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["flows", "value"]),
    st.sampled_from(["none", "accounts", "market"]),
)
def test_every_deadline_is_met_and_energy_balances(seed, mode, settlement):
    scenario = with_random_cars(with_random_metering(random_scenario(seed), seed), seed)
    env = make(scenario=scenario, split="all", action_mode=mode, settlement=settlement)
    played, charger = episode(env, seed=seed), scenario.cars.charger_kw * scenario.slot_minutes / 60
    assert all(env.observation_space.contains(obs) for obs in played["obs"])
    left = played["car_kwh"].copy()
    assert (left <= charger + 1e-9).all()
    assert (left >= 0).all()
    for household, arrives, leaves, kwh in scenario.cars.sessions:
        own = left[int(arrives) : int(leaves), int(household)]
        assert own.sum() == approx(min(kwh, charger * len(own)))
        own[:] = 0
    assert not left.any()
    unserved = played.get("unserved", 0)
    supplied = played["pv"] + played["grid_to_load"] + played["discharge"] + unserved
    used = played["load"] + played["car_kwh"] + played["solar_to_battery"] + played["spilled"]
    assert supplied == approx(used)
    assert env.unwrapped.world.config.connected or not np.any(unserved)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_the_saving_is_over_cars_that_charge_at_once(seed):
    scenario = with_random_cars(with_random_metering(random_scenario(seed), seed), seed)
    idle, other = compare(
        ["no-battery", "random"], scenario=scenario, seeds=1, oracle=False
    ).results
    plain, saving = (
        episode(make(scenario=scenario, split="all", reward=kind)) for kind in ("cost", "saving")
    )
    figures = (
        idle["no_battery_cost"],
        other["no_battery_cost"],
        (saving["reward"] - plain["reward"]).sum(),
    )
    assert figures == approx((idle["total_cost"],) * 3)


@settings(max_examples=15)
@given(st.integers(1, 90), st.integers(1, 30), st.sampled_from([None, "past", "profile", "noisy"]))
def test_no_observation_changes_before_a_car_arrives_and_no_neighbour_sees_it(
    arrives, stay, forecast
):
    def seen(sessions):
        env = essm_env.parallel_env(
            scenario=rough(cars=Cars(sessions)), split="all", forecast=forecast
        )
        env.reset(seed=0)
        for _ in range(arrives):
            state = env.state()
            obs = env.step(dict.fromkeys(env.agents, np.zeros(4)))[0]
        return state.tolist(), [own.tolist() for own in obs.values()]

    (before, then), (before_too, then_too) = seen([]), seen([[1, arrives, arrives + stay, 5]])
    assert before == before_too
    assert [a == b for a, b in zip(then, then_too, strict=True)] == [True, False, True]


@pytest.mark.parametrize("mode", ["flows", "value"])
def test_all_faces_agree_on_generated_cars(mode):
    scenario = replace(load_scenario("paper"), cars=Cars(share=0.5), metering=Metering(True))
    options = {"scenario": scenario, "episode_days": 9, "action_mode": mode}
    played = episode(make(**options), seed=3)
    assert np.flatnonzero(played["car_kwh"].any(axis=0)).tolist() == [0, 2, 4, 6, 8]
    envs = gym.make_vec(ID, 700, household_info=True, threads=2, **options)  # Its window is short.
    zoo = essm_env.parallel_env(**options)
    envs.reset(seed=2), zoo.reset(seed=3)
    assert zoo.action_names[-1] == "car"
    for t, action in enumerate(played["action"]):
        assert envs.step(np.tile(action, (700, 1)))[4]["car_kwh"][1] == approx(played["car_kwh"][t])
        each = np.resize(action, (10, len(zoo.action_names)))
        infos = zoo.step(dict(zip(zoo.agents, each, strict=True)))[4]
        assert [info["car_kwh"] for info in infos.values()] == approx(played["car_kwh"][t])


def test_generated_sessions_follow_the_seed_and_never_overlap_at_any_slot_length():
    def arrivals(seed, minutes):
        ones = np.ones((14 * 1440 // minutes, 30))
        env = make(**exact(ones, ones, 1.0, slot_minutes=minutes, cars=Cars()))
        env.reset(seed=seed)
        return env.unwrapped.world.of_the_devices(0)[0]

    hourly, quarters = arrivals(0, 60), arrivals(0, 15)
    assert quarters["kwh"][::4] == approx(hourly["kwh"])
    assert (quarters["slots"][::4] == 4 * hourly["slots"]).all()
    assert (hourly != arrivals(1, 60)).any()
    assert hourly["slots"][0].any()  # Some cars are already there.
    for own in hourly["slots"].T:
        first = np.flatnonzero(own)
        assert (first + own[first] <= [*first[1:], len(own)]).all()


@pytest.mark.parametrize("generated", [False, True])
def test_an_imagined_future_does_not_hold_the_true_cars(generated):
    def future(kwh):
        sessions = [[0, 24 * day + 18, 24 * day + 30, kwh if day == 4 else 5] for day in range(5)]
        splits = ["train"] * 72 + ["test"] * 72
        scenario = load_scenario("paper") if generated else rough(days=6, splits=splits)
        env = make(
            scenario=replace(scenario, cars=Cars(sessions)), split="train" if generated else "test"
        )
        env.reset(seed=0)
        action = np.ones(env.action_space.shape, np.float32)
        for _ in range(100 if generated else 28):
            env.step(action)
        twin = env.unwrapped.imagine(0)
        return [twin.step(action)[4]["car_kwh"][0] for _ in range(30)]

    assert future(5) == future(30)
    assert sum(future(5)) > 0


@pytest.mark.parametrize(
    ("make_cars", "message"),
    [
        (
            lambda: Cars([[0, 1, 5, 3], [1, 0, 9, 3], [0, 4, 8, 3]]),
            "session 2 .* overlaps session 0",
        ),
        (lambda: Cars([[0, 5, 5, 3]]), "must leave after it arrives"),
        (lambda: Cars([[0, 5, np.nan, 3]]), "has no end"),
        (lambda: Cars([[0, 1, 5, -3]]), "kwh must be a number from 0"),
        (lambda: Cars([[0, 1.5, 5, 3]]), "arrives must be a whole number"),
        (lambda: Cars([[0, 1, 5]]), "rows of four numbers"),
        (lambda: Cars("sessions.csv"), "rows of four numbers"),
        (lambda: Cars([[3, 1, 5, 3]]), "there are 3 households"),
        (lambda: Cars([[0, 96, 99, 3]]), "the data has 96 slots"),
        (lambda: Cars([[0, 1, 5, 3]], share=0.5), "share is for generated"),
        (lambda: Cars(charger_kw=0), "charger_kw must be above 0"),
        (lambda: [[0, 1, 5, 3]], "cars must be an essm_env.Cars"),
    ],
)
def test_wrong_sessions_get_one_line(make_cars, message):
    with pytest.raises(InputError, match=message):
        rough(cars=make_cars())


@pytest.mark.parametrize(
    "options", [{}, {"action_mode": "value"}, {"allocation": lambda a, *_: 0 * a}]
)
def test_a_slot_leaves_its_inputs_as_they_are(options):
    env = make(scenario=with_random_cars(random_scenario(1, connected=True), 0), **options)
    env.reset(seed=0)
    state, charged = env.unwrapped.world.state, 0
    inputs = state.homes.tobytes(), state.grid.tobytes()
    for _ in range(40):
        charged += env.step(env.action_space.sample())[4]["car_kwh"].sum()
        assert (state.homes.tobytes(), state.grid.tobytes()) == inputs
    assert charged > 0

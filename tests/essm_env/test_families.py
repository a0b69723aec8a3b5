"""A copy with a context plays exactly as an environment that is built with those values."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ID, episode, make, random_options, rough, with_random_ranges
from pettingzoo.test import parallel_api_test

import essm_env
from essm_env import Battery, Cars, DemandCharge, Device, InputError, Metering, Scenario
from essm_env.config import member
from essm_env.scenarios.ranges import NUMBERS, plain_context

SIZES = {"capacity_kwh": (20, 300)}


def by_name(env, played):
    return dict(zip(env.unwrapped.observation_names, played["obs"].T, strict=True))


def assert_alike(family, plain, context, seed=0, entries=True):
    """The same actions give the same in both. The context is given, unless it is None."""
    family.reset(seed=seed, options={"context": context})
    plain.reset(seed=seed)
    plain.action_space.seed(seed)
    shown = [family.unwrapped.observation_names.index(n) for n in plain.unwrapped.observation_names]
    for _ in range(plain.unwrapped.world.config.episode_slots):
        action = plain.action_space.sample()
        (obs, reward, *_, info), expected = family.step(action), plain.step(action)
        assert obs in family.observation_space
        assert reward == pytest.approx(expected[1], rel=1e-9, abs=1e-9)
        for key, values in expected[4].items():
            np.testing.assert_allclose(info[key], values, 1e-9, 1e-9, err_msg=key)
        if entries:
            np.testing.assert_allclose(obs[shown], expected[0], 1e-5, 1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_a_random_family_plays_as_its_member(seed):
    mode = ("flows", "value", "levels")[seed % 3]
    family = make(**with_random_ranges(random_options(seed), seed), action_mode=mode)
    family.reset(seed=seed)
    world = family.unwrapped.world
    plain = make(**vars(member(world.config, plain_context(world.context, 0)).options))
    assert_alike(family, plain, None, seed)
    for name, series in plain.unwrapped.history(1).items():
        np.testing.assert_allclose(family.unwrapped.history(1)[name], series, 1e-12)


def test_every_number_against_a_scenario_that_is_written_out():
    generator, slots = np.random.default_rng(0), 72
    load, solar = generator.exponential(1, (2, slots, 5))
    price = generator.uniform(0.1, 0.5, slots)

    def written(homes=slice(None), a=1, b=1, c=1, **parts):
        arrays = load[:, homes] * a, solar[:, homes] * b, price * c
        fixed = {"alpha": (1, 2), "splits": ["train"] * slots, "export_price": 0.05 * c}
        return Scenario.from_arrays(*arrays, **fixed, **parts)

    def metering(peak_price, demand_price):
        charges = [DemandCharge(demand_price, hours="16:00-21:00")]
        return Metering(True, peak_price=peak_price, billing_days=1, demand_charges=charges)

    context = dict(zip(NUMBERS, (17, 3, 0.9, 0.7, 2.5, 1.5, 0.5, 2, 0.6), strict=True))
    vary = {name: (value / 2, min(2 * value, NUMBERS[name][1])) for name, value in context.items()}
    family = make(
        scenario=written(metering=metering(0, 4)),
        vary=vary | {"households": range(5)},
        n_households=3,
        split="all",
    )
    parts = {"battery": Battery(17, 3, 3, 0.9, 0.9), "cars": Cars(share=0.6)}
    plain = make(
        scenario=written([4, 0, 2], 1.5, 0.5, 2, metering=metering(0.7, 10), **parts), split="all"
    )
    assert_alike(family, plain, context | {"households": [4, 0, 2]}, entries=False)


def test_a_capacity_is_that_of_the_option_to_the_bit():
    family = make(vary=SIZES, episode_days=3, settlement="market")
    drawn = family.reset(seed=4)[1]["context"]["capacity_kwh"]
    plain = make(capacity_kwh=drawn, episode_days=3, settlement="market")
    ours, theirs = episode(family, seed=4), episode(plain, seed=4)
    assert np.array_equal(ours["obs"][:, :-1], theirs["obs"])
    assert np.array_equal(ours["reward"], theirs["reward"])


def test_a_peak_price_of_nothing_is_no_peak_charge():
    scenario = rough(metering=Metering(shared=True))
    family = make(scenario=scenario, vary={"peak_price": (0, 20)})
    assert_alike(family, make(scenario=scenario), {"peak_price": 0})


def test_draws_are_uniform_and_each_has_its_own_number():
    def drawn(**vary):
        envs = gym.make_vec(ID, 2000, episode_days=1, n_households=1, vary=vary)
        return envs.reset(seed=0)[1]["context"]

    both = drawn(**SIZES, solar_scale=(0, 2))
    assert np.array_equal(both["capacity_kwh"], drawn(**SIZES)["capacity_kwh"])
    assert np.quantile(both["capacity_kwh"], [0, 0.25, 0.5, 1]) == pytest.approx(
        [20, 90, 160, 300], abs=8
    )
    assert abs(np.corrcoef(both["capacity_kwh"], both["solar_scale"])[0, 1]) < 0.06


@pytest.mark.parametrize("threads", [1, 2])
def test_copies_are_single_environments_through_partial_resets(threads):
    vary = SIZES | {"solar_scale": (0, 2), "car_share": (0, 1), "households": range(4)}
    scenario = rough(households=4, published="day-ahead", metering=Metering(shared=True))
    options = {"scenario": scenario, "vary": vary | {"peak_price": (0, 3)}, "n_households": 2}
    options |= {"episode_days": 1, "forecast": "past"}
    envs = gym.make_vec(ID, 3, threads=threads, household_info=True, **options)
    singles = gym.make_vec(ID, 3, "sync", **options)
    envs.action_space.seed(0)
    ours, theirs = envs.reset(seed=5), singles.reset(seed=5)
    for step in range(60):
        np.testing.assert_array_equal(ours[0], theirs[0])
        assert ours[-1]["context"].keys() == theirs[-1]["context"].keys()
        for name, values in theirs[-1]["context"].items():
            np.testing.assert_array_equal(ours[-1]["context"][name], values)
        if step == 7:
            some = np.array([False, True, False])
            ours, theirs = (one.reset(options={"reset_mask": some}) for one in (envs, singles))
        else:
            actions = envs.action_space.sample()
            ours, theirs = envs.step(actions), singles.step(actions)
            np.testing.assert_array_equal(ours[1], theirs[1])


def test_a_given_context_is_observed_and_lasts_one_episode():
    envs = gym.make_vec(ID, 3, vary=SIZES, episode_days=1, autoreset_mode="SameStep")
    obs, info = envs.reset(seed=0, options={"context": {"capacity_kwh": [20, 40, 300]}, "soc": 0.5})
    assert info["soc"].tolist() == [10, 20, 150]
    shown = obs[:, envs.observation_names.index("context/capacity_kwh")]
    assert shown / shown[0] == pytest.approx([1, 2, 15])
    for _ in range(24):
        info = envs.step(envs.action_space.sample())[4]
    assert info["final_info"]["context"]["capacity_kwh"].tolist() == [20, 40, 300]
    assert not np.isin(info["context"]["capacity_kwh"], [20, 40, 300]).any()
    _, info = envs.reset(options={"context": {"capacity_kwh": 50}})
    assert info["context"]["capacity_kwh"].tolist() == [50] * 3


@pytest.mark.parametrize("observation", ["raw", "signals"])
def test_the_libraries_checkers_accept_a_family(observation):
    options = {"scenario": rough(), "observation": observation, "n_households": 2}
    options["vary"] = SIZES | {"households": range(3), "price_scale": (0.5, 2)}
    check_env(make(**options).unwrapped, skip_render_check=True)
    households = essm_env.parallel_env(**options)
    parallel_api_test(households, 100)
    _, infos = households.reset(seed=0, options={"context": {"capacity_kwh": 33}})
    assert infos["household_1"]["context/capacity_kwh"] == 33
    assert "context/capacity_kwh" in households.observation_names


def test_an_imagined_future_keeps_the_context():
    vary = {"load_scale": (50, 100), "households": range(3)}
    load = np.tile([1.0, 2.0, 3.0], (96, 1))
    scenario = Scenario.from_arrays(load, 0 * load, 0.3, splits=["train"] * 96)
    env = make(scenario=scenario, vary=vary, n_households=1, episode_days=1)
    env.reset(seed=0, options={"context": {"load_scale": 60, "households": [2]}})
    twin = env.unwrapped.imagine(1)
    for _ in range(5):
        assert twin.step(env.action_space.sample())[4]["demand_max"] == [180]


def test_chosen_homes_take_along_their_cars_and_devices():
    def community(homes):
        whole, place = rough(households=4).source, {home: at for at, home in enumerate(homes)}
        sessions = [[place[h], 5 + h, 20, 9 + h] for h in (0, 2, 3) if h in place]
        use = np.outer(np.arange(96) % 3, np.add(homes, 1)) / 10
        return Scenario.from_arrays(
            whole.load[:, homes],
            whole.solar[:, homes],
            whole.grid["price"],
            splits=["train"] * 96,
            household_names=[f"flat {home}" for home in homes],
            beta=np.outer(np.add(homes, 1), [0.1, 0.1]),
            cars=Cars(sessions, np.add(homes, 2)),
            devices=[Device("tank", np.add(homes, 3), 2, use_kwh=use)],
        )

    chosen = make(scenario=community([0, 1, 2, 3]), households=["flat 3", 0], split="all")
    assert_alike(chosen, make(scenario=community([3, 0]), split="all"), None, entries=False)
    assert chosen.unwrapped.world.config.owners.names == ["flat 3", "flat 0"]


def test_held_out_homes_are_observed_in_the_same_units():
    scenario = rough(households=4)
    whole, some = make(scenario=scenario), make(scenario=scenario, households=[3, 1])
    ours, theirs = by_name(some, episode(some)), by_name(whole, episode(whole))
    assert np.array_equal(ours["household_0/demand_max"], theirs["household_3/demand_max"])


def test_an_option_fixes_what_the_scenario_would_vary():
    scenario = replace(rough(), vary=SIZES | {"households": range(3), "solar_scale": (0, 1)})
    _, info = make(scenario=scenario, capacity_kwh=5, households=[1]).reset(seed=0)
    assert list(info["context"]) == ["solar_scale"]
    assert "context" not in make(scenario=scenario, vary={}).reset(seed=0)[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {"capacity": (1, 2)}}, "Did you mean 'capacity_kwh'"),
        ({"vary": [("capacity_kwh", 1, 2)]}, "vary must be a dict"),
        ({"vary": {"capacity_kwh": 20}}, "must be a pair"),
        ({"vary": {"capacity_kwh": (30, 20)}}, "Give low first"),
        ({"vary": {"capacity_kwh": (-1, 20)}}, "capacity_kwh's range must be a finite number from"),
        ({"vary": {"efficiency": (0.5, np.nan)}}, "efficiency's range must be a finite number"),
        ({"vary": SIZES, "capacity_kwh": 5}, "both as an option and in vary"),
        ({"vary": {"peak_price": (0, 1)}}, "needs a shared meter"),
        ({"vary": {"demand_scale": (0, 1)}}, "needs a DemandCharge"),
        ({"vary": {"households": [0, 1]}}, "lists 2 households, and the community has 3"),
        ({"households": [0, 0]}, "'H1' twice"),
        ({"households": [3]}, "from 0 to 2"),
        ({"households": ["H9"]}, "Unknown household 'H9'"),
        ({"households": "H1"}, "must be a list of homes"),
        ({"households": [0], "n_households": 2}, "households lists 1"),
        ({"households": [0], "scenario": "paper"}, "generates its homes"),
        (
            {"vary": {"car_share": (0, 1)}, "scenario": rough(cars=Cars([[0, 1, 2, 3]]))},
            "these are given",
        ),
        (
            {"vary": {"households": range(3)}, "scenario": rough(cars=Cars(None, [3, 7, 7]))},
            "their own cars",
        ),
    ],
)
def test_a_wrong_range_gets_one_clear_line(options, words):
    with pytest.raises(InputError, match=words) as caught:
        essm_env.parallel_env(**{"scenario": rough()} | options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("context", "words"),
    [
        ({"capacity_kwh": 301}, "from 20 to 300"),
        ({"capacity_kwh": [20, 30, 40]}, "one value or 2"),
        ({"power_kw": 3}, "vary does not name it"),
        ({"households": [0]}, "must be 2 of those that vary lists"),
        (50, "must be a dict"),
    ],
)
def test_a_wrong_context_gets_one_too(context, words):
    vary = SIZES | {"households": range(3)}
    envs = gym.make_vec(ID, 2, scenario=rough(), vary=vary, n_households=2)
    with pytest.raises(InputError, match=words):
        envs.reset(options={"context": context})

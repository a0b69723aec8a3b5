"""`planner`: cases worked by hand, cvxpy for its tree of futures, and its promises."""

import math
import subprocess
import sys
import warnings
from dataclasses import replace

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, cost, episode, make, random_options, rough, solved
from pytest import approx

import essm_env
from baselines import make_coordinator, make_policy
from baselines.planners.planner.steps import lengths_of
from baselines.planners.programme import formulation, simplex
from baselines.planners.programme.formulation import Horizon, Loads
from baselines.planners.programme.integer import SolverError
from baselines.planners.programme.tree import Tree
from essm_bench import Comparison, compare
from essm_env import Battery, Cars, DemandCharge, InputError, Metering, Scenario
from essm_env.config import Config
from essm_env.model.grid import GridCost

LOSSLESS = Battery(10, 10, 10, 1, 1, min_soc=0)
PEAK = Metering(shared=True, peak_price=5)
# With a charge as the only state it plans by recursion, and with a peak charge by the programme.
BOTH_METHODS = pytest.mark.parametrize("metering", [Metering(shared=True), PEAK])


def routine(load, price, days=3, past=7, **options):
    """One home whose days are all alike. `load` and `price` are functions of the hour."""
    hour = np.arange(24 * (past + days)) % 24
    usual = {"battery": LOSSLESS, "least_share": 1, "published": True}
    splits = ["train"] * 24 * past + ["test"] * 24 * days
    series = 1.0 * load(hour), 0.0 * hour, price(hour) + 0.0 * hour
    return Scenario.from_arrays(*series, splits=splits, **usual | options)


def street(seed=0, **options):
    """Random days with cars, of which the last three are the test."""
    usual = {"least_share": 1, "splits": ["train"] * 120 + ["test"] * 72, "cars": Cars()}
    battery = Battery(20, 6, 6, 0.95, 0.95)
    return rough(seed, days=8, households=4, battery=battery, **usual | options)


def play(scenario, split="test", **arguments):
    env = make(scenario=scenario, split=split)
    return episode(env, make_policy("planner", env, **arguments))


def test_it_buys_at_night_just_what_the_evening_needs():
    scenario = routine(lambda hour: 4 * (hour == 19), lambda hour: np.where(hour < 6, 0.1, 0.5))
    assert cost(play(scenario)) == approx(3 * 4 * 0.1, abs=0.04)


def test_it_spreads_a_peak_over_the_hours_before_it():
    """The first evening's 10 kWh can be bought over 20 hours, at 0.5 kW."""
    played = play(routine(lambda hour: 10 * (hour == 19), lambda _: 0.2, metering=PEAK))
    imported = played["grid_to_load"] + played["grid_to_battery"]
    assert imported.max() == approx(0.5, rel=0.02)
    assert imported.sum() == approx(30, rel=0.01)


def test_a_car_waits_for_the_cheap_hours():
    sessions = [(0, 24 * day + 10, 24 * day + 23, 6) for day in range(10)]
    cheap = lambda hour: np.where((hour == 14) | (hour == 20), 0.1, 0.5)  # noqa: E731
    scenario = routine(np.zeros_like, cheap, battery=Battery(0), cars=Cars(sessions, charger_kw=3))
    assert cost(play(scenario)) == approx(3 * 6 * 0.1, rel=1e-4)


@pytest.mark.parametrize(("dearer", "held"), [(100, True), (0.5, False)])
def test_it_holds_a_step_only_if_that_pays(dearer, held):
    """The evening's 8 kWh are cheap in one hour. At 2 kW, 6 of them cost 0.2 more each day."""
    metering = Metering(True, demand_charges=[DemandCharge(steps=[(2, 0), (math.inf, dearer)])])
    cheap = lambda hour: np.where(hour == 3, 0.1, 0.3)  # noqa: E731
    played = play(routine(lambda hour: 8 * (hour == 19), cheap, days=6, metering=metering))
    most = (played["grid_to_load"] + played["grid_to_battery"]).max()
    assert most <= 2 if held else most > 7.9


def test_the_programme_over_a_tree_is_that_of_cvxpy():
    """One load, three futures of four steps, and only the first slot's flow common to all."""
    generator, chances = np.random.default_rng(0), np.array([0.5, 0.3, 0.2])
    tree = Tree(np.array([1, 1, 1, 2, 4]), chances)
    net, price = (
        generator.uniform(0, 3, len(tree)) * tree.slots,
        generator.uniform(0.1, 0.9, len(tree)),
    )
    price[0] = 0.25
    battery = Battery(10, 2, 3, 0.9, 0.8, min_soc=0)
    config = Config(scenario=rough(battery=battery, metering=Metering(shared=True)))
    unlimited = np.full(len(tree), np.inf)
    grid = GridCost(price, 0 * price, unlimited, unlimited, 10.0, 1.0, 0.0)
    loads = Loads(np.arange(len(tree)), net, 0 * net, 0 * net)
    found = formulation.solve(
        config, Horizon(loads, grid, 4.0, tree=tree, last_value=0.3), "simplex"
    )

    put, taken = cp.Variable(len(tree), nonneg=True), cp.Variable(len(tree), nonneg=True)
    limits, expected = [put <= 2 * tree.slots, taken <= 3 * tree.slots, taken <= net + put], 0
    for chance, path in zip(chances, tree.paths, strict=True):
        charge = 4 + cp.cumsum(0.9 * put[path] - taken[path] / 0.8)
        limits += [charge >= 0, charge <= 10]
        expected += chance * (price[path] @ (net + put - taken)[path] - 0.3 * charge[-1])
    assert found.cost == approx(cp.Problem(cp.Minimize(expected), limits).solve(), rel=1e-6)
    assert found.soc[0] == approx(4 + 0.9 * put.value[0] - taken.value[0] / 0.8, abs=1e-4)


@pytest.mark.slow
def test_it_solves_after_other_code_has_given_highs_its_threads():
    code = """if True:
        import highspy
        other = highspy.Highs()
        other.setOptionValue("threads", 3)
        other.run()
        from essm_bench import compare
        from essm_env import Cars, load_scenario
        from dataclasses import replace
        scenario = replace(load_scenario("paper"), cars=Cars())
        compare(["planner"], scenario=scenario, episode_days=1, seeds=1, oracle=False)
    """
    subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", code], check=True, capture_output=True
    )


def test_steps_grow_and_start_on_the_clock():
    """From 00:15: quarter hours until a whole hour is 30 minutes away, and then hours."""
    assert lengths_of(((60, 30),), 15, 1, 13).tolist() == [1, 1, 1, 4, 4, 2]


@BOTH_METHODS
def test_changing_the_future_never_changes_the_present_action(metering):
    """From test slot 40 on, the load, the solar, the prices and the cars are other ones."""
    actions, source = [], street().source
    for factor in (1, 3):
        later = np.where(np.arange(192) >= 160, factor, 1)
        sessions = [(0, at, at + 9, 5 * later[at]) for at in range(16, 180, 24)]
        scenario = Scenario.from_arrays(
            source.load * later[:, None],
            source.solar / later[:, None],
            source.grid["price"] * later,
            splits=["train"] * 120 + ["test"] * 72,
            metering=metering,
            cars=Cars(sessions) if metering is PEAK else None,
        )
        actions.append(play(scenario)["action"])
    assert np.array_equal(actions[0][:40], actions[1][:40])
    assert not np.array_equal(actions[0][40], actions[1][40])


def perfect(env):
    """A forecaster that reads the episode, as no real one can."""
    world = env.unwrapped.world

    def forecaster(past, slots):
        first = world.state.stores["slot"][0] + 1
        window = world.inputs(0, first, slots)
        future = {"load_kwh": window.homes["demand_max"], "solar_kwh": window.homes["pv"]}
        future = {name: values[:, 0] for name, values in future.items()}
        if "arrival_kwh" in past:
            cars = world.of_the_devices(0)[0][first : first + slots]
            future |= {"arrival_kwh": cars["kwh"], "arrival_slots": cars["slots"]}
        future["price"] = window.grid["price"][:, 0]
        return {name: values[None] for name, values in future.items()}

    return forecaster


@pytest.mark.parametrize("options", [{"cars": None}, {"metering": PEAK}])
def test_a_perfect_forecaster_brings_it_close_to_the_oracle(options):
    env = make(scenario=street(**options), split="test")
    best = solved(env)[1].cost
    usual, foreseen = (
        cost(episode(env, make_policy("planner", env, forecaster=forecaster)))
        for forecaster in (None, perfect(env))
    )
    assert best <= foreseen + 1e-6
    assert foreseen - best < 0.4 * (usual - best)


@BOTH_METHODS
def test_weights_decide_between_a_users_futures(metering):
    """At 19:00 there is a load of 4 kWh or none. Buying for it costs 0.1, and not doing so 0.5."""
    cheap = lambda hour: np.where(hour < 6, 0.1, 0.5)  # noqa: E731
    scenario = routine(
        np.zeros_like,
        cheap,
        days=1,
        metering=replace(metering, peak_price=metering.peak_price / 1e3),
    )

    def bought(chance):
        def forecaster(past, slots):
            evening = (past["clock"][-1] + 1 + np.arange(slots)) % 24 == 19
            load = np.array([4.0 * evening, 0 * evening])[..., None]
            return {"load_kwh": load, "weights": [chance, 1 - chance]}

        return play(scenario, forecaster=forecaster)["grid_to_battery"].sum()

    assert bought(0.6) == approx(4, abs=0.35)
    assert bought(0.02) == approx(0, abs=0.01)


def test_a_forecaster_is_shown_the_history_and_the_episode_so_far():
    env, shown = make(scenario=street(), split="test"), []

    def forecaster(past, slots):
        shown.append(past["load_kwh"].copy())
        return {"price": np.ones((1, slots))}

    played = episode(env, make_policy("planner", env, forecaster=forecaster))
    before = env.unwrapped.history(28)["load_kwh"]
    assert shown[5] == approx(np.r_[before, played["demand_max"][:6]], rel=1e-5)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda n: np.ones((1, n, 4)), "must return a dict with some of load_kwh"),
        (lambda n: {"load": 1}, "Did you mean 'load_kwh'"),
        (
            lambda n: {"load_kwh": np.ones((n, 4))},
            r"\(futures, slots, households\), here \(any, 36, 4",
        ),
        (lambda n: {"price": np.full((2, n), np.nan)}, r"price with NaN at \[0, 0\]"),
        (lambda n: {"price": "dear"}, "no array of numbers"),
        (lambda n: {"price": np.ones((2, n)), "weights": [1]}, "2 in price, 1 in weights"),
        (lambda n: {"price": np.ones((2, n)), "weights": [1, -1]}, "weights that are negative"),
        (lambda n: {"arrival_kwh": np.ones((1, n, 4))}, "arrival_slots together"),
        (lambda n: 1 / 0, "failed: ZeroDivisionError"),
    ],
)
def test_a_forecasters_mistakes_are_named(answer, message):
    with pytest.raises(InputError, match=message):
        play(street(), forecaster=lambda past, slots: answer(slots))


def test_a_forecaster_on_the_command_line_is_never_taken_from_the_cache(essm, tmp_path):
    """The first expects no load, and the second far too much."""
    costs = []
    for name, kwh in (("none", 0), ("much", 50)):
        (tmp_path / "kwh.txt").write_text(str(kwh))
        (tmp_path / "my_forecasts.py").write_text(
            "import numpy\ndef flat(past, slots):\n"
            "    return {'load_kwh': numpy.full((1, slots, 10), numpy.loadtxt('kwh.txt'))}\n"
        )
        flags = "--policies planner --forecaster my_forecasts:flat --episode-days 2 --seeds 1"
        assert essm("compare", *flags.split(), "--json", f"{name}.json")[0] == 0
        costs.append(Comparison.from_json(f"{name}.json").summary()["total_cost"])
    assert costs[0]["planner"] == costs[1]["planner"] == min(*costs[0], *costs[1])
    assert costs[0]["planner with my_forecasts:flat"] != costs[1]["planner with my_forecasts:flat"]
    status, _, error = essm("compare", "--policies", "greedy", "--forecaster", "nowhere:flat")
    assert (status, error.count("\n")) == (2, 1)
    assert "Cannot load the forecaster" in error


@BOTH_METHODS
def test_with_no_past_it_still_saves(metering):
    env = make(scenario=street(metering=metering, cars=None), split="all", episode_days=2)
    assert not len(env.reset(seed=0) and env.unwrapped.history(7)["price"])
    planned, idle = (
        cost(episode(env, make_policy(name, env))) for name in ("planner", "no-battery")
    )
    assert planned < 0.9 * idle


def test_a_failed_solve_gives_a_feasible_action_and_a_note(monkeypatch, fresh, tmp_path):
    def failing(*_):
        raise SolverError("It gave up.")

    monkeypatch.setattr(simplex, "solve", failing)
    with pytest.warns(UserWarning, match="for the battery alone. It gave up"):
        scores = compare(["no-battery", "planner"], scenario=street(), seeds=1, oracle=False)
    idle, planned = scores.results
    assert planned["total_cost"] < idle["total_cost"]
    assert planned["car_kwh"] == approx(idle["car_kwh"])
    assert "The solver failed in 72 of the slots of planner" in " ".join(scores.notes)
    scores.to_csv(tmp_path / "scores.csv")
    assert "failed_solves" in (tmp_path / "scores.csv").read_text()


@pytest.mark.filterwarnings("ignore:oracle does not plan")
@pytest.mark.parametrize("seed", range(24))
def test_in_any_community_it_is_feasible_and_never_below_the_optimum(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        env = make(**random_options(seed) | {"qos": "enforce"})
        policy = make_policy("planner", env)
    played = episode(env, policy)
    assert all(action in env.action_space for action in played["action"])
    assert policy.failed_solves == 0
    assert cost(played) >= solved(env)[1].cost - 1e-4


def test_with_cars_and_a_peak_charge_all_interfaces_agree():
    options = {"scenario": street(metering=PEAK), "split": "test", "episode_days": 1}
    env, envs, parallel = (
        make(**options),
        gym.make_vec(ID, 2, **options),
        essm_env.parallel_env(**options),
    )
    single = episode(env, make_policy("planner", env), seed=1)["reward"]
    of_all, of_each = make_policy("planner", envs), make_policy("planner", parallel)
    batch, by_agent = envs.reset(seed=0)[0], parallel.reset(seed=1)[0]
    for reward in single:
        batch, rewards, *_ = envs.step(of_all(batch))
        by_agent, own, *_ = parallel.step(of_each(by_agent))
        assert (rewards[1], sum(own.values())) == approx((reward, reward), rel=1e-4, abs=1e-4)


@BOTH_METHODS
def test_it_plans_from_the_state_that_it_is_shown(metering):
    """Another policy fills the battery or leaves it empty. Only in the second case does it buy."""
    cheap = lambda hour: np.where(hour < 6, 0.1, 0.5)  # noqa: E731
    metering = replace(metering, peak_price=metering.peak_price / 1e3)
    env, bought = (
        make(
            scenario=routine(lambda hour: 4 * (hour == 19), cheap, metering=metering), split="test"
        ),
        [],
    )
    for other in (1, 0):
        teacher, (obs, _) = make_policy("planner", env), env.reset(seed=0)
        for _ in range(5):
            teacher(obs)
            obs = env.step(np.array([-1, -1, other], np.float32))[0]
        bought.append(env.step(teacher(obs))[4]["grid_to_battery"].sum())
    assert bought == approx([0, 4], abs=0.35)


def test_households_that_follow_its_posts_cost_about_as_much_as_it_does():
    options = {"scenario": "volatile", "episode_days": 4}
    alone = make(**options)
    market = make(**options, settlement="market", coordinator=make_coordinator("planner"))
    followed = cost(episode(market, make_policy("follow", market)))
    assert followed == approx(cost(episode(alone, make_policy("planner", alone))), rel=0.03)


@pytest.mark.filterwarnings("ignore:follow does not plan")
def test_it_posts_with_cars_and_a_peak_charge():
    options, costs = (
        {"scenario": street(metering=PEAK), "split": "test", "settlement": "market"},
        [],
    )
    for coordinator in (make_coordinator("planner"), "lyapunov"):
        market = make(**options, coordinator=coordinator)
        costs.append(cost(episode(market, make_policy("follow", market))))
    assert costs[0] < costs[1]

"""`planner` as the coordinator of the local price, and the households that depart from it."""

import numpy as np
import pytest
from helpers import cost, episode, exact, make, rough, under_the_local_price
from pytest import approx

from agents.replay import recorded
from agents.responses import deviating, household_costs, learn
from baselines import make_coordinator, make_policy
from baselines.rules.deviation import Conduct
from baselines.rules.price_deviation import SCRIPTS
from essm_bench import compare, sharing, trace
from essm_env import Battery, Cars, Metering
from essm_env.config import Config, changed
from essm_env.engine.world import World

LOCAL = {"settlement": "local-price", "coordinator": make_coordinator("planner")}
SHARED = Metering(shared=True)


def loyally(**options):
    env = make(**options | LOCAL)
    return episode(env, make_policy("follow", env))


def test_with_no_battery_the_price_is_what_the_grid_charges_or_pays():
    load, solar = np.array([[2, 1], [1, 0], [2, 1]]), np.array([[0, 1], [0, 4], [0, 0]])
    parts = {"metering": SHARED, "export_price": 0.05, "least_share": 1, "published": True}
    played = loyally(**exact(load, solar, [0.3, 0.4, 0.2], Battery(0), **parts))
    assert played["local_price"] == approx([0.3, 0.05, 0.2], abs=1e-5)


def test_a_battery_with_room_carries_the_cheap_price_into_the_dear_hour():
    battery, load = Battery(4, 4, 4, 0.9, 0.9, min_soc=0), np.ones((96, 2))
    parts = {"metering": SHARED, "least_share": 1, "published": True}
    options = exact(load, 0 * load, np.tile([0.1, 0.1, 0.1, 0.5], 24), battery, **parts)
    played = loyally(**options)
    assert played["local_price"][48:52] == approx([0.1, 0.1, 0.1, 0.1 / 0.81], abs=2e-3)
    names = make(**options | LOCAL).unwrapped.observation_names
    forecast = played["obs"][50, names.index("local_price_in_1h")] * 0.2
    assert forecast == approx(0.1 / 0.81, abs=2e-3)


def test_the_slot_that_sets_the_peak_bears_its_price():
    load, metering = (
        np.array([[1, 1], [1, 1], [3, 2]]),
        Metering(True, peak_price=48, billing_days=1),
    )
    played = loyally(**exact(load, 0 * load, 0.3, Battery(0), metering=metering, least_share=1))
    assert played["local_price"][-1] == approx(0.3 + 48 * 3 / 24, abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_loyal_households_cost_what_the_planner_does(seed):
    options = under_the_local_price(seed, LOCAL["coordinator"])
    played, config = loyally(**options), Config(**options)
    assert played["transfer"].sum(axis=1) == approx(0, abs=1e-9)
    env = make(**options | {"settlement": "none", "coordinator": "lyapunov"})
    planned, idle = (
        cost(episode(env, make_policy(name, env))) for name in ("planner", "no-battery")
    )
    # Where the charge is the only state, planner has another method than the programme.
    slack = 1e-3 if config.devices.size or "peak_charge" in config.features else 0.1
    assert cost(played) <= planned + slack * abs(idle) + 1e-6


def evening(script, prices):
    """One car needs two of its four slots. Returns what it takes, and what it pays in all."""
    load, cars = np.zeros((4, 1)), Cars([[0, 0, 4, 2]], charger_kw=1)
    options = exact(
        load, load, [0.2, 0.1, 0.1, 0.3], Battery(0), metering=SHARED, cars=cars, published=True
    )
    coming = iter(range(5))

    def posting(state):
        slot = next(coming)
        ahead = np.pad(prices[slot:], (0, 25), constant_values=9.0)
        return {"price": ahead[0], "forecast": ahead[1:25], "suggested": {"car": 0}}

    world = World(Config(**options, settlement="local-price", coordinator=posting), 1)
    policy = deviating(world, Conduct(np.array([[SCRIPTS.index(script)]])))
    return [slot.row("car_kwh").item() for slot in world.play(policy, np.ones(1, np.uint64), True)]


@pytest.mark.parametrize(
    ("script", "kwh"),
    [
        ("loyal", [0.5, 0.5, 0.5, 0.5]),
        ("charging at once", [1, 1, 0, 0]),
        ("charging late", [0, 0, 1, 1]),
        ("chasing prices", [0, 1, 1, 0]),
        ("answering the forecast", [1, 0, 0, 1]),
    ],
)
def test_each_script_charges_when_it_says(script, kwh):
    assert evening(script, [0.2, 0.5, 0.4, 0.1]) == approx(kwh, abs=1e-5)


def street(**parts):
    metering = Metering(True, peak_price=2, billing_days=2)
    return rough(days=2, households=2, metering=metering, cars=Cars(), least_share=1, **parts)


def test_a_recording_gives_loyal_households_the_same_costs():
    config, keys = Config(scenario=street(), **LOCAL), np.array([7, 8], np.uint64)
    world, loyal = World(config, 2), Conduct(np.zeros((2, 2), int))
    replayed = changed(config, coordinator=recorded(world, deviating(world, loyal), keys))
    assert household_costs(replayed, loyal, keys[::-1])[::-1] == approx(
        household_costs(config, loyal, keys)
    )


@pytest.mark.slow
def test_a_learner_finds_the_cheap_hours_that_a_poor_coordinator_misses():
    def posting(state):
        hour = round(np.arctan2(state[0], state[1]) * 12 / np.pi)
        prices = np.where((hour + np.arange(25)) % 24 < 6, 0.1, 0.5)
        return {"price": prices[0], "forecast": prices[1:]}  # It lets every car charge at once.

    scenario = rough(days=14, households=4, metering=SHARED, cars=Cars(), least_share=1)
    config = Config(scenario=scenario, settlement="local-price", coordinator=posting)
    weights = np.zeros((2, 4, 2, 9))
    weights[1, 0] = learn(config, [0], 40_000, together=False)[0]
    costs = household_costs(config, Conduct(np.zeros((2, 4), int), weights), np.ones(2, np.uint64))
    assert costs[1, 0] < 0.95 * costs[0, 0]


@pytest.mark.slow
def test_the_study_tries_every_deviation_alone_and_all_at_once(tmp_path):
    study = sharing(["credit", "local-price"], seeds=1, steps=0, scenario=street())
    credit, local = study.rules
    assert set(local["households"][0]["gains"]) == {
        *SCRIPTS[1:5],
        "searching",
        "searching as owner",
    }
    assert (list(local["all_at_once"]), list(credit["all_at_once"])) == (
        [*SCRIPTS[1:5]],
        [SCRIPTS[3]],
    )
    planned = compare(["planner"], seeds=1, scenario=street()).results[0]
    assert local["loyal_cost"] == approx(planned["total_cost"], rel=1e-4)
    uncontrolled = sum(home["no_control_cost"] for home in local["households"])
    assert uncontrolled == approx(planned["no_battery_cost"])
    assert local["exploitability"] < credit["exploitability"]
    study.to_html(tmp_path / "page.html")
    assert "more than with no battery and no control" in (tmp_path / "page.html").read_text()


def test_policies_that_run_the_battery_are_compared_with_no_settlement():
    names, options = ["no-battery", "oracle"], {"seeds": 1, "scenario": street()}
    local, plain = (
        compare([*names, "follow"], settlement="local-price", **options),
        compare(names, **options),
    )
    assert [row["total_cost"] for row in local.results[:2]] == [
        r["total_cost"] for r in plain.results
    ]
    assert any("no-battery and oracle played with no settlement" in note for note in local.notes)
    assert not any("follow does not plan" in note for note in local.notes)
    with pytest.warns(UserWarning, match="would run the battery"):
        make_policy("planner", make(scenario=street(), **LOCAL))


def test_a_trace_has_the_price_the_time_and_the_name():
    scenario = street(household_names=["north", "south"], slot_minutes=30)
    row = trace("follow", scenario=scenario, settlement="local-price", labels=True).iloc[7]
    assert (str(row["time"]), row["name"]) == ("2018-01-01 01:30:00", "south")
    assert row["local_price"] > 0

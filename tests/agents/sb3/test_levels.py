"""Networks that name levels of import."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, cost, episode, exact, make, rough
from pytest import approx

import essm_env
from agents import run
from baselines import make_policy
from baselines.players.saved import load_policy
from essm_env import Battery, Cars, Device, Metering
from essm_env.observed.levels import Levels

pytestmark = pytest.mark.filterwarnings("ignore:.*not plan for")


def holding(env, per_household=False, **wanted):
    """A policy whose outputs name these levels, in typical loads a household."""
    world = env.unwrapped.world
    levels = Levels(world.config, world.layout, per_household)
    offsets = {name: 1.2 for name in levels.outputs if name.startswith(("car", "cap", "device"))}
    outputs = [
        (np.arcsinh(wanted.get(name, 0)) - offsets.get(name, 0)) / 3 for name in levels.outputs
    ]
    named, rules = np.array([[outputs]]), world.config.rules
    return lambda obs: levels.actions(obs[None], named, rules)[0].astype(np.float32)


def imports(played):
    return (played["grid_to_load"] + played["grid_to_battery"] - played["from_neighbours"]).sum(
        axis=1
    )


def test_levels_of_nothing_are_self_consumption():
    for metering in (Metering(), Metering(True)):
        env = make(scenario=rough(beta=0, metering=metering))
        ours, theirs = (
            episode(env, holding(env)),
            episode(env, make_policy("self-consumption", env)),
        )
        assert ours["bill"] == approx(theirs["bill"], abs=1e-4)


def test_the_battery_and_the_cars_hold_the_import_between_the_levels():
    load = np.array([[0.5, 0.5], [1.5, 1.0], [2, 2], [0, 0.5]])  # The mean is 1 a household.
    options = {"beta": 0, "metering": Metering(True), "cars": Cars([[1, 3, 4 + 20, 8]])}
    env = make(**exact(load, 0 * load, 1.0, Battery(40, 9, 9, initial_soc=0.5), **options))
    played = episode(env, holding(env, lower=1, upper=1.5, cars=0.4))
    assert imports(played) == approx([2, 2.5, 3, 2], abs=1e-4)
    env = make(
        **exact(np.ones((9, 2)), np.zeros((9, 2)), 1.0, **options | {"cars": Cars([[1, 0, 9, 8]])})
    )
    assert episode(env, holding(env, upper=9, cars=2))["car_kwh"][:5, 1] == approx(
        [2, 2, 2, 2, 0], abs=1e-4
    )


def test_devices_fill_to_one_level_and_feed_down_to_another():
    """The homes take 1, 2 and 5 kWh, whose mean is 4 / 3 each. The levels are 3 and 4 kWh."""
    load = np.outer([1, 2, 5], [0.5, 0.5])
    battery = Device("own", 10, 2, feed_kw=2, initial_soc=[0.2, 0.8])
    env = make(
        **exact(load, 0 * load, 1.0, Battery(0), beta=0, metering=Metering(True), devices=[battery])
    )
    played = episode(env, holding(env, **{"device/own": 9 / 8, "device/own/feed": 12 / 8}))
    assert imports(played) == approx([3, 3, 4], abs=1e-4)
    assert played["own_kwh"][0, 0] > 10 * played["own_kwh"][0, 1]  # The emptier comes first.


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--algorithm mappo",
        "--action-mode value",
        "--algorithm ippo --action-mode flows",
        "--action-mode flows --imitate planner",
    ],
)
def test_every_mode_trains_with_devices_and_a_garage(essm, tmp_path, flags):
    options = {"scenario": SAMPLES / "scenario_v1_devices/street.toml", "split": "test"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("essm_bench.commands.train.compare", lambda *_, **__: None)
        patch.setattr("essm_bench.commands.train.show_comparison", lambda _: None)
        patch.setattr("agents.sb3.trainer._VALIDATIONS", 1)
        patch.setattr("agents.sb3.imitation._ROUNDS", 1)
        command = "train", "--scenario", options["scenario"], *flags.split(), "--steps", 500
        assert essm(*command, "--out", "run")[0] == 0
    env, zoo = make(**options), essm_env.parallel_env(**options)
    played = episode(env, make_policy(tmp_path / "run", env))
    assert np.ptp(played["action"][:, -1]) > 0 or np.ptp(played["freezer_kwh"]) > 0
    policy, (obs, _) = make_policy(tmp_path / "run", zoo), zoo.reset(seed=0)
    for kwh in played["tank_kwh"]:
        obs, _, _, _, infos = zoo.step(policy(obs))
        assert [info["tank_kwh"] for info in infos.values()] == approx(kwh, abs=1e-3)
    plain = replace(essm_env.load_scenario(options["scenario"]), devices=[])
    with pytest.raises(essm_env.InputError, match="observation layout differs"):
        make_policy(tmp_path / "run", make(scenario=plain))


def test_a_households_signals_and_action_do_not_depend_on_its_neighbours():
    scenario = rough(published="day-ahead", metering=Metering(True, peak_price=1), cars=Cars())
    env = make(scenario=scenario)
    world, obs = env.unwrapped.world, episode(env)["obs"]
    levels, changed = Levels(world.config, world.layout, True), obs.copy()
    others = np.delete(np.arange(obs.shape[1]), world.layout.household_index[0])
    changed[:, others] = obs[::-1, others]
    outputs = np.random.default_rng(0).uniform(-1, 1, (len(obs), 3, len(levels.outputs)))
    assert levels.signals(changed)[:, 0].tolist() == levels.signals(obs)[:, 0].tolist()
    assert (
        levels.actions(changed, outputs, world.config.rules)[:, :4].tolist()
        == levels.actions(obs, outputs, world.config.rules)[:, :4].tolist()
    )


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "mappo", "sac"])
def test_a_run_with_cars_names_levels_resumes_and_plays_any_number_of_households(
    essm, tmp_path, algorithm
):
    flags = [
        "--car-share",
        1,
        "--shared-meter",
        "--peak-price",
        50,
        "--n-households",
        3,
        "--episode-days",
        2,
    ]
    scenario = replace(
        essm_env.load_scenario("paper"), cars=Cars(), metering=Metering(True, peak_price=50)
    )
    with pytest.MonkeyPatch.context() as patch:  # The closing comparison is not the subject here.
        patch.setattr("essm_bench.commands.train.compare", lambda *_, **__: None)
        patch.setattr("essm_bench.commands.train.show_comparison", lambda _: None)
        patch.setattr("agents.sb3.trainer._VALIDATIONS", 1)
        assert (
            essm("train", *flags, "--algorithm", algorithm, "--steps", 2500, "--out", "run")[0] == 0
        )
        assert essm("train", "--resume", "--out", "run", "--steps", 2600)[0] == 0
    options = {"scenario": scenario, "n_households": 5, "episode_days": 1}
    env, zoo = make(**options), essm_env.parallel_env(**options)
    played = episode(env, make_policy(tmp_path / "run", env))
    policy, (obs, _) = make_policy(tmp_path / "run", zoo), zoo.reset(seed=0)
    for bills in played["bill"]:
        obs, _, _, _, infos = zoo.step(policy(obs))
        assert [info["bill"] for info in infos.values()] == approx(bills, abs=1e-3)
    assert '"cpu_seconds"' in (tmp_path / "run/run.json").read_text()
    with pytest.raises(essm_env.InputError, match="not known here"):
        make_policy(tmp_path / "run", make())


def test_a_stored_run_by_levels_plays_and_its_data_is_unchanged(root, day_ahead):
    folder, env = (
        root / "tests/samples/run_v3",
        make(scenario="street", split="test", episode_days=7),
    )
    assert cost(episode(env, make_policy(folder, env))) == approx(529.5422, rel=1e-5)
    assert run.read_settings(folder).action_mode == "levels"
    run.check_data(folder, essm_env.load_scenario("street"))


@pytest.mark.slow
def test_selfish_households_train_under_the_local_price_and_are_scored_under_it(essm, monkeypatch):
    monkeypatch.setattr("essm_bench.commands.train._shortened", lambda o: o | {"episode_days": 1})
    monkeypatch.setattr("agents.sb3.trainer._VALIDATIONS", 1)
    community = "--shared-meter --car-share 1 --n-households 40 --episode-days 1"
    rule = "--settlement local-price --coordinator own:posting"
    Path("own.py").write_text("def posting(state):\n    return 1.2\n")
    flags = f"{community} {rule} --algorithm ippo --team-weight 0 --steps 500 --out run"
    status, said, _ = essm("train", *flags.split())
    assert status == 0
    assert {"local_price", "suggested_car"} <= set(load_policy(Path("run/policy.npz")).inputs)
    unsettled = next(line for line in said.splitlines() if "with no settlement" in line)
    assert "credit" in unsettled
    assert " run " not in unsettled.replace("runs the", "")
    status, _, errors = essm("train", *f"{community} {rule} --algorithm gradient".split())
    assert (status, "the coordinator runs the battery" in errors) == (2, True)

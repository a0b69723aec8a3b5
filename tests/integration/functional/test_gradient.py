"""Learning by gradient: what is differentiated is what is played, and a run is like any other."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import datetime

import jax
import numpy as np
import pytest
from helpers import cost, episode, make, rough, with_a_random_garage
from pytest import approx

import essm_env
from agents.gradient import trainer
from agents.gradient.learner import Learner
from agents.gradient.rollout import Rollout
from agents.run import read_settings
from agents.settings import Settings
from baselines import make_policy
from baselines.players.learned import Learned
from essm_bench import compare
from essm_env import (
    Battery,
    Cars,
    Connection,
    DemandCharge,
    Metering,
    functional,
    home_battery,
    hot_water_tank,
)
from essm_env.config import Config
from essm_env.observed.metrics import leftover_value

EVERYTHING = rough(
    published="day-ahead",
    export_price=0.05,
    battery=Battery(12, 2, 2, may_sell=True),
    metering=Metering(True, 0.01, peak_price=0.5, billing_days=3),
    cars=Cars([[0, 5, 20, 12], [1, 30, 60, 20]], charger_kw=3),
    connection=Connection(4, 3, 5, published=True),
)


STEPS = DemandCharge(steps=[(1, 2), (3, 10), (np.inf, 25)], daily_peaks=2)
CHARGES = {"demand_charges": [STEPS, DemandCharge(3, hours="15:00-21:00")], "fixed_a_day": 1}


@pytest.mark.parametrize(
    ("per_household", "settlement", "charges"),
    [(False, "market", {}), (True, "accounts", {}), (False, "none", CHARGES)],
)
def test_the_cost_that_is_differentiated_is_that_of_the_saved_policy(
    per_household, settlement, charges
):
    scenario = replace(EVERYTHING, metering=replace(EVERYTHING.metering, **charges))
    options = {"scenario": scenario, "split": "all", "settlement": settlement}
    config, generator = Config(**options, forecast="profile"), np.random.default_rng(0)
    inputs = functional.Model(config).inputs([3])
    network = Learner(Rollout(config, per_household), inputs, generator).export("")
    weights, biases = network.layers[-1]
    network = replace(network, layers=[*network.layers[:-1], (10 * weights, biases)])

    env = make(**options)
    played = episode(env, Learned(env, network), seed=3)
    expected = cost(played) - leftover_value(config, played["soc"][-1])
    found = jax.jit(Rollout(config, per_household).cost)(network.layers, inputs, 1e-4)
    assert float(found) == approx(expected, 1e-3)
    assert played["peak_charge"].sum() > 0 < played["discharge"].sum()


@pytest.mark.parametrize("per_household", [False, True])
def test_so_it_is_with_devices_and_a_garage_and_every_level_has_a_gradient(per_household):
    scenario = with_a_random_garage(EVERYTHING, 1)
    cars = replace(scenario.cars, feed_kw=[2, 0, 3], spare_kwh=3, feed_efficiency=0.85)
    scenario = replace(scenario, cars=cars, devices=[hot_water_tank([200, 0, 80]), home_battery()])
    config = Config(scenario=scenario, split="all", forecast="profile")
    inputs = functional.Model(config).inputs([3])
    network = Learner(Rollout(config, per_household), inputs, np.random.default_rng(0)).export("")
    weights, biases = network.layers[-1]
    network = replace(network, layers=[*network.layers[:-1], (10 * weights, biases - 0.3)])

    player = {"mine": lambda env: Learned(env, network)}
    (played,) = compare(
        player, scenario=scenario, split="all", seeds=1, first_seed=3, oracle=False
    ).results
    rollout = Rollout(config, per_household)
    found, slopes = jax.jit(jax.value_and_grad(rollout.cost))(network.layers, inputs, 1e-4)
    assert float(found) == approx(played["total_cost"] - played["leftover_value"], 1e-3)
    by_level = dict(zip(rollout.levels.outputs, slopes[-1][1].tolist(), strict=True))
    assert np.isfinite(list(by_level.values())).all()
    assert all(by_level[name] for name in ("cars/feed", "device/tank", "device/home_battery/feed"))


def test_so_it_is_in_a_family_under_a_calendars_charge():
    metering = Metering(True, demand_charges=[DemandCharge(30, hours="15:00-21:00")])
    scenario = rough(cars=Cars(), metering=metering, start=datetime(2024, 1, 30))
    vary = {"capacity_kwh": (2, 30), "efficiency": (0.7, 1), "demand_scale": (0.5, 3)}
    options = {"scenario": scenario, "split": "all", "vary": vary | {"solar_scale": (0, 2)}}
    config = Config(**options, forecast="profile")
    inputs, rollout = functional.Model(config).inputs([3, 4]), Rollout(config, False)
    network = Learner(rollout, inputs, np.random.default_rng(0)).export("")
    weights, biases = network.layers[-1]
    network = replace(network, layers=[*network.layers[:-1], (10 * weights, biases)])

    player = {"mine": lambda env: Learned(env, network)}
    played = compare(player, seeds=2, first_seed=3, oracle=False, **options).results
    expected = np.mean([row["total_cost"] - row["leftover_value"] for row in played])
    assert float(jax.jit(rollout.cost)(network.layers, inputs, 1e-4)) == approx(expected, 1e-3)
    assert "context/capacity_kwh" in network.inputs


def test_the_allocation_that_training_swaps_in_leaves_the_cost_as_it_is():
    config = trainer.training_config({"scenario": rough(), "episode_days": 2})
    assert config.options.allocation == "proportional"
    costs = [
        cost(episode(make(scenario=rough(), allocation=allocation)))
        for allocation in ("credit", "equal", "proportional")
    ]
    assert costs == approx([costs[0]] * 3)


def test_a_run_learns_resumes_as_if_unbroken_and_plays_without_jax(essm, tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "_VALIDATIONS", 2)
    monkeypatch.setattr(trainer, "_SLOTS_AN_UPDATE", 8 * 48)
    flags = ["--algorithm", "gradient", "--n-households", 3, "--episode-days", 2, "--steps", 40_000]
    with monkeypatch.context() as patch:  # Stop the run in its second half.
        update = Learner.update
        patch.setattr(Learner, "update", lambda *a: update(*a) if a[2] < 0.6 else sys.exit(1))
        assert essm("train", *flags)[0] == 1
    status, output, _ = essm("train", "--resume", "--algorithm", "gradient")
    assert status == 0
    assert "oracle" in output
    run = tmp_path / "runs/paper-gradient"
    record = json.loads((run / "run.json").read_text())
    assert {"jax", "optax"} <= record["versions"].keys()
    assert list((run / "tensorboard").iterdir())

    settings = Settings(**record["settings"])
    unbroken = trainer.train(settings, essm_env.load_scenario("paper"), tmp_path / "unbroken")
    assert np.loadtxt(run / "curve.csv", delimiter=",", skiprows=1) == approx(np.array(unbroken))

    env = make(episode_days=14)  # which has ten households
    ours, rule = (cost(episode(env, make_policy(name, env))) for name in (run, "greedy"))
    assert ours < rule
    code = (
        "import sys, gymnasium, essm_env, baselines; env = gymnasium.make('SharedBattery-v0');"
        f"baselines.make_policy({str(run)!r}, env)(env.reset(seed=0)[0]);"
        "sys.exit('jax' in sys.modules or 'torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_stored_run_resumes(root, tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "_VALIDATIONS", 1)
    folder = shutil.copytree(root / "tests/samples/run_v3_gradient", tmp_path / "run")
    before = np.loadtxt(folder / "curve.csv", delimiter=",", skiprows=1).tolist()
    settings = replace(read_settings(folder), steps=9000)
    (steps, _), (more, _) = curve = trainer.train(settings, essm_env.load_scenario("paper"), folder)
    assert list(curve[0]) == before
    assert steps < 9000 <= more


def test_the_trainer_loads_no_torch():
    code = "import sys, agents.gradient.trainer, essm_bench.cli; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--action-mode", "flows"], "names levels"),
        (["--allocation", "builtins:max"], "does not have allocation='max'"),
    ],
)
def test_what_it_cannot_train_is_refused_before_a_folder_is_made(essm, tmp_path, flags, cause):
    status, _, errors = essm("train", "--algorithm", "gradient", *flags)
    assert (status, cause in errors) == (2, True)
    assert not (tmp_path / "runs").exists()

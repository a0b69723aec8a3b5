"""Stored policies still play, and stored runs resume. Add to these pins; never change one.

Those that need JAX are in tests/integration/functional.
"""

import shutil

import numpy as np
import pytest
from helpers import SAMPLES, cost, episode, make, zigzag_market
from pytest import approx

from agents.run import read_settings
from baselines import make_policy
from essm_env import load_scenario
from essm_env.files import read_arrays


def test_a_stored_policy_plays():
    env = make(episode_days=7)
    assert cost(episode(env, make_policy(SAMPLES / "run_v1", env))) == approx(2299.9442)


def test_a_stored_run_resumes(essm, tmp_path):
    pytest.importorskip("stable_baselines3")
    run = shutil.copytree(SAMPLES / "run_v1", tmp_path / "run")
    before = read_arrays(run / "checkpoint.npz", 1)[0]["curve"]
    assert essm("train", "--resume", "--out", run, "--steps", 9000)[0] == 0
    after = np.loadtxt(run / "curve.csv", delimiter=",", skiprows=1).tolist()
    assert after[: len(before)] == before
    assert after[-1][0] >= 9000


def test_a_stored_fitted_run_plays_and_resumes(essm, tmp_path):
    run, street = tmp_path / "run", SAMPLES / "scenario_v1"
    shutil.copytree(SAMPLES / "run_v2", run)
    shutil.copytree(street, tmp_path / "scenario_v1")
    env = make(scenario=street / "community.toml", split="test")
    assert cost(episode(env, make_policy(run, env))) == approx(8.963836)
    before = read_arrays(run / "checkpoint.npz", 1)[0]["curve"]
    assert essm("train", "--resume", "--out", run, "--steps", 15_000)[0] == 0
    after = np.loadtxt(run / "curve.csv", delimiter=",", skiprows=1).tolist()
    assert after[: len(before)] == before
    assert after[-1][0] >= 15_000


def test_a_stored_run_that_started_from_pretrained_plays_and_opens():
    env = make(scenario=SAMPLES / "scenario_v1/community.toml", split="test")
    played = episode(env, make_policy(SAMPLES / "run_v4", env))
    assert cost(played) == approx(7.81718, rel=1e-4)
    assert read_settings(SAMPLES / "run_v4").from_ == "pretrained"


def test_a_stored_run_with_tanks_plays_and_opens():
    settings = read_settings(SAMPLES / "run_v5")
    env = make(scenario=settings.applied_to(load_scenario("paper")), episode_days=7)
    assert cost(episode(env, make_policy(SAMPLES / "run_v5", env))) == approx(2500.947, rel=1e-4)
    assert settings.tank_share == 0.5


def test_a_stored_policy_by_gradient_plays():
    env = make(episode_days=7)
    assert cost(episode(env, make_policy(SAMPLES / "run_v3_gradient", env))) == approx(2246.2063)


@pytest.mark.parametrize(("inputs", "pinned"), [(1, -98.61828), (2, -100.70481)])
def test_a_stored_policy_on_moving_prices_plays(inputs, pinned):
    env = make(scenario=zigzag_market(), split="test")
    policy = make_policy(SAMPLES / f"fitted_moving_prices_{inputs}/policy.npz", env)
    assert cost(episode(env, policy)) == approx(pinned, rel=1e-4)

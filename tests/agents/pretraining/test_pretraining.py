import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, episode, make
from numpy.testing import assert_allclose, assert_equal

from agents.fitted import trainer as fitted
from agents.fitted.described import Course, blank_recording, slots_ahead, write_episode
from agents.pretraining import trainer
from agents.pretraining.chance import Chance
from agents.pretraining.communities import community, made_up_episode, slot_minutes
from agents.settings import Settings
from baselines import make_policy
from baselines.players.pretrained.inputs import Described
from baselines.players.pretrained.trained_range import outside_its_range
from baselines.players.saved import load_policy, shipped
from essm_env import load_scenario
from essm_env.config import Config


@pytest.mark.parametrize("seed", range(16))
def test_it_is_trained_on_what_it_sees_in_play(seed):
    generator = np.random.default_rng(seed)
    chance = Chance(generator, 11, slot_minutes(generator))
    scenario, day = community(chance, np.where(chance.day < 8, "train", "test")), chance.slots_a_day
    env = make(scenario=scenario, split="test")
    policy, (obs, _), curves = make_policy("pretrained", env), env.reset(seed=0), []
    for _ in range(day):
        obs = env.step(policy(obs))[0]
        curves.append(policy.worth[0])

    config, data = Config(scenario=scenario, split="all"), blank_recording(1, 3 * day)
    window = config.inputs(np.zeros(1, np.uint64), 0, chance.slots + slots_ahead(config))
    write_episode(data, 0, config, Course(window.homes[:, 0], window.grid[:, 0], 8 * day, True))
    recorded = load_policy(shipped("pretrained", ""))(Described(data.features, *data.rough_plans))
    assert_allclose(np.array(curves) / config.typical.price, recorded[:day], rtol=0.01, atol=0.005)
    assert not recorded[-1].any()  # What is left at the end is worth nothing.


def test_made_up_communities_fill_the_range_that_is_stated():
    generator = np.random.default_rng(0)
    configs = [made_up_episode(generator, 24)[0] for _ in range(120)]
    assert not [note for config in configs for note in outside_its_range("it", config)]
    assert {config.scenario.slot_minutes for config in configs} >= {5, 15, 30, 60}
    assert set().union(*(config.features for config in configs)) == {
        *("outages", "limits", "timetable", "day_ahead", "day_ahead_exports"),
        *("shared_meter", "selling", "solar_only"),
    }


def test_a_seed_repeats_a_run():
    first, again, other = (trainer.pretrain(8, seed, "", lambda done: None) for seed in (0, 0, 1))
    assert_equal(first.layers, again.layers)
    assert first.layers[-1][0].any()
    assert not np.array_equal(first.layers[-1][0], other.layers[-1][0])


def test_the_command_writes_a_policy_and_replaces_none(essm, tmp_path):
    assert essm("pretrain", "--updates", 4)[0] == 0
    env = make(episode_days=1)
    assert episode(env, make_policy(tmp_path / "pretrained.npz", env))["soc"].max() > 20
    status, _, error = essm("pretrain", "--updates", 4)
    assert (status, "add --overwrite" in error) == (2, True)


@pytest.mark.slow
def test_fitted_starts_from_it_and_keeps_it_unless_training_is_better(essm, tmp_path):
    street = ("--scenario", ROOT / "tests/samples/scenario_v1/community.toml")
    start = ("train", "--algorithm", "fitted", "--from", "pretrained", *street, "--out", "run")
    assert essm(*start, "--steps", 0)[0] == 0
    env = make(scenario=street[1], split="test")
    ours, start = (
        episode(env, make_policy(name, env)) for name in (tmp_path / "run", "pretrained")
    )
    assert_allclose(ours["soc"], start["soc"], atol=0.01)

    assert essm("train", "--resume", "--out", "run", "--steps", 10_000)[0] == 0
    steps, costs = np.loadtxt(tmp_path / "run/curve.csv", delimiter=",", skiprows=1).T
    assert (steps[0], len(steps), len(set(costs)) > 1) == (0, 6, True)
    assert "--from pretrained" in json.loads((tmp_path / "run/run.json").read_text())["command"]
    assert "--from is for --algorithm fitted" in essm("train", "--from", "pretrained")[2]


@pytest.mark.slow
def test_a_run_from_the_first_edition_goes_on_with_that_edition(tmp_path, monkeypatch):
    scenario = load_scenario(ROOT / "tests/samples/scenario_v1/community.toml")
    settings = Settings(algorithm="fitted", from_="pretrained", steps=2_000)
    with monkeypatch.context() as earlier:
        earlier.setattr(fitted, "shipped", lambda *_: ROOT / "tests/samples/run_v4/policy.npz")
        first = fitted.train(settings, scenario, tmp_path)[0][1]
    last = fitted.train(replace(settings, steps=4_000), scenario, tmp_path)[-1]
    assert last == (4_096, pytest.approx(first, rel=0.002))
    assert load_policy(tmp_path / "policy.npz").edition == 1

import json
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from helpers import cost, episode, make
from pytest import approx

import essm_env
from baselines import make_policy
from baselines.players.saved import SHIPPED, load_policy
from essm_env import InputError


def score(name, **options):
    env = make(**options)
    return cost(episode(env, make_policy(name, env)))


def test_shipped_policies_are_small_and_name_their_command():
    files = sorted(SHIPPED.glob("*.npz"))
    assert len(files) == 14
    for path in files:
        assert path.stat().st_size < 500_000
        assert load_policy(path).command.startswith(("essm train", "essm pretrain"))


def test_the_trainers_names_stand_for_them_unless_a_run_is_called_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    one, many = (score(name, episode_days=2) for name in ("learned", "learned-marl"))
    assert [score(name, episode_days=2) for name in ("ppo", "ippo")] == [one, many]
    (tmp_path / "ppo").mkdir()
    load_policy(SHIPPED / "learned-marl-paper.npz").save(tmp_path / "ppo/policy.npz")
    assert score("ppo", episode_days=2) == many != one


@pytest.mark.slow
@pytest.mark.parametrize("name", ["learned", "learned-marl", "fitted"])
def test_they_beat_the_papers_controller(name, fontana):
    assert score(name) < 0.99 * score("credit")
    options = {"scenario": fontana, "split": "test"}
    assert score(name, **options) < 0.85 * score("credit", **options)


@pytest.mark.parametrize("households", [13, 5])
def test_on_the_street_those_trained_by_gradient_beat_the_rule(households, day_ahead):
    options = {"scenario": "street", "split": "validation", "episode_days": 14}
    one, many, rule = (
        score(name, n_households=households, **options)
        for name in ("gradient", "gradient-marl", "cheapest-hours")
    )
    assert max(one, many) < 0.97 * rule


def test_households_trained_by_gradient_need_only_their_own_observations(day_ahead):
    options = {"scenario": "street", "episode_days": 2, "n_households": 3}
    env, total = essm_env.parallel_env(**options), 0.0
    policy, (obs, _) = make_policy("gradient-marl", env), env.reset(seed=0)
    while env.agents:
        obs, rewards, *_ = env.step({agent: policy({agent: obs[agent]})[agent] for agent in obs})
        total -= sum(rewards.values())
    assert total == approx(score("gradient-marl", **options), rel=1e-4)


@pytest.mark.slow
def test_on_volatile_it_beats_tuned():
    assert score("learned", scenario="volatile") < score("tuned", scenario="volatile")


def test_a_value_policy_plays_alike_in_both_action_modes():
    assert score("learned", action_mode="value") == approx(score("learned"), rel=1e-5)


@pytest.mark.parametrize("households", [1, 37])
def test_a_household_policy_uses_its_own_observation_in_a_community_of_any_size(households):
    env = essm_env.parallel_env(action_mode="value", n_households=households)
    policy, (obs, _) = make_policy("learned-marl", env), env.reset(seed=0)
    for _ in range(12):
        together = policy(obs)
        for agent in obs:
            assert policy({agent: obs[agent]})[agent] == approx(together[agent], abs=1e-6)
        obs = env.step(together)[0]


def test_playing_one_needs_no_torch():
    code = (
        "import sys, essm_bench; essm_bench.compare(['learned'], episode_days=1, oracle=False)\n"
        "print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def with_header(arrays, **entries):
    return arrays | {"header": np.array(json.dumps(json.loads(str(arrays["header"])) | entries))}


def with_outputs(arrays, count):
    return arrays | {"weights_2": np.zeros((64, count)), "biases_2": np.zeros(count)}


def test_a_huge_declared_array_is_refused(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "policy.npz", "w") as archive,
        archive.open("a.npy", "w") as file,
    ):
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="damaged"):
        make_policy(tmp_path, make())


def test_a_policy_plays_alike_after_its_scenarios_scales_have_moved(tmp_path):
    """As they do when a gap in the data is filled in another way."""
    network = load_policy(SHIPPED / "learned-paper.npz")
    (weights, biases), *middle, (last, last_biases) = network.layers
    energy, price, *others = network.scales
    factors = [1.1 if "mean" in n else 0.9 if "price" in n else 1 for n in network.inputs]
    layers = [(weights / np.c_[factors], biases), *middle, (0.9 * last, 0.9 * last_biases - 0.1)]
    moved = replace(network, scales=[1.1 * energy, 0.9 * price, *others], layers=layers)
    moved.save(tmp_path / "policy.npz")
    assert score(tmp_path, episode_days=7) == approx(score("learned", episode_days=7), rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays: arrays | {"weights_0": np.array([print], object)}, "plain arrays"),
        (lambda arrays: arrays | {"weights_1": arrays["weights_1"][1:]}, "damaged"),
        (lambda arrays: arrays | {"biases_0": arrays["biases_0"] * np.nan}, "damaged"),
        (lambda arrays: arrays | {"header": np.array('{"format_version": 5}')}, "Upgrade"),
        (lambda arrays: with_outputs(arrays, 0), "it has 0 outputs"),
        (lambda arrays: with_outputs(arrays, 3), "it has 3 outputs"),
        (lambda arrays: with_header(arrays, action_mode="prices"), "action_mode is 'prices'"),
        (lambda arrays: with_header(arrays, scales=[1, 2]), "scales are not 6"),
        (lambda arrays: with_header(arrays, scales="abcdef"), "scales are not 6"),
        (lambda arrays: with_header(arrays, activations=[]), "no layers"),
        (lambda arrays: with_header(arrays, inputs=[[]] * 10), "wrong type"),
        (lambda arrays: arrays | {"header": np.array("[" * 100_000)}, "damaged"),
        (
            lambda arrays: arrays | {"header": np.char.replace(arrays["header"], "soc", "sock")},
            "reads 'sock'",
        ),
    ],
)
def test_a_wrong_file_is_refused_with_the_reason(change, message, tmp_path):
    np.savez(tmp_path / "policy.npz", **change(dict(np.load(SHIPPED / "learned-paper.npz"))))
    with pytest.raises(InputError, match=message):
        make_policy(tmp_path, make())

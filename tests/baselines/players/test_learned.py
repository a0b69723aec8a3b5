import subprocess
import sys

import numpy as np
import pytest
from helpers import cost, episode, make
from pytest import approx

import essm_env
from baselines import make_policy
from baselines.players.learned import SHIPPED
from baselines.players.network import Network
from essm_env import InputError


def score(name, **options):
    env = make(**options)
    return cost(episode(env, make_policy(name, env)))


def test_shipped_policies_are_small_and_name_their_command():
    files = sorted(SHIPPED.glob("*.npz"))
    assert len(files) == 5
    for path in files:
        assert path.stat().st_size < 500_000
        assert Network.load(path).command.startswith("essm train")


@pytest.mark.parametrize("name", ["learned", "learned-marl"])
def test_they_beat_the_papers_controller(name, fontana):
    assert score(name) < 0.99 * score("credit")
    options = {"scenario": fontana, "split": "test"}
    assert score(name, **options) < 0.85 * score("credit", **options)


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


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays: arrays | {"weights_0": np.array([print], object)}, "plain arrays"),
        (lambda arrays: arrays | {"weights_1": arrays["weights_1"][1:]}, "damaged"),
        (lambda arrays: arrays | {"biases_0": arrays["biases_0"] * np.nan}, "damaged"),
        (lambda arrays: arrays | {"header": np.array('{"format_version": 2}')}, "Upgrade"),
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

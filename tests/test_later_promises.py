"""Pins of what was added after 0.3.0. Those that need JAX are in tests/integration/functional."""

import pytest
from helpers import ROOT, cost, episode, make, zigzag_market
from pytest import approx

from baselines import make_policy
from essm_bench.cli import _app

SAMPLES = ROOT / "tests/samples"


def test_the_flags_of_pretrain():
    arguments = _app["pretrain"].assemble_argument_collection()
    flags = [flag for argument in arguments for flag in argument.names if flag.startswith("--")]
    pinned = (SAMPLES / "flags_of_pretrain_0.4.txt").read_text().splitlines()
    assert sorted(f"essm pretrain {flag}" for flag in flags) == pinned


def test_a_stored_policy_by_gradient_plays():
    env = make(episode_days=7)
    assert cost(episode(env, make_policy(SAMPLES / "run_v3_gradient", env))) == approx(2246.2063)


@pytest.mark.parametrize(("inputs", "pinned"), [(1, -98.61828), (2, -100.70481)])
def test_a_stored_policy_on_moving_prices_plays(inputs, pinned):
    env = make(scenario=zigzag_market(), split="test")
    policy = make_policy(SAMPLES / f"fitted_moving_prices_{inputs}/policy.npz", env)
    assert cost(episode(env, policy)) == approx(pinned, rel=1e-4)

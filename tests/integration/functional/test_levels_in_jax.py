"""Levels and signals in the functional model, against the native interfaces."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import random_options, rough
from pytest import approx
from side_by_side import assert_the_same, first, random_actions, rollout

import essm_env
from agents.gradient.learner import Learner
from agents.gradient.rollout import Rollout
from essm_env import Cars, Metering, functional, hot_water_tank
from essm_env.config import Config
from essm_env.functional import jaxmarl_env

BOTH = {"action_mode": "levels", "observation": "signals"}
# Credits would let rounding move energy between households.
STREET = {
    "scenario": rough(
        published="day-ahead",
        metering=Metering(True),
        cars=Cars(),
        devices=[hot_water_tank()],
    ),
    "allocation": "proportional",
    "split": "all",
}


@pytest.mark.parametrize("seed", range(4))
def test_both_models_hold_levels_alike(seed):
    """The native model reads them off an observation in single precision."""
    options = random_options(seed) | {"allocation": "proportional", "settlement": "none"}
    options |= {"forecast": None, "forecast_hours": 6, "forecast_noise": 0.1}
    with jax.enable_x64():
        assert_the_same(options | BOTH, seed, 1e-3)


def test_copies_on_the_last_axis_play_as_single_ones():
    model, play = functional.make(scenario=rough(), **BOTH), jax.jit(rollout, static_argnums=0)
    inputs, actions = model.inputs([0, 1]), random_actions(model, 0)
    last = jax.tree.map(lambda series: jnp.moveaxis(series, 0, -1), inputs)
    both = play(model, last, np.stack([actions, -actions], axis=-1))[1]
    alone = play(model, first(inputs), actions)[1]
    for key in ("obs", "reward"):
        np.testing.assert_allclose(both[key][..., 0], alone[key], atol=1e-3)


def test_households_in_jaxmarl_play_as_in_pettingzoo():
    env, zoo = jaxmarl_env.make([4], **STREET, **BOTH), essm_env.parallel_env(**STREET, **BOTH)
    key, generator = jax.random.key(0), np.random.default_rng(0)
    (obs, state), (expected, _) = env.reset(key), zoo.reset(seed=4)
    for _ in range(30):
        actions = {agent: generator.uniform(-0.5, 0.5, len(zoo.action_names)) for agent in obs}
        obs, state, rewards, *_ = env.step(key, state, actions)
        expected, own, *_ = zoo.step(actions)
        for agent in zoo.agents:
            assert np.asarray(obs[agent]) == approx(expected[agent], abs=1e-3)
            assert float(rewards[agent]) == approx(own[agent], abs=1e-3)
    assert np.asarray(env.world_state(state)) == approx(zoo.state(), abs=1e-3)


def test_the_gradient_trainer_plays_the_public_model():
    config, model = Config(**STREET), functional.make(**STREET, **BOTH)
    inputs = model.inputs([3])
    network = Learner(Rollout(config, False), inputs, np.random.default_rng(0)).export("")
    layers, one = [(5 * weights, biases) for weights, biases in network.layers], first(inputs)
    places = np.array([model.observation_names.index(name) for name in network.inputs])

    def step(carried, _):
        state, values = carried[0], carried[1][places]
        for weights, biases in layers[:-1]:
            values = jnp.tanh(values @ weights + biases)
        state, obs, reward, _ = model.step(one, state, values @ layers[-1][0] + layers[-1][1])
        return (state, obs), reward

    rewards = jax.lax.scan(step, model.reset(one), length=model.episode_slots)[1]
    played = jax.jit(Rollout(config, False).play)(layers, inputs)
    assert float(played.cost[0]) == approx(-float(rewards.sum()), 1e-3)

"""Playing the functional model beside the compiled one. Importing this needs JAX."""

import jax
import numpy as np
from helpers import make

from essm_env import functional


def random_actions(model, seed):
    """Some entries are at the ends of the box, and some beyond."""
    shape = model.episode_slots, *model.action_space.shape
    return np.random.default_rng(seed).uniform(-1.5, 1.3, shape).astype(np.float32)


def first(inputs):
    return jax.tree.map(lambda series: series[0], inputs)


def rollout(model, one, actions):
    def step(state, action):
        state, obs, reward, info = model.step(one, state, action)
        return state, {"obs": obs, "reward": reward} | info

    state, obs = model.reset(one)
    return obs, jax.lax.scan(step, state, actions)[1]


def natively(options, seed, actions, start=None):
    env = make(**options)
    obs, _ = env.reset(seed=seed, options=start)
    steps = [env.step(action) for action in actions]
    steps = [{"obs": obs, "reward": reward} | info for obs, reward, _, _, info in steps]
    return obs, {key: np.array([step[key] for step in steps]) for key in steps[0]}


def assert_the_same(options, seed, tolerance, start=None):
    model = functional.make(**options)
    actions = random_actions(model, seed)
    obs, played = jax.jit(rollout, static_argnums=0)(
        model, first(model.inputs([seed], start)), actions
    )
    first_obs, expected = natively(options, seed, actions, start)
    np.testing.assert_allclose(obs, first_obs, 1e-5, 1e-6)
    expected.pop("context", None)  # In JAX that is a part of the state.
    assert played.keys() == expected.keys()
    for key, values in expected.items():
        close = max(tolerance, 1e-5) if key == "obs" else tolerance  # It is float32 in gym.make.
        np.testing.assert_allclose(played[key], values, close, close, err_msg=key)

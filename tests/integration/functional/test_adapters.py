"""gymnax and JaxMARL play what Gymnasium and PettingZoo play, and their examples learn."""

import re

import jax
import numpy as np
import pytest
from helpers import costs, described, episode, example, last_numbers, make

import essm_env
from essm_env import functional

gymnax_env = pytest.importorskip("essm_env.functional.gymnax_env", exc_type=ImportError)
jaxmarl_env = pytest.importorskip("essm_env.functional.jaxmarl_env", exc_type=ImportError)

OPTIONS = {"episode_days": 1, "n_households": 3, "settlement": "market"}
KEY = jax.random.key(0)


def close(found, expected):
    np.testing.assert_allclose(found, expected, 1e-4, 1e-4)


def test_gymnax_plays_the_episode_of_gym_make_and_then_starts_anew():
    from gymnax.wrappers import LogWrapper

    env, params = gymnax_env.make([5], **OPTIONS)
    env, expected = LogWrapper(env), episode(make(**OPTIONS), seed=5)
    obs, state = env.reset(KEY, params)
    for slot, action in enumerate(expected["action"]):
        close(obs, expected["obs"][slot])
        assert env.observation_space(params).contains(obs)
        assert env.action_space(params).contains(action)
        obs, state, reward, terminated, truncated, info = env.step(KEY, state, action, params)
        close(reward, expected["reward"][slot])
        assert (terminated, truncated) == (False, slot == 23)
    close(info["returned_episode_returns"], expected["reward"].sum())
    close(obs, expected["obs"][0])
    assert info["final_observation"][env.model.observation_names.index("elapsed")] > 0


def test_keys_pick_among_the_pool_which_can_be_replaced():
    env, params = gymnax_env.make([1, 2], **OPTIONS)
    reset = jax.vmap(env.reset, (0, None))
    for seeds in ([1, 2], [3, 4]):
        obs, _ = reset(jax.random.split(KEY, 20), params.replace(inputs=env.model.inputs(seeds)))
        firsts = [make(**OPTIONS).reset(seed=seed)[0] for seed in seeds]
        close(np.unique(obs, axis=0), np.unique(firsts, axis=0))


def test_gymnax_keeps_gradients_through_a_step_only_if_asked():
    env, params = gymnax_env.make([0], **OPTIONS)
    state, soc = env.reset(KEY, params)[1], env.model.observation_names.index("soc")

    def slope(env):
        return jax.grad(lambda a: env.step(KEY, state, a, params)[0][soc])(np.full(9, 0.1)).sum()

    assert slope(env) == 0 < slope(env.with_transition_gradients())


def test_jaxmarl_plays_the_episode_of_pettingzoo():
    from jaxmarl.wrappers.baselines import LogWrapper

    zoo = essm_env.parallel_env(team_weight=0.3, **OPTIONS)
    env = LogWrapper(jaxmarl_env.make([5], team_weight=0.3, **OPTIONS))
    (expected, _), (obs, state) = zoo.reset(seed=5), env.reset(KEY)
    assert env.agents == zoo.agents
    for key in jax.random.split(KEY, 24):
        close(env.world_state(state.env_state), zoo.state())
        jax.tree.map(close, obs, expected)
        keys = dict(zip(env.agents, jax.random.split(key, 3), strict=True))
        actions = {agent: env.action_space(agent).sample(keys[agent]) for agent in env.agents}
        obs, state, rewards, dones, info = env.step(key, state, actions)
        expected, own_rewards, _, truncated, _ = zoo.step(jax.device_get(actions))
        jax.tree.map(close, rewards, own_rewards)
        assert dones == truncated | {"__all__": not zoo.agents}
        assert {values.shape for values in info.values()} == {(3,)}
    assert state.env_state.step == 0


def test_the_public_names_are_those_that_were_released(root):
    names = {
        line
        for module in (functional, gymnax_env, jaxmarl_env)
        for name in module.__all__
        for line in described(f"{module.__name__}.{name}", getattr(module, name))
    }
    pins = (path.read_text().splitlines() for path in root.glob("tests/samples/functional_*.txt"))
    assert sorted(names) == sorted(name for names in pins for name in names)


def test_the_manuals_snippets_run(root):
    snippets = re.findall(r"^```python\n(.*?)^```", (root / "docs/jax.md").read_text(), re.M | re.S)
    assert len(snippets) == 7
    for code in snippets:
        exec(code, {})


def test_the_gymnax_example_learns():
    cost = costs(example("gymnax_ppo.py", 200_000))
    assert cost["ppo"] < cost["greedy"]


def test_the_jaxmarl_example_learns():
    cost = costs(example("jaxmarl_ippo.py", 60_000))
    assert cost["ippo"] < cost["greedy"]


def test_the_example_learns_a_size_with_its_policy():
    said = example("learn_a_size.py", 150)
    sizes, cost = re.findall(r"([\d.]+) kWh", said), last_numbers(said, "costs")
    assert 20 < float(sizes[-1]) < 0.8 * float(sizes[0])
    assert cost[-1] < 0.95 * cost[0]


def test_the_adapters_draw_a_familys_context():
    options = {"episode_days": 1, "vary": {"capacity_kwh": (20, 300)}, "action_mode": "value"}
    env, params = gymnax_env.make([0], **options)
    native, key = make(**options), jax.random.key(0)
    native.reset(seed=0)
    obs, *_ = env.step(key, env.reset(key, params)[1], np.float32([0.3]), params)
    np.testing.assert_allclose(obs, native.step(np.float32([0.3]))[0], 1e-4, 1e-5)
    households = jaxmarl_env.make([0], **options)
    actions = dict.fromkeys(households.agents, np.float32([0.3]))
    seen, *_ = households.step(key, households.reset(key)[1], actions)
    assert seen["household_3"][-1] == obs[-1]


def test_gymnax_refuses_a_pool_of_shorter_episodes():
    env, params = gymnax_env.make([0], episode_days=7)
    short = params.replace(inputs=functional.make(episode_days=1).inputs([0]))
    state = env.reset(KEY, params)[1]
    for call in (lambda: env.reset(KEY, short), lambda: env.step(KEY, state, np.zeros(30), short)):
        with pytest.raises(essm_env.InputError, match="other options"):
            call()


def test_gymnax_has_a_space_for_its_state():
    env, params = gymnax_env.make([0, 1], **OPTIONS)
    state = env.step(KEY, env.reset(KEY, params)[1], np.zeros(9), params)[1]
    assert env.state_space(params).contains(state)
    assert not env.state_space(params).contains(state.replace(episode=2))


def test_in_double_precision_both_keep_to_their_spaces_and_can_be_logged():
    from gymnax.wrappers import LogWrapper

    with jax.enable_x64():
        env, params = gymnax_env.make([5], **OPTIONS)
        env = LogWrapper(env)

        def step(carried, key):
            return env.step(key, carried[1], np.zeros(9), params)[:2], None

        (obs, state), _ = jax.lax.scan(step, env.reset(KEY, params), jax.random.split(KEY, 24))
        assert obs.dtype == env.observation_space(params).dtype
        assert state.returned_episode_lengths == 24

        households = jaxmarl_env.make([5], **OPTIONS)
        seen, state = households.reset(KEY)
        assert seen["household_0"].dtype == households.observation_space("household_0").dtype
        assert state.replace(step=3).step == 3

import numpy as np
import pytest
from helpers import episode, make
from numpy.testing import assert_allclose, assert_equal

import essm_env

vec_env = pytest.importorskip("agents.vec_env")


def test_a_truncation_hands_over_the_last_observation_for_bootstrapping():
    single = make(episode_days=1)
    played = episode(single, seed=6)
    last = single.unwrapped.world.observe()[0]
    envs = vec_env.BatteryVecEnv(2, episode_days=1)
    envs.seed(5)
    assert_equal(envs.reset()[1], played["obs"][0])
    for action in played["action"]:
        obs, _, dones, infos = envs.step(np.stack([action, action]))
    assert dones.all()
    assert infos[1]["TimeLimit.truncated"]
    assert_equal(infos[1]["terminal_observation"], last)
    assert_allclose(infos[1]["episode"]["r"], played["reward"].sum())
    assert_equal(obs[1], single.reset()[0])


@pytest.mark.parametrize("mode", ["flows", "value"])
@pytest.mark.parametrize("team_weight", [0, 0.4, 1])
def test_the_fast_path_is_the_pettingzoo_environment(mode, team_weight):
    options = {
        "action_mode": mode,
        "team_weight": team_weight,
        "episode_days": 1,
        "reward": "saving",
    }
    fast, zoo = (
        vec_env.HouseholdVecEnv(3, with_state=True, **options),
        essm_env.parallel_env(**options),
    )
    fast.seed(4)
    obs, (observations, _), generator = fast.reset(), zoo.reset(seed=5), np.random.default_rng(0)

    def with_state(observations):
        return [np.r_[own, zoo.state()] for own in observations.values()]

    for _ in range(30):
        assert_equal(obs[10:20], with_state(observations))
        actions = generator.uniform(-1, 1, (30, *fast.action_space.shape))
        obs, rewards, dones, infos = fast.step(actions)
        observations, own, _, over, _ = zoo.step(dict(zip(zoo.agents, actions[10:20], strict=True)))
        assert_allclose(rewards[10:20], list(own.values()), rtol=1e-6)
        assert dones[10:20].tolist() == list(over.values())
        if not zoo.agents:
            assert_equal(
                [info["terminal_observation"] for info in infos[10:20]], with_state(observations)
            )
            observations, _ = zoo.reset()

"""Other libraries on our environments, and the examples that use them."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, costs, episode, example, last_numbers
from pytest import approx

import essm_env
from baselines import make_policy
from essm_bench import Entry, compare


def test_stable_baselines():
    cost = costs(example("sb3_ppo.py", 10_000))
    assert cost["ppo"] < cost["greedy"]


def test_dqn():
    cost = costs(example("dqn_value.py", 2_000))
    assert cost["dqn"] < cost["no-battery"]


def test_an_own_reward():
    cost = costs(example("own_reward.py", 2_000))
    assert cost["ppo"] < cost["no-battery"]


def test_a_lagrange_multiplier_brings_shedding_to_its_limit():
    output = example("constrained_ppo.py", 30)
    (free, held), cost = last_numbers(output, "mean excess"), costs(output)
    assert free > 0.2
    assert held == approx(0, abs=0.06)
    assert cost["unconstrained"] < 0.97 * cost["oracle"]
    assert cost["constrained"] == approx(cost["oracle"], rel=0.02)


def test_torchrl():
    cost = costs(example("torchrl_mappo.py", 5))
    assert cost["mappo"] < 0.8 * cost["random"]


def test_minari():
    cost = costs(example("minari_dataset.py", 3))
    assert cost["mpc"] < cost["clone"] < 0.7 * cost["random"]


def test_an_environment_recovered_from_minari_states_its_length(monkeypatch, tmp_path):
    """d3rlpy's loader ends with the `TimeLimit` below. It pins a Gymnasium older than ours."""
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    collector = minari.DataCollector(gym.make(ID, episode_days=2, random_start=True))
    recorded = episode(collector, seed=10_000)
    collector.create_dataset("essm/random-v0", algorithm_name="random", description="two days")

    env = minari.load_dataset("essm/random-v0").recover_environment()
    assert env.spec.max_episode_steps == 48
    limited = gym.wrappers.TimeLimit(env.unwrapped, env.spec.max_episode_steps)
    assert episode(limited, seed=10_000)["reward"].tolist() == recorded["reward"].tolist()


@pytest.mark.parametrize("vary", [{}, {"capacity_kwh": (20, 300)}])
def test_torchrls_own_check_passes_on_every_face(vary):
    from torchrl.envs import GymEnv, GymWrapper, PettingZooWrapper, check_env_specs

    mode = "Disabled" if vary else "SameStep"  # In the latter it would read the nested info.
    vector = gym.make_vec(ID, 2, autoreset_mode=mode, episode_days=1, vary=vary)
    parallel = essm_env.parallel_env(vary=vary)
    zoo = PettingZooWrapper(parallel, categorical_actions=False, return_state=True)
    for env in (GymEnv(ID, vary=vary), GymWrapper(vector), zoo):
        check_env_specs(env)
        assert env.rollout(5).shape[-1] == 5


def test_supersuits_wrappers_are_played_through():
    import supersuit

    def stacked(env):
        return supersuit.frame_stack_v2(env, 2)

    def as_vector(env):
        households = supersuit.pettingzoo_env_to_vec_env_v1(stacked(env))
        return supersuit.concat_vec_envs_v1(households, 1, base_class="stable_baselines3")

    def policy(observations):  # Of two frames, the older is first.
        return {agent: np.sin(obs[:3] * 5) for agent, obs in observations.items()}

    env, true = stacked(essm_env.parallel_env(episode_days=2)), 0
    observations, _ = env.reset(seed=0)
    while env.agents:
        observations, rewards, *_ = env.step(policy(observations))
        true -= sum(rewards.values())
    entries = [Entry(policy, wrap=wrap, households=True) for wrap in (stacked, as_vector)]
    scores = compare(dict(enumerate(entries)), seeds=1, episode_days=2, oracle=False)
    assert [result["total_cost"] for result in scores.results] == approx([true, true])
    with pytest.raises(essm_env.InputError, match="changes the observations or the actions"):
        make_policy("credit", supersuit.delay_observations_v0(essm_env.parallel_env(), 1))


def test_a_notebook_shows_frames_and_a_comparison():
    from jupyter_client.manager import run_kernel

    code = (
        "import gymnasium as gym, essm_env, essm_bench\n"
        "env = gym.make(essm_env.ENV_ID, render_mode='human')\n"
        "env.reset(seed=0); env.step(env.action_space.sample())\n"
        "essm_bench.compare({'<b>': 'credit'}, episode_days=1, oracle=False)"
    )
    shown = {}
    with run_kernel() as client:
        client.execute_interactive(
            code, output_hook=lambda out: shown.update({out["msg_type"]: out["content"]})
        )
    assert "error" not in shown
    assert all(
        "image/png" in shown[kind]["data"] for kind in ("display_data", "update_display_data")
    )
    assert "<td>&lt;b&gt;</td>" in shown["execute_result"]["data"]["text/html"]


def test_supersuit():
    before, after = last_numbers(example("supersuit_ppo.py", 30_000), "saving")
    assert after > before + 500


def test_rllib():
    output = example("rllib_households.py", 6)
    savings = last_numbers(output, "iteration")
    assert costs(output)["rllib"] < costs(output)["random"]
    assert savings[-1] > savings[0] + 200

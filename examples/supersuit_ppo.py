"""One PPO policy shared by all households, through SuperSuit.

Usage: python examples/supersuit_ppo.py [STEPS]
"""

import sys

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import essm_env
from essm_bench import compare

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000

households = supersuit.pettingzoo_env_to_vec_env_v1(essm_env.parallel_env(reward="saving"))
envs = supersuit.concat_vec_envs_v1(households, 4, num_cpus=0, base_class="stable_baselines3")

# SuperSuit 3.11's concatenated environment has no seed(), so PPO(seed=...) fails on it. Seed the
# libraries and the environments yourself. Later resets go on from these seeds.
set_random_seed(10_000)
envs.venv.reset(seed=10_000)
model = PPO("MlpPolicy", envs, n_steps=48, batch_size=480, n_epochs=4, device="cpu")


def saving() -> float:
    """The model has a household's spaces, so each household runs it."""
    scores = compare({"ppo": model, "idle": "no-battery"}, seeds=1, episode_days=7, oracle=False)
    return scores.difference("idle", "ppo").mean


print(f"A week's saving before training: {saving():.0f}")
model.learn(steps)
print(f"A week's saving after training: {saving():.0f}")

"""Stable-Baselines3's PPO, unchanged, scored beside the paper's controller.

Usage: python examples/sb3_ppo.py [STEPS]
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from agents.vec_env import BatteryVecEnv
from essm_bench import compare

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000

envs = BatteryVecEnv(64, action_mode="value", reward="saving", episode_days=14)
model = PPO(
    "MlpPolicy",
    VecNormalize(envs),  # compare finds it, and applies it frozen.
    n_steps=48,
    batch_size=1024,
    n_epochs=4,
    learning_rate=1e-3,
    policy_kwargs={"log_std_init": -1.0},
    seed=10_000,  # Seeds below 1000 are for evaluation.
    device="cpu",
)
model.learn(steps)

scores = compare({"ppo": model, "credit": "credit", "greedy": "greedy"}, oracle=False)
print(scores.summary()[["total_cost", "total_cost_ci"]])

"""DQN on the `value` action cut into levels, scored through the same wrapper.

Usage: python examples/dqn_value.py [STEPS]
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import DQN

import essm_env
from essm_bench import Entry, compare

LEVELS = np.linspace(-0.3, 0.3, 7, dtype=np.float32)  # 0.7 to 1.3 typical prices


def discrete(env: Any) -> Any:
    space = gym.spaces.Discrete(len(LEVELS))
    return gym.wrappers.TransformAction(env, lambda level: LEVELS[[level]], space)


env = gym.make(essm_env.ENV_ID, action_mode="value", reward="saving", episode_days=14)
model = DQN("MlpPolicy", discrete(env), learning_rate=1e-3, target_update_interval=250, seed=10_000)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)

policies = {"dqn": Entry(model, wrap=discrete, action_mode="value"), "credit": "credit"}
scores = compare(policies | {"no-battery": "no-battery"}, episode_days=14, oracle=False)
print(scores.summary()[["total_cost", "total_cost_ci"]])

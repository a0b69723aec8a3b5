"""PPO on a reward of one's own, which punishes peaks. It is scored on cost like any other policy.

Usage: python examples/own_reward.py [STEPS]
"""

import sys
from typing import Any

import gymnasium as gym
from stable_baselines3 import PPO

import essm_env
from essm_bench import compare


class PeakCharge(gym.Wrapper[Any, Any, Any, Any]):
    """Takes 2 off the reward for each kWh that the community imports above 20 in a slot."""

    def step(self, action: Any) -> Any:
        obs, reward, terminated, truncated, info = self.env.step(action)
        imported = (info["grid_to_load"] + info["grid_to_battery"]).sum()
        return obs, (float(reward) - 2 * max(imported - 20, 0)) / 10, terminated, truncated, info


env = PeakCharge(gym.make(essm_env.ENV_ID, action_mode="value", reward="saving", episode_days=14))
model = PPO("MlpPolicy", env, n_steps=512, batch_size=256, learning_rate=2e-3, seed=10_000)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 50_000)

policies = {"ppo": model, "credit": "credit", "no-battery": "no-battery"}
print(compare(policies, episode_days=14, oracle=False).summary()[["total_cost", "peak_import_kw"]])

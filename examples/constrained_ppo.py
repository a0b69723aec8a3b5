"""Constrained RL: PPO learns to keep the limit on shedding, through a Lagrange multiplier.

On average, a household may shed at most the fraction `beta` of its flexible load (equation 6).
With `qos="track"` the environment does not enforce that. It reports each slot's cost instead, as
`info["shed_excess"]`, and the limit is kept if the mean of those costs is at most 0.

PPO maximises the reward less the multiplier times the cost. Between its updates, the multiplier
rises while the limit is broken, and falls towards 0 while it is kept.

Usage: python examples/constrained_ppo.py [ROUNDS]
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper

import essm_env
from essm_bench import compare
from essm_env import Battery, Scenario

# Twenty weeks of one household, which would like to shed far more than a fifth of its flexible
# load. With no battery it has nothing else to decide, so it learns in seconds.
generator, slots = np.random.default_rng(0), 20 * 168
home = Scenario.from_arrays(
    generator.uniform(1, 3, (slots, 1)),
    np.zeros((slots, 1)),
    generator.uniform(0.5, 1.5, slots),
    battery=Battery(0),
    least_share=0.5,
    alpha=1.0,
    beta=0.2,
)
OPTIONS: dict[str, Any] = {"scenario": home, "qos": "track"}
COPIES, SLOTS_A_ROUND = 8, 168


class Lagrangian(VecEnvWrapper):
    """Charges the agent `multiplier` for each unit of `shed_excess`."""

    def __init__(self, envs: VecEnv) -> None:
        super().__init__(envs)
        self.multiplier = 0.0
        self.costs: list[Any] = []

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        obs, rewards, ended, infos = self.venv.step_wait()
        costs = np.array([info["shed_excess"].item() for info in infos])
        self.costs.append(costs)
        return obs, rewards - self.multiplier * costs, ended, infos

    def update_multiplier(self, step_size: float) -> None:
        """One step of dual ascent, on the mean cost since the last one."""
        self.multiplier = max(0.0, self.multiplier + step_size * float(np.mean(self.costs)))
        self.costs.clear()


def training_env() -> Any:
    return gym.make(essm_env.ENV_ID, reward="saving", episode_days=7, **OPTIONS)


def train(rounds: int, step_size: float) -> tuple[PPO, float]:
    envs = Lagrangian(DummyVecEnv([training_env] * COPIES))
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=SLOTS_A_ROUND,
        batch_size=336,
        n_epochs=4,
        gamma=0.0,  # With no battery, an action has no effect on later slots.
        learning_rate=3e-3,
        policy_kwargs={"log_std_init": -1.0},
        seed=10_000,  # Seeds below 1000 are for evaluation.
    )
    for _ in range(rounds):
        model.learn(COPIES * SLOTS_A_ROUND, reset_num_timesteps=False)
        envs.update_multiplier(step_size)
    return model, envs.multiplier


def mean_excess(model: PPO) -> float:
    """The mean `shed_excess` over the validation weeks, which training has not seen."""
    env, costs = gym.make(essm_env.ENV_ID, split="validation", **OPTIONS), []
    (obs, _), over = env.reset(seed=1000), False
    while not over:
        obs, _, _, over, info = env.step(model.predict(obs, deterministic=True)[0])
        costs.append(info["shed_excess"])
    return float(np.mean(costs))


rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 40
models = {}
for name, step_size in (("unconstrained", 0.0), ("constrained", 0.3)):
    models[name], multiplier = train(rounds, step_size)
    print(f"{name}: multiplier {multiplier:.2f}, mean excess {mean_excess(models[name]):+.3f}")

# The oracle keeps the limit, so only a policy that breaks it can cost less.
print(compare(models | {"oracle": "oracle"}, seeds=1, **OPTIONS).summary()[["total_cost"]])

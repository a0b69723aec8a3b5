"""RLlib's PPO with one policy for all households, on a local Ray with two environment runners.

Usage: python examples/rllib_households.py [ITERATIONS]
"""

import sys
from typing import Any

import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

import essm_env
from essm_bench import compare, ray_session


def households(env_config: dict[str, Any]) -> Any:
    return ParallelPettingZooEnv(essm_env.parallel_env(**env_config))


iterations = int(sys.argv[1]) if len(sys.argv) > 1 else 20
# Without random_start, every episode would be a Monday and a Tuesday.
options = {"reward": "saving", "episode_days": 2, "random_start": True}

with ray_session("local", cpus=3):
    register_env("shared_battery", households)
    config = (
        PPOConfig()
        .environment("shared_battery", env_config=options)
        .env_runners(num_env_runners=2)
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
        .rl_module(model_config={"fcnet_hiddens": [64, 64]})
        .training(
            train_batch_size_per_learner=480,
            minibatch_size=480,
            num_epochs=4,
            lr=2e-3,
            gamma=0.9,
            lambda_=0.5,
        )
        .reporting(metrics_num_episodes_for_smoothing=10)
        .debugging(seed=10_000, log_level="ERROR")  # Seeds below 1000 are for evaluation.
    )
    algorithm = config.build_algo()
    for iteration in range(1, iterations + 1):
        saving = algorithm.train()["env_runners"]["episode_return_mean"]
        print(f"iteration {iteration}: the community's saving in two days is {saving:.0f}")
    module = algorithm.get_module("shared")
    algorithm.stop()


def mean_action(obs: Any) -> Any:
    outputs = module.forward_inference({"obs": torch.tensor(obs[None])})
    return outputs["action_dist_inputs"][0, :3]  # RLlib's box is ours, so it needs no scaling.


team = {f"household_{i}": mean_action for i in range(10)}
scores = compare({"rllib": team, "random": "random"}, episode_days=2, oracle=False)
print(scores.summary()[["total_cost", "total_cost_ci"]])

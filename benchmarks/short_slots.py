"""How the time of `mpc` grows with the slots in a day, on five homes under spot prices."""

import time

import gymnasium as gym
import numpy as np

import essm_env
from baselines import make_policy
from essm_bench.terminal import print_table
from essm_env import Battery, Scenario

DAYS, HOMES = 28, 5


def community(minutes: int) -> Scenario:
    """The hours of one generated episode, each cut into slots with some noise of their own."""
    env = gym.make(essm_env.ENV_ID, scenario="volatile", n_households=HOMES, episode_days=DAYS)
    env.reset(seed=10_000)
    hours = [env.step(env.action_space.sample())[4] for _ in range(24 * DAYS)]
    parts, generator = 60 // minutes, np.random.default_rng(0)
    load, solar, price = (
        (slots := np.repeat([hour[key] for hour in hours], parts, axis=0))
        * generator.uniform(0.8, 1.2, slots.shape)
        for key in ("demand_max", "pv", "price")
    )
    return Scenario.from_arrays(
        load / parts,
        solar / parts,
        price + 0.1,
        slot_minutes=minutes,
        battery=Battery(45),
        splits=["train"] * len(price),
    )


def play(minutes: int) -> tuple[float, float]:
    """The processor time of an episode, and its cost."""
    env = gym.make(essm_env.ENV_ID, scenario=community(minutes), split="all")
    policy, (obs, _), cost, over = make_policy("mpc", env), env.reset(seed=0), 0.0, False
    policy(obs)  # This loads the kernels.
    began = time.process_time()
    while not over:
        obs, reward, _, over, _ = env.step(policy(obs))
        cost -= float(reward)
    return time.process_time() - began, cost


if __name__ == "__main__":
    played = {minutes: play(minutes) for minutes in (60, 30, 15, 5)}
    print_table(
        ["minutes a slot", "seconds", "against hourly", "cost"],
        [
            (str(minutes), f"{seconds:.2f}", f"{seconds / played[60][0]:.1f}", f"{cost:.3f}")
            for minutes, (seconds, cost) in played.items()
        ],
    )

"""Independent PPO on the JaxMARL environment: one network, which each household runs by itself.

Usage: python examples/jaxmarl_ippo.py [STEPS]

It needs the extra `jax`, and JaxMARL. The learner is that of gymnax_ppo.py.
"""

import sys
from typing import Any

import jax.numpy as jnp
from gymnax_ppo import OPTIONS, Array, ppo

from essm_bench import Entry, compare
from essm_env.functional import jaxmarl_env

env = jaxmarl_env.make(team_weight=1.0, **OPTIONS)


def stacked(by_agent: dict[str, Array]) -> Array:
    return jnp.stack([by_agent[agent] for agent in env.agents])


def reset(key: Array) -> tuple[Array, Any]:
    obs, state = env.reset(key)
    return stacked(obs), state


def step(key: Array, state: Any, actions: Array) -> tuple[Any, ...]:
    by_agent = dict(zip(env.agents, actions, strict=True))
    obs, state, rewards, dones, _ = env.step(key, state, by_agent)
    # JaxMARL does not show an episode's last observation, so the next one's first stands in.
    return stacked(obs), state, stacked(rewards), stacked(dones), stacked(obs)


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000
network = ppo(reset, step, env.action_space("household_0").shape[0], steps)


def policy(obs: dict[str, Array]) -> dict[str, Array]:
    return dict(zip(env.agents, network(stacked(obs)), strict=True))


rivals = {name: name for name in ("no-battery", "greedy", "credit")}
scores = compare({"ippo": Entry(policy, households=True)} | rivals, episode_days=7, oracle=False)
print(scores.summary()[["total_cost", "total_cost_ci"]])

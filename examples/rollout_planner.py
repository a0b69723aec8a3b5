"""A rollout planner, which tries each action in futures that the environment imagines.

`env.unwrapped.imagine(seed)` is a copy in the present state, in which all that is not yet known is
drawn anew. `copy.deepcopy(env)` would hold the true future instead, and `compare` would mark the
result with `saw_future`.

Usage: python examples/rollout_planner.py [DAYS]
"""

import sys
from typing import Any

import numpy as np

from essm_bench import Entry, compare

# The `value` action a says that a stored kWh is worth 1 + a typical prices.
CANDIDATES = np.array([[0.0], [-0.5], [0.5]], np.float32)
USUAL = CANDIDATES[0]  # It comes first, so that it wins a tie.
FUTURES, HORIZON_SLOTS = 2, 24


def usual(obs: Any) -> Any:
    """The simple rule that the planner improves on."""
    return USUAL


class Rollout:
    """Its first parameter is named `env`, so `compare` hands it the environment being played."""

    def __init__(self, env: Any) -> None:
        self.env = env.unwrapped
        self.generator = np.random.default_rng(0)

    def __call__(self, obs: Any) -> Any:
        # All candidates meet the same futures, so that luck does not decide between them.
        seeds = self.generator.integers(2**31, size=FUTURES).tolist()
        return max(CANDIDATES, key=lambda first: sum(self.reward(first, seed) for seed in seeds))

    def reward(self, first: Any, seed: int) -> float:
        """What one future pays for this action now, and the simple rule after it."""
        future, action, total = self.env.imagine(seed), first, 0.0
        for _ in range(HORIZON_SLOTS):
            obs, reward, _, over, _ = future.step(action)
            action, total = usual(obs), total + reward
            if over:
                break
        return total


days = int(sys.argv[1]) if len(sys.argv) > 1 else 7
policies = {
    "rollout": Entry(Rollout, action_mode="value"),
    "usual": Entry(usual, action_mode="value"),
    "mpc": "mpc",
}
scores = compare(policies, scenario="volatile", seeds=3, episode_days=days, oracle=False)
print(scores.summary()[["total_cost", "saw_future"]])

"""Two learning households among eight that follow the paper's controller, in a PettingZoo loop.

Each learner is a bandit that finds, week by week, how much of its flexible load to shed.
"""

import numpy as np

import essm_env
from baselines import make_policy

SHED_ACTIONS = np.array([-1.0, -0.8, -0.4, 0.4])

env = essm_env.parallel_env(reward="saving", episode_days=7)
neighbours = make_policy("credit", env)
returns: dict[str, list[list[float]]] = {
    agent: [[] for _ in SHED_ACTIONS] for agent in env.possible_agents[:2]
}

for week in range(24):
    arms = {
        agent: week if week < len(tried) else int(np.argmax([np.mean(arm) for arm in tried]))
        for agent, tried in returns.items()
    }
    totals = dict.fromkeys(returns, 0.0)
    observations, _ = env.reset(seed=10_000 + week)
    while env.agents:
        actions = neighbours({a: obs for a, obs in observations.items() if a not in returns})
        for agent, arm in arms.items():  # Offer all spare solar, and draw whatever is granted.
            actions[agent] = np.array([SHED_ACTIONS[arm], 1, -1], np.float32)
        observations, rewards, terminations, truncations, infos = env.step(actions)
        for agent in totals:
            totals[agent] += rewards[agent]
    for agent, arm in arms.items():
        returns[agent][arm].append(totals[agent])

for agent, arm in arms.items():
    shed, saving = (SHED_ACTIONS[arm] + 1) / 2, np.mean(returns[agent][arm])
    print(f"{agent} sheds {shed:.0%} of its flexible load, and saves {saving:.0f} a week")

"""Records `mpc` as a Minari data set, and clones it offline with a torch module.

Usage: python examples/minari_dataset.py [EPISODES]
"""

import os
import sys
import tempfile

import gymnasium as gym
import minari
import numpy as np
import torch

import essm_env
from baselines import make_policy
from essm_bench import compare

episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 20
folder = tempfile.TemporaryDirectory()  # Leave these two lines out to keep the data set.
os.environ["MINARI_DATASETS_PATH"] = folder.name

env = minari.DataCollector(gym.make(essm_env.ENV_ID, episode_days=14), record_infos=True)
teacher = make_policy("mpc", env)
for seed in range(10_000, 10_000 + episodes):  # Seeds below 1000 are for evaluation.
    (obs, _), over = env.reset(seed=seed), False
    while not over:
        obs, _, _, over, _ = env.step(teacher(obs))
env.create_dataset("essm/mpc-v0", algorithm_name="mpc", description="mpc on paper")

recorded = list(minari.load_dataset("essm/mpc-v0").iterate_episodes())
print("bills of the first episode:", recorded[0].infos["bill"].sum().round())
seen = torch.tensor(np.concatenate([episode.observations[:-1] for episode in recorded]))
done = torch.tensor(np.concatenate([episode.actions for episode in recorded]))

torch.manual_seed(0)
pupil = torch.nn.Sequential(
    torch.nn.Linear(seen.shape[1], 128), torch.nn.ReLU(), torch.nn.Linear(128, done.shape[1])
)
optimiser = torch.optim.Adam(pupil.parameters(), 3e-3)
for _ in range(100 * episodes):
    rows = torch.randint(len(seen), (256,))
    optimiser.zero_grad()
    torch.nn.functional.l1_loss(pupil(seen[rows]), done[rows]).backward()
    optimiser.step()

scores = compare({"clone": pupil, "mpc": "mpc", "random": "random"}, episode_days=14, oracle=False)
print(scores.summary()[["total_cost", "total_cost_ci"]])

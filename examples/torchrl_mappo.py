"""TorchRL's MAPPO: one actor shared by all households, and a critic that sees them all.

Usage: python examples/torchrl_mappo.py [ROUNDS]
"""

import sys

import torch
from tensordict.nn import InteractionType, NormalParamExtractor, TensorDictModule
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MultiAgentMLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import essm_env
from essm_bench import Entry, compare

rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 100
torch.manual_seed(0)
# Without random_start, every episode would run from Monday to Thursday.
zoo = essm_env.parallel_env(reward="saving", episode_days=4, random_start=True)
# Seeds below 1000 are for evaluation.
env = PettingZooWrapper(zoo, categorical_actions=False, seed=10_000)
seen, action, value = (("household", key) for key in ("observation", "action", "state_value"))
size, homes = len(zoo.observation_names), len(zoo.possible_agents)

layers = torch.nn.Sequential(torch.nn.Linear(size, 64), torch.nn.Tanh(), torch.nn.Linear(64, 6))
spread = [("household", "loc"), ("household", "scale")]
actor = ProbabilisticActor(
    TensorDictModule(torch.nn.Sequential(layers, NormalParamExtractor()), [seen], spread),
    in_keys=spread,
    out_keys=[action],
    distribution_class=TanhNormal,
    default_interaction_type=InteractionType.RANDOM,  # A rollout would not explore by itself.
    return_log_prob=True,
)
central = MultiAgentMLP(size, 1, homes, centralized=True, share_params=True, num_cells=[64])
loss = ClipPPOLoss(
    actor,
    TensorDictModule(central, [seen], [value]),
    entropy_bonus=False,
    normalize_advantage=True,
    normalize_advantage_exclude_dims=(-2,),
)
ends = {key: ("household", key) for key in ("reward", "done", "terminated")}
loss.set_keys(action=action, value=value, **ends)
loss.make_value_estimator(ValueEstimators.GAE, gamma=0.9, lmbda=0.5)
optimiser = torch.optim.Adam(loss.parameters(), 3e-3)

for _ in range(rounds):
    with torch.no_grad():
        episode = env.rollout(96, actor)
        loss.value_estimator(episode, params=loss.critic_network_params)
    for _ in range(8):
        terms = loss(episode)
        optimiser.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"]).backward()
        optimiser.step()


class Mean(torch.nn.Module):
    """One household's most likely action."""

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        return torch.tanh(layers(obs)[:, :3])


policies = {"mappo": Entry(Mean(), households=True), "random": "random", "credit": "credit"}
print(compare(policies, episode_days=7, oracle=False).summary()[["total_cost", "total_cost_ci"]])

"""The Stable-Baselines3 models for a task, and their actors as plain arrays."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.spaces import Box
from numpy.typing import NDArray
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from agents.sb3.by_levels import TwinsBuffer
from agents.sb3.tasks import Task
from agents.settings import Settings
from baselines.players.network import Network, trained_devices, trained_features
from essm_env.model.records import Floats

Model = PPO | SAC
_WIDTH = 64


class _Recipe(NamedTuple):
    learning_rate: float  # falls to 0
    log_std: float
    batches: int  # in an epoch; a divisor of a rollout's 48 steps
    epochs: int
    gae_lambda: float = 0.9  # for an hour


_ONE_AGENT = _Recipe(2e-3, -1.0, 3, 4)
_FINE_TUNING = _Recipe(3e-5, -4.5, 3, 2)
_MANY_AGENTS = _Recipe(2e-3, -1.0, 8, 2)
_ONE_BY_LEVELS = _Recipe(3e-3, -1.1, 6, 3, 0.8)
_MANY_BY_LEVELS = _Recipe(3e-3, -1.1, 8, 2, 0.8)
# A tank fills quickly and empties slowly, so noise keeps it full, and it then loses heat. With
# devices, exploration is gentler, credit reaches further back, and their level starts low.
_WITH_DEVICES: dict[str, Any] = {"learning_rate": 1e-3, "log_std": -2.2, "gae_lambda": 0.95}
_DEVICES_START = -0.5


class _Features(BaseFeaturesExtractor):
    """Picks entries of the observation, and standardises them by constants from `sample`."""

    index: torch.Tensor
    centre: torch.Tensor
    spread: torch.Tensor

    def __init__(self, space: Box, index: NDArray[np.int64], sample: Floats) -> None:
        super().__init__(space, index.shape[1])
        values = sample[:, index].reshape(-1, index.shape[1])
        # Percentiles, since one price spike would set the standard deviation.
        low, high = np.percentile(values, [2, 98], axis=0)
        spread = np.where(high - low > 1e-6, (high - low) / 3, 1.0)
        self.register_buffer("index", torch.as_tensor(index.ravel()))
        self.register_buffer("centre", torch.as_tensor(values.clip(low, high).mean(axis=0)).float())
        self.register_buffer("spread", torch.as_tensor(spread).float())

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        return (
            obs.index_select(1, self.index).view(-1, self.features_dim) - self.centre
        ) / self.spread


def _tower(features: _Features, *head: nn.Module) -> nn.Sequential:
    hidden = [
        nn.Linear(features.features_dim, _WIDTH),
        nn.Tanh(),
        nn.Linear(_WIDTH, _WIDTH),
        nn.Tanh(),
    ]
    return nn.Sequential(features, *hidden, *head)


class _Towers(nn.Module):
    """An actor and a critic that read different entries, so a central critic leaks nothing."""

    def __init__(self, actor: _Features, critic: _Features, actions: int) -> None:
        super().__init__()
        runs = len(actor.index) // actor.features_dim
        self.actor, self.critic = _tower(actor, nn.Linear(_WIDTH, actions // runs)), _tower(critic)
        self.latent_dim_pi, self.latent_dim_vf = actions, _WIDTH

    def forward(self, obs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(obs), self.forward_critic(obs)

    def forward_actor(self, obs: torch.Tensor) -> torch.Tensor:
        means: torch.Tensor = self.actor(obs).view(len(obs), -1)
        return means

    def forward_critic(self, obs: torch.Tensor) -> torch.Tensor:
        latent: torch.Tensor = self.critic(obs)
        return latent


class _Team(NamedTuple):
    """Cooperating households explore together.

    One household that names a high value buys the battery full for all. With independent noise
    there nearly always is one, and the team never sees what waiting for the sun would have saved.
    """

    size: int
    shared: float  # the part of the noise's variance that the households have in common


class _TowersPolicy(ActorCriticPolicy):
    def __init__(self, *args: Any, towers: _Towers, team: _Team, **kwargs: Any) -> None:
        self._team = team
        self._towers = [towers]  # In a list, as a module may not be assigned before __init__.
        super().__init__(*args, **kwargs)
        # The actor tower ends in the means, and starts with all of them near 0.
        self.action_net = nn.Identity()
        self.init_weights(towers.actor[-1], gain=0.01)
        self.optimizer = torch.optim.Adam(self.parameters(), eps=1e-5, fused=True)

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        means, latent = self.mlp_extractor(obs)
        size, shared = self._team
        common = torch.randn(len(means) // size, means.shape[1]).repeat_interleave(size, dim=0)
        noise = shared**0.5 * common + (1 - shared) ** 0.5 * torch.randn_like(means)
        log_prob = (-0.5 * noise**2 - self.log_std - 0.5 * math.log(2 * math.pi)).sum(dim=1)
        return means + noise * self.log_std.exp(), self.value_net(latent), log_prob

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = self._towers[0]  # type: ignore[assignment]


def _recipe_for(settings: Settings) -> _Recipe:
    if settings.action_mode == "levels":
        return _MANY_BY_LEVELS if settings.many_agents else _ONE_BY_LEVELS
    if settings.many_agents:
        return _MANY_AGENTS
    return _FINE_TUNING if settings.imitate else _ONE_AGENT


def build(settings: Settings, task: Task, seed: int) -> Model:
    env, slot_hours = task.env, task.env.world.config.slot_hours
    env.seed(seed)
    env.action_space.seed(seed)
    torch.manual_seed(seed)
    sample: list[Any] = [env.reset()]
    for _ in range(3 * env.world.config.slots_a_day):
        sample.append(env.step(np.array([env.action_space.sample()] * env.num_envs))[0])
    space: Any = env.observation_space
    actor: dict[str, Any] = {"index": task.actor_index, "sample": np.concatenate(sample)}
    shared: dict[str, Any] = {
        "gamma": 0.98**slot_hours,
        "seed": seed,
        "device": "cpu",
    }
    if settings.algorithm == "sac":
        layers = {"features_extractor_class": _Features, "features_extractor_kwargs": actor}
        return SAC(
            "MlpPolicy",
            env,
            learning_rate=lambda left: 1e-3 * left,
            buffer_size=200_000,
            learning_starts=0 if settings.imitate else 2_000,
            ent_coef="auto_0.02",
            policy_kwargs=layers | {"net_arch": [_WIDTH, _WIDTH]},
            **shared,
        )
    recipe = _recipe_for(settings)
    critic = _Features(space, task.critic_index, actor["sample"])
    towers = _Towers(_Features(space, **actor), critic, int(np.prod(env.action_space.shape or ())))
    world = env.world
    outputs = world.acting.levels.outputs if world.acting.levels else []
    of_devices = [outputs.index(f"device/{name}") for name in world.config.device_names if outputs]
    recipe = recipe._replace(**_WITH_DEVICES) if of_devices else recipe
    shared_noise = settings.team_weight if settings.many_agents else 0.0
    if env.venv.twins > 1:
        shared["rollout_buffer_class"] = TwinsBuffer
        shared["rollout_buffer_kwargs"] = {"twins": env.venv.twins, "agents": env.venv.agents_each}
    model = PPO(
        _TowersPolicy,
        env,
        learning_rate=lambda left: recipe.learning_rate * max(left, 0.0),
        n_steps=48,
        batch_size=48 * env.num_envs // recipe.batches,
        n_epochs=recipe.epochs,
        gae_lambda=recipe.gae_lambda**slot_hours,
        policy_kwargs={
            "towers": towers,
            "team": _Team(env.venv.agents_each, shared_noise),
            "log_std_init": recipe.log_std,
        },
        **shared,
    )
    last: Any = actor_of(model)[-1]
    last.bias.data[of_devices] = _DEVICES_START
    return model


def actor_of(model: Model) -> nn.Sequential:
    """The layers from an observation to the deterministic action, before PPO's clipping."""
    if isinstance(model, SAC):
        actor = model.actor
        return nn.Sequential(actor.features_extractor, *actor.latent_pi, actor.mu, nn.Tanh())
    towers: Any = model.policy.mlp_extractor
    return nn.Sequential(*towers.actor)


def export(model: Model, task: Task, settings: Settings) -> Network:
    features: Any
    features, *rest = actor_of(model)
    layers = [
        (layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy())
        for layer in rest
        if isinstance(layer, nn.Linear)
    ]
    weights = layers[0][0] / features.spread.numpy()[:, None]
    layers[0] = weights, layers[0][1] - features.centre.numpy() @ weights
    activations = [
        type(layer).__name__.lower() for layer in rest if not isinstance(layer, nn.Linear)
    ]
    world = task.env.world
    return Network(
        inputs=task.inputs,
        per_household=task.per_household,
        action_mode=settings.action_mode or "value",
        scales=list(world.layout.scales[0].item()),
        activations=[*activations, "clip"][: len(layers)],
        layers=layers,
        scenario=world.config.scenario.name,
        command=settings.command(),
        features=trained_features(world.config),
        devices=trained_devices(world.config),
    )

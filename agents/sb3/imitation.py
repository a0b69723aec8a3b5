"""Starting a `flows` policy as a copy of another, by DAgger.

The pupil drives from the second round on, so that it also learns to recover from its own mistakes.
That needs a teacher that advises in any state. The oracle follows one plan, so it drives
throughout.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from agents.sb3.models import Model, actor_of
from baselines.registry import build, solves_each_episode_apart
from essm_env.config import Config
from essm_env.engine.world import World, episode_keys, seeded

_ROUNDS, _ROUND_SLOTS, _COMMUNITIES = 4, 336, 64
# Fewer, for teachers that plan for one community after another, and that call a solver to do so.
_PLANNED_COMMUNITIES, _SOLVED_COMMUNITIES = 16, 4
_BATCH_HOUSEHOLDS, _LEARNING_RATE = 2560, 5e-3


def imitate(
    model: Model,
    teacher: Any,
    config: Config,
    seed: int,
    updates: int,
    done: Callable[[float], None],
) -> None:
    """Fit the actor to `teacher`, which `baselines.registry.resolve` returned."""
    actor, n = actor_of(model), config.n_households
    communities = max(_COMMUNITIES * 10 // max(n, 10), 1)
    if solves_each_episode_apart(teacher, config):
        communities = min(communities, _SOLVED_COMMUNITIES)
    elif teacher == "planner":
        communities = min(communities, _PLANNED_COMMUNITIES)
    world = World(config, 1 if teacher == "oracle" else communities)
    expert, generator = build(teacher, world), seeded(seed)
    optimiser = torch.optim.Adam(actor.parameters(), _LEARNING_RATE, fused=True)
    a_round = max(updates // _ROUNDS, 1)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _ROUNDS * a_round)
    seen, advised, shape = [], [], (-1, n, len(world.acting.entries))
    for round_ in range(_ROUNDS):
        obs = world.reset(episode_keys([generator] * world.size))
        expert.reset()
        for _ in range(min(_ROUND_SLOTS, config.episode_slots)):
            seen.append(obs)
            advised.append(np.asarray(expert(obs), np.float32))
            with torch.no_grad():
                own = actor(torch.as_tensor(obs)).view(len(obs), -1).numpy()
            world.state.actions[:] = own if round_ and teacher != "oracle" else advised[-1]
            obs = world.step(False).obs
        inputs, targets = (
            torch.as_tensor(np.concatenate(seen)),
            torch.as_tensor(np.concatenate(advised)),
        )
        for update in range(a_round):
            rows = torch.randint(len(inputs), (max(_BATCH_HOUSEHOLDS // n, 1),))
            batch = inputs[rows]
            loss = _loss(world, batch, actor(batch).view(shape), targets[rows].view(shape))
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
            done((round_ + update / a_round) / _ROUNDS)


def _loss(
    world: World, obs: torch.Tensor, action: torch.Tensor, target: torch.Tensor
) -> torch.Tensor:
    """The error in energy, since the same error in an action may be a watt or a kilowatt."""
    config = world.config
    at = {entry.name: place for place, entry in enumerate(config.action_entries)}
    pv, most, least = (
        obs[:, world.layout.each(name)] for name in ("pv", "demand_max", "demand_min")
    )
    charge_max, discharge_max = (
        float(config.rules[0][limit] / config.typical_slot_kwh)
        for limit in ("charge_max", "discharge_max")
    )
    # Beyond the box is as good as on its edge.
    error = torch.where((target.abs() > 0.999) & (action * target > 1), 0.0, action - target).abs()
    bought = (action.relu() - target.relu()).abs()[..., at["buy_or_draw"]]
    loss = (
        error[..., at["shed"]] * (most - least + 0.05)
        + error[..., at["store"]] * ((pv - least).relu() + 0.05) / 2
        + error[..., at["buy_or_draw"]] * ((most - pv).relu() + 0.05) / 2
        + bought * charge_max / 2
    )
    if "sell" in at:
        loss = loss + error[..., at["sell"]] * discharge_max / 2
    # The entry of a car or a device picks between the least and the most that it can take.
    for name, own in zip((*config.plug_names, *config.device_names), config.devices, strict=True):
        span = torch.as_tensor((own["power"] + own["feed"]) / config.typical_slot_kwh).float()
        if name in config.plug_names:
            span = span * (obs[:, world.layout.each(f"{name}_time_left")] > 0)
        loss = loss + error[..., at[name]] * span / 2
    return loss.mean()

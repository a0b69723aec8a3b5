"""The run that trains `pretrained`: fitted iteration on a stream of made-up communities."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from agents.fitted.descent import Pace
from agents.fitted.described import blank_recording, write_episode
from agents.fitted.episodes import Recording
from agents.fitted.learner import Learner, Recipe
from agents.fitted.models import GeneralModel
from agents.pretraining.communities import made_up_episode
from baselines.players.pretrained.network import GeneralNetwork

WIDTHS = 192, 128
RECIPE = Recipe(
    stretch_slots=16,
    pace=Pace(7e-4, weight_decay=0.03, most_gradient=1.0),
    kept=0.95,
    averages_the_ends=True,
    slots_an_update=1024,
)
# It holds a pool of communities, and replaces the oldest few between rounds of updates. So it
# learns from each slot only a few times, and cannot learn one by heart.
_EPISODE_SLOTS, _POOL, _NEW_A_ROUND, _UPDATES_A_ROUND = 768, 1500, 50, 200
# Made-up communities are not quite like real ones, so the last layer is scaled down by this much.
_TRUST = 0.5


def pretrain(
    updates: int, seed: int, command: str, report: Callable[[float], None]
) -> GeneralNetwork:
    """`report` is told how much is done."""
    torch.set_num_threads(1)
    generator = np.random.default_rng(seed)
    rounds = math.ceil(updates / _UPDATES_A_ROUND)
    size = min(_POOL, math.ceil(updates * _NEW_A_ROUND / _UPDATES_A_ROUND) + 1)
    pool = blank_recording(size, _EPISODE_SLOTS)
    _renew(pool, range(size), generator)
    model = GeneralModel.new(pool, WIDTHS, generator)
    learner = Learner(model, RECIPE, pool)
    for turn in range(rounds):
        if turn and size == _POOL:
            _renew(pool, range((turn - 1) * _NEW_A_ROUND, turn * _NEW_A_ROUND), generator)
            learner.study(pool)
        for update in range(turn * _UPDATES_A_ROUND, min((turn + 1) * _UPDATES_A_ROUND, updates)):
            learner.update(generator, update / updates)
        report((turn + 1) / rounds)
    network = model.export(command)
    *hidden, (weights, biases) = network.layers
    return replace(network, layers=[*hidden, (_TRUST * weights, _TRUST * biases)])


def _renew(pool: Recording, places: range, generator: np.random.Generator) -> None:
    for k in places:
        write_episode(pool, k % len(pool.rules), *made_up_episode(generator, pool.episode_slots))

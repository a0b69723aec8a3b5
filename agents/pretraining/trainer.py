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
    pace=Pace(6e-4, most_gradient=1.0),
    kept=0.95,
    averages_the_ends=True,
    slots_an_update=1024,
)
# It holds a pool of communities, and replaces the oldest few between rounds of updates. So it
# learns from each slot only a few times, and cannot learn one by heart.
_EPISODE_SLOTS, _POOL, _NEW_A_ROUND, _UPDATES_A_ROUND = 384, 3000, 100, 400
# Made-up communities are not quite like real ones, so only this part of a correction is kept. It
# was chosen from 0, 0.25, 0.5 and 1 on the validation splits of measured communities.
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
    return trusted_in_part(model.export(command))


def trusted_in_part(network: GeneralNetwork) -> GeneralNetwork:
    weights, biases = network.layers[-1]
    return replace(network, layers=[*network.layers[:-1], (_TRUST * weights, _TRUST * biases)])


def _renew(pool: Recording, places: range, generator: np.random.Generator) -> None:
    for k in places:
        write_episode(pool, k % len(pool.rules), *made_up_episode(generator, pool.episode_slots))

"""One update of a value network, towards its own backed-up curves."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d

from agents.fitted.backup import targets
from agents.fitted.descent import Descent, Pace
from agents.fitted.episodes import Recording
from agents.fitted.models import Model
from baselines.players.pretrained.network import falling

SLOTS_AN_UPDATE = 512
_ORDINARY_PRICE = 2.0  # in typical prices


class Recipe(NamedTuple):
    """How a network learns."""

    stretch_slots: int  # An update walks backwards through stretches of this length.
    pace: Pace
    kept: float = 1.0  # This and the next are arguments of `targets`.
    averages_the_ends: bool = False
    slots_an_update: int = SLOTS_AN_UPDATE


class Learner:
    def __init__(self, model: Model, recipe: Recipe, data: Recording) -> None:
        self.model, self.recipe = model, recipe
        self.descent = Descent(model.weights, recipe.pace)
        self.study(data)

    def study(self, data: Recording) -> None:
        """Learn from this recording from now on."""
        self._data, length = data, self.recipe.stretch_slots
        # Stretches with a price spike are drawn more often, and weigh less. That keeps the mean.
        stakes = data.stakes.reshape(-1, data.episode_slots)
        peaks = maximum_filter1d(stakes, length + 1, axis=1, origin=-((length + 1) // 2))
        chances = np.maximum(peaks[:, :-length].ravel(), _ORDINARY_PRICE)
        self._chances = chances.cumsum()
        self._corrections = torch.from_numpy((chances.mean() / chances).astype(np.float32))

    def update(self, generator: np.random.Generator, done: float) -> float:
        """Learn from some stretches, `done` of the way through the run. Returns the loss."""
        data, length = self._data, self.recipe.stretch_slots
        count = self.recipe.slots_an_update // length
        drawn = np.searchsorted(self._chances, generator.uniform(0, self._chances[-1], count))
        episodes, firsts = np.divmod(drawn, data.episode_slots - length)
        rows = (episodes * data.episode_slots + firsts)[:, None] + np.arange(length + 1)
        curves = self.model.curves(data, rows.ravel()).view(*rows.shape, -1)
        played, rules = falling(curves.detach().numpy()), data.rules[episodes]
        how = self.recipe.kept, self.recipe.averages_the_ends
        wanted = torch.from_numpy(targets(rules, data.grid, data.flows, rows, played, *how))
        losses = self.model.losses(data, rows[:, :-1], curves[:, :-1], wanted)
        loss = losses.mean(dim=(1, 2)) @ self._corrections[drawn] / count
        self.descent.step(loss, done)
        return float(loss.detach())

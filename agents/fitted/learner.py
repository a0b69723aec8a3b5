"""The network in torch, and one update of it towards its own backed-up curves."""

import math
from itertools import pairwise

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch.nn import functional
from torch.optim.adamw import adamw

from agents.fitted.backup import targets
from agents.fitted.episodes import Recording
from baselines.players.fitted import ValueNetwork
from baselines.players.network import trained_features
from essm_env.config import Config
from essm_env.observed.layout import Layout

_WIDTH, _LEVELS = 64, 32
SLOTS_AN_UPDATE, _STRETCH_HOURS = 512, 16
_LEARNING_RATE, _WARM_UP, _WEIGHT_DECAY, _MOST_GRADIENT = 1e-2, 0.1, 0.01, 0.1
_LOSS_FLOOR, _ORDINARY_PRICE = 0.3, 2.0  # in typical prices


class Learner:
    def __init__(self, config: Config, data: Recording, generator: np.random.Generator) -> None:
        self._config, self._data = config, data
        sample = data.features[:: max(len(data.features) // 20_000, 1) | 1]
        switches = ((sample == 0) | (sample == 1)).all(axis=0)
        self._centre = sample.mean(axis=0)
        self._spread = np.where(switches, 1, np.maximum(sample.std(axis=0), 0.1)).astype(np.float32)
        self._features = torch.from_numpy((data.features - self._centre) / self._spread)
        # Shorter slots get longer stretches, but not in proportion, which would leave too few.
        self._length = round(_STRETCH_HOURS / config.slot_hours**0.5)
        # Stretches with a price spike are drawn more often, and weigh less. That keeps the mean.
        rows = np.arange(len(data.grid)).reshape(-1, data.episode_slots)
        prices = abs(data.grid["price"][rows]) / config.typical.price
        peaks = sliding_window_view(prices, self._length + 1, axis=1).max(axis=2).ravel()
        chances = np.maximum(peaks, _ORDINARY_PRICE)
        self._firsts, self._chances = rows[:, : -self._length].ravel(), chances.cumsum()
        self._corrections = torch.from_numpy((chances.mean() / chances).astype(np.float32))
        self._weights: list[torch.Tensor] = []
        for shape in pairwise([len(data.inputs), _WIDTH, _WIDTH, _LEVELS]):
            first = generator.normal(0, shape[0] ** -0.5, shape).astype(np.float32)
            self._weights += [torch.from_numpy(first), torch.zeros(shape[1])]
        # It starts as a line from 1.3 typical prices at empty to half of one at full.
        self._weights[-2] *= 0.1
        self._weights[-1][:-1], self._weights[-1][-1] = math.log(0.8 / _LEVELS), 0.5
        self._summing = torch.ones(_LEVELS, _LEVELS).tril()
        self._moments = [[torch.zeros_like(w) for w in self._weights] for _ in range(2)]
        self._counts = [torch.zeros(()) for _ in self._weights]
        for weights in self._weights:
            weights.requires_grad_()

    def tensors(self) -> list[torch.Tensor]:
        """All that changes in training."""
        return [
            *(w.detach() for w in self._weights),
            *self._moments[0],
            *self._moments[1],
            *self._counts,
        ]

    def _curves(self, features: torch.Tensor) -> torch.Tensor:
        *hidden, last = zip(self._weights[::2], self._weights[1::2], strict=True)
        for weights, biases in hidden:
            features = functional.silu(torch.addmm(biases, features, weights))
        steps = torch.addmm(last[1], features, last[0])
        return functional.softplus(steps)[:, :-1] @ self._summing[:-1] + steps[:, -1:]

    def update(self, generator: np.random.Generator, done: float) -> float:
        """Learn from some stretches, `done` of the way through the run. Returns the loss."""
        data, config, count = self._data, self._config, SLOTS_AN_UPDATE // self._length
        drawn = np.searchsorted(self._chances, generator.uniform(0, self._chances[-1], count))
        rows = self._firsts[drawn, None] + np.arange(self._length + 1)
        curves = self._curves(self._features[rows.ravel()]).view(*rows.shape, _LEVELS)
        wanted = targets(config.rules, data.grid, data.flows, rows, curves.detach().numpy())
        # Its minimum is at the mean, which price spikes need, but they do not rule the gradient.
        curves = curves[:, :-1]
        errors = (curves - torch.from_numpy(wanted)) ** 2 / (curves.detach().abs() + _LOSS_FLOOR)
        loss = errors.mean(dim=(1, 2)) @ self._corrections[drawn] / count
        self._descend(list(torch.autograd.grad(loss, self._weights)), done)
        return float(loss.detach())

    @torch.no_grad()
    def _descend(self, gradients: list[torch.Tensor], done: float) -> None:
        cycle = min(done / _WARM_UP + 0.04, (1 + math.cos(math.pi * done)) / 2)
        norm = torch.cat([gradient.ravel() for gradient in gradients]).norm()
        # The function, since torch's optimiser class takes seconds to import its compiler.
        adamw(
            self._weights,
            gradients,
            self._moments[0],
            self._moments[1],
            [],
            self._counts,
            fused=True,
            grad_scale=(norm / _MOST_GRADIENT).clamp(min=1),
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=_LEARNING_RATE * cycle,
            weight_decay=_WEIGHT_DECAY,
            eps=1e-8,
            maximize=False,
        )

    def export(self, command: str) -> ValueNetwork:
        arrays = [weights.detach().numpy().astype(np.float64) for weights in self._weights]
        arrays[0] = arrays[0] / self._spread[:, None]
        arrays[1] = arrays[1] - self._centre @ arrays[0]
        return ValueNetwork(
            self._data.inputs,
            list(Layout(self._config).scales[0].item()),
            list(zip(arrays[::2], arrays[1::2], strict=True)),
            self._config.scenario.name,
            command,
            trained_features(self._config),
        )

"""AdamW with one cycle of the learning rate, and clipped gradients."""

import math
from typing import NamedTuple

import torch
from torch.optim.adamw import adamw

from essm_env.model.records import Floats

_WARM_UP = 0.1  # of the run


class Pace(NamedTuple):
    learning_rate: float  # at the top of its cycle
    weight_decay: float = 0.01
    most_gradient: float = 0.1


class Descent:
    def __init__(self, weights: list[torch.Tensor], pace: Pace) -> None:
        self._weights, self._pace = weights, pace
        self._moments = [[torch.zeros_like(w) for w in weights] for _ in range(2)]
        self._counts = [torch.zeros(()) for _ in weights]
        for tensor in weights:
            tensor.requires_grad_()

    def arrays(self) -> list[Floats]:
        """All that changes in training. They share their memory with the tensors."""
        tensors = [*self._weights, *self._moments[0], *self._moments[1], *self._counts]
        return [tensor.detach().numpy() for tensor in tensors]

    def restore(self, arrays: list[Floats]) -> None:
        for own, stored in zip(self.arrays(), arrays, strict=True):
            own[...] = stored

    def step(self, loss: torch.Tensor, done: float) -> None:
        """Lower `loss`, `done` of the way through the run."""
        gradients = list(torch.autograd.grad(loss, self._weights))
        cycle = min(done / _WARM_UP + 0.04, (1 + math.cos(math.pi * done)) / 2)
        with torch.no_grad():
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
                grad_scale=(norm / self._pace.most_gradient).clamp(min=1),
                amsgrad=False,
                beta1=0.9,
                beta2=0.999,
                lr=self._pace.learning_rate * cycle,
                weight_decay=self._pace.weight_decay,
                eps=1e-8,
                maximize=False,
            )

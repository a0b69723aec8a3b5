"""The network, its optimiser, and one update: play some episodes, and descend their cost."""

import math
from itertools import pairwise
from typing import Any

import jax
import numpy as np
import optax

from agents.gradient.rollout import Layers, Rollout
from baselines.players.network import LEVELS, Network, trained_devices, trained_features
from essm_env.functional.records import Array, Inputs
from essm_env.observed.bounds import scales_of

# Households run their network once each, so theirs is smaller.
_WIDTHS, _HOUSEHOLD_WIDTHS = (96, 64), (48, 32)
_TOP_RATE, _WARM_UP, _WEIGHT_DECAY = 4e-3, 0.1, 0.01
# The last layer moves the levels most directly, so it takes shorter steps.
_LAST_LAYER_RATE = 0.2
# Signals are scaled to this spread. One that hardly varies is not blown up.
_SPREAD, _LEAST_SPREAD = 0.7, 0.05
# The softness of the peak at the start and at the end, in the community's typical load.
_SOFTNESS = (0.13, 0.025)


class Learner:
    """It starts with outputs near 0, which is self-consumption.

    Its first layer reads signals that are standardised over the episodes `sample`.
    """

    def __init__(self, rollout: Rollout, sample: Inputs, generator: np.random.Generator) -> None:
        self._rollout, self._config = rollout, rollout.config
        hidden = _HOUSEHOLD_WIDTHS if rollout.per_household else _WIDTHS
        widths = len(rollout.signal_names), *hidden, len(rollout.levels.outputs)
        layers = [
            (generator.normal(0, inputs**-0.5, (inputs, outputs)), np.zeros(outputs))
            for inputs, outputs in pairwise(widths)
        ]
        layers[-1][0][:] *= 0.02
        layers = jax.tree.map(np.float32, layers)
        given = np.asarray(jax.jit(rollout.given_signals)(sample))
        given = given.reshape(-1, given.shape[-1])
        others = 0, widths[0] - given.shape[1]  # The state's signals stay as they are.
        self._centres = np.pad(given.mean(axis=0, dtype=float), others)
        self._gains = np.pad(
            _SPREAD / (given.std(axis=0) + _LEAST_SPREAD), others, constant_values=1
        )
        self._optimiser = optax.chain(
            # A few episodes have huge gradients, so every update counts by its direction alone.
            optax.clip_by_global_norm(1e-3),
            optax.zero_nans(),
            optax.scale_by_adam(b2=0.99, eps=1e-12),
            optax.add_decayed_weights(_WEIGHT_DECAY),
        )
        self._state = layers, self._optimiser.init(layers)
        self._descend = jax.jit(self._descended)

    def update(self, episodes: Inputs, done: float) -> float:
        """Take one step when the fraction `done` of the run is over, and return the cost."""
        rate = _TOP_RATE * min(0.1 + done / _WARM_UP, 0.01 + (1 + math.cos(math.pi * done)) / 2)
        softness = _SOFTNESS[0] * (_SOFTNESS[1] / _SOFTNESS[0]) ** done
        self._state, cost = self._descend(*self._state, episodes, rate, softness)
        return float(cost)

    def _descended(
        self, layers: Layers, moments: Any, episodes: Inputs, rate: Array, softness: Array
    ) -> tuple[tuple[Layers, Any], Array]:
        config, typical_kwh = self._config, float(self._config.rules[0]["community_kwh"])
        cost, slopes = jax.value_and_grad(
            lambda own: self._rollout.cost(
                self._for_raw_signals(own), episodes, softness * typical_kwh
            )
        )(layers)
        typical_cost = config.typical.price * typical_kwh * config.episode_slots
        slopes = jax.tree.map(lambda slope: slope / typical_cost, slopes)
        steps, moments = self._optimiser.update(slopes, moments, layers)
        steps[-1] = jax.tree.map(lambda step: _LAST_LAYER_RATE * step, steps[-1])
        return (jax.tree.map(lambda own, step: own - rate * step, layers, steps), moments), cost

    def _for_raw_signals(self, layers: Layers) -> Layers:
        weights = layers[0][0] * self._gains[:, None]
        return [(weights, layers[0][1] - self._centres @ weights), *layers[1:]]

    def arrays(self) -> list[Array]:
        """All that a checkpoint holds: the weights, and the optimiser's moments."""
        return [np.asarray(leaf) for leaf in jax.tree.leaves(self._state)]

    def restore(self, arrays: list[Array]) -> None:
        if [own.shape for own in self.arrays()] != [array.shape for array in arrays]:
            raise ValueError("its arrays have other shapes")
        self._state = jax.tree.unflatten(jax.tree.structure(self._state), arrays)

    def export(self, command: str) -> Network:
        layers = jax.tree.map(np.float32, self._for_raw_signals(self._state[0]))
        return Network(
            inputs=self._rollout.signal_names,
            per_household=self._rollout.per_household,
            action_mode=LEVELS,
            scales=list(scales_of(self._config)[0].item()),
            activations=["tanh"] * (len(layers) - 1) + ["clip"],
            layers=layers,
            scenario=self._config.scenario.name,
            command=command,
            features=trained_features(self._config),
            devices=trained_devices(self._config),
        )

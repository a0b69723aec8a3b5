"""The network of `pretrained`, and of a run that started from it, as plain arrays."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from baselines.declarations import Plays
from baselines.planners.recursion import BY_THE_VALUE_OF_CHARGE
from baselines.players.network import Layers, layers_fault, write_network
from baselines.players.pretrained.editions import EDITIONS
from baselines.players.pretrained.inputs import NAMES, Described
from baselines.players.pretrained.rough_plan import LEVELS
from essm_env.config import Config
from essm_env.model.records import Floats

KIND = "pretrained"
# A tie is broken towards using energy now, by taking this part off every value.
_IMPATIENCE = 1e-4
# The first edition's outputs have no bounds, so its rises are cut, and it is more impatient.
_FIRST_LEAST_RISE, _FIRST_IMPATIENCE = 0.04, 1e-3


@dataclass(frozen=True)
class GeneralNetwork:
    """From the description of a slot to its curve, in typical prices. It plays any community.

    Attributes:
        inputs: The names of what it reads.
        layers: Each layer's weights, (inputs, outputs), and biases.
        scenario: The name of the scenario on which it was trained further, if it was.
        command: The command that trained it.
        edition: The number of the `Edition` of the plan that it corrects.
    """

    inputs: list[str]
    layers: Layers
    scenario: str
    command: str
    edition: int = 1

    @property
    def plays(self) -> Plays:
        return BY_THE_VALUE_OF_CHARGE

    @cached_property
    def _layers(self) -> Layers:
        """The first has a row for each of `NAMES`, with zeros for those that it does not read."""
        (weights, biases), *others = self.layers
        every = np.zeros((len(NAMES), len(biases)), weights.dtype)
        every[[NAMES.index(name) for name in self.inputs]] = weights
        return [(every, biases), *others]

    def __call__(self, described: Described) -> Floats:
        values = described.inputs
        for weights, biases in self._layers[:-1]:
            values = values @ weights
            values += biases
            values *= 0.5  # SiLU is x / 2 times (1 + tanh(x / 2)).
            gates = np.tanh(values)
            gates += 1
            values *= gates
        outputs = values @ self._layers[-1][0] + self._layers[-1][1]
        leeway = np.where(outputs > 0, described.rise, described.fall)
        if self.edition == 1:
            correction, impatience = outputs * leeway, _FIRST_IMPATIENCE
            correction -= correction.clip(0, _FIRST_LEAST_RISE)
        else:
            correction, impatience = np.tanh(outputs) * leeway, _IMPATIENCE
        curves = described.plan + correction
        return falling(curves - impatience * abs(curves))

    def index_in(self, config: Config) -> None:
        """Every environment has its inputs, so unlike other saved policies it refuses none."""

    def save(self, path: Path) -> None:
        write_network(path, {"kind": KIND} | asdict(self))

    def fault(self) -> str | None:
        if not isinstance(self.scenario, str) or not isinstance(self.command, str):
            return "its header has an entry of the wrong type"
        if type(self.edition) is not int or self.edition not in EDITIONS:
            return f"its edition is {self.edition!r}"
        if not isinstance(self.inputs, list) or not _are_known(self.inputs):
            return "its inputs are not those of pretrained"
        if fault := layers_fault(self.layers, len(self.inputs)):
            return fault
        return None if len(self.layers[-1][1]) == LEVELS else f"its curve has not {LEVELS} levels"


def _are_known(inputs: list[str]) -> bool:
    """An earlier edition reads only some of `NAMES`, but in the same order."""
    return inputs == [name for name in NAMES if name in inputs]


def falling(curves: Floats) -> Floats:
    """One more kWh is never worth more than the last, so each curve is put in falling order."""
    return -np.sort(-curves, axis=-1)

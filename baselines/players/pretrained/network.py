"""The network of `pretrained`, and of a run that started from it, as plain arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from baselines.declarations import Plays
from baselines.planners.recursion import BY_THE_VALUE_OF_CHARGE
from baselines.players.network import Layers, layers_fault, write_network
from baselines.players.pretrained.inputs import NAMES, Described
from baselines.players.pretrained.rough_plan import LEVELS
from essm_env.config import Config
from essm_env.model.records import Floats

KIND = "pretrained"
# A value a hair above the price makes a battery hold its charge all evening, which costs far more
# than one a hair below. So every rise is cut by this much, in typical prices, and a tie is broken
# towards using energy now. Both were chosen on the validation splits of measured communities.
_LEAST_RISE, _IMPATIENCE = 0.04, 0.001


@dataclass(frozen=True)
class GeneralNetwork:
    """From the description of a slot to its curve, in typical prices. It plays any community.

    Attributes:
        inputs: The names of what it reads.
        layers: Each layer's weights, (inputs, outputs), and biases.
        scenario: The name of the scenario on which it was trained further, if it was.
        command: The command that trained it.
    """

    inputs: list[str]
    layers: Layers
    scenario: str
    command: str

    @property
    def plays(self) -> Plays:
        return BY_THE_VALUE_OF_CHARGE

    def __call__(self, described: Described) -> Floats:
        values = described.inputs
        for weights, biases in self.layers[:-1]:
            values = values @ weights
            values += biases
            values *= 0.5 + 0.5 * np.tanh(values / 2)  # SiLU
        correction = values @ self.layers[-1][0] + self.layers[-1][1]
        correction *= np.where(correction > 0, described.rise, described.fall)
        correction -= correction.clip(0, _LEAST_RISE)
        curves = described.plan + correction
        return falling(curves - _IMPATIENCE * abs(curves))

    def index_in(self, config: Config) -> None:
        """Every environment has its inputs, so unlike other saved policies it refuses none."""

    def save(self, path: Path) -> None:
        write_network(path, {"kind": KIND} | vars(self))

    def fault(self) -> str | None:
        if not isinstance(self.scenario, str) or not isinstance(self.command, str):
            return "its header has an entry of the wrong type"
        if self.inputs != NAMES:
            return "its inputs are not those of pretrained"
        if fault := layers_fault(self.layers, len(NAMES)):
            return fault
        return None if len(self.layers[-1][1]) == LEVELS else f"its curve has not {LEVELS} levels"


def falling(curves: Floats) -> Floats:
    """One more kWh is never worth more than the last, so each curve is put in falling order."""
    return -np.sort(-curves, axis=-1)

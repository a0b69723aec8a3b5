"""A trained network as plain arrays: its file format, and its arithmetic in NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from essm_env.errors import InputError
from essm_env.files import read_arrays, write_arrays
from essm_env.model.records import Floats
from essm_env.observation import OWN, Layout

FORMAT_VERSION = 1
FILE_NAME = "policy.npz"
_ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "clip": lambda x: x.clip(-1, 1),
}


@dataclass(frozen=True)
class Network:
    """A multilayer perceptron over named entries of the observation.

    Attributes:
        inputs: The entries that it reads. A household's are named without the household.
        per_household: Whether it runs once for each household, or once for the community.
        action_mode: What its outputs mean.
        scales: The observation's scales in training, which differ from scenario to scenario.
        activations: The function after each layer.
        layers: Each layer's weights, (inputs, outputs), and biases.
        scenario: The name of the scenario that it was trained on.
        command: The command that trained it.
    """

    inputs: list[str]
    per_household: bool
    action_mode: str
    scales: list[float]
    activations: list[str]
    layers: list[tuple[Floats, Floats]]
    scenario: str
    command: str

    def __call__(self, features: Floats) -> Floats:
        values: Floats = features.astype(np.float64)
        for activation, (weights, biases) in zip(self.activations, self.layers, strict=True):
            values = _ACTIVATIONS[activation](values @ weights + biases)
        return values

    def index_in(self, layout: Layout) -> NDArray[np.int64]:
        """Where its inputs stand in an environment's observation. One that differs is refused."""
        n = len(layout.household_index)
        try:
            if not np.allclose(self.scales, layout.scales[0].item(), rtol=1e-6, atol=0):
                raise InputError("this scenario's observations have other scales")
            index = input_index(layout, self.inputs, self.per_household)
            outputs = len(self.layers[-1][1]) * len(index)
            if self.action_mode == "flows" and outputs != 3 * n:
                raise InputError(f"it acts for {outputs // 3} households, not {n}")
        except InputError as error:
            raise InputError(
                f"The policy's observation layout differs: it was trained on "
                f"{self.scenario!r}, and {error}."
            ) from None
        return index

    def save(self, path: Path) -> None:
        header = {"format_version": FORMAT_VERSION} | vars(self)
        del header["layers"]
        arrays: dict[str, Floats] = {}
        for i, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{i}": weights, f"biases_{i}": biases}
        write_arrays(path, header, arrays)

    @classmethod
    def load(cls, path: Path) -> "Network":
        header, arrays = read_arrays(path, FORMAT_VERSION)
        del header["format_version"]
        try:
            depth = range(len(header["activations"]))
            network = cls(
                layers=[(arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in depth], **header
            )
            works = bool(np.isfinite(network(np.zeros(len(network.inputs)))).all())
        except (KeyError, TypeError, ValueError):
            works = False
        if not works:
            raise InputError(f"{path} is damaged, or is not a saved policy.")
        return network


def input_index(layout: Layout, inputs: list[str], per_household: bool) -> NDArray[np.int64]:
    """Where `inputs` stand in the flat observation: a row for each household, or just one row."""
    place = {name: at for at, name in enumerate(layout.names)}
    households = range(len(layout.household_index) if per_household else 1)
    own = set(OWN) | set(layout.household_names) - set(place) if per_household else set()
    try:
        return np.array(
            [
                [place[f"household_{i}/{name}" if name in own else name] for name in inputs]
                for i in households
            ]
        )
    except KeyError as error:
        raise InputError(f"it reads {error}, which this environment's observation lacks") from None

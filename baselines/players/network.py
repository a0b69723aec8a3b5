"""A trained network as plain arrays: its file format, and its arithmetic in NumPy."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines.declarations import EVERYTHING, Plays
from essm_env.config import Config, changed
from essm_env.errors import InputError
from essm_env.files import write_arrays
from essm_env.model import features as having
from essm_env.model.entries import ACTIONS
from essm_env.model.entry import named, present
from essm_env.model.records import Floats
from essm_env.observed.bounds import SCALES
from essm_env.observed.layout import Layout
from essm_env.observed.levels import Levels

Layers = list[tuple[Floats, Floats]]
# Version 2 adds `features`, levels and pretrained, and version 3 adds pretrained's `edition` and
# fitted's `unit`. Version 4 adds `devices`. A policy is written in the oldest version that can hold
# it.
FORMAT_VERSION = 4
LEVELS = "levels"
# A saved policy says which of these it was trained with.
TRAINED_FEATURES = (
    having.SHARED_METER,
    having.SELLING,
    having.SOLAR_ONLY,
    having.PEAK_CHARGE,
    *having.STORES,
)
FILE_NAME = "policy.npz"
_SCALE_NAMES, _MOST_DRIFT = SCALES.names or (), 1.5
_ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "clip": lambda x: x.clip(-1, 1),
    "linear": lambda x: x,
}


@dataclass(frozen=True)
class Network:
    """A multilayer perceptron over named entries of the observation.

    Attributes:
        inputs: The entries that it reads, or with levels its signals. A household's are named
            without the household.
        per_household: Whether it runs once for each household, or once for the community.
        action_mode: What its outputs mean: an action of that mode of the environment's.
        scales: The observation's scales in training, which differ from scenario to scenario.
        activations: The function after each layer.
        layers: Each layer's weights, (inputs, outputs), and biases.
        scenario: The name of the scenario that it was trained on.
        command: The command that trained it.
        features: Those of `TRAINED_FEATURES` that its scenario had.
        devices: The entries that its scenario's action had after that of the first car.
    """

    inputs: list[str]
    per_household: bool
    action_mode: str
    scales: list[float]
    activations: list[str]
    layers: Layers
    scenario: str
    command: str
    features: list[str] = field(default_factory=list)
    devices: list[str] = field(default_factory=list)

    @property
    def plays(self) -> Plays:
        """It has learned to cope with what it was trained with, and knows nothing of the rest."""
        return Plays(plans_for=EVERYTHING).without(untrained(self.features))

    def __call__(self, features: Floats) -> Floats:
        values: Floats = features.astype(np.float64)
        for activation, (weights, biases) in zip(self.activations, self.layers, strict=True):
            values = _ACTIVATIONS[activation](values @ weights + biases)
        return values

    @property
    def forecast(self) -> str | None:
        """The forecast that it reads, and that its player makes for it."""
        return "profile" if any("usual" in name for name in self.inputs) else None

    def layout_in(self, config: Config, households: int | None = None) -> Layout:
        """Of the observation with its own forecast, and with all of the context that it reads."""
        family, entries = config.family, [name.partition("/") for name in self.inputs]
        fixed = {name: (family.own_value(name),) * 2 for at, _, name in entries if at == "context"}
        options = {"forecast": self.forecast, "vary": fixed | family.ranges, "capacity_kwh": None}
        return Layout(changed(config, **options), households)

    def index_in(self, config: Config) -> NDArray[np.int64]:
        """Where its inputs stand in an environment's observation. One that differs is refused."""
        with trained_on(self.scenario):
            n, layout = config.n_households, self.layout_in(config)
            scale_ratios(self.scales, self.scenario, layout)
            if self.action_mode == LEVELS:
                return self._signals_in(Levels(config, layout, self.per_household, self.inputs))
            index = input_index(layout, self.inputs, self.per_household)
            outputs = len(self.layers[-1][1]) * len(index)
            own, each = self.entries(), len(self.entries())
            needed = [entry.name for entry in config.entries(ACTIONS[self.action_mode])]
            if self.action_mode == "value":  # What it names no bid for takes the most.
                needed = [name for name in needed if name in own]
            if each != len(needed):
                raise InputError(f"its action has {each} entries a household, not {len(needed)}")
            if own != needed:
                raise InputError(f"its action has {', '.join(own)}, not {', '.join(needed)}")
            if self.action_mode == "flows" and outputs != each * n:
                raise InputError(f"it acts for {outputs // each} households, not {n}")
        return index

    def _signals_in(self, levels: Levels) -> NDArray[np.int64]:
        for name in (name for name in self.inputs if name not in levels.signals.names):
            raise InputError(f"it reads {name!r}, which is not known here")
        if (count := len(self.layers[-1][1])) != len(levels.outputs):
            raise InputError(f"it names {count} levels, not the {len(levels.outputs)} needed here")
        return np.array([levels.signals.names.index(name) for name in self.inputs])

    def entries(self) -> list[str]:
        """Those of one household's action, unless it names levels."""
        first = named(present(ACTIONS[self.action_mode], self.features), ["car"], [])
        return [*(entry.name for entry in first), *self.devices]

    def save(self, path: Path) -> None:
        write_network(path, vars(self))

    def fault(self) -> str | None:
        """Why this cannot be a policy, if it cannot."""
        if self.action_mode not in ("flows", "value", LEVELS):
            return f"its action_mode is {self.action_mode!r}"
        texts = [self.scenario, self.command, *self.inputs, *self.features, *self.devices]
        if not isinstance(self.per_household, bool) or not all(isinstance(t, str) for t in texts):
            return "its header has an entry of the wrong type"
        if fault := layers_fault(self.layers, len(self.inputs)) or scales_fault(self.scales):
            return fault
        outputs = len(self(np.zeros(len(self.inputs))))
        each = outputs if self.action_mode == LEVELS else len(self.entries())
        if outputs != each and (
            self.per_household or self.action_mode == "value" or not outputs or outputs % each
        ):
            return f"it has {outputs} outputs, and a {self.action_mode} action has {each}"
        return None


def trained_features(config: Config) -> list[str]:
    return [name for name in TRAINED_FEATURES if name in config.features]


def trained_devices(config: Config) -> list[str]:
    return [*config.plug_names[1:], *config.device_names]


def untrained(features: Collection[str]) -> list[str]:
    return [name for name in TRAINED_FEATURES if name not in features]


@contextlib.contextmanager
def trained_on(scenario: str) -> Iterator[None]:
    """Turn the reason why a saved policy does not fit an environment into the whole refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"The policy's observation layout differs: it was trained on {scenario!r}, and {error}."
        ) from None


def write_network(path: Path, fields: dict[str, Any]) -> None:
    header: dict[str, Any] = {"format_version": FORMAT_VERSION} | fields
    if not header.get("devices") and having.FEEDING_CARS not in header.get("features", ()):
        header.pop("devices", None)
        header["format_version"] = 3
    if header["format_version"] == 3 and header.get("edition", 1) == 1 and not header.get("unit"):
        header.pop("edition", None)
        header.pop("unit", None)
        header["format_version"] = 2
        if header.get("features") == [] and header.get("action_mode") != LEVELS:
            del header["features"]
            header["format_version"] = 1
    arrays: dict[str, Floats] = {}
    for i, (weights, biases) in enumerate(header.pop("layers")):
        arrays |= {f"weights_{i}": weights, f"biases_{i}": biases}
    write_arrays(path, header, arrays)


def layers_fault(layers: Layers, width: int) -> str | None:
    if not layers or not width:
        return "it has no layers, or no inputs"
    for i, (weights, biases) in enumerate(layers):
        if weights.shape != (width, *biases.shape) or biases.ndim != 1:
            return f"layer {i} has the shapes {weights.shape} and {biases.shape}"
        if not all(
            part.dtype.kind in "fi" and np.isfinite(part).all() for part in (weights, biases)
        ):
            return f"layer {i} is not all finite numbers"
        width = len(biases)
    return None


def scales_fault(scales: list[float]) -> str | None:
    numbers = all(isinstance(scale, int | float) and 0 < scale < np.inf for scale in scales)
    fits = numbers and len(scales) == len(_SCALE_NAMES)
    return None if fits else f"its scales are not {len(_SCALE_NAMES)} positive numbers"


def scale_ratios(scales: list[float], scenario: str, layout: Layout) -> dict[str, float]:
    """Each scale in training over the one now.

    They differ a little once a scenario's data is mended, and a lot between scenarios.
    """
    ratios = dict(zip(_SCALE_NAMES, np.divide(scales, layout.scales[0].item()), strict=True))
    most = _MOST_DRIFT if scenario == layout.scenario else 1 + 1e-6
    if (
        not all(1 / most <= ratio <= most for ratio in ratios.values())
        or abs(ratios["slots"] - 1) > 1e-6
    ):
        raise InputError("this scenario's observations have other scales")
    return ratios


def input_index(layout: Layout, inputs: list[str], per_household: bool) -> NDArray[np.int64]:
    """Where `inputs` stand in the flat observation: a row for each household, or just one row."""
    place = {name: at for at, name in enumerate(layout.names)}
    households = range(len(layout.household_index) if per_household else 1)
    own = set(layout.household_names) - set(place) if per_household else set()
    try:
        return np.array(
            [
                [place[f"household_{i}/{name}" if name in own else name] for name in inputs]
                for i in households
            ]
        )
    except KeyError as error:
        raise InputError(f"it reads {error}, which this environment's observation lacks") from None


def through_silu_layers(layers: Layers, values: Floats) -> Floats:
    """The outputs of a network that has SiLU after every layer but the last."""
    for weights, biases in layers[:-1]:
        values = values @ weights
        values += biases
        values *= 0.5  # SiLU is x / 2 times (1 + tanh(x / 2)).
        gates = np.tanh(values)
        gates += 1
        values *= gates
    return np.asarray(values @ layers[-1][0] + layers[-1][1])

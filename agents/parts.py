"""A run in parts. Each ends with a validation and a checkpoint, from which the run can resume."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents import run
from agents.settings import Settings
from essm_env.errors import InputError
from essm_env.files import read_arrays, write_arrays

_FORMAT_VERSION = 1


class Part(NamedTuple):
    progress: list[float]  # for each of its updates, how much of the run is done before it
    generator: np.random.Generator  # its own, so that a resumed run is the same as an unbroken one
    steps: int  # the slots that the run has learned from at its end


def parts_left(
    settings: Settings, slots_an_update: int, count: int, curve: run.Curve
) -> Iterator[Part]:
    """Those of `count` equal parts that come after the last point of `curve`."""
    total = math.ceil(settings.total_steps / slots_an_update)
    done = curve[-1][0] // slots_an_update if curve else 0
    stops = {math.ceil(total * part / count) for part in range(1, count + 1)}
    if settings.from_:  # The start is validated too, and kept unless training improves on it.
        stops.add(0)
    for stop in sorted(stop for stop in stops if stop > done or not curve):
        generator = np.random.default_rng([settings.training_seed, stop])
        yield Part(
            [update / total for update in range(done, stop)], generator, stop * slots_an_update
        )
        done = stop


class Checkpoint:
    """A learner's arrays, which are numbered after `prefix`, and the curve so far.

    Attributes:
        header: That of the file in the run's folder. It is empty for a new run.
    """

    def __init__(self, folder: Path, kind: str, prefix: str) -> None:
        self._path, self._kind, self._prefix = folder / run.CHECKPOINT, kind, prefix
        self.header: dict[str, Any] = {}
        if self._path.exists():
            self.header, self._arrays = read_arrays(self._path, _FORMAT_VERSION)

    def restore(self, take: Callable[[list[Any]], None]) -> run.Curve:
        """Give the stored arrays to a learner's `take`, and return the stored curve."""
        if not self.header:
            return []
        try:
            take([self._arrays[f"{self._prefix}/{i}"] for i in range(len(self._arrays))])
            return [(steps, cost) for steps, cost in self.header["curve"]]
        except (KeyError, RuntimeError, ValueError, TypeError) as error:
            raise InputError(
                f"{self._path} does not fit this run's settings: {error!r}."
            ) from error

    def write(self, arrays: list[Any], curve: run.Curve, **more: Any) -> None:
        header = {"format_version": _FORMAT_VERSION, "kind": self._kind, "curve": curve} | more
        write_arrays(self._path, header, {f"{self._prefix}/{i}": a for i, a in enumerate(arrays)})

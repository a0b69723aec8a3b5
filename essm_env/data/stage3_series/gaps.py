"""Filling a series' gaps on a scenario's slots, so that no held-out slot reaches another split."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from essm_env.data.spelling.numbers import Floats, Ints, Mask

Labels = NDArray[np.str_]


def runs(mask: Mask) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return map(slice, edges[::2], edges[1::2])


def at_a_border(mask: Mask, splits: Labels) -> Mask:
    """The runs of `mask` that, with their two neighbours, are not all in one split."""
    found = np.zeros(len(mask), bool)
    for run in runs(mask):
        found[run] = (splits[max(run.start - 1, 0) : run.stop + 1] != splits[run.start]).any()
    return found


def usual_day(values: Floats, known: Mask, wanted: Mask, hours: Ints, splits: Labels) -> Floats:
    """For each `wanted` slot, the mean of its hour on the last seven days that it may know.

    Those are earlier slots of training or of its own split. Where they lack that hour, later
    training slots serve, and failing that the result is NaN.
    """
    result, training = np.full(len(values), np.nan), known & (splits == "train")
    week = 7 * 24 * int(np.bincount(hours[: 24 * 12] - hours[0]).max())
    for split in np.unique(splits[wanted]):
        own = np.flatnonzero(training | (known & (splits == split)))
        later = np.flatnonzero(training)
        for run in runs(wanted & (splits == split)):
            before = own[: np.searchsorted(own, run.start)][-week:]
            for source in (later[np.searchsorted(later, run.stop) :][:week], before):
                counts = np.bincount(hours[source] % 24, minlength=24)[hours[run] % 24]
                sums = np.bincount(hours[source] % 24, values[source], 24)[hours[run] % 24]
                np.divide(sums, counts, out=result[run], where=counts > 0)
    return result

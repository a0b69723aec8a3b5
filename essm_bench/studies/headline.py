"""Protocol 2's headline: the mean share of the saving captured, with a bootstrap interval."""

from typing import NamedTuple

import numpy as np

from essm_env.model.records import Floats

_RESAMPLES, _LEVEL = 4000, 0.95


class Savings(NamedTuple):
    """Over no battery, in one scenario."""

    captured: Floats  # (training seeds, evaluation seeds)
    possible: Floats  # (evaluation seeds,): the optimum's


def _share(captured: Floats, possible: Floats) -> Floats:
    """The median training seed's share. Any leading axes are kept."""
    return np.asarray(np.median(captured.mean(axis=-1), axis=-1) / possible.mean(axis=-1))


def headline(scenarios: list[Savings]) -> dict[str, float]:
    """The mean over the scenarios, and the percentiles of that when both kinds of seed are redrawn.

    An evaluation seed is redrawn together with its own optimum. The draws are the same in every
    run, so the interval is too.
    """
    generator, shares = np.random.default_rng(0), []
    for captured, possible in scenarios:
        runs, seeds = (generator.integers(n, size=(_RESAMPLES, n)) for n in captured.shape)
        shares.append(_share(captured[runs[:, :, None], seeds[:, None, :]], possible[seeds]))
    low, high = np.quantile(np.mean(shares, axis=0), [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2])
    mean = np.mean([_share(*savings) for savings in scenarios])
    return {"saving_captured": float(mean), "low": float(low), "high": float(high)}

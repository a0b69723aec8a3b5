"""Random numbers addressed by episode, time and household, rather than drawn in a sequence.

Any slot of any episode can so be generated alone, and does not depend on the batch's size, on the
number of households or on what was generated before.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from essm_env.model.jit import inlined, kernel
from essm_env.model.records import Floats, Record, Records, record

# The ranges that one household's least demand (as a share of the preferred), alpha and beta span.
PREFERENCES = record("least_low least_high alpha_low alpha_high beta_low beta_high")
# Streams. Each purpose has its own, so that no two share a number.
HOURLY, BETA, START, DAILY, WEATHER, MARKET, SPOT, FORECAST, LOAD, STAGE, FAULT = range(11)
DRIVER, PLUG_IN, HOT_WATER, CONTEXT = 11, 12, 13, 14
_MEMORY = 16

Keys = NDArray[np.uint64]
Bits = Any


@inlined
def mix(bits: Bits, index: int) -> Bits:
    """The `index`th output of the SplitMix64 generator that is seeded with `bits`."""
    z = bits + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def stream(key: Bits, purpose: int, time: int) -> Bits:
    """The seed of one purpose at one time; `mix` it with a household's index."""
    return mix(mix(key, purpose), time)


@inlined
def field(bits: Bits, first: int, width: int) -> int:
    return np.int64(bits >> np.uint64(first)) & ((1 << width) - 1)  # type: ignore[return-value]


@inlined
def uniform(bits: Bits, first: int, width: int) -> float:
    """A number in (0, 1), from `width` of the 64 bits."""
    return (field(bits, first, width) + 0.5) * (1.0 / (1 << width))


@inlined
def normal(bits: Bits) -> float:
    radius = np.sqrt(-2.0 * np.log(uniform(bits, 0, 32)))
    return float(radius * np.cos(2.0 * np.pi * uniform(bits, 32, 32)))


@inlined
def persistent(key: Bits, purpose: int, time: int, persistence: float) -> float:
    """A standard normal AR(1) process. It is cut off after a while, so it needs no state."""
    value, variance, weight = 0.0, 0.0, 1.0
    for lag in range(_MEMORY):
        value += weight * normal(stream(key, purpose, time - lag))
        variance += weight * weight
        weight *= persistence
    return float(value / variance**0.5)


@inlined
def day_among(key: Bits, days: int) -> int:
    """The episode's first day, of so many."""
    return field(stream(key, START, 0), 0, 62) % days


@kernel
def draw_first_days(keys: Keys, days: int, first_days: NDArray[np.int64]) -> None:
    for k in range(len(keys)):
        first_days[k] = day_among(keys[k], days)


@inlined
def draw_preferences(home: Record, ranges: Record, bits: Bits) -> None:
    """Set the least demand and alpha, from the low 32 bits."""
    share = ranges.least_low + (ranges.least_high - ranges.least_low) * uniform(bits, 0, 16)
    home.demand_min = share * home.demand_max
    home.alpha = ranges.alpha_low + (ranges.alpha_high - ranges.alpha_low) * uniform(bits, 16, 16)


@kernel
def draw_betas(keys: Keys, preferences: Records, accounts: Records) -> None:
    for k in range(len(keys)):
        seed = stream(keys[k], BETA, 0)
        for i in range(len(preferences)):
            low, high = preferences[i].beta_low, preferences[i].beta_high
            accounts[k, i].beta = low + (high - low) * uniform(mix(seed, i), 0, 32)


@kernel
def draw_contexts(keys: Keys, of_numbers: Floats, of_homes: Floats) -> None:
    """A uniform number for each that a family can vary, and one for each home that it can draw."""
    for k in range(len(keys)):
        for j in range(of_numbers.shape[1]):
            of_numbers[k, j] = uniform(mix(stream(keys[k], CONTEXT, 0), j), 0, 32)
        for j in range(of_homes.shape[1]):
            of_homes[k, j] = uniform(mix(stream(keys[k], CONTEXT, 1), j), 0, 32)


def paper_preferences(n_households: int, typical_price: float = 1.2) -> Records:
    """Section V's ranges, with alpha in step with the price level: the paper's is about 1.2."""
    scale = typical_price / 1.2
    return np.array([(0.3, 0.7, 1.5 * scale, 3.5 * scale, 0.5, 0.7)] * n_households, PREFERENCES)

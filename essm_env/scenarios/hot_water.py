"""Generated use of hot water.

Two facts come from "Domestic hot water use in the UK" (Department for Energy Security and Net Zero,
2024), a study of boilers' records: the median home uses about 4 kWh a day, and use peaks from 06:00
to 08:00 and from 17:00 to 19:00. The chances and the sizes below are our own, and fitted to
nothing.

In each hour a home draws hot water or does not. Most draws are small, and a few are baths. An
hour's draw is spread evenly over its slots, so it is the same at any slot length.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from essm_env.model.jit import kernel
from essm_env.model.records import Floats, Records
from essm_env.scenarios import arrays
from essm_env.scenarios.draws import HOT_WATER, Keys, mix, stream, uniform

# The chance of a draw in each hour of the day.
_CHANCES = np.repeat([0.02, 0.5, 0.2, 0.5, 0.2, 0.02], [6, 2, 9, 2, 4, 1])
_LARGEST = 4  # times the mean draw. A draw is the largest times a uniform number cubed.


@dataclass(frozen=True, eq=False)
class HotWater:
    """A device's `use_kwh` that is generated from each episode's seed, so it fits any scenario.

    Attributes:
        kwh_a_day: The mean heat that is drawn: one number, or one for each household.
    """

    kwh_a_day: ArrayLike = 4.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "kwh_a_day", arrays.constant("kwh_a_day", self.kwh_a_day))


def largest_kw(use: HotWater, n_households: int) -> Floats:
    """Each household's largest draw in an hour."""
    return np.asarray(np.resize(use.kwh_a_day, n_households) * _LARGEST / _CHANCES.sum())


@kernel
def draw_hot_water(
    keys: Keys,
    first: NDArray[np.int64],
    per_hour: int,
    largest_kwh: Floats,
    efficiency: float,
    kind: int,
    uses: Records,
) -> None:
    """Fill one `kind` in `uses`, (slots, episodes, kinds, households).

    `first` is the slot that each episode's row 0 holds, counted from 00:00 on some Monday.
    """
    for t in range(len(uses)):
        for k in range(len(keys)):
            hour = first[k] + t if per_hour == 1 else (first[k] + t) // per_hour
            seed, chance = mix(stream(keys[k], HOT_WATER, hour), kind), _CHANCES[hour % 24]
            own = uses[t, k, kind]
            for i in range(len(largest_kwh)):
                bits = mix(seed, i)
                size = uniform(bits, 32, 32)
                own[i].kwh = (uniform(bits, 0, 32) < chance) * largest_kwh[i] * size * size * size
                own[i].efficiency = efficiency

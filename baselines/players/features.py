"""What `fitted` reads: the clock, this slot, the summary of the past, and what is published."""

import numpy as np

from baselines.prices import Prices
from essm_env.config import Config
from essm_env.model.records import Floats, Records
from essm_env.observed.layout import outlook_names
from essm_env.observed.profile import GROUP, SHARED, WINDOW_ENDS, WINDOWS, Ints, Profile

WEEKDAYS = [f"weekday_{day}" for day in range(7)]
TARIFF = [f"tariff_{window}" for window in WINDOWS]
_CLOCK = [
    *(f"hour_{hour}" for hour in range(24)),
    *WEEKDAYS,
    "minute",
    "weekend",
    "weekend_tomorrow",
]
_NOW = ["price", "export_price", "mean_surplus", "mean_deficit"]


def feature_names(config: Config) -> list[str]:
    known = TARIFF if len(config.typical.tariff_weeks) else []
    return [
        *_CLOCK,
        *_NOW,
        *SHARED,
        *(f"mean_{name}" for name in GROUP),
        *known,
        *outlook_names(config),
    ]


class Features:
    """The features of a batch of episodes, slot by slot. Prices are asinh of typical ones."""

    def __init__(self, config: Config, batch: int, typical_price: float) -> None:
        day, self._unit = config.slots_a_day, typical_price
        self._profile, self._prices = Profile(batch, 1, day), Prices(config, batch)
        self._is_price = np.array(["price" in name for name in outlook_names(config)])
        self._rescale = config.typical.price / typical_price
        weekday, hour = np.divmod(np.arange(7 * day) * 24 / day, 24)
        weekday, whole = weekday.astype(int), hour.astype(int)
        days = [hour - whole, weekday >= 5, (weekday + 1) % 7 >= 5]
        self._clock = np.column_stack([np.eye(24)[whole], np.eye(7)[weekday], *days])
        # (weeks, clock, windows): each known week's mean price in each coming window.
        sums = np.tile(np.arcsinh(config.typical.tariff_weeks / typical_price), 2).cumsum(axis=1)
        edges = np.array([0, *WINDOW_ENDS]) * day // 24
        self._coming = np.diff(sums[:, np.arange(7 * day)[:, None] + edges]) / np.diff(edges)

    def __call__(self, slots: Ints, grid: Records, flows: Floats, outlook: Floats) -> Floats:
        """`flows` is (batch, 2): the mean surplus and deficit, in typical loads."""
        clock, price = grid["clock"], grid["price"] / self._unit
        parts = [
            self._clock[clock],
            np.arcsinh(price[:, None]),
            np.arcsinh(grid["export_price"][:, None] / self._unit),
            flows,
            self._profile.note(slots, clock, price, flows[:, None]),
        ]
        if len(self._coming) > 1:
            self._prices.note(slots, grid)
        if len(self._coming):
            parts.append(self._coming[self._prices.week(), clock])
        if len(self._is_price):
            parts.append(np.where(self._is_price, np.arcsinh(outlook * self._rescale), outlook))
        return np.concatenate(parts, axis=1)

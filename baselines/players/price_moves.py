"""How spot prices have moved over the last minutes, hours and days.

The profile shows a price's usual day in windows of three hours and more. Within an hour, most of
what can be foreseen is in the last few prices, and in how restless the market has lately been.
"""

import numpy as np

from essm_env.config import Config
from essm_env.model.records import Floats
from essm_env.observed.profile import Ints

_LAGS, _HOURS = 4, (0.5, 2, 6, 24, 72, 168)
_SIGNALS = ("price", "price_step", "price_spikes", "price_dips")
_DAY = _HOURS.index(24)
# A spike and a dip stand this far from the last day's mean. The unit is asinh of typical prices.
_SPIKE, _DIP = 0.6, 0.25
NAMES = [
    *(f"price_change_{lag}" for lag in range(1, _LAGS + 1)),
    *(f"running_{signal}_{hours:g}h" for signal in _SIGNALS for hours in _HOURS),
    *(f"price_above_{hours:g}h" for hours in _HOURS),
]


def are_read_in(config: Config) -> bool:
    """They are where slots are shorter than an hour, and prices are not known ahead."""
    is_known = len(config.typical.tariff_weeks) or config.typical.day_ahead
    return config.slot_hours < 1 and not is_known


class PriceMoves:
    """The running summary of a batch of episodes. One that shows its slot 0 starts afresh."""

    def __init__(self, config: Config, batch: int) -> None:
        self._rates = 1 - np.exp(-config.slot_hours / np.array(_HOURS))
        self._prices = np.zeros((batch, 1 + _LAGS))  # the newest first
        self._means = np.zeros((batch, len(_SIGNALS), len(_HOURS)))
        self._last, self._noted = np.full(batch, -1), np.zeros(batch)

    def note(self, slots: Ints, price: Floats) -> Floats:
        """The entries after this slot. Noting a slot again changes nothing."""
        self._noted[slots == 0] = 0
        is_first, is_new = self._noted == 0, (slots != self._last) | (slots == 0)
        if is_first.any():
            self._prices[is_first] = self._means[is_first, 0] = price[is_first, None]
        self._last, self._noted = slots.copy(), self._noted + is_new

        above, signals = price - self._means[:, 0, _DAY], np.empty(self._means.shape[:2])
        signals[:, 0], signals[:, 1] = price, abs(price - self._prices[:, 0])
        signals[:, 2], signals[:, 3] = above > _SPIKE, above < -_DIP
        # Until there are enough slots, each is a plain mean.
        rates = np.maximum(self._rates, 1 / self._noted[:, None]) * is_new[:, None]
        self._means += rates[:, None] * (signals[:, :, None] - self._means)
        shifted = np.concatenate([price[:, None], self._prices[:, :-1]], axis=1)
        self._prices = np.where(is_new[:, None], shifted, self._prices)

        now = self._prices[:, :1]
        means = self._means.reshape(len(slots), -1)
        return np.concatenate([now - self._prices[:, 1:], means, now - self._means[:, 0]], axis=1)

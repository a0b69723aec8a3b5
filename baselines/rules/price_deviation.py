"""Households that depart from what is suggested to them under the local price."""

from typing import Any

import numpy as np

from baselines.forecasts.reader import KnownReader
from baselines.policy import View
from baselines.rules.deviation import SHADINGS, Conduct
from baselines.rules.follow import Follow
from essm_env.model.device import entry_for
from essm_env.model.entries import LOCAL_PRICE_HOURS
from essm_env.model.grid import fraction
from essm_env.model.records import Floats
from essm_env.observed.known import coming_prices
from essm_env.scenarios.tariffs import SAME_PRICE

OF_DEVICES = ("charging at once", "charging late", "chasing prices", "answering the forecast")
OF_SHEDDING = tuple(f"shading x {factor}" for factor in SHADINGS)
SCRIPTS = ("loyal", *OF_DEVICES, *OF_SHEDDING)
_FACTORS = np.array([1.0] * (1 + len(OF_DEVICES)) + [*SHADINGS])
_DEVICES_HOURS = 8  # A device never leaves. It means to be full within so many hours.
# A learner's moves are so many times its weighted sums, which suits the search's first steps.
_REACH = 4.0


class PriceDeviation(Follow):
    """Each household keeps to its script, and then moves by its weights.

    The first row of weights moves its cars' and devices' entries, and the second its shedding.
    """

    def __init__(self, env: Any, conduct: Conduct) -> None:
        super().__init__(env)
        self.conduct = conduct

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        config, layout, (scripts, weights) = self._config, self._layout, self.conduct
        actions, view = super()._act(obs, members), self._look(obs, members)
        entries = actions.reshape(*scripts.shape, -1).swapaxes(1, 2)
        shed, devices = entries[:, 0], entries[:, entries.shape[1] - len(config.devices) :]
        shed[:] = (shed + 1) * _FACTORS[scripts] - 1

        first, hour = layout.place("local_price"), config.slots_a_day // 24
        prices = obs[:, first : first + 1 + LOCAL_PRICE_HOURS] * config.typical.price
        by_forecast = self._answering(view, prices[:, 0], prices[:, 1:].repeat(hour, axis=1))
        reader = self._memory(obs, members, lambda: KnownReader(config, len(obs), 36 * hour))
        by_the_grid = self._answering(view, view.grid["price"], coming_prices(reader(view))[:, 1:])
        late = entry_for(0.0, view.devices["least"], view.devices["most"])
        for script, entry in enumerate((1.0, late, by_the_grid, by_forecast), start=1):
            devices[:] = np.where((scripts == script)[:, None], entry, devices)

        if weights is not None:
            typical, clock = config.typical.price, (layout.span(n) for n in ("day_sin", "day_cos"))
            price = prices[:, :1] / typical
            broadcast = [
                np.ones_like(price),
                np.tanh(price - 1),
                np.tanh(5 * (price - view.grid["price"][:, None] / typical)),
                np.tanh(5 * (price - np.median(prices, axis=1, keepdims=True) / typical)),
                *(obs[:, at] for at in clock),
            ]
            moves = np.einsum("bhvf,fb->vbh", weights[..., :6], np.array(broadcast)[..., 0])
            urgency = fraction(view.devices["least"].clip(0), view.devices["most"])
            own = np.array([by_forecast - devices, by_the_grid - devices, urgency])
            own_moves = np.einsum("bhf,fbkh->bkh", weights[:, :, 0, 6:], own)
            devices += _REACH * (moves[0][:, None] + own_moves)
            shed += moves[1]
        return actions.clip(-1, 1)

    def _answering(self, view: View, price: Floats, coming: Floats) -> Floats:
        """(batch, kinds, households): each takes what its cheaper `coming` slots cannot deliver.

        It feeds if they can put that back for less than it earns now.
        """
        devices, now = view.devices, price[:, None, None]
        is_car = (np.arange(devices.shape[1]) < len(self._config.plug_names))[:, None]
        hours = _DEVICES_HOURS * self._config.slots_a_day // 24
        slots = np.where(is_car, devices["slots_left"] - 1, hours)
        in_time = np.arange(coming.shape[1]) < slots[..., None]

        def deliverable(most: Floats) -> Floats:
            cheaper = (
                coming[:, None, None] < most[..., None] - SAME_PRICE * self._config.typical.price
            )
            return np.asarray(devices["power"] * (cheaper & in_time).sum(axis=-1))

        needed = devices["lacking"] / devices["efficiency"]
        kwh = (needed - deliverable(now)).clip(0)
        if devices["feed"].any():
            kept = devices["efficiency"] * devices["feed_efficiency"]
            kwh -= kept * (deliverable((now - devices["wear"]) * kept) - needed).clip(0)
        return np.asarray(entry_for(kwh, devices["least"], devices["most"]))

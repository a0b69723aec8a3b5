"""What people would install: each car takes its cheapest known hours, whatever the others do."""

import numpy as np

from baselines.policy import View
from baselines.prices import Prices
from baselines.rules.simple import SelfConsumption
from essm_env.config import Config
from essm_env.model.features import CARS
from essm_env.model.records import Floats
from essm_env.observed.outlook import read_outlook

_MOST_DAYS_AHEAD = 7


class CheapestHours(SelfConsumption):
    """The battery runs as under `self-consumption`."""

    plays = SelfConsumption.plays.planning_for(CARS)

    def _charge_cars(self, view: View, obs: Floats, members: list[int]) -> None:
        prices = self._memory(obs, members, lambda: Prices(self._config, len(obs)))
        view.set_charging(
            in_cheapest_hours(self._config, view, prices, self._outlook(obs, members))
        )


def in_cheapest_hours(config: Config, view: View, prices: Prices, announced: Floats) -> Floats:
    """(batch, households): each car's need, less what its cheaper coming slots can deliver."""
    prices.note(view.stores["slot"], view.grid)
    cars = view.cars
    slots = int(
        np.clip(cars["slots_left"].max(initial=0), 1, _MOST_DAYS_AHEAD * config.slots_a_day)
    )
    known = np.full((len(cars), slots), np.nan)
    if prices.published:
        tariff, clock = prices.tariff(), view.grid["clock"][:, None] + np.arange(slots)
        known = np.take_along_axis(tariff, clock % tariff.shape[1], axis=1)
    elif config.typical.day_ahead:
        ahead = read_outlook(config, announced)["price"][:, :slots]
        known[:, : ahead.shape[1]] = ahead
    # Of slots that cost the same it takes the first. An unknown price is never the cheaper one.
    cheaper = known < view.grid["price"][:, None] - 1e-5 * config.typical.price
    before_leaving = np.take_along_axis(
        cheaper.cumsum(axis=1), (cars["slots_left"] - 1).clip(0, slots - 1), axis=1
    )
    return np.asarray(cars["need"] - config.rules[0]["charger_kwh"] * before_leaving)

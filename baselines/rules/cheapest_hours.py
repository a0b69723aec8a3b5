"""What people would install: each car takes its cheapest known hours, whatever the others do."""

import numpy as np

from baselines.forecasts.reader import KnownReader
from baselines.policy import View
from baselines.rules.simple import SelfConsumption
from essm_env.config import Config
from essm_env.model.features import CARS
from essm_env.model.records import Floats
from essm_env.observed.known import coming_prices
from essm_env.scenarios.tariffs import SAME_PRICE

_MOST_DAYS_AHEAD = 7


class CheapestHours(SelfConsumption):
    """The battery runs as under `self-consumption`."""

    plays = SelfConsumption.plays.planning_for(CARS)

    def _wanted_kwh(self, view: View, members: list[int]) -> Floats:
        return self._memory(view.obs, members, lambda: PriceChaser(self._config, view))(view)


class PriceChaser:
    """For a batch like that of `view`: each car's need, less what its cheaper slots can deliver."""

    def __init__(self, config: Config, view: View) -> None:
        self._reader = KnownReader(config, len(view.obs), _MOST_DAYS_AHEAD * config.slots_a_day)

    def __call__(self, view: View) -> Floats:
        cars, rules = view.cars, view.rules[0]
        coming = coming_prices(self._reader(view)[:, : cars["slots_left"].max(initial=1)])
        # Of slots that cost the same it takes the first. An unknown price is never the cheaper one.
        cheaper = coming < view.grid["price"][:, None] - SAME_PRICE * rules["value_scale"]
        last_slot = (cars["slots_left"] - 1).clip(0, coming.shape[1] - 1)
        before_leaving = np.take_along_axis(cheaper.cumsum(axis=1), last_slot, axis=1)
        return np.asarray(cars["need"] - cars["power"] * before_leaving)

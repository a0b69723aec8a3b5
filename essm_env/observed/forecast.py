"""The optional forecasts at the end of an observation."""

import numpy as np
from numpy.typing import NDArray

from essm_env.config import Config
from essm_env.model.jit import kernel
from essm_env.model.records import Floats, Record, Records
from essm_env.observed.outlook import announced
from essm_env.scenarios.draws import FORECAST, Keys, mix, stream, uniform
from essm_env.scenarios.tariffs import week_in_force

Ints = NDArray[np.int64]


def forecast(config: Config, scale: Record, keys: Keys, days: Ints, slots: Ints) -> Floats:
    """The entries for episodes at `slots`: prices, then each household's solar and load."""
    options, day, weeks = config.options, config.slots_a_day, config.typical.tariff_weeks
    ahead = np.arange(1, options.forecast_hours + 1)[:, None] * (day // 24)
    # The same time yesterday; while the episode has no yesterday, the present.
    yesterday = np.where(slots + ahead >= day, slots + ahead - day, slots)

    def inputs_at(times: Ints, homes: bool = False) -> Records:
        window = config.inputs(
            np.tile(keys, len(times)), times.ravel(), 1, np.tile(days, len(times)), homes
        )
        return window.homes.reshape(*times.shape, -1) if homes else window.grid.reshape(times.shape)

    if config.typical.day_ahead:
        coming = config.inputs(keys, slots, ahead.max() + 1, days, homes=False).grid
        known = announced(coming["clock"], day)[ahead[:, 0]]
        price = inputs_at(np.where(known, slots + ahead, yesterday))["price"]
    elif config.typical.published or not len(weeks):
        price = inputs_at(slots + ahead if config.typical.published else yesterday)["price"]
    else:
        back = np.arange(7 * day if len(weeks) > 1 else 1)[::-1, None]
        past = inputs_at(np.maximum(slots - back, 0))
        price = weeks[week_in_force(weeks, past), (past["clock"][-1] + ahead) % (7 * day)]
    entries = [price.T * scale["price"]]
    if options.forecast != "tariff":
        homes = inputs_at(slots + ahead if options.forecast == "noisy" else yesterday, homes=True)
        energy = np.concatenate([homes["pv"], homes["demand_max"]]).transpose(1, 2, 0)
        energy = energy.reshape(len(keys), -1) * scale["energy"]
        if options.forecast == "noisy":
            energy = np.ascontiguousarray(energy)
            _blur(energy, keys, slots, options.forecast_noise * 3**0.5)
        entries.append(energy)
    return np.hstack(entries)


@kernel
def _blur(energy: Floats, keys: Keys, slots: Ints, half_width: float) -> None:
    for k in range(len(keys)):
        seed = stream(keys[k], FORECAST, slots[k])
        for entry in range(energy.shape[1]):
            energy[k, entry] *= 1.0 + half_width * (2.0 * uniform(mix(seed, entry), 0, 32) - 1.0)

"""The optional forecasts at the end of an observation."""

import numpy as np

from essm_env.config import Config
from essm_env.family import scales_in
from essm_env.model.jit import kernel
from essm_env.model.records import Floats, Ints, Record
from essm_env.observed.known import coming_prices, inputs_at, known_at
from essm_env.scenarios.draws import FORECAST, Keys, mix, stream, uniform
from essm_env.scenarios.ranges import Context


def forecast(
    config: Config, scale: Record, keys: Keys, days: Ints, context: Context, slots: Ints
) -> Floats:
    """The entries for episodes at `slots`: prices, then each household's solar and load."""
    options, day = config.options, config.slots_a_day
    ahead = np.arange(1, options.forecast_hours + 1)[:, None] * (day // 24)
    # The same time yesterday; while the episode has no yesterday, the present.
    yesterday = np.where(slots + ahead >= day, slots + ahead - day, slots)
    price = coming_prices(known_at(config, keys, slots, days)).T[ahead[:, 0]]
    if (is_unknown := np.isnan(price)).any():
        price = np.where(is_unknown, inputs_at(config, keys, yesterday, days)["price"], price)
    entries = [(price * scales_in(context).price).T * scale["price"]]
    if options.forecast != "tariff":
        times = slots + ahead if options.forecast == "noisy" else yesterday
        homes = inputs_at(config, keys, times, days, True, context)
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

"""The optional forecasts at the end of an observation."""

import numpy as np
from numpy.typing import NDArray

from essm_env.config import Config
from essm_env.model.jit import kernel
from essm_env.model.records import Floats, Record
from essm_env.scenarios.draws import FORECAST, Keys, mix, stream, uniform


def forecast(config: Config, scale: Record, keys: Keys, slots: NDArray[np.int64]) -> Floats:
    """The entries for episodes at `slots`: prices, then each household's solar and load."""
    options, day = config.options, config.slots_a_day
    ahead = np.arange(1, options.forecast_hours + 1)[:, None] * (day // 24)
    # The same time yesterday; while the episode has no yesterday, the present.
    yesterday = np.where(slots + ahead >= day, slots + ahead - day, slots)

    def inputs_at(times: NDArray[np.int64]) -> tuple[NDArray[np.void], Floats]:
        window = config.inputs(np.tile(keys, len(times)), times.ravel(), 1)
        return window.homes.reshape(*times.shape, -1), window.grid["price"].reshape(times.shape)

    past, future = inputs_at(yesterday), inputs_at(slots + ahead)
    _, price = future if len(config.typical.tariff_weeks) else past
    entries = [price.T * scale["price"]]
    if options.forecast != "tariff":
        homes, _ = future if options.forecast == "noisy" else past
        energy = np.concatenate([homes["pv"], homes["demand_max"]]).transpose(1, 2, 0)
        energy = energy.reshape(len(keys), -1) * scale["energy"]
        if options.forecast == "noisy":
            energy = np.ascontiguousarray(energy)
            _blur(energy, keys, slots, options.forecast_noise * 3**0.5)
        entries.append(energy)
    return np.hstack(entries)


@kernel
def _blur(energy: Floats, keys: Keys, slots: NDArray[np.int64], half_width: float) -> None:
    for k in range(len(keys)):
        seed = stream(keys[k], FORECAST, slots[k])
        for entry in range(energy.shape[1]):
            energy[k, entry] *= 1.0 + half_width * (2.0 * uniform(mix(seed, entry), 0, 32) - 1.0)

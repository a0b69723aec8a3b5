"""What the grid announces: day-ahead prices, a timetable of limits, and the present limits.

These entries follow the forecasts in an observation, where a scenario has any of them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from essm_env.config import Config
from essm_env.model import features as having
from essm_env.model.jit import inlined
from essm_env.model.records import GRID, Floats, Records

_PUBLISHING_HOUR = 13
_REACH_HOURS = 35  # From 13:00 to tomorrow's last hour, on a day of 25 hours.


def _prices(config: Config) -> list[str]:
    announced = {"price": having.DAY_AHEAD, "export_price": having.DAY_AHEAD_EXPORTS}
    return [name for name, feature in announced.items() if feature in config.features]


def reach(config: Config) -> int:
    """How many slots after the present one can be announced."""
    return _REACH_HOURS * config.slots_a_day // 24


def announced(clock: NDArray[np.int64], slots_a_day: int) -> NDArray[np.bool_]:
    """Which of some consecutive slots, along the first axis, have a price that the first knows.

    The clock is the market's. A new day begins wherever the time of day falls by an hour or more:
    at midnight, and where a split joins a period to one that starts earlier in the day. When summer
    time ends it falls by less, since one slot passes too.
    """
    time = clock % slots_a_day
    days_ahead = np.zeros(time.shape, np.int64)
    (time[:-1] - time[1:] >= slots_a_day // 24).cumsum(axis=0, out=days_ahead[1:])
    return np.asarray(days_ahead <= (24 * time[0] >= _PUBLISHING_HOUR * slots_a_day))


def outlook(config: Config, coming: Records) -> Floats:
    """The entries, from `coming`: (the present slot and those within reach, episodes)."""
    typical, day, rows = config.typical, config.slots_a_day, []
    if typical.day_ahead:
        known = announced(coming["clock"], day)[1:]
        rows.append(known.sum(axis=0, keepdims=True) / day)
        rows += [known * coming[price][1:] / typical.price for price in _prices(config)]
    limits = [coming["planned_limit"][: day + 1]] if typical.timetable else []
    if config.connected:
        limits += [coming["import_limit"][:1], coming["export_limit"][:1]]
    unit = config.rules[0]["community_kwh"]
    return np.concatenate(rows + [1 - unit / (unit + limit) for limit in limits]).T


def read_outlook(config: Config, entries: Floats) -> Records:
    """Undo `outlook`: (episodes, the present slot and those within reach). The unknown is NaN."""
    coming, day, slots = (
        np.zeros((len(entries), 1 + reach(config)), GRID),
        config.slots_a_day,
        reach(config),
    )
    coming["price"] = coming["export_price"] = coming["planned_limit"] = np.nan
    at = int(config.typical.day_ahead)
    for price in _prices(config):
        known = np.arange(slots) < np.round(entries[:, :1] * day)
        coming[price][:, 1:] = np.where(known, entries[:, at : at + slots], np.nan)
        coming[price] *= config.typical.price
        at += slots
    if config.typical.timetable:
        with np.errstate(divide="ignore"):
            limits = limit_of(entries[:, at : at + day + 1], config.rules[0]["community_kwh"])
        coming["planned_limit"][:, : day + 1] = limits
    return coming


@inlined
def limit_of(entry: Any, community_kwh: float) -> Any:
    """A limit in kWh a slot. Its entry is 0 in an outage, 0.5 at the mean load, and 1 for none."""
    return community_kwh * entry / (1.0 - entry)

"""What is known at a slot: the calendar, and the prices and limits that have been published.

There is one record of it. It has a row for each of some consecutive slots, and each row says how
many rows, from itself on, have been published by its own time. So the rows from any slot on are
what is known at that slot, and a reader must not look past that row's counts.

The environment fills it from the true inputs, and the kernel copies the observation's outlook from
it. A policy reads the same record back from its observation (`outlook.py`). Whoever forecasts puts
it in place of the forecast with `lay_over`.
"""

import numpy as np

from essm_env.config import Config
from essm_env.model import features as having
from essm_env.model.jit import called, inlined, kernel
from essm_env.model.records import Floats, Ints, Record, Records
from essm_env.scenarios.draws import Keys
from essm_env.scenarios.ranges import Context, of_episodes
from essm_env.scenarios.tariffs import count_fitting

# These count the rows in which the first three fields are published. 0 is none at all.
COUNTS = ("prices", "export_prices", "planned_limits")
KNOWN = np.dtype(
    [(name, "f8") for name in ("price", "export_price", "planned_limit")]
    + [(name, "i4") for name in ("clock", *COUNTS)],
    align=True,
)
_PUBLISHING_HOUR = 13
_REACH_HOURS = 35  # From 13:00 to tomorrow's last hour, on a day of 25 hours.
# A limit that is within this of the timetable's is the announced one, and no fault.
_AS_PLANNED = 0.999


def reach(config: Config) -> int:
    """How many slots after the present one can be announced."""
    return _REACH_HOURS * config.slots_a_day // 24


def announced(config: Config, grid: Records, out: Records | None = None) -> Records:
    """(episodes, slots): what the grid announces, if its true inputs are `grid`, (slots, episodes).

    That is day-ahead prices and a timetable of limits. The last `reach` rows see too little.
    """
    known = np.empty(grid.shape[::-1], KNOWN) if out is None else out
    kinds = having.DAY_AHEAD, having.DAY_AHEAD_EXPORTS, having.TIMETABLE
    there = tuple(kind in config.features for kind in kinds)
    _announce(np.ascontiguousarray(grid), config.slots_a_day, reach(config), there, known)
    return known


@kernel
def _announce(grid: Records, day: int, reach: int, there: tuple[bool, ...], known: Records) -> None:
    """Prices are known to the end of the day, and from 13:00 to the end of the next.

    The clock is the market's. A new day begins wherever the time of day falls by an hour or more:
    at midnight, and where a split joins a period to one that starts earlier in the day. When summer
    time ends it falls by less, since one slot passes too.
    """
    day_ahead, with_exports, timetable = there
    slots = len(grid)
    for k in range(len(known)):
        tomorrow = day_after = slots
        next_time = day
        for t in range(slots - 1, -1, -1):
            true, row, time = grid[t, k], known[k, t], grid[t, k].clock % day
            if time - next_time >= day // 24:
                tomorrow, day_after = t + 1, tomorrow
            end, next_time = day_after if 24 * time >= _PUBLISHING_HOUR * day else tomorrow, time
            row.price, row.export_price = true.price, true.export_price
            row.planned_limit, row.clock = true.planned_limit, true.clock
            row.prices = min(end - t, reach + 1) * day_ahead
            row.export_prices = row.prices * with_exports
            row.planned_limits = min(slots - t, day + 1) * timetable


def known_at(config: Config, keys: Keys, slots: Ints, start_days: Ints) -> Records:
    """(episodes, the present slot and those within reach): all that some episodes may know.

    Beside the announcements, that is a published tariff, or the week of one that seems to repeat.
    """
    typical = config.typical
    known = announced(config, config.inputs(keys, slots, 1 + reach(config), start_days, False).grid)
    if typical.published:
        known["prices"] = known["export_prices"] = known.shape[1]
    elif len(typical.tariff_weeks):
        week = tariff_in_force(config, keys, slots, start_days)
        clock = known["clock"][:, :1] + np.arange(known.shape[1])
        known["price"] = typical.tariff_weeks[week[:, None], clock % (7 * config.slots_a_day)]
        known["prices"] = known.shape[1]
    return known


def tariff_in_force(config: Config, keys: Keys, slots: Ints, start_days: Ints) -> Ints:
    """Which of the tariff's weeks has fitted longest, over each episode's last seven days."""
    weeks, back = config.typical.tariff_weeks, np.arange(7 * config.slots_a_day)[::-1, None]
    fitted = np.zeros((len(keys), len(weeks)), np.int64)
    if len(weeks) > 1:
        past = inputs_at(config, keys, np.maximum(slots - back, 0), start_days)
        count_fitting(weeks, config.typical.price, past, fitted)
    return np.asarray(fitted.argmax(axis=1))


def inputs_at(
    config: Config,
    keys: Keys,
    slots: Ints,
    start_days: Ints,
    homes: bool = False,
    context: Context | None = None,
) -> Records:
    """The grid, or else the homes, at `slots`, which are (any number, episodes)."""
    each = np.tile(np.arange(len(keys)), len(slots))
    context = of_episodes(context or {}, each)
    window = config.inputs(keys[each], slots.ravel(), 1, start_days[each], homes, context)
    return window.homes.reshape(*slots.shape, -1) if homes else window.grid.reshape(slots.shape)


@inlined
def unannounced_limit(grid: Record) -> float:
    """The import limit if it is a fault, which the timetable did not have, and otherwise none."""
    limit = float(grid["import_limit"])
    return limit if limit < _AS_PLANNED * grid["planned_limit"] else np.inf


@called
def lay_over(expected: Records, known: Records) -> None:
    """Put what is published in place of what was `expected` of the same slots.

    A timetable replaces the limits that were planned, and leaves any fault that was expected.
    """
    counts = known[0]
    for t in range(min(len(expected), len(known))):
        grid, row = expected[t], known[t]
        if t < counts.prices:
            grid.price = row.price
        if t < counts.export_prices:
            grid.export_price = row.export_price
        if t < counts.planned_limits:
            grid.import_limit = min(unannounced_limit(grid), row.planned_limit)
            grid.planned_limit = row.planned_limit
    for grid in expected:
        if grid.import_limit == 0.0:  # Nothing is exported in an outage.
            grid.export_limit = 0.0


@kernel
def lay_over_all(expected: Records, known: Records) -> None:
    """The same for several futures of several episodes: (episodes, futures, slots)."""
    for k in range(len(expected)):
        for future in range(expected.shape[1]):
            lay_over(expected[k, future], known[k])


def coming_prices(known: Records) -> Floats:
    """(episodes, slots), with NaN for those that are not yet published."""
    is_published = np.arange(known.shape[1]) < known["prices"][:, :1]
    return np.where(is_published, known["price"], np.nan)

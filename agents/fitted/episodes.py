"""Training episodes, recorded once. Inputs do not depend on actions, so none is played."""

from typing import NamedTuple

import numpy as np

from agents.fitted.backup import RECORDED
from baselines.planners.recursion import needs_over, rows_of_needs
from baselines.players import price_moves
from baselines.players.features import (
    OF_MOVING_PRICES,
    WEEKDAYS,
    Features,
    feature_names,
    mean_flows,
)
from baselines.players.fitted import allowance_price
from baselines.players.pretrained.usual import sheddable_as_a_rule
from essm_env.config import Config
from essm_env.engine.world import episode_keys
from essm_env.model.household import loads_of, sheddable
from essm_env.model.records import Floats, Records
from essm_env.observed.known import reach
from essm_env.observed.layout import outlook_names
from essm_env.observed.lookahead import write_outlooks

_DAYS, _SLOTS, _HOUSEHOLD_SLOTS = 21, 300_000, 8_000_000
_PIECE_DAYS, _MOST_DAYS_MOVED, _SIZE_SPREAD = 7, 5, 0.25
# Where prices move within the hour, a few spikes hold much of the money, so more is recorded.
_SLOTS_ON_MOVING_PRICES, _LEVEL_SPREAD = 900_000, 0.35
# Which inputs a run on moving prices has: 0 for none of their own, 1 for the first set, or this.
MOVING_PRICES = 2
_USUAL_HOURS_HELD = 10.0  # of QoS allowance. The backup does not follow it as a state.


class Recording(NamedTuple):
    """Slots, episode by episode."""

    inputs: list[str]
    features: Floats  # (slots, inputs)
    grid: Records  # (slots,)
    flows: Floats  # (slots, rows of needs, RECORDED)
    stakes: Floats  # (slots,): what a kWh may cost, in typical prices
    rules: Records  # (episodes,)
    episode_slots: int
    rough_plans: tuple[Floats, ...] = ()  # the rest of a `Described`, for a network that reads one


def episode_count(config: Config, slots: int, most_slots: int, enough: int = _SLOTS) -> int:
    return max(min(enough, most_slots, _HOUSEHOLD_SLOTS // config.n_households) // slots, 2)


def fill_flows(config: Config, homes: Records, flows: Floats) -> None:
    """Write what the community would store and draw in each slot, at each recorded value."""
    may_shed = sheddable(config.rules[0], sheddable_as_a_rule(config))
    queue = allowance_price(config, _USUAL_HOURS_HELD / config.slot_hours)
    loads = loads_of(config.rules[0], homes, may_shed, queue)
    needs_over(config.rules, loads, RECORDED * config.typical.price, flows)


def record(
    config: Config, generator: np.random.Generator, most_slots: int, inputs: list[str]
) -> Recording:
    """Episodes with the features `inputs`, which are as `inputs_for` names them."""
    moving_prices = any(name in OF_MOVING_PRICES for name in inputs)
    slots = (config.options.episode_days or _DAYS) * config.slots_a_day
    enough = _SLOTS_ON_MOVING_PRICES if moving_prices else _SLOTS
    count, rows = episode_count(config, slots, most_slots, enough), rows_of_needs(config.rules[0])
    grids, flows = [], np.empty((count, slots, rows, len(RECORDED)), np.float32)
    means = np.empty((count, slots, 2))
    for k in range(count):
        homes, grid = training_episode(config, generator, slots, moving_prices)
        fill_flows(config, homes, flows[k])
        means[k] = mean_flows((homes["demand_max"] - homes["pv"]) / config.typical_slot_kwh)
        grids.append(grid)

    names, grid = feature_names(config), np.array(grids)
    index, features = (
        [names.index(name) for name in inputs],
        Features(config, count, config.typical.price),
    )
    seen = np.empty((count, slots, len(inputs)), np.float32)
    # An episode's last day is followed by its first.
    looped = grid.take(np.arange(slots + reach(config)), axis=1, mode="wrap")
    outlooks = np.zeros((count, slots, len(outlook_names(config))))
    write_outlooks(config, looped.T, outlooks)
    for t, outlook in enumerate(outlooks.swapaxes(0, 1)):
        seen[:, t] = features(np.full(count, t), grid[:, t], means[:, t], outlook)[:, index]
    return Recording(
        inputs,
        seen.reshape(-1, len(inputs)),
        grid.ravel(),
        flows.reshape(-1, *flows.shape[2:]),
        abs(grid["price"].ravel()) / config.typical.price,
        config.rules.repeat(count),
        slots,
    )


def inputs_for(config: Config, moving_prices: int) -> list[str]:
    """What a network reads. `moving_prices` is explained at `MOVING_PRICES`."""
    # On measured data, these mostly let a network tell its few training days apart.
    unread = [*WEEKDAYS] if config.measured else []
    names = feature_names(config)
    if not moving_prices or not price_moves.are_read_in(config):
        return [name for name in names if name not in unread + OF_MOVING_PRICES]
    unread += [name for name in names if "usual_price" in name and config.measured]
    if moving_prices == 1:
        unread += [name for name in OF_MOVING_PRICES if "calm" in name or "168h" in name]
        unread += [price_moves.LEVEL, *price_moves.CLOCK]
    else:  # The smooth clock takes the place of the hours.
        unread += [name for name in names if name.startswith(("hour_", "weekend"))]
    return [name for name in names if name not in unread]


def training_episode(
    config: Config, generator: np.random.Generator, slots: int, moving_prices: bool
) -> tuple[Records, Records]:
    """The homes, (slots, households), and the grid."""
    if not config.measured:
        window = config.inputs(episode_keys([generator]), 0, slots, generator.integers(7))
        return window.homes[:, 0], window.grid[:, 0]
    if moving_prices:  # The level of spot prices differs from year to year, and drifts slowly.
        homes, grid = _varied(config, generator, slots)
        level = np.exp(generator.normal(0, _LEVEL_SPREAD))
        grid["price"] *= level
        grid["export_price"] *= level
        return homes, grid
    piece = _PIECE_DAYS * config.slots_a_day
    pieces = [_varied(config, generator, piece) for _ in range(0, slots, piece)]
    homes, grid = (np.concatenate(part)[:slots] for part in zip(*pieces, strict=True))
    return homes, grid


def _varied(config: Config, generator: np.random.Generator, slots: int) -> tuple[Records, Records]:
    """Measured data is too little to learn from as it is, so each piece of it is varied.

    The homes' loads are resampled, the sun is that of some days away, and both are scaled.
    """
    day, n = config.slots_a_day, config.n_households
    window = config.inputs(episode_keys([generator]), 0, slots + 2 * _MOST_DAYS_MOVED * day)
    days = _MOST_DAYS_MOVED, generator.integers(2 * _MOST_DAYS_MOVED + 1)
    own, other = (slice(first * day, first * day + slots) for first in days)
    homes, grid = window.homes[own, 0].take(generator.integers(n, size=n), 1), window.grid[own, 0]
    load, sun = np.exp(generator.normal(0, _SIZE_SPREAD, 2))
    homes["demand_max"] *= load
    homes["demand_min"] *= load
    homes["pv"] = sun * window.homes["pv"][other, 0]
    if not len(config.typical.tariff_weeks) and not config.typical.day_ahead:
        for name in ("price", "export_price"):  # Spot prices follow the sun.
            grid[name] = window.grid[name][other, 0].copy()
    return homes, grid

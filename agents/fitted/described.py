"""Training episodes as `pretrained` sees them: each slot's inputs, and its rough plan."""

from typing import NamedTuple

import numpy as np

from agents.fitted.backup import RECORDED
from agents.fitted.episodes import Recording, episode_count, fill_flows, training_episode
from baselines.players.pretrained.editions import NEWEST, Edition
from baselines.players.pretrained.expected import HORIZON_HOURS, Announced
from baselines.players.pretrained.inputs import NAMES, Described, blank_scratch, describe
from baselines.players.pretrained.usual import blank_pasts, note, note_all, site_of, totals_of
from essm_env.config import Config
from essm_env.model import features as having
from essm_env.model.jit import kernel
from essm_env.model.records import GRID, RULES, Floats, Records
from essm_env.observed.outlook import announced, reach
from essm_env.observed.profile import Ints

_ROWS_OF_NEEDS, _MOST_STAKES = 4, 30.0
_WARM_UP_DAYS, _RECORDED_DAYS = 7, 14


class Course(NamedTuple):
    """The inputs of one episode. After the slots that are recorded come `slots_ahead` more."""

    homes: Records  # (slots, households)
    grid: Records
    warm_up: int  # So many slots come before those that are recorded.
    ends: bool  # Whether the episode ends with the last recorded slot.


def slots_ahead(config: Config) -> int:
    return (HORIZON_HOURS + 1) * config.slots_a_day // 24


def blank_recording(episodes: int, episode_slots: int) -> Recording:
    slots = episodes * episode_slots
    inputs, *rough_plans = Described.blank(slots)
    flows = np.zeros((slots, _ROWS_OF_NEEDS, len(RECORDED)), np.float32)
    grid, rules = np.zeros(slots, GRID), np.zeros(episodes, RULES)
    return Recording(
        NAMES, inputs, grid, flows, np.zeros(slots), rules, episode_slots, tuple(rough_plans)
    )


def record_described(
    config: Config, generator: np.random.Generator, most_slots: int, edition: Edition
) -> Recording:
    """Episodes of one scenario, on which to train `pretrained` further."""
    slots = (config.options.episode_days or _RECORDED_DAYS) * config.slots_a_day
    data = blank_recording(episode_count(config, slots, most_slots), slots)
    for k in range(len(data.rules)):
        # A few start cold and a few end, so that the network does not forget how those go.
        warm_up = _WARM_UP_DAYS * config.slots_a_day * (k % 8 != 7)
        length = warm_up + slots + slots_ahead(config)
        homes, grid = training_episode(config, generator, length, moving_prices=False)
        write_episode(data, k, config, Course(homes, grid, warm_up, ends=k % 4 == 1), edition)
    return data


def write_episode(
    data: Recording, k: int, config: Config, course: Course, edition: Edition = NEWEST
) -> None:
    """Make `course` the recording's episode k."""
    slots, typical = data.episode_slots, config.typical
    site, past = site_of(config, config.n_households, edition), blank_pasts(config, 1, edition)
    into, own = slice(k * slots, (k + 1) * slots), slice(course.warm_up, course.warm_up + slots)
    grid, homes = np.ascontiguousarray(course.grid), course.homes[: own.stop]
    data.rules[k], data.grid[into] = config.rules[0], grid[own]
    fill_flows(config, grid[own], np.ascontiguousarray(homes[own]), data.flows[into])

    totals = totals_of(homes["demand_max"], homes["pv"])
    dearest = np.maximum(abs(grid["price"][own]), grid["export_price"][own])
    dearest[totals[own, 2] > grid["import_limit"][own]] = config.rules[0]["lost_load_price"]
    data.stakes[into] = np.minimum(dearest / typical.price, _MOST_STAKES)

    note_all(config.rules, site, past, grid[: own.start], totals[: own.start])
    coming, unit = grid[own.start :], config.rules[0]["community_kwh"]
    prices = [coming[name] / typical.price for name in ("price", "export_price")]
    series = np.array([*prices, 1 - unit / (unit + coming["planned_limit"])], np.float32)
    slots_left = np.arange(slots)[::-1] + (0 if course.ends else 7 * config.slots_a_day)
    described = Described(data.features[into], *(part[into] for part in data.rough_plans))
    known = _slots_known(config, coming["clock"], slots)
    slot_by_slot = coming, totals[own], slots_left, series, known
    _describe_all(config.rules, site, past, *slot_by_slot, blank_scratch(), described)


def _slots_known(config: Config, clock: Ints, slots: int) -> Ints:
    """(slots, 3): how far ahead each series of `Announced` is published."""
    known, typical = np.zeros((slots, 3), np.int64), config.typical
    if len(typical.tariff_weeks):
        known[:, 0] = slots_ahead(config)
    if typical.day_ahead:
        coming = np.lib.stride_tricks.sliding_window_view(clock, 1 + reach(config))[:slots].T
        known[:, 0] = announced(coming, config.slots_a_day).sum(axis=0) - 1
        known[:, 1] = known[:, 0] * (having.DAY_AHEAD_EXPORTS in config.features)
    if typical.timetable:
        known[:, 2] = config.slots_a_day
    return known


@kernel
def _describe_all(
    rules: Records,
    site: Records,
    past: Records,
    grid: Records,
    totals: Floats,
    slots_left: Ints,
    series: Floats,
    known: Ints,
    scratch: tuple[Records, Floats],
    described: Described,
) -> None:
    for t in range(len(totals)):
        note(rules[0], site[0], past[0], grid[t], (totals[t, 0], totals[t, 1], totals[t, 2]))
        news = Announced(
            series[0, t + 1 : t + 1 + known[t, 0]],
            series[1, t + 1 : t + 1 + known[t, 1]],
            series[2, t + 1 : t + 1 + known[t, 2]],
        )
        describe(rules[0], site[0], past[0], grid[t], slots_left[t], news, scratch, described, t)

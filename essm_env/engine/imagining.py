"""Copies of a world in which the unknown future is drawn anew.

The scenario's source offers a few other courses: new episodes of a generator, or runs of known days
of measured data. Of those, the one that was most like the last day stands in for the future, so
that a winter's day is not followed by a summer's. What the grid has announced is laid over it.
"""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from essm_env.config import Config
from essm_env.engine.world import World, episode_keys
from essm_env.model.records import Records
from essm_env.model.spin import ALONE
from essm_env.observed.outlook import announced, reach
from essm_env.scenarios.source import (
    Course,
    Days,
    Episode,
    Episodes,
    Other,
    Source,
    Window,
    alone,
    blank_window,
)
from essm_env.scenarios.tariffs import week_in_force


class _Splice(NamedTuple):
    """An episode up to the present, and another after it. Slots count as in a window."""

    episode: Episode
    other: Other
    present: int
    prices_known_to: float
    limits_known_to: int
    tariff: Any  # a week of prices that are not published but seem to repeat, or None


def imagined(world: World, generator: np.random.Generator) -> World:
    world.require_reset()
    config, exposed = world.config, world.exposed
    constants = {id(part): part for part in (config, world.layout)}
    twin = copy.deepcopy(world, constants)
    world.exposed = exposed  # The twin never plays the true future.
    twin.keys = episode_keys([generator] * world.size)
    splices = {key: _splice(world, k, generator) for k, key in enumerate(twin.keys.tolist())}
    twin.config = copy.copy(config)
    twin.config.scenario = replace(
        config.scenario, source=_Imagined(config.scenario.source, splices)
    )
    twin.generate(keep_present=True)
    return twin


def _splice(world: World, k: int, generator: np.random.Generator) -> _Splice:
    config, slot = world.config, int(world.state.stores["slot"][k])
    typical, day = config.typical, config.slots_a_day
    episode = config.episode(world.keys[k], world.start_days.item(k))
    present, source = episode.first + slot, config.scenario.source
    recent = _inputs(source, episode, present, min(slot + 1, day))

    def unlikeness(other: Other) -> float:
        theirs = _inputs(other.source, _as_episode(other, episode), present, len(recent.grid))
        return _distance(config, recent, theirs)

    other = min(source.others(episode, slot, generator), key=unlikeness)
    prices_known_to: float = np.inf if typical.published else present
    if typical.day_ahead:
        coming = _inputs(source, episode, present + reach(config), 1 + reach(config))
        prices_known_to += int(announced(coming.grid["clock"], day).sum()) - 1
    tariff = None
    if len(typical.tariff_weeks) and not typical.published:
        week = _inputs(source, episode, present, min(slot + 1, 7 * day)).grid
        tariff = typical.tariff_weeks[week_in_force(typical.tariff_weeks, week)[0]]
    limits_known_to = present + day if typical.timetable else present
    return _Splice(episode, other, present, prices_known_to, limits_known_to, tariff)


def _as_episode(other: Other, like: Episode) -> Episode:
    return like._replace(key=other.key, start_day=other.start_day, split=other.split)


def _inputs(source: Source, episode: Episode, last: int, slots: int) -> Window:
    """So many slots of one episode, up to and including `last`."""
    window = blank_window(np.array([episode.key]), last + 1 - slots, slots, episode)
    source.fill(window, episode.split)
    return window


def _distance(config: Config, ours: Window, theirs: Window) -> float:
    """Between two stretches' prices, loads and sun, in typical sizes. Late slots weigh most."""
    prices = [np.arcsinh(one.grid["price"][:, 0] / config.typical.price) for one in (ours, theirs)]
    gaps = np.square(prices[0] - prices[1])
    for name in ("pv", "demand_max"):
        gap = (ours.homes[name] - theirs.homes[name]).mean(axis=(1, 2))
        gaps += np.square(gap / config.typical_slot_kwh)
    return float(gaps @ np.arange(1, len(gaps) + 1))


class _Imagined(Source):
    """Another source, but for the episodes that have a splice, by their new keys."""

    def __init__(self, source: Source, splices: dict[int, _Splice]) -> None:
        self._source, self._splices = source, splices
        self.typical, self.extremes, self.notes = source.typical, source.extremes, source.notes
        self.measured, self.has_limits = source.measured, source.has_limits

    def fill(self, window: Window, split: str) -> None:
        for k in range(*window.span):
            splice = self._splices.get(window.keys.item(k))
            if splice is None:
                self._source.fill(window._replace(span=(k, k + 1), signals=ALONE), split)
                continue
            episode = splice.episode._replace(preferences=window.preferences)
            slots = window.first[k] + np.arange(len(window.grid))
            true = _inputs(self._source, episode, slots[-1], len(slots))
            other = _as_episode(splice.other, episode)
            drawn = _inputs(splice.other.source, other, slots[-1], len(slots))
            _lay_over(drawn.grid[:, 0], true.grid[:, 0], slots, splice)
            past = slots <= splice.present
            drawn.homes[past], drawn.grid[past] = true.homes[past], true.grid[past]
            window.homes[:, k], window.grid[:, k] = drawn.homes[:, 0], drawn.grid[:, 0]

    def calendar(self, episodes: Episodes) -> Any:
        keys, days = episodes.keys.copy(), episodes.start_days.copy()
        for k, key in enumerate(episodes.keys.tolist()):
            if splice := self._splices.get(key):
                keys[k], days[k] = splice.episode.key, splice.episode.start_day
        return self._source.calendar(episodes._replace(keys=keys, start_days=days))

    def course(self, episodes: Episodes, slots: Any) -> Course:
        """The true rows up to the present. Later ones, and so their cars, are of known days."""
        course = self._source.course(episodes, slots)
        for k, key in enumerate(episodes.keys.tolist()):
            if splice := self._splices.get(key):
                own, episode = slots[:, k : k + 1], splice.episode
                true, now = self._source.course(alone(episode), own), splice.present - episode.first
                if self.measured:
                    drawn = splice.other.source.course(
                        alone(_as_episode(splice.other, episode)), own
                    )
                else:  # A generator's given sessions are one timeline, so its past days recur.
                    known = (now + 1) // episode.slots_a_day * episode.slots_a_day
                    drawn = true._replace(rows=episode.first + own % known if known else -1 - own)
                for whole, before, after in zip(course, true, drawn, strict=True):
                    whole[:, k : k + 1] = np.where(own <= now, before, after)
        return course

    def _original(self, episode: Episode) -> Episode:
        splice = self._splices.get(int(episode.key))
        return episode if splice is None else splice.episode

    def before(self, episode: Episode, days: int) -> Days:
        return self._source.before(self._original(episode), days)

    def others(self, episode: Episode, slot: int, generator: np.random.Generator) -> list[Other]:
        if splice := self._splices.get(int(episode.key)):  # Later days were imagined, not seen.
            if self.measured:
                return [splice.other._replace(start_day=int(generator.integers(1 << 20)))]
            episode = splice.episode
        return self._source.others(episode, slot, generator)

    def preferences(self, n_households: int) -> Records:
        return self._source.preferences(n_households)

    def split_slots(self, split: str) -> int:
        return self._source.split_slots(split)

    def household_names(self, n_households: int) -> list[str]:
        return self._source.household_names(n_households)


def _lay_over(drawn: Records, true: Records, slots: Any, splice: _Splice) -> None:
    """Put what is known of these slots into `drawn`: the calendar, and what has been announced."""
    usual_export_limit = drawn["export_limit"].max()
    closed_for_a_reason = (drawn["import_limit"] == 0) | (drawn["export_price"] == 0)
    drawn["clock"] = true["clock"]
    if splice.tariff is not None:
        drawn["price"] = splice.tariff[true["clock"]]

    priced = slots <= splice.prices_known_to
    for name in ("price", "export_price"):
        drawn[name][priced] = true[name][priced]
    drawn["export_limit"][priced & closed_for_a_reason & (true["export_price"] > 0)] = (
        usual_export_limit
    )

    planned = slots <= splice.limits_known_to
    fault = np.where(drawn["import_limit"] < drawn["planned_limit"], drawn["import_limit"], np.inf)
    drawn["planned_limit"][planned] = true["planned_limit"][planned]
    drawn["import_limit"][planned] = np.minimum(fault, true["planned_limit"])[planned]
    drawn["export_limit"][drawn["import_limit"] == 0] = 0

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
from essm_env.model.records import Floats, Ints, Records
from essm_env.model.spin import ALONE
from essm_env.observed.known import COUNTS, announced, known_at, lay_over_all, tariff_in_force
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

_FOR_EVER = 1 << 30


class _Splice(NamedTuple):
    """An episode up to the present, and another after it. Slots count as in a window."""

    episode: Episode
    other: Other
    present: int
    published: dict[str, int]  # the counts of the record of what is known, at the present slot
    tariff: Floats | None  # a week of prices that are not published but seem to repeat


def imagined(world: World, generator: np.random.Generator) -> World:
    world.require_reset()
    config, exposed = world.config, world.exposed
    constants = {id(part): part for part in (config, world.layout)}
    twin = copy.deepcopy(world, constants)
    world.exposed = exposed  # The twin never plays the true future.
    twin.keys = episode_keys([generator] * world.size)
    splices = {key: _splice(world, k, generator) for k, key in enumerate(twin.keys.tolist())}
    twin.config = copy.copy(config)
    twin.config.scenario = replace(config.scenario, source=_Imagined(config, splices))
    twin.generate(keep_present=True)
    twin.schedule()
    return twin


def _splice(world: World, k: int, generator: np.random.Generator) -> _Splice:
    config, slot = world.config, int(world.state.stores["slot"][k])
    typical, day = config.typical, config.slots_a_day
    episode = config.episode(world.keys[k], world.start_days.item(k), world.context_of(k))
    present, source = episode.first + slot, config.scenario.source
    recent = _inputs(source, episode, present, min(slot + 1, day))

    def unlikeness(other: Other) -> float:
        theirs = _inputs(other.source, _as_episode(other, episode), present, len(recent.grid))
        return _distance(config, recent, theirs)

    other = min(source.others(episode, slot, generator), key=unlikeness)
    now = world.keys[k : k + 1], np.array([slot]), world.start_days[k : k + 1]
    known, tariff = known_at(config, *now)[0, 0], None
    published = {count: int(known[count]) for count in COUNTS}
    if typical.published:  # A tariff goes on beyond the record's reach.
        published |= {"prices": _FOR_EVER, "export_prices": _FOR_EVER}
    elif len(typical.tariff_weeks):
        published["prices"] = _FOR_EVER
        tariff = typical.tariff_weeks[tariff_in_force(config, *now)[0]]
    return _Splice(episode, other, present, published, tariff)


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

    def __init__(self, config: Config, splices: dict[int, _Splice]) -> None:
        source = config.scenario.source
        self._config, self._source, self._splices = config, source, splices
        self.typical, self.extremes, self.notes = source.typical, source.extremes, source.notes
        self.measured, self.has_limits = source.measured, source.has_limits
        self.has_carbon, self.shows_carbon = source.has_carbon, source.shows_carbon
        self.in_episodes = source.in_episodes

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
            _put_in_the_known(self._config, drawn.grid, true.grid, slots, splice)
            past = slots <= splice.present
            drawn.homes[past], drawn.grid[past] = true.homes[past], true.grid[past]
            window.homes[:, k], window.grid[:, k] = drawn.homes[:, 0], drawn.grid[:, 0]

    def calendar(self, episodes: Episodes) -> Any:
        return self._source.calendar(self._originals(episodes))

    def first_places(self, episodes: Episodes) -> Any:
        return self._source.first_places(self._originals(episodes))

    def dated(self, split: str, places: Ints, slot_minutes: int) -> Any:
        return self._source.dated(split, places, slot_minutes)

    def _originals(self, episodes: Episodes) -> Episodes:
        keys, days = episodes.keys.copy(), episodes.start_days.copy()
        for k, key in enumerate(episodes.keys.tolist()):
            if splice := self._splices.get(key):
                keys[k], days[k] = splice.episode.key, splice.episode.start_day
        return episodes._replace(keys=keys, start_days=days)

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


def _put_in_the_known(
    config: Config, drawn: Records, true: Records, slots: Ints, splice: _Splice
) -> None:
    """Give `drawn` the true calendar, and all that had been published at the splice."""
    known = announced(config, true)
    for count, published in splice.published.items():
        known[count] = splice.present + published - slots[0]
    if splice.tariff is not None:
        known["price"] = splice.tariff[known["clock"]]
    # The drawn exports were closed by their own outages and prices, which may not hold here.
    was_closed = (drawn["import_limit"] == 0) | (drawn["export_price"] == 0)
    is_paid = (np.arange(len(slots)) < known["export_prices"]).T & (true["export_price"] > 0)
    drawn["export_limit"][was_closed & is_paid] = drawn["export_limit"].max()
    drawn["clock"] = true["clock"]
    lay_over_all(drawn.reshape(1, 1, -1), known)

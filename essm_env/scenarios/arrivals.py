"""The cars that arrive in some slots of some episodes, from given sessions or from the generator.

A session that an episode holds only a part of keeps its need pro rata. That happens at the
episode's start and end, and wherever a split leaves out the slots that follow.
"""

import numpy as np

from essm_env.model.device import ARRIVAL
from essm_env.model.records import Records
from essm_env.scenarios import drivers
from essm_env.scenarios.cars import ARRIVES, HOUSEHOLD, KWH, LEAVES, Cars, drivers_among, plugs_of
from essm_env.scenarios.ranges import Context
from essm_env.scenarios.scenario import Scenario
from essm_env.scenarios.source import Course, Days, Episode, Episodes, alone


def fill_arrivals(
    scenario: Scenario, episodes: Episodes, context: Context, arrivals: Records
) -> None:
    """Fill `arrivals`, (slots, episodes, plugs), from each episode's slot `episodes.slot`."""
    slots, _, plugs = arrivals.shape
    arrivals.view(np.uint8).fill(0)
    cars, source, per_hour = scenario.cars, scenario.source, 60 // scenario.slot_minutes
    assert cars is not None
    if cars.table is None:
        starts = source.calendar(episodes)
        span = drivers.Span(
            episodes.keys, starts, starts + episodes.slot, episodes.length, per_hour
        )
        owners = drivers_among(cars, plugs, context)
        drivers.draw_arrivals(drivers.HABITS, span, owners, cars.charger_kw, arrivals)
    elif len(cars.table):
        in_episode = episodes.slot + np.arange(slots)[:, None]
        course = source.course(episodes, in_episode)
        unbroken = np.minimum(course.unbroken, episodes.length - in_episode)
        course = Course(course.rows, course.follows & (in_episode > 0), unbroken)
        _look_up(cars, per_hour, course, arrivals)


def arrivals_before(scenario: Scenario, episode: Episode, context: Context, days: Days) -> Records:
    """(slots, plugs): the cars that arrived on some `days` before an episode.

    Generated ones have the episode's own drivers. A session that goes on into the episode is whole,
    since its car is there to be observed in the first slot.
    """
    cars, slots, per_hour = scenario.cars, len(days.rows), 60 // scenario.slot_minutes
    assert cars is not None
    arrivals = np.zeros((slots, 1, len(cars.plug_names) * len(episode.preferences)), ARRIVAL)
    longest = drivers.LONGEST_STAY_HOURS * per_hour
    if cars.table is None:
        episodes, owners = alone(episode), drivers_among(cars, arrivals.shape[2], context)
        first = scenario.source.calendar(episodes) - slots
        span = drivers.Span(episodes.keys, first - 1, first, 1 + slots + longest, per_hour)
        drivers.draw_arrivals(drivers.HABITS, span, owners, cars.charger_kw, arrivals)
    elif len(cars.table):
        rows = days.rows[:, None]
        course = Course(rows, np.ones(rows.shape, bool), np.full(rows.shape, longest))
        _look_up(cars, per_hour, course, arrivals)
    return arrivals[:, 0]


def _look_up(cars: Cars, per_hour: int, course: Course, arrivals: Records) -> None:
    table, n = cars.table, arrivals.shape[2] // len(cars.plug_names)
    assert table is not None
    charger_kwh = plugs_of(cars, n, 1.0)["power"].ravel() / per_hour
    column = np.where(table[:, HOUSEHOLD] < n, cars.plugs * n + table[:, HOUSEHOLD], -1)
    order = np.argsort(column, kind="stable")
    firsts = np.searchsorted(column[order], np.arange(arrivals.shape[2] + 1))
    for i in np.flatnonzero(np.diff(firsts)):
        own = table[order[firsts[i] : firsts[i + 1]]]
        latest = np.searchsorted(own[:, ARRIVES], course.rows, side="right") - 1
        arrives, leaves, kwh = (own[latest, column] for column in (ARRIVES, LEAVES, KWH))
        begins = (latest >= 0) & ((course.rows == arrives) | ~course.follows)
        stay = np.minimum(leaves - course.rows, course.unbroken).clip(0) * begins
        arrivals["slots"][..., i] = stay
        arrivals["kwh"][..., i] = stay * np.minimum(kwh / (leaves - arrives), charger_kwh[i])

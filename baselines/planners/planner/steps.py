"""An ensemble in steps, which grow longer the further ahead they are, for two groups of homes."""

import functools
from typing import NamedTuple

import numpy as np

from baselines.forecasts.ensemble.series import (
    EXPORT_LIMIT,
    IMPORT_LIMIT,
    LOAD,
    OVERLAP,
    SOLAR,
)
from essm_env.config import Config
from essm_env.model.grid import GridCost, fraction
from essm_env.model.records import Floats, Ints

# Pairs of minutes: a step may be as long as the first, once it is as far ahead as the second.
Pace = tuple[tuple[int, int], ...]


@functools.lru_cache(4096)
def lengths_of(pace: Pace, slot_minutes: int, time: int, slots: int) -> Ints:
    """The slots in each step, for so many slots from the slot `time` of the day.

    A step starts on the clock, at a multiple of its length, as tariffs and meters' intervals do.
    """
    lengths, ahead = [], 0
    while ahead < slots:
        start = (time + ahead) * slot_minutes
        fitting = [
            minutes // slot_minutes
            for minutes, distance in pace
            if ahead * slot_minutes >= distance and not (minutes % slot_minutes or start % minutes)
        ]
        lengths.append(min(max(fitting, default=1), slots - ahead))
        ahead += lengths[-1]
    return np.array(lengths, np.int64)


class Flexibility(NamedTuple):
    """How the homes together are expected to shed."""

    share: float = 0.0  # of their load, at the most
    response: float = 0.0  # kWh a slot, for each unit of money that a kWh is worth


class Group(NamedTuple):
    """Homes that are planned as one. Each is (futures, steps)."""

    kwh: Floats  # their deficit, or their surplus
    most_shed: Floats
    response: Floats


class Steps(NamedTuple):
    lengths: Ints  # in slots
    cost: GridCost  # of arrays (futures, steps), with the limits of a whole step
    short: Group
    spare: Group


def in_steps(config: Config, series: Floats, lengths: Ints, flexibility: Flexibility) -> Steps:
    rules, firsts, sums = config.rules[0], lengths.cumsum() - lengths, series.copy()
    net = series[..., LOAD] - series[..., SOLAR]
    # The deficit and the surplus take the place of the two columns that they are made from.
    sums[..., OVERLAP] += np.maximum(net, 0)
    sums[..., SOLAR] = sums[..., OVERLAP] - net
    if len(lengths) < series.shape[1]:
        slots, sums = sums, np.add.reduceat(sums, firsts, axis=1)
        for limit, need in ((IMPORT_LIMIT, OVERLAP), (EXPORT_LIMIT, SOLAR)) * config.connected:
            # Where a limit cuts in one slot of a step, room in another is no help.
            passing = np.minimum(slots[..., limit], slots[..., need])
            is_cut = np.logical_or.reduceat(passing < slots[..., need], firsts, axis=1)
            sums[is_cut, limit] = np.add.reduceat(passing, firsts, axis=1)[is_cut]
    deficit, short, load, surplus, price, export_price, *limits, _ = sums.transpose(2, 0, 1)
    constants = rules["lost_load_price"], 1.0 * rules["shared"], rules["local_fee"]
    cost = GridCost._make([price / lengths, export_price / lengths, *limits, *constants])

    most_shed, response = load * flexibility.share, lengths * flexibility.response
    if not flexibility.share:
        return Steps(
            lengths, cost, *(Group(kwh, most_shed, most_shed) for kwh in (deficit, surplus))
        )
    short = np.minimum(short / lengths, fraction(deficit, most_shed))
    return Steps(
        lengths,
        cost,
        Group(deficit, most_shed * short, response * short),
        Group(surplus, most_shed * (1 - short), response * (1 - short)),
    )

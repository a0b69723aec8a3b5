"""Generated charging sessions. `fits/drivers.py` fits the constants to measured home charging.

Each episode has its own drivers. One comes home often and needs little, and another seldom and
much. In every hour a driver may plug in, with a chance that depends on the hour and the weekday.
The stay depends on the hour, since a car that comes in the evening stays the night. The energy
grows with the stay, up to some hours.

A chance that falls within the stay of an earlier one is passed over. That needs only the last three
days' numbers, so any slot can be generated alone, as all other inputs can.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from essm_env.model.jit import inlined, kernel
from essm_env.model.records import Floats, Records
from essm_env.scenarios.draws import DRIVER, PLUG_IN, Bits, Keys, mix, normal, stream, uniform

LONGEST_STAY_HOURS, FULL_STAY_HOURS, MOST_KWH = 72, 6, 80.0
# Stays are given at these cumulative probabilities, for arrivals in each three hours of the day.
STAY_LEVELS = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1])


class Habits(NamedTuple):
    chances: Floats  # (2, 24): of plugging in, in each hour of a working day and of the weekend
    weekdays: Floats  # (7,): a factor on those, from Monday
    stays: Floats  # (8, STAY_LEVELS), in hours
    rate_spread: float  # between drivers: the standard deviation of the chance's logarithm
    # The logarithm of a session's kWh is the sum of these five terms.
    log_kwh: float
    by_rate: float  # times the driver's standard score of the chance
    driver_spread: float  # times another standard score of the driver's
    by_stay: float  # times the logarithm of the stay over FULL_STAY_HOURS, if that is below 0
    session_spread: float  # times one of the session's


# fmt: off
HABITS = Habits(
    chances=np.array([
        [.0208, .0097, .0060, .0040, .0069, .0037, .0021, .0049, .0104, .0113, .0108, .0122,
         .0160, .0161, .0227, .0358, .0656, .0639, .0509, .0550, .0678, .0654, .0628, .0443],
        [.0311, .0182, .0100, .0099, .0091, .0047, .0021, .0033, .0059, .0089, .0098, .0159,
         .0184, .0267, .0309, .0401, .0412, .0448, .0462, .0447, .0458, .0392, .0388, .0305],
    ]),
    weekdays=np.array([0.932, 0.938, 1.059, 1.051, 1.025, 0.980, 1.019]),
    stays=np.array([
        [ 1,  3,  6,  7,  8, 10, 11, 12, 13, 15, 18, 29, 39, 72],
        [ 1,  3,  4,  6,  7,  9, 10, 12, 14, 15, 18, 35, 52, 72],
        [ 1,  1,  1,  2,  3,  4,  6,  7,  8, 11, 15, 26, 47, 72],
        [ 1,  1,  1,  2,  2,  3,  4,  5,  6,  8, 23, 32, 59, 72],
        [ 1,  1,  1,  2,  2,  3,  4,  6, 16, 21, 25, 43, 67, 72],
        [ 1,  1,  1,  2,  3,  5, 14, 15, 16, 19, 24, 42, 63, 72],
        [ 1,  1,  1,  3, 11, 12, 13, 14, 16, 18, 22, 38, 50, 72],
        [ 1,  2,  7,  9,  9, 10, 11, 12, 13, 15, 19, 23, 43, 72],
    ], float),
    rate_spread=1.305,
    log_kwh=2.646,
    by_rate=-0.566,
    driver_spread=0.465,
    by_stay=0.710,
    session_spread=0.642,
)
# fmt: on


class Span(NamedTuple):
    """Consecutive slots of some episodes. Slots count from 00:00 on some Monday."""

    keys: Keys
    starts: NDArray[np.int64]  # (episodes,): each one's first slot
    first: NDArray[np.int64]  # (episodes,): the slot that row 0 holds
    episode_slots: int
    slots_an_hour: int


@inlined
def _stay(habits: Habits, bits: Bits, of_day: int) -> int:
    """For how many hours a car that plugs in at this hour of the day stays."""
    level, stays, above = uniform(bits, 32, 32), habits.stays[of_day // 3], 1
    while STAY_LEVELS[above] < level:
        above += 1
    along = (level - STAY_LEVELS[above - 1]) / (STAY_LEVELS[above] - STAY_LEVELS[above - 1])
    return max(round(stays[above - 1] + along * (stays[above] - stays[above - 1])), 1)


def draw_arrivals(
    habits: Habits, span: Span, owners: NDArray[np.bool_], charger_kw: ArrayLike, arrivals: Records
) -> None:
    """Fill `arrivals`, (slots, episodes, households), which starts as zeros.

    `owners` has a row for each episode, or is one for all.
    """
    chances = habits.chances[[0, 0, 0, 0, 0, 1, 1]] * habits.weekdays[:, None]
    each_kw = np.resize(np.asarray(charger_kw, float), arrivals.shape[2])
    owners = np.broadcast_to(owners, arrivals.shape[1:]).copy()
    _draw(habits, chances.ravel(), span, owners, each_kw, arrivals)


@kernel
def _draw(
    habits: Habits,
    chances: Floats,
    span: Span,
    owners: NDArray[np.bool_],
    charger_kw: Floats,
    arrivals: Records,
) -> None:
    """`chances` are those of plugging in, in each hour of the week."""
    per_hour = span.slots_an_hour
    for k in range(len(span.keys)):
        start, end = span.starts[k], span.starts[k] + span.episode_slots
        first, last = span.first[k], min(span.first[k] + len(arrivals), end)
        for i in range(owners.shape[1]):
            if not owners[k, i]:
                continue
            car, driver = stream(span.keys[k], PLUG_IN, i), stream(span.keys[k], DRIVER, i)
            often = normal(mix(driver, 0))
            rate = np.exp(habits.rate_spread * often)
            usual = habits.log_kwh + habits.by_rate * often
            usual += habits.driver_spread * normal(mix(driver, 1))
            # An episode's first slot also takes in the car that was plugged in before it.
            earliest = first - LONGEST_STAY_HOURS * per_hour if first == start else first
            first_hour = -(-earliest // per_hour)
            taken_until = first_hour - LONGEST_STAY_HOURS
            of_week = (taken_until - 1) % len(chances)
            for hour in range(taken_until, -(-last // per_hour)):
                of_week, bits = of_week + 1 if of_week < len(chances) - 1 else 0, mix(car, hour)
                if uniform(bits, 0, 32) >= rate * chances[np.uint64(of_week)]:
                    continue
                stay = _stay(habits, bits, hour % 24)
                is_free, taken_until = hour >= taken_until, max(taken_until, hour + stay)
                arrives, leaves = max(hour * per_hour, start), min((hour + stay) * per_hour, end)
                if is_free and hour >= first_hour and leaves > arrives:
                    log_kwh = usual + habits.by_stay * min(np.log(stay / FULL_STAY_HOURS), 0.0)
                    log_kwh += habits.session_spread * normal(mix(bits, 0))
                    kwh = min(np.exp(log_kwh), MOST_KWH, charger_kw[i] * stay)
                    arrival = arrivals[arrives - first, k, i]
                    arrival.slots = leaves - arrives
                    arrival.kwh = kwh * arrival.slots / (stay * per_hour)

"""The community of the paper's Section V.

The paper does not give its appliance generator. Ours has two fitted numbers for each type of
household, the base load and the share of appliance energy used late at night. They are solved from
two figures of Table 2's no-battery rows, the bill and the curtailment, and from nothing else.
"""

import numpy as np

from essm_env.model.battery import Battery
from essm_env.model.jit import inlined, kernel
from essm_env.scenarios.draws import (
    DAILY,
    HOURLY,
    SIZES,
    Bits,
    draw_preferences,
    field,
    mix,
    stream,
    uniform,
)
from essm_env.scenarios.scenario import Scenario
from essm_env.scenarios.source import Extremes, Source, Typical, Window

OFF_PEAK, STANDARD, PEAK = 1.0117, 1.2860, 1.6257
TYPES = np.array([1, 1, 2, 0, 2, 2, 0, 0, 2, 1])  # of H1 to H10, counted from 0; then they repeat

# For types I, II and III.
_DAILY_LOAD_KWH = np.array([29.35, 35.60, 43.55])
_DAILY_SOLAR_KWH = np.array([4.75, 8.24, 16.23])
_BASE_LOAD_KW = np.array([0.078, 0.107, 0.153])
_NIGHT_SHARE = np.array([0.344, 0.334, 0.315])

# Each appliance runs for one hour a day, in a window. The first two share the night's energy and
# the rest share the day's.
_FROM_HOUR = np.array([0, 22, 5, 7, 10, 14, 17, 19])
_HOURS = np.array([5, 2, 3, 3, 4, 4, 3, 3])
_APPLIANCE_KWH = (_DAILY_LOAD_KWH - 24 * _BASE_LOAD_KW)[:, None] * np.hstack(
    [
        np.outer(_NIGHT_SHARE, [0.5, 0.5]),
        np.outer(1 - _NIGHT_SHARE, [0.2, 0.12, 0.12, 0.12, 0.24, 0.2]),
    ]
)
_APPLIANCE_SPREAD = 0.3

_SUNRISE, _SUNSET = 6, 19
_DAILY_SOLAR_SPREAD_KWH = (3 * 0.05) ** 0.5  # uniform, with a variance of 0.05
_NOISE_WIDTH = 0.05 * 20**0.5  # Beta(2, 2), stretched to a standard deviation of 5%


def _table_1() -> np.ndarray:
    week = np.full((7, 24), OFF_PEAK)
    week[:5, 6:22] = week[5:, 7:12] = week[5:, 18:20] = STANDARD
    week[:5, 7:10] = week[:5, 18:20] = PEAK
    return week.ravel()


_TARIFF = _table_1()


@inlined
def _solar_noise(bits: Bits) -> float:
    a, b, c = uniform(bits, 32, 10), uniform(bits, 42, 10), uniform(bits, 52, 10)
    median = max(min(a, b), min(max(a, b), c))  # The median of three uniforms is Beta(2, 2).
    return 1.0 + _NOISE_WIDTH * (median - 0.5)


@kernel
def _fill(window: Window) -> None:
    homes, slots = window.homes, len(window.grid)
    for k in range(len(window.keys)):
        key, first = window.keys[k], window.first[k]
        for t in range(slots):
            grid = window.grid[t, k]
            grid.clock = (first + t) % 168
            grid.price, grid.export_price, grid.carbon = _TARIFF[grid.clock], 0.0, np.nan
        for day in range(first // 24, (first + slots - 1) // 24 + 1):
            midnight = 24 * day - first
            daily, sizes = stream(key, DAILY, day), stream(key, SIZES, day)
            for i in range(len(window.preferences)):
                kind = TYPES[i % len(TYPES)]
                times, amounts = mix(daily, i), mix(sizes, i)
                spread = _DAILY_SOLAR_SPREAD_KWH * (2.0 * uniform(amounts, 48, 16) - 1.0)
                sun = (_DAILY_SOLAR_KWH[kind] + spread) / (_SUNSET - _SUNRISE)
                for t in range(max(midnight, 0), min(midnight + 24, slots)):
                    homes[t, k, i].pv = sun if _SUNRISE <= t - midnight < _SUNSET else 0.0
                    homes[t, k, i].demand_max = _BASE_LOAD_KW[kind]
                for a in range(len(_HOURS)):
                    t = midnight + _FROM_HOUR[a] + (field(times, 8 * a, 8) * _HOURS[a] >> 8)
                    if 0 <= t < slots:
                        size = 1.0 + _APPLIANCE_SPREAD * (2.0 * uniform(amounts, 6 * a, 6) - 1.0)
                        homes[t, k, i].demand_max += size * _APPLIANCE_KWH[kind, a]
        for t in range(slots):
            seed = stream(key, HOURLY, first + t)
            for i in range(len(window.preferences)):
                bits = mix(seed, i)
                homes[t, k, i].pv *= _solar_noise(bits)
                draw_preferences(homes[t, k, i], window.preferences[i], bits)


def _peak_load_kw() -> float:
    hour = np.arange(24)[:, None]
    may_run = (hour >= _FROM_HOUR) & (hour < _FROM_HOUR + _HOURS)
    return float((_BASE_LOAD_KW + (1 + _APPLIANCE_SPREAD) * may_run @ _APPLIANCE_KWH.T).max())


class Paper(Source):
    typical = Typical(
        load_kw=float(_DAILY_LOAD_KWH[TYPES].mean() / 24),
        price=1.2,  # Table 1's weekly mean is 1.217; alpha's range is stated for this rounder one.
        price_min=OFF_PEAK,
        price_max=PEAK,
        net_load_kw=(_DAILY_LOAD_KWH - _DAILY_SOLAR_KWH)[TYPES] / 24,
        tariff_weeks=_TARIFF[None],
    )
    extremes = Extremes(
        load_kw=_peak_load_kw(),
        solar_kw=(_DAILY_SOLAR_KWH.max() + _DAILY_SOLAR_SPREAD_KWH)
        / (_SUNSET - _SUNRISE)
        * (1 + _NOISE_WIDTH / 2),
        price_min=OFF_PEAK,
        price_max=PEAK,
        export_price=0.0,
    )

    def fill(self, window: Window, split: str) -> None:
        _fill(window)


def scenario() -> Scenario:
    return Scenario("paper", Battery(90.0), 10, 90, 60, "R", Paper())

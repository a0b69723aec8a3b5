"""The community of the paper's Section V.

The paper does not give its appliance generator. Ours has two fitted numbers for each type of
household, the base load and the share of appliance energy used late at night. They are solved from
two figures of Table 2's no-battery rows, the bill and the curtailment, and from nothing else.
`fits/paper.py` repeats that.
"""

from typing import Any

import numpy as np

from essm_env.model.battery import Battery
from essm_env.model.jit import inlined, threaded
from essm_env.model.spin import drop_baton, take_baton
from essm_env.scenarios.draws import DAILY, HOURLY, Bits, draw_preferences, field, mix, stream
from essm_env.scenarios.scenario import Scenario
from essm_env.scenarios.source import Extremes, Source, Typical, Window

OFF_PEAK, STANDARD, PEAK = 1.0117, 1.2860, 1.6257
TYPES = np.array([1, 1, 2, 0, 2, 2, 0, 0, 2, 1])  # of H1 to H10, counted from 0; then they repeat

# For types I, II and III.
DAILY_LOAD_KWH = np.array([29.35, 35.60, 43.55])
_DAILY_SOLAR_KWH = np.array([4.75, 8.24, 16.23])
BASE_LOAD_KW = np.array([0.078, 0.107, 0.153])
NIGHT_SHARE = np.array([0.344, 0.334, 0.315])

# Each appliance runs for one hour a day, in a window. The first two share the night's energy and
# the rest share the day's.
FROM_HOUR = np.array([0, 22, 5, 7, 10, 14, 17, 19])
HOURS = np.array([5, 2, 3, 3, 4, 4, 3, 3])
NIGHT_WINDOWS, WINDOW_SHARE = 2, np.array([0.5, 0.5, 0.2, 0.12, 0.12, 0.12, 0.24, 0.2])
_APPLIANCE_KWH = (DAILY_LOAD_KWH - 24 * BASE_LOAD_KW)[:, None] * np.hstack(
    [
        np.outer(NIGHT_SHARE, WINDOW_SHARE[:NIGHT_WINDOWS]),
        np.outer(1 - NIGHT_SHARE, WINDOW_SHARE[NIGHT_WINDOWS:]),
    ]
)
APPLIANCE_SPREAD = 0.3
_IN_WINDOW = (np.arange(24)[:, None] >= FROM_HOUR) & (np.arange(24)[:, None] < FROM_HOUR + HOURS)
# At most two windows are open in any hour.
_NONE = len(HOURS)
_MAY_RUN = np.array([[*np.flatnonzero(row), _NONE, _NONE][:2] for row in _IN_WINDOW], np.uint8)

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
    a, b, c = field(bits, 32, 8), field(bits, 40, 8), field(bits, 48, 8)
    median = max(min(a, b), min(max(a, b), c))  # The median of three uniforms is Beta(2, 2).
    return 1.0 + (_NOISE_WIDTH / 256) * (median - 127.5)


@threaded
def _fill(window: Window) -> None:
    drop_baton(window.signals)
    for t in range(len(window.grid)):
        for k in range(*window.span):
            key, slot, grid = window.keys[k], window.first[k] + t, window.grid[t, k]
            grid.clock, hour = slot % 168, slot % 24
            grid.price, grid.export_price, grid.carbon = _TARIFF[grid.clock], 0.0, np.nan
            grid.import_limit = grid.export_limit = grid.planned_limit = np.inf
            daily, hourly = stream(key, DAILY, slot // 24), stream(key, HOURLY, slot)
            homes, sunny, who = window.homes[t, k], _SUNRISE <= hour < _SUNSET, 0
            one, other = _MAY_RUN[hour, 0], _MAY_RUN[hour, 1]
            for i in range(len(homes)):
                home, day_bits, bits = homes[i], mix(daily, i), mix(hourly, i)
                kind, who = np.uint64(TYPES[who]), who + 1 if who < len(TYPES) - 1 else 0
                running = _load_of(one, kind, hour, day_bits) + _load_of(
                    other, kind, hour, day_bits
                )
                size = 1.0 + (APPLIANCE_SPREAD / 128) * (field(bits, 56, 8) - 127.5)
                home.demand_max, home.pv = BASE_LOAD_KW[kind] + size * running, 0.0
                if sunny:
                    spread = (_DAILY_SOLAR_SPREAD_KWH / 128) * (field(day_bits, 56, 8) - 127.5)
                    mean = (_DAILY_SOLAR_KWH[kind] + spread) * (1 / (_SUNSET - _SUNRISE))
                    home.pv = mean * _solar_noise(bits)
                draw_preferences(home, window.preferences[i], bits)
    take_baton(window.signals)


@inlined
def _load_of(appliance: Any, kind: Any, hour: int, day_bits: Bits) -> float:
    """An appliance's mean energy if this is the hour in which it runs today, and otherwise 0."""
    if appliance == _NONE:
        return 0.0
    runs_at = FROM_HOUR[appliance] + (field(day_bits, 7 * appliance, 7) * HOURS[appliance] >> 7)
    kwh: float = _APPLIANCE_KWH[kind, appliance] * (runs_at == hour)
    return kwh


class Paper(Source):
    typical = Typical(
        load_kw=float(DAILY_LOAD_KWH[TYPES].mean() / 24),
        price=1.2,  # Table 1's weekly mean is 1.217; alpha's range is stated for this rounder one.
        price_min=OFF_PEAK,
        price_max=PEAK,
        net_load_kw=(DAILY_LOAD_KWH - _DAILY_SOLAR_KWH)[TYPES] / 24,
        tariff_weeks=_TARIFF[None],
        published=True,
    )
    extremes = Extremes(
        load_kw=(BASE_LOAD_KW + (1 + APPLIANCE_SPREAD) * _IN_WINDOW @ _APPLIANCE_KWH.T).max(),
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

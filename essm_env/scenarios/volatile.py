"""A generated community with weather, seasons and spot prices.

Load and solar are fitted to the training weeks of the Fontana homes, and prices to the hourly means
of AEMO's 2024 spot price for New South Wales. Each series is a Gaussian process mapped through the
data's quantiles, so it has the data's spread, tails and persistence, and none of its values.
`fits/volatile.py` repeats the fit.
"""

import numpy as np

from essm_env.model.battery import Battery
from essm_env.model.jit import inlined, threaded
from essm_env.model.records import Floats
from essm_env.model.spin import drop_baton, take_baton
from essm_env.scenarios.draws import (
    HOURLY,
    LOAD,
    MARKET,
    SPOT,
    WEATHER,
    day_among,
    draw_preferences,
    mix,
    normal,
    persistent,
    stream,
    uniform,
)
from essm_env.scenarios.scenario import Scenario
from essm_env.scenarios.source import Extremes, Source, Typical, Window

# fmt: off
# Quantiles: a row of standard normal scores, and a row of the values at those scores.
_PRICE = np.array([
    [-3.7, -3, -2.5, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 2.25, 2.5, 2.75, 3, 3.25, 3.7],
    [-0.257, -0.057, -0.051, -0.037, 0, 0.040, 0.061, 0.082, 0.111, 0.165, 0.241, 0.300, 0.391,
     1.32, 3.63, 9.60, 12.8, 15.0]])
_CLEARNESS = np.array([
    [-2.5, -2, -1.5, -1, -0.5, 0, 0.5, 1, 2.5],
    [0.128, 0.250, 0.372, 0.751, 0.931, 1.025, 1.177, 1.292, 1.461]])
_USAGE = np.array([
    [-2.5, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 2.5],
    [0, 0.241, 0.396, 0.586, 0.841, 1.177, 1.603, 2.134, 2.819, 3.686]])
# By hour of the day: the price score's mean and spread, a home's mean load, the day's solar share.
_SCORE_MEAN = np.array([
    0.16, 0.03, -0.02, -0.03, 0.07, 0.22, 0.17, -0.17, -0.59, -0.74, -0.85, -0.91,
    -0.86, -0.72, -0.49, -0.29, 0.30, 1.04, 1.13, 0.79, 0.58, 0.45, 0.42, 0.32])
_SCORE_SPREAD = np.array([
    0.58, 0.56, 0.54, 0.56, 0.59, 0.63, 0.99, 1.11, 0.89, 0.86, 0.89, 0.93,
    0.95, 0.96, 0.95, 0.99, 1.03, 0.98, 0.84, 0.70, 0.69, 0.64, 0.63, 0.59])
_LOAD_KW = np.array([
    0.92, 0.85, 0.81, 0.81, 0.86, 0.98, 0.98, 1.04, 1.16, 1.26, 1.22, 1.26,
    1.25, 1.27, 1.36, 1.49, 1.59, 1.57, 1.54, 1.53, 1.38, 1.28, 1.18, 1.05])
_SOLAR_SHARE = np.array([
    0, 0, 0, 0, 0, 0.002, 0.017, 0.045, 0.077, 0.107, 0.125, 0.136,
    0.135, 0.122, 0.100, 0.071, 0.043, 0.018, 0.001, 0, 0, 0, 0, 0])
# Households' sizes against the mean, spread as the measured homes' are; then they repeat.
_LOAD_SIZE = np.array([1.0, 0.9, 0.7, 1.05, 0.85, 1.0, 0.75, 1.25, 1.1, 1.4])
_SOLAR_SIZE = np.array([1.1, 0.8, 0.85, 0.9, 0.9, 1.0, 0.9, 1.1, 1.35, 1.1])
# fmt: on
_SOLAR_KWH, _SOLAR_SUMMER_KWH = 18.4, 8.2
_LOAD_SEASONS = np.array([0.065, 0.116, 0.172, 0.230])  # cos and sin of the year, and of half of it
_SCORE_SUMMER, _SCORE_DAILY, _SCORE_HOURLY = -0.31, 0.68, 0.70
_CLOUD_PERSISTENCE, _MARKET_PERSISTENCE, _SPOT_PERSISTENCE = 0.48, 0.80, 0.72


@inlined
def _quantile(table: Floats, score: float) -> float:
    above = 1
    while above < table.shape[1] - 1 and table[0, above] < score:
        above += 1
    along = (score - table[0, above - 1]) / (table[0, above] - table[0, above - 1])
    rise = table[1, above] - table[1, above - 1]
    return float(table[1, above - 1] + min(max(along, 0.0), 1.0) * rise)


@threaded
def _fill(window: Window) -> None:
    drop_baton(window.signals)
    for k in range(*window.span):
        key = window.keys[k]
        days_after_midsummer = day_among(key, 365)
        solar_kwh = load_factor = market = 0.0
        for t in range(len(window.grid)):
            slot = window.first[k] + t
            day, hour = slot // 24, slot % 24
            if t == 0 or hour == 0:
                year = 2.0 * np.pi * (days_after_midsummer + day) / 365
                clear = _quantile(_CLEARNESS, persistent(key, WEATHER, day, _CLOUD_PERSISTENCE))
                solar_kwh = clear * (_SOLAR_KWH + _SOLAR_SUMMER_KWH * np.cos(year))
                waves = (np.cos(year), np.sin(year), np.cos(2 * year), np.sin(2 * year))
                load_factor = 1.0
                for wave in range(len(waves)):
                    load_factor += _LOAD_SEASONS[wave] * waves[wave]
                market = _SCORE_DAILY * persistent(key, MARKET, day, _MARKET_PERSISTENCE)
                market += _SCORE_SUMMER * np.cos(year)
            score = market + _SCORE_HOURLY * persistent(key, SPOT, slot, _SPOT_PERSISTENCE)
            grid = window.grid[t, k]
            grid.price = _quantile(_PRICE, _SCORE_MEAN[hour] + _SCORE_SPREAD[hour] * score)
            grid.clock, grid.export_price, grid.carbon = slot % 168, 0.0, np.nan
            grid.import_limit = grid.export_limit = grid.planned_limit = np.inf
            hourly, usage = stream(key, HOURLY, slot), stream(key, LOAD, slot)
            for i in range(len(window.preferences)):
                home, bits, size = window.homes[t, k, i], mix(hourly, i), i % len(_LOAD_SIZE)
                shade = 0.9 + 0.2 * uniform(bits, 32, 16)
                home.pv = solar_kwh * _SOLAR_SHARE[hour] * _SOLAR_SIZE[size] * shade
                use = _quantile(_USAGE, normal(mix(usage, i)))
                home.demand_max = use * load_factor * _LOAD_KW[hour] * _LOAD_SIZE[size]
                draw_preferences(home, window.preferences[i], bits)
    take_baton(window.signals)


class Volatile(Source):
    typical = Typical(
        load_kw=float(_LOAD_KW.mean()),
        price=0.135,
        price_min=float(_PRICE[1, 0]),
        price_max=float(_PRICE[1, -1]),
        net_load_kw=_LOAD_KW.mean() * _LOAD_SIZE - _SOLAR_KWH / 24 * _SOLAR_SIZE,
        tariff_weeks=np.empty((0, 168)),
    )
    extremes = Extremes(
        load_kw=_USAGE[1, -1] * (1 + _LOAD_SEASONS.sum()) * _LOAD_KW.max() * _LOAD_SIZE.max(),
        solar_kw=_CLEARNESS[1, -1]
        * (_SOLAR_KWH + _SOLAR_SUMMER_KWH)
        * _SOLAR_SHARE.max()
        * _SOLAR_SIZE.max()
        * 1.1,
        price_min=typical.price_min,
        price_max=typical.price_max,
        export_price=0.0,
    )

    def fill(self, window: Window, split: str) -> None:
        _fill(window)


def scenario() -> Scenario:
    return Scenario("volatile", Battery(90.0), 10, 90, 60, "AUD", Volatile())

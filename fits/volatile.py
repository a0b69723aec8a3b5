"""Fits the constants of `volatile` to its data, and prints them beside those in use.

Usage: python fits/volatile.py FOLDER, after `essm data fetch fontana`. FOLDER holds AEMO's twelve
files PRICE_AND_DEMAND_2024MM_NSW1.csv.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from essm_env import load_scenario
from essm_env.scenarios import volatile

IN_USE = vars(volatile)


def scores(values: Any) -> Any:
    """Each value's standard normal score, by its rank."""
    return stats.norm.ppf((stats.rankdata(values) - 0.5) / values.size).reshape(values.shape)


def quantiles(name: str, values: Any) -> Any:
    """The values at the scores that the table in use has."""
    return np.array([at := IN_USE[name][0], np.quantile(values, stats.norm.cdf(at))])


def persistence(values: Any, follows: Any) -> float:
    return float(np.corrcoef(values[1:][follows], values[:-1][follows])[0, 1])


def seasons(days: Any, values: Any, waves: int) -> tuple[Any, Any]:
    """The mean, the weights of cos and sin of the year and of its half, and the fitted values."""
    year = 2 * np.pi * days / 365
    terms = np.transpose([year**0, np.cos(year), np.sin(year), np.cos(2 * year), np.sin(2 * year)])
    weights = np.linalg.lstsq(terms[:, : 1 + waves], values)[0]
    return weights, terms[:, : 1 + waves] @ weights


def two_processes(values: Any) -> Any:
    """The size and persistence of a daily and an hourly AR(1), from four days' autocovariances."""
    lags = np.arange(97)
    found = [np.mean(values[: len(values) - lag] * values[lag:]) for lag in lags]

    def misses(numbers: Any) -> Any:
        daily, a_day, hourly, an_hour = numbers
        by_day = a_day ** (lags // 24) * (1 - lags % 24 / 24 * (1 - a_day))
        return daily**2 * by_day + hourly**2 * an_hour**lags - found

    return optimize.least_squares(misses, [0.5] * 4).x


def fit_prices(folder: Path) -> dict[str, Any]:
    files = sorted(folder.glob("PRICE_AND_DEMAND_2024*_NSW1.csv"))
    if len(files) != 12:
        sys.exit(f"{folder} has {len(files)} of AEMO's twelve monthly files for 2024.")
    price = pd.concat(map(pd.read_csv, files))["RRP"].to_numpy().reshape(-1, 24, 12).mean(2) / 1000
    score = scores(price)
    standard = (score - score.mean(axis=0)) / score.std(axis=0)
    days = np.arange(len(price)) + 10  # from 22 December
    weights, seasonal = seasons(days, standard.mean(axis=1), 1)
    names = ("_SCORE_DAILY", "_MARKET_PERSISTENCE", "_SCORE_HOURLY", "_SPOT_PERSISTENCE")
    return {
        "_PRICE": quantiles("_PRICE", price),
        "_SCORE_MEAN": score.mean(axis=0),
        "_SCORE_SPREAD": score.std(axis=0),
        "_SCORE_SUMMER": weights[1],
        **dict(zip(names, two_processes((standard - seasonal[:, None]).ravel()), strict=True)),
    }


def fit_homes() -> dict[str, Any]:
    source: Any = load_scenario("fontana").source
    rows = source.rows["train"]
    days = rows[::24] // 24 + 41  # 1 August is 41 days after midsummer.
    load, solar = (table[rows].reshape(len(days), 24, -1) for table in (source.load, source.solar))
    sun = solar.sum(axis=1).mean(axis=1)
    (mean_sun, summer), usual_sun = seasons(days, sun, 1)
    daily = load.mean(axis=(1, 2)) / load.mean()
    return {
        "_SOLAR_KWH": mean_sun,
        "_SOLAR_SUMMER_KWH": summer,
        "_SOLAR_SHARE": solar.sum(axis=(0, 2)) / solar.sum(),
        "_CLEARNESS": quantiles("_CLEARNESS", sun / usual_sun),
        "_CLOUD_PERSISTENCE": persistence(scores(sun / usual_sun), np.diff(days) == 1),
        "_LOAD_KW": load.mean(axis=(0, 2)),
        "_LOAD_SEASONS": seasons(days, daily, 4)[0][1:],
        "_USAGE": quantiles("_USAGE", load / daily[:, None, None] / load.mean(axis=0)),
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    np.set_printoptions(precision=3, suppress=True, linewidth=200)
    for name, value in (fit_prices(Path(sys.argv[1])) | fit_homes()).items():
        for label, numbers in (("fitted", value), ("in use", IN_USE[name])):
            print(f"{name[1:]:<20} {label}", np.atleast_2d(numbers)[-1])

"""Fits the generator of charging sessions to measured home charging, and compares the two.

Usage: python fits/drivers.py SESSIONS [PICTURE]

SESSIONS is the table of Sørensen and others, of residential charging in Norway from 2018 to 2021,
with the columns user_id, plugin_time, plugout_time and energy_session.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from essm_env.model.device import ARRIVAL
from essm_env.model.records import Floats
from essm_env.scenarios import drivers
from essm_env.scenarios.drivers import FULL_STAY_HOURS, LONGEST_STAY_HOURS, STAY_LEVELS, Habits

# A driver's habits are read from at least so many days and sessions.
LEAST_DAYS, LEAST_SESSIONS = 56, 10
SIMULATED_DRIVERS, SIMULATED_DAYS, ROUNDS = 4000, 280, 8


def measured(path: str | Path) -> pd.DataFrame:
    """A row a session: driver, the driver's days in the data, weekday, hour, stay and kWh."""
    table = pd.read_csv(path, sep=";", decimal=",", parse_dates=["plugin_time", "plugout_time"])
    table = table.dropna()
    arrives, leaves = table["plugin_time"].dt.round("h"), table["plugout_time"].dt.round("h")
    by_driver = arrives.groupby(table["user_id"])
    sessions: Any = pd.DataFrame(
        {
            "driver": table["user_id"],
            "days": (by_driver.transform("max") - by_driver.transform("min")).dt.days + 1,
            "weekday": arrives.dt.day_of_week,
            "hour": arrives.dt.hour,
            "stay": ((leaves - arrives) / pd.Timedelta(hours=1)).clip(1, LONGEST_STAY_HOURS),
            "kwh": table["energy_session"],
        }
    )
    often_enough = by_driver.transform("size") >= LEAST_SESSIONS
    return pd.DataFrame(sessions[(sessions["days"] >= LEAST_DAYS) & often_enough])


def generated(habits: Habits) -> pd.DataFrame:
    """The same table, for generated drivers on 7.4 kW."""
    keys, zeros = (
        np.arange(SIMULATED_DRIVERS, dtype=np.uint64),
        np.zeros(SIMULATED_DRIVERS, np.int64),
    )
    hours = 24 * SIMULATED_DAYS
    arrivals = np.zeros((hours, SIMULATED_DRIVERS, 1), ARRIVAL)
    span = drivers.Span(keys, zeros, zeros, hours + LONGEST_STAY_HOURS, 1)
    drivers.draw_arrivals(habits, span, np.ones(1, bool), 7.4, arrivals)
    arrivals[0] = 0  # Those cars came earlier.
    hour, driver, _ = where = np.nonzero(arrivals["slots"])
    times = {"days": SIMULATED_DAYS, "weekday": hour // 24 % 7, "hour": hour % 24}
    amounts = {"stay": arrivals["slots"][where], "kwh": arrivals["kwh"][where]}
    return pd.DataFrame({"driver": driver} | times | amounts)


def by_driver(sessions: pd.DataFrame) -> pd.DataFrame:
    own = sessions.assign(log_kwh=np.log(sessions["kwh"])).groupby("driver")
    days = own["days"].first()
    return pd.DataFrame(
        {
            "days": days,
            "rate": own.size() / days,
            "daily_kwh": own["kwh"].sum() / days,
            "log_kwh": own["log_kwh"].mean(),
        }
    )


def weights(sessions: pd.DataFrame) -> Floats:
    """These make sums a day of the mean driver, however long each one is in the data."""
    return np.asarray(1 / sessions["days"] / sessions["driver"].nunique())


def arrival_rates(sessions: pd.DataFrame) -> tuple[Floats, Floats]:
    """Sessions an hour on a working day and at the weekend, and sessions on each weekday."""
    week = np.bincount(24 * sessions["weekday"] + sessions["hour"], 7 * weights(sessions), 168)
    days = week.reshape(7, 24)
    return np.array([days[:5].mean(axis=0), days[5:].mean(axis=0)]), days.sum(axis=1)


def energy_terms(sessions: pd.DataFrame) -> Floats:
    """The five terms of a session's energy, in the order of `Habits`."""
    own = pd.DataFrame(
        {
            "short": np.log(sessions["stay"] / FULL_STAY_HOURS).clip(upper=0),
            "log_kwh": np.log(sessions["kwh"]),
        }
    )
    means = own.groupby(sessions["driver"]).mean()
    within = own - means.loc[sessions["driver"]].to_numpy()
    by_stay = np.polyfit(within["short"], within["log_kwh"], 1)[0]
    usual, often = means["log_kwh"] - by_stay * means["short"], np.log(by_driver(sessions)["rate"])
    often = (often - often.mean()) / often.std()
    by_rate = np.polyfit(often, usual, 1)[0]
    session_spread = (within["log_kwh"] - by_stay * within["short"]).std()
    # The level is matched in the mean kWh a day, which is what the street's cost depends on.
    level = np.log(by_driver(sessions)["daily_kwh"].mean())
    return np.array([level, by_rate, (usual - by_rate * often).std(), by_stay, session_spread])


def fit(sessions: pd.DataFrame) -> Habits:
    """By simulated moments: each round moves the constants by what the generated sessions miss.

    Reading them straight off the data would not do, since a car that is plugged in cannot arrive.
    """
    by_time = sessions.groupby(sessions["hour"] // 3)["stay"]
    stays = np.array([np.quantile(own, STAY_LEVELS) for _, own in by_time]).round()
    (hourly, daily), energy = arrival_rates(sessions), energy_terms(sessions)
    spread = float(np.log(by_driver(sessions)["rate"]).std())
    habits = Habits(hourly, np.ones(7), stays, spread, *energy)
    for _ in range(ROUNDS):
        ours = generated(habits)
        our_hourly, our_daily = arrival_rates(ours)
        missed = daily / our_daily
        missed[:5], missed[5:] = missed[:5] / missed[:5].mean(), missed[5:] / missed[5:].mean()
        habits = Habits(
            habits.chances * hourly / our_hourly,
            habits.weekdays * missed,
            stays,
            habits.rate_spread + spread - np.log(by_driver(ours)["rate"]).std(),
            *np.array(habits[4:]) + energy - energy_terms(ours),
        )
    return habits


def figures(sessions: pd.DataFrame) -> dict[str, float]:
    """What the manual shows of both."""
    own, weight = by_driver(sessions), weights(sessions)

    def middle(column: str) -> float:
        return float(np.quantile(sessions[column], 0.5, weights=weight, method="inverted_cdf"))

    return {
        "sessions a day": own["rate"].mean(),
        "kWh a day": own["daily_kwh"].mean(),
        "kWh a day, the lowest tenth of drivers": own["daily_kwh"].quantile(0.1),
        "kWh a day, the highest tenth": own["daily_kwh"].quantile(0.9),
        "median kWh a session": middle("kwh"),
        "median stay, hours": middle("stay"),
        "share that arrives from 15:00 to 22:00": np.average(
            sessions["hour"].between(15, 21), weights=weight
        ),
    }


def draw(both: dict[str, pd.DataFrame], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), dpi=90, layout="constrained")
    axes: Any = figure.subplot_mosaic("www;skd")
    for (label, sessions), colour in zip(both.items(), ("#555555", "#0072b2"), strict=True):
        style: dict[str, Any] = {"histtype": "step", "color": colour, "label": label}
        weight, hour = weights(sessions), 24 * sessions["weekday"] + sessions["hour"]
        axes["w"].hist(hour / 24, np.arange(169) / 24 - 1e-6, weights=7 * weight, **style)
        axes["s"].hist(sessions["stay"], np.arange(1, 50, 2), weights=weight, density=True, **style)
        axes["k"].hist(sessions["kwh"], np.arange(0, 62, 2), weights=weight, density=True, **style)
        axes["d"].hist(
            by_driver(sessions)["daily_kwh"], np.arange(0, 24, 1.5), density=True, **style
        )
    axes["w"].set(ylabel="arrivals an hour", xlim=(0, 7))
    axes["w"].set_xticks(range(7), ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
    figure.legend(
        *axes["w"].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    for key, name in (("s", "stay, hours"), ("k", "kWh a session"), ("d", "a driver's kWh a day")):
        axes[key].set(xlabel=name, yticks=[])
    figure.savefig(path)


if __name__ == "__main__":
    data = measured(sys.argv[1])
    for name, value in fit(data)._asdict().items():
        print(f"{name}={np.round(value, 4).tolist()}")
    tables = {"measured": data, "generated": generated(drivers.HABITS)}
    print(pd.DataFrame({label: figures(table) for label, table in tables.items()}).round(2))
    if len(sys.argv) > 2:
        draw(tables, sys.argv[2])

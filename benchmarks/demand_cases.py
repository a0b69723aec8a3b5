"""The two published cases that have a demand charge, as scenarios. `published.py` scores them."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from essm_env import Battery, Cars, Connection, DemandCharge, Metering, Scenario

FILES = {"trondheim": "trondheim/home.csv.gz", "caltech": "caltech/sessions_2019_05_06.csv.gz"}
SLOT, DAY = pd.Timedelta(minutes=5), pd.Timedelta(days=1)
LONGEST_STAY = 144  # slots
CHARGER_KW, USD_A_KW = 6.656, 15.51
# USD a kWh: off the peak, on weekdays from 08:00 to 23:00, and on weekdays from 12:00 to 18:00.
WINTER, SUMMER = (0.06087, 0.07492, 0.0869), (0.05623, 0.0925, 0.26668)


def trondheim(folder: Path, year: int) -> Scenario:
    """The home of Pérez-Piñeiro, Skogestad and Boyd. The years before `year` are its past."""
    data = pd.read_csv(folder / FILES["trondheim"], parse_dates=["time"])
    data = data[data["time"].dt.year <= year]
    steps = [(2, 83), (5, 147), (10, 252), (15, 371), (math.inf, 490)]
    return Scenario.from_arrays(
        data["load_kw"],
        0 * data["load_kw"],
        data["day_ahead_nok_kwh"] + data["tou_nok_kwh"],
        start=data["time"][0].to_pydatetime(),
        battery=Battery(40, 20, 20, 0.95, 0.95, min_soc=0, initial_soc=0.5),
        published="day-ahead",
        currency="NOK",
        least_share=1,
        splits=np.where(data["time"].dt.year == year, "test", "train"),
        connection=Connection(20, 0, lost_load_price=100),
        metering=Metering(shared=True, demand_charges=[DemandCharge(steps=steps, daily_peaks=3)]),
    )


def caltech(folder: Path, month: int) -> Scenario:
    """The garage of Lee, Pang and Low in May or June 2019. June has May as its past."""
    first = pd.Timestamp(2019, month, 1)
    prices = SUMMER if month >= 6 else WINTER
    return garage(sessions_in(folder), first, first.days_in_month, prices)


def sessions_in(folder: Path) -> pd.DataFrame:
    """On the local clock, which does not change in these months, and rounded down to slots."""
    log = pd.read_csv(folder / FILES["caltech"])
    arrives, leaves = (
        pd.to_datetime(log[name].str[:19]).dt.floor(SLOT) for name in ("arrival", "departure")
    )
    stay = ((leaves - arrives) // SLOT).clip(upper=LONGEST_STAY)
    kwh = np.minimum(log["delivered_energy (kWh)"], stay * CHARGER_KW / 12)
    sessions = {"charger": pd.factorize(log["station_id"])[0], "arrives": arrives}
    return pd.DataFrame(sessions | {"stay": stay, "kwh": kwh})[stay > 0]


def garage(
    sessions: pd.DataFrame, first: pd.Timestamp, days: int, prices: tuple[float, float, float]
) -> Scenario:
    """The test is the sessions that arrive in so many `days`, and a day for the last to end in."""
    start = min(sessions["arrives"].min().floor("D"), first - DAY)  # A scenario needs some past.
    times = pd.date_range(start, first + (days + 1) * DAY, freq=SLOT, inclusive="left")
    sessions = sessions[sessions["arrives"] < first + days * DAY]
    arrives, opening = (sessions["arrives"] - start) // SLOT, (first - start) // SLOT
    leaves = arrives + sessions["stay"]
    leaves = leaves.where(arrives >= opening, leaves.clip(upper=opening))
    kwh = np.minimum(sessions["kwh"], (leaves - arrives) * CHARGER_KW / 12)

    hour = np.where(times.weekday < 5, times.hour, 0)
    period = 1 * ((hour >= 8) & (hour < 23)) + ((hour >= 12) & (hour < 18))
    nothing = np.zeros((len(times), sessions["charger"].max() + 1))
    return Scenario.from_arrays(
        nothing,
        nothing,
        np.array(prices)[period],
        slot_minutes=5,
        start=start.to_pydatetime(),
        battery=Battery(0),
        published=True,
        currency="USD",
        least_share=1,
        splits=np.where(times >= first, "test", "train"),
        metering=Metering(shared=True, peak_price=USD_A_KW, billing_days=days + 1),
        cars=Cars(np.column_stack([sessions["charger"], arrives, leaves, kwh]), CHARGER_KW),
    )

"""Dividing a meter's demand charges among those whose use set them."""

from typing import NamedTuple

import numpy as np

from essm_env.config import Config
from essm_env.model.demand import Billing, booked_along
from essm_env.model.records import Floats, Records
from essm_env.scenarios.billing import interval_minutes, label_of
from essm_env.scenarios.dates import Dates

LEAST, RATCHET = "the least that is billed", "the ratchet"


class Demand(NamedTuple):
    """One charge in one month."""

    name: str
    kw: float  # that is billed
    set_at: str  # the times that set it, or `LEAST` or `RATCHET`
    money: float
    times: str  # those by which it is divided. Under a ratchet they are an earlier month's.
    use_kw: Floats  # each column's mean use at those times
    parts: Floats  # each column's money


class _Peak(NamedTuple):
    kw: float
    times: str
    use_kw: Floats


class DemandMeter:
    """The demand charges of one episode, month after month.

    A household's use is its load, with its cars and devices, less its own solar, and at least 0.
    A charge that nobody's use set, such as a least demand, is divided equally.
    """

    def __init__(self, config: Config) -> None:
        self._config, self._demands = config, config.demands.copy()
        self._earlier: list[list[_Peak]] = [[] for _ in self._demands]  # each charge's, by month

    def month(self, terms: Records, dates: Dates, imported: Floats, net: Floats) -> list[Demand]:
        """`net` is (slots, households), and `imported` what the meter took in each slot."""
        config, metering = self._config, self._config.scenario.metering
        booked, use_kw = booked_along(Billing(terms, self._demands), imported), net.clip(0)
        money, slot = booked["standing"] + booked["caused"], config.scenario.slot_minutes
        use_kw, found = use_kw / config.slot_hours, []
        for c, charge in enumerate(metering.demand_charges):
            own, length = booked[:, c], interval_minutes(charge, slot)
            peak = _peak(own, terms[:, c], dates, use_kw, charge.daily_peaks, length)
            kw, set_at, setting = float(own["billed_kw"][-1]), peak.times, peak
            if kw > peak.kw and kw == charge.least_kw:
                set_at, setting = LEAST, _Peak(kw, "", 0 * peak.use_kw)
            elif kw > peak.kw:
                months = self._earlier[c][-charge.ratchet_months :]
                set_at, setting = RATCHET, max(months, key=lambda earlier: earlier.kw)
            self._earlier[c].append(peak)
            if (due := float(money[:, c].sum())) or kw:
                parts = due * self._proportions(setting)
                found.append(Demand(label_of(charge, c + 1), kw, set_at, due, *setting[1:], parts))
        if metering.peak_price:
            found.append(self._peak_charge(booked[:, -1], terms[:, -1], dates, use_kw))
        return found

    def _peak_charge(self, booked: Records, terms: Records, dates: Dates, use_kw: Floats) -> Demand:
        """It keeps its own periods. What each booked in this month goes by its own highest slot."""
        slot, money = self._config.scenario.slot_minutes, booked["standing"] + booked["caused"]
        period, parts, times = terms["starts"].cumsum(), 0 * use_kw[0], []
        setting = []
        for own in (period == number for number in np.unique(period[money > 0])):
            peak = _peak(booked[own], terms[own], dates.at(own), use_kw[own], 1, slot)
            parts += money[own].sum() * self._proportions(peak)
            times.append(peak.times)
            setting.append(peak.use_kw)
        kw, highest = booked["interval_kw"].max(), _peak(booked, terms, dates, use_kw, 1, slot)
        use = np.mean(setting, axis=0) if setting else parts
        due = float(money.sum())
        return Demand("Peak charge", float(kw), highest.times, due, ", ".join(times), use, parts)

    def _proportions(self, peak: _Peak) -> Floats:
        total = peak.use_kw.sum()
        return np.asarray(peak.use_kw / total if total > 1e-9 else self._config.owners.equal)


def _peak(
    booked: Records, terms: Records, dates: Dates, use_kw: Floats, count: int, minutes: int
) -> _Peak:
    """The metering intervals, of so many `minutes`, that hold the `count` highest daily peaks."""
    order = np.argsort(-booked["interval_kw"].round(9), kind="stable")
    of_each_day = np.sort(np.unique(dates.minutes[order] // 1440, return_index=True)[1])
    slots = [slot for slot in order[of_each_day[:count]] if booked["interval_kw"][slot] > 0]
    starts = Dates(np.sort(dates.minutes[slots]) // minutes * minutes).floored("m")
    interval = terms["ends_interval"].cumsum() - terms["ends_interval"]
    use = use_kw[np.isin(interval, interval[slots])].mean(axis=0) if slots else 0 * use_kw[0]
    times = ", ".join(str(start).replace("T", " ") for start in starts)
    return _Peak(float(booked["demand_kw"][-1]), times, use)

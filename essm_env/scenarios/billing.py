"""A metering's charges laid over the calendar, as the records that `model/demand.py` books."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essm_env.errors import InputError
from essm_env.model.demand import DEMAND, TERMS
from essm_env.model.metering import DemandCharge, Metering, has_fixed_charge
from essm_env.model.records import Floats, Ints, Records
from essm_env.model.times import SATURDAY, minutes_in, several, weekdays_in
from essm_env.scenarios.dates import Dates, within

Mask = NDArray[np.bool_]
LONGEST_WAIT_DAYS = 7


def label_of(charge: DemandCharge, number: int) -> str:
    return charge.name or f"Demand charge {number}"


def window_of(
    charge: DemandCharge, dates: Dates, slot_minutes: int, holidays: Sequence[Any]
) -> Mask:
    """Whether each slot's metering interval lies wholly inside the charge's window."""
    week, minute = np.zeros((7, 1440), bool), np.arange(1440)
    for day in range(7) if charge.days is None else weekdays_in(charge.days):
        own = day >= SATURDAY and charge.weekend_hours is not None
        hours = charge.weekend_hours if own else charge.hours
        for span in [(0, 1440)] if hours is None else map(minutes_in, several(hours)):
            week[day] |= within(span, minute)
    length = interval_minutes(charge, slot_minutes)
    inside = np.asarray(week.reshape(7, -1, length).all(axis=2))
    is_open = inside[dates.weekdays(holidays), dates.minutes % 1440 // length]
    return np.asarray(is_open & _is_charged(charge, dates))


def interval_minutes(charge: DemandCharge, slot_minutes: int) -> int:
    return max(charge.minutes or slot_minutes, slot_minutes)


def _is_charged(charge: DemandCharge, dates: Dates) -> Mask:
    return np.isin(dates.months(), range(1, 13) if charge.months is None else charge.months)


def check_charges(
    charges: Sequence[DemandCharge], dates: Dates, slot_minutes: int, holidays: Sequence[Any]
) -> None:
    """`dates` are all that the scenario has."""
    for number, charge in enumerate(charges, 1):
        if interval_minutes(charge, slot_minutes) % slot_minutes:
            raise InputError(
                f"{label_of(charge, number)} is metered over {charge.minutes} minutes, which slots "
                f"of {slot_minutes} do not divide. Choose a slot_minutes that does."
            )
        if not window_of(charge, dates, slot_minutes, holidays).any():
            raise InputError(
                f"{label_of(charge, number)} has no whole interval of "
                f"{interval_minutes(charge, slot_minutes)} minutes in the data. Check its hours, "
                "days and months."
            )


def notes_on(charges: Sequence[DemandCharge], slot_minutes: int) -> Iterator[str]:
    for minutes in sorted({charge.minutes or slot_minutes for charge in charges}):
        if minutes < slot_minutes:
            yield (
                f"Demand is metered over {minutes} minutes, and a slot lasts {slot_minutes}. So "
                "the peaks, and their charge, are understated."
            )


def charges_of(metering: Metering) -> list[DemandCharge]:
    """The demand charges in their order, and then the `peak_price`."""
    rolling = [DemandCharge(metering.peak_price)] if metering.peak_price else []
    return [*metering.demand_charges, *rolling]


def plain_peaks(metering: Metering, slot_minutes: int) -> list[int]:
    """Which of the charges are a price on the highest import of one slot, and no more."""
    return [
        at
        for at, charge in enumerate(charges_of(metering))
        if not (charge.steps or charge.least_kw or charge.ratchet_share)
        and (charge.daily_peaks, interval_minutes(charge, slot_minutes)) == (1, slot_minutes)
    ]


def _records_for(metering: Metering) -> int:
    """One for each charge. Fixed charges ride on the first, so alone they get an empty one."""
    return max(len(charges_of(metering)), int(has_fixed_charge(metering)))


def opening_demands(metering: Metering) -> Records:
    """How each charge stands when an episode starts."""
    charges = charges_of(metering)
    demands = np.zeros(_records_for(metering), DEMAND)
    demands["daily_peaks"] = 1
    for own, charge in zip(demands, charges, strict=False):
        own["daily_peaks"], own["steps"] = charge.daily_peaks, len(charge.steps)
        own["floor_kw"] = own["least_kw"] = charge.least_kw
        own["ratchet_share"] = charge.ratchet_share
        own["ratchet_months"] = charge.ratchet_months if charge.ratchet_share else 0
        for step, (kw, money) in enumerate(charge.steps):
            own["step_kw"][step], own["step_money"][step] = kw, money
    return demands


def set_most_import(demands: Any, most_kwh: Any, slot_hours: float) -> None:
    demands["most_kwh"] = most_kwh
    demands["slack_kw"] = 1e-6 * most_kwh / slot_hours  # The import is a difference of large flows.


def months_of(rows: Ints, dates: Dates) -> Ints:
    """Each slot's billing month, from 0. Data that starts again starts a new one."""
    month = dates.floored("M")
    return np.append(0, np.cumsum((month[1:] != month[:-1]) | (np.diff(rows) <= 0)))


def terms_of(
    metering: Metering, rows: Ints, dates: Dates, slots: int, slot_minutes: int, households: int
) -> Records:
    """(slots + 1, charges): the terms of an episode that plays so many slots.

    `rows` says where its slots stand in the data, and `dates` when. Both go on beyond its end.
    """
    charges, count = charges_of(metering), np.arange(len(rows))
    terms = np.zeros((len(rows), _records_for(metering)), TERMS)
    month_slots, in_day = dates.minutes_in("M") / slot_minutes, dates.minutes % 1440
    months, day_ends = months_of(rows, dates), np.diff(dates.minutes // 1440) != 0
    jumps = np.diff(dates.minutes) != slot_minutes  # in the data, or when the clock is changed
    for at, charge in enumerate(charges):
        own, period, whole = terms[:, at], months, month_slots
        if at == len(metering.demand_charges):
            billing_slots = metering.billing_days * 1440 // slot_minutes
            period, whole = count // billing_slots, np.full(len(rows), 1.0 * billing_slots)
        first = np.searchsorted(period, period, "left").clip(max=slots)
        end = np.searchsorted(period, period, "right").clip(max=slots)
        own["part"] = (end - first) / whole * _is_charged(charge, dates)
        own["price"] = own["part"] * np.broadcast_to(charge.price, 12)[dates.months() - 1]
        own["left"], own["starts"] = (end - count).clip(0) / whole, count == first

        length = interval_minutes(charge, slot_minutes)
        is_open = window_of(charge, dates, slot_minutes, metering.holidays)
        own["kw_a_kwh"] = is_open * (60 / length)
        next_open: Floats = np.minimum.accumulate(np.where(is_open, count, np.inf)[::-1])[::-1]
        own["opens_in"] = ((next_open - count) * slot_minutes / 1440).clip(max=LONGEST_WAIT_DAYS)

        own["ends_period"][:-1] = np.diff(period) > 0
        own["ends_day"][:-1] = day_ends | own["ends_period"][:-1]
        own["ends_interval"] = (in_day // slot_minutes + 1) * slot_minutes % length == 0
        own["ends_interval"][:-1] |= jumps | own["ends_day"][:-1]
    if has_fixed_charge(metering):
        a_meter = metering.fixed_a_month / month_slots
        a_meter += metering.fixed_a_day * slot_minutes / dates.minutes_in("D")
        terms["fixed"][:, 0] = a_meter / (households if metering.shared else 1)
    return terms[: slots + 1]

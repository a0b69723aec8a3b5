"""The demand charges of `essm_env/model/demand.py`, as rows of the programme.

All but steps are convex. The sum of the N highest daily peaks is the least, over all levels, of N
times the level plus what each day has above it. A step is a choice of yes or no in each month.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from baselines.planners.programme.algebra import Linear, Programme, Variables
from essm_env.model.demand import Billing, billed_kw, demand_kw
from essm_env.model.records import Floats, Ints, Record, Records

# A step that is held is aimed at from this far below, since a rough solution is not exact.
_MARGIN = 1e-3
_PASSING_A_STEP = 1e3  # typical prices, for each kWh a slot by which a held step is passed


class Aims(NamedTuple):
    """What a controller, which sees only a part of the month, takes the rest of it to bring."""

    steps: Sequence[int]  # the step that each charge is to be held in, if it can be
    # (futures, 2, charges): the daily peak that the days beyond the horizon will reach anyway, in
    # the horizon's last month if that is the present one, and if it is a later one.
    later_kw: Floats | None = None
    passing: Floats | None = None  # (charges,): money for each kW by which a held step is passed


class Scales(NamedTuple):
    """The programme's variables are in units of so many kW, money and kWh."""

    kw: float
    money: float
    kwh: float


def has_an_end(charge: Record, step: int) -> bool:
    """Only such a step can be held. The last has none, and nor has a charge without steps."""
    return bool(step < charge["steps"] - 1)


def aimed_kw(charge: Record, step: int) -> float:
    """The demand that is aimed at within a step, or 0 if it has no end."""
    return float(charge["step_kw"][step] * (1 - _MARGIN)) if has_an_end(charge, step) else 0.0


def add_charges(
    programme: Programme,
    billing: Billing,
    imported: Linear,
    chances: Floats,
    scales: Scales,
    aims: Aims | None,
) -> list[tuple[Linear, Linear]]:
    """Pay for `imported`, which has all the steps of one future after those of the other.

    With `aims`, no step is chosen. Returns each charge's demand, and by how much that passes the
    step that it is held in, for each future and month.
    """
    beyond, (kw, money, _) = [], scales
    for c, charge in enumerate(billing.demands):
        terms = billing.terms[:, c]
        firsts = _firsts(_runs(terms["ends_period"]))
        price, part = (np.outer(chances, terms[name][firsts]).ravel() for name in ("price", "part"))
        beyond.append((Linear(np.zeros(len(part))),) * 2)
        if not terms["kw_a_kwh"].any() and not (price.any() or charge["steps"]):
            continue
        later = np.zeros((len(chances), len(firsts)))
        if aims and aims.later_kw is not None:
            later[:, -1] = aims.later_kw[:, int(len(firsts) > 1), c]
        demands = _demands(programme, charge, terms, imported, later, scales)
        billed = _billed(programme, charge, demands, len(chances), kw)
        beyond[c] = demands, beyond[c][1]
        programme.pay(billed * (price * kw / money))
        if charge["steps"] and aims is None:
            _choose_steps(programme, charge, billed, part / money, scales)
        elif aims and has_an_end(charge, aims.steps[c]):
            most = np.full(later.shape, aimed_kw(charge, aims.steps[c]))
            most[:, 0] = max(most[0, 0], billed_kw(charge))
            over = programme.variables(len(part))
            beyond[c] = demands, over
            programme.at_most(billed, over + np.where(part > 0, most.ravel() / kw, np.inf))
            passing = _PASSING_A_STEP if aims.passing is None else aims.passing[c] * kw / money
            programme.pay(over * (passing * chances.repeat(len(firsts))))
    return beyond


def _runs(ends: Records) -> Ints:
    """Each slot's interval, day or month, counted from 0."""
    return np.asarray(np.cumsum(ends) - ends)


def _firsts(runs: Ints) -> Ints:
    return np.flatnonzero(np.diff(runs, prepend=-1))


def _in_every_future(numbers: Ints, futures: int) -> Ints:
    """Numbers of intervals, days or months, which count on from one future to the next."""
    return np.asarray(numbers + (numbers[-1] + 1) * np.arange(futures)[:, None]).ravel()


def _demands(
    programme: Programme,
    charge: Record,
    terms: Records,
    imported: Linear,
    later: Floats,
    scales: Scales,
) -> Linear:
    """No less than each month's demand, in each future. `later` is (futures, months)."""
    (futures, months), (kw, _, kwh) = later.shape, scales
    interval = _runs(terms["ends_interval"])
    firsts, count = _firsts(interval), int(charge["daily_peaks"])
    month, day = (
        _in_every_future(_runs(terms[ends])[firsts], futures)
        for ends in ("ends_period", "ends_day")
    )
    per_kwh, is_first = terms["kw_a_kwh"][firsts], np.arange(months) == 0
    so_far = np.where(per_kwh > 0, (firsts == 0) * charge["interval_kwh"] * per_kwh / kw, -np.inf)
    metered = imported.summed(_in_every_future(interval, futures), len(month))
    metered = metered * np.tile(per_kwh * kwh / kw, futures) + np.tile(so_far, futures)
    level = programme.variables(later.size)
    if count == 1:  # The level is the rise above the demand that is reached anyway.
        anyway = np.maximum(is_first * demand_kw(charge), later).ravel() / kw
        programme.at_most(metered, level[month] + anyway[month])
        highest: Linear = level + anyway
        return highest

    above = programme.variables(day[-1] + 1)
    programme.at_most(metered, level[month] + above[day])
    today = level[::months] + above[:: len(above) // futures]
    programme.at_most(charge["today_kw"] / kw, today)
    # The peaks of the days outside the horizon, of which only the highest can count.
    peaks = np.maximum(is_first[:, None] * charge["top_kw"][:count], later[..., None])
    counted = np.flatnonzero(peaks.any(axis=2) | is_first)
    outside, its_month = programme.variables(count * len(counted)), counted.repeat(count)
    programme.at_most(peaks.reshape(-1, count)[counted].ravel() / kw, level[its_month] + outside)
    excess = above.summed(month[_firsts(day)], later.size) + outside.summed(its_month, later.size)
    return level + excess / count


def _billed(
    programme: Programme, charge: Record, demands: Linear, futures: int, kw: float
) -> Linear:
    """No less than the demands, the least that is billed, and the ratchet."""
    if not (charge["least_kw"] or charge["ratchet_months"]):
        return demands
    count, memory, share = len(demands), charge["ratchet_months"], charge["ratchet_share"]
    billed, earlier = programme.variables(count), programme.variables(count)
    programme.equal(earlier, demands)
    programme.at_most(demands, billed)
    month = np.arange(count) % (count // futures)
    remembered = [charge["past_kw"][: max(memory - m, 0)].max(initial=0) for m in month]
    programme.at_most(np.maximum(share * np.array(remembered), charge["least_kw"]) / kw, billed)
    for _ in range(min(memory, month[-1])):
        earlier = earlier.previous(month > 0)
        programme.at_most(earlier * share, billed)
    return billed


def _choose_steps(
    programme: Programme, charge: Record, billed: Linear, worth: Records, scales: Scales
) -> None:
    """`worth` turns a month's money into the programme's."""
    kw, _, kwh = scales
    ends, money = (charge[name][: charge["steps"]].copy() for name in ("step_kw", "step_money"))
    most_kw = max(charge["most_kwh"] * kw / kwh, billed_kw(charge))
    ends, below = np.minimum(ends, most_kw), None
    allowed = Linear(np.full(len(billed), ends[0] / kw))
    programme.pay(Linear(worth * money[0]))
    for width, dearer in zip(np.diff(ends), np.diff(money), strict=True):
        if width > 0:
            passed: Variables = programme.choices(len(billed))
            if below is not None:
                programme.at_most(passed, below)
            programme.pay(passed * (worth * dearer))
            allowed, below = allowed + passed * (width / kw), passed
    programme.at_most(billed, allowed)

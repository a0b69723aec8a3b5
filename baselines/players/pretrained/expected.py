"""A forecast of the next 36 hours, from the usual day, the latest surprises, and what is published.

It is in steps. Each slot is a step of its own until the first whole hour that is at least an hour
away, and from there each hour is one.
"""

from typing import NamedTuple

from baselines.players.pretrained import usual
from baselines.players.pretrained.usual import (
    DAYS,
    HOURS,
    MINUTES,
    SHIFT,
    WEEKS,
    ordinary,
    usual_at,
    usual_load,
)
from essm_env.model.jit import called, inlined
from essm_env.model.records import Floats, Record, Records, record
from essm_env.observed.outlook import limit_of

HORIZON_HOURS = 36
MOST_STEPS = HORIZON_HOURS + 24
# `demand` is the load less the solar. The others are as in the usual day.
STEP = record(
    "hours demand solar overlap price export_price unserved curtailed room_to_buy room_to_sell "
    "demand_spread price_spread export_spread"
)
# What is left after an hour of a passing surprise, of one in the weather, and of a lasting one.
_PASSING, _WEATHER, _LASTING = 0.65, 0.9, 0.97


class Announced(NamedTuple):
    """The slots after the present one, as far as each series is published. Any may be empty."""

    price: Floats
    export_price: Floats
    import_limit: Floats  # as an observation shows it


@inlined
def _mean(series: Floats, first: int, slots: int) -> float:
    total = 0.0
    for slot in range(first, first + slots):
        total += series[slot]
    return total / slots


@inlined
def export_follows_price(past: Record) -> float:
    """By how much the export price has moved with each surprise in the price, from 0 to 1."""
    variance = past.lately[usual.PRICE_VARIANCE, WEEKS]
    return float(min(max(past.lately[usual.PRICE_COVARIANCE, WEEKS] / (variance + 1e-9), 0.0), 1.0))


@inlined
def sunniness(past: Record, pace: int) -> float:
    """The part by which solar has lately been above the usual. It tends to 0 in the night."""
    usual_solar = past.lately[usual.USUAL_SOLAR]
    whole = usual_solar[pace] + 0.1 * usual_solar[WEEKS] + 1e-9
    return float(min(past.lately[usual.SOLAR_SURPRISE, pace] / whole, 1.0))


@called
def forecast(
    rules: Record,
    site: Record,
    past: Record,
    clock: int,
    slots_left: int,
    announced: Announced,
    steps: Records,
) -> int:
    """Fill `steps`, for at most `slots_left` after the one at `clock`. Returns how many."""
    per_hour, lately = site.slots_an_hour, past.lately
    near = per_hour + -(clock + 1) % per_hour
    end = min(near + (HORIZON_HOURS - 1) * per_hour, slots_left)
    hourly_fading, hours = (_PASSING, _WEATHER, _LASTING, site.passing_price), rules.slot_hours
    fading = _PASSING**hours, _WEATHER**hours, _LASTING**hours, site.passing_price**hours

    # Each surprise has a lasting part, and a passing part on top of it.
    load_surprise = lately[usual.LOAD_SURPRISE]
    lasting_load = site.part_of_hours * load_surprise[SHIFT]
    passing_load = 0.8 * (load_surprise[MINUTES] - load_surprise[SHIFT])
    steady_load = site.part_of_days * load_surprise[DAYS]
    lasting_price = lately[usual.PRICE_SURPRISE, SHIFT]
    passing_price = lately[usual.PRICE_SURPRISE, MINUTES] - lasting_price
    follows = export_follows_price(past)
    own_export = (
        lately[usual.EXPORT_SURPRISE, HOURS] - follows * lately[usual.PRICE_SURPRISE, HOURS]
    )
    sun_now = (sunniness(past, MINUTES) + sunniness(past, HOURS)) / 2
    sun_later = 0.25 * sunniness(past, SHIFT)
    passing, weather, lasting, price_doubt = 1.0, 1.0, 1.0, 1 - site.near_certainty

    count, first = 0, 0
    while first < end:
        slots = 1 if first < near else min(per_hour, end - first)
        step, hour_of_week = steps[count], (clock + 1 + first) // per_hour
        hour = hour_of_week % 24
        kept = fading if first < near else hourly_fading
        passing, weather, lasting = passing * kept[0], weather * kept[1], lasting * kept[2]
        step.hours = slots * rules.slot_hours

        load = usual_load(site, past, hour_of_week) + steady_load
        load = max(load + passing * passing_load + lasting * lasting_load, 0.0)
        sun = 1 + weather * sun_now + (1 - weather) * sun_later
        step.solar = usual_at(past, hour, usual.SOLAR) * max(sun, 0.0)
        step.overlap = usual_at(past, hour, usual.OVERLAP)
        unsure = 1 - site.near_certainty * passing
        step.demand_spread = usual_at(past, hour, usual.DEMAND_SPREAD) * unsure

        usual_price = usual_at(past, hour, usual.PRICE)
        if first + slots <= len(announced.price):
            step.price, step.price_spread = _mean(announced.price, first, slots), 0.0
            # What is published is also news of the hours after it.
            surprise = ordinary(step.price) - usual_price
            lasting_price += step.hours / 8 * (surprise - lasting_price)
            passing_price, price_doubt = surprise - lasting_price, 1 - site.near_certainty
        else:
            passing_price, lasting_price = passing_price * kept[3], lasting_price * kept[2]
            price_doubt = 1 - (1 - price_doubt) * kept[3]
            step.price = usual_price + passing_price + lasting_price
            step.price_spread = usual_at(past, hour, usual.PRICE_SPREAD) * price_doubt
        if first + slots <= len(announced.export_price):
            step.export_price = _mean(announced.export_price, first, slots)
            step.export_spread = 0.0
        else:
            moved = follows * (step.price - usual_price) + weather * own_export
            step.export_price = max(usual_at(past, hour, usual.EXPORT_PRICE) + moved, 0.0)
            doubt = 1 - follows if step.price_spread == 0.0 else price_doubt
            step.export_spread = usual_at(past, hour, usual.EXPORT_SPREAD) * doubt

        # Homes shed less while they have a surplus, since a kWh is then worth less to them.
        worth = min(max(step.price, 0.0), 1.2) if load > step.solar else 0.6
        shed = min(site.shed_at_typical_price * worth, site.shed_share * load)
        step.demand = load - shed - step.solar

        _expect_usual_limits(
            past, hour, passing if lately[usual.OUTAGE, MINUTES] > 0.2 else 0, step
        )
        if first + slots <= len(announced.import_limit):
            _apply_timetable(rules, site, announced.import_limit[first : first + slots], step)
        count, first = count + 1, first + slots
    return count


@inlined
def _expect_usual_limits(past: Record, hour: int, still_out: float, step: Record) -> None:
    """`still_out` is the chance that a present outage lasts until this step."""
    step.unserved = usual_at(past, hour, usual.UNSERVED)
    step.unserved += still_out * max(step.demand + step.overlap - step.unserved, 0.0)
    step.curtailed = usual_at(past, hour, usual.CURTAILED)
    step.room_to_buy = usual_at(past, hour, usual.ROOM_TO_BUY) * (1 - still_out)
    step.room_to_sell = usual_at(past, hour, usual.ROOM_TO_SELL) * (1 - still_out)


@inlined
def _apply_timetable(rules: Record, site: Record, limits: Floats, step: Record) -> None:
    deficit, unserved, room, connected = max(step.demand, 0.0) + step.overlap, 0.0, 0.0, 0.0
    for entry in limits:
        limit = limit_of(entry, rules.community_kwh) * site.per_kwh
        unserved += max(deficit - limit, 0.0)
        room += min(max(limit - deficit, 0.0), step.room_to_buy)
        connected += limit > 0.0
    connected /= len(limits)
    step.unserved = max(step.unserved, unserved / len(limits))
    step.curtailed = max(step.curtailed, (max(-step.demand, 0.0) + step.overlap) * (1 - connected))
    step.room_to_buy, step.room_to_sell = room / len(limits), step.room_to_sell * connected

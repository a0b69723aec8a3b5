"""Writing a community's state as an observation, and reading an observation back as that state.

An entry is a quantity times its scale. `model/entries.py` lists them, and `layout.py` places them.
Forecasts and announcements are added by `lookahead.py`.
"""

from typing import NamedTuple

import numpy as np

from essm_env.model.battery import usable_kwh
from essm_env.model.car import urgency
from essm_env.model.entries import CARS, NOW, OWN, places
from essm_env.model.grid import fraction, period_end
from essm_env.model.jit import called, inlined
from essm_env.model.records import Community, Floats, Record, Records
from essm_env.observed.outlook import limit_of

# Every observation starts with the block NOW, so these places are constants. The clock comes first.
_COMMON = places(entry for entry in NOW if entry.whose != OWN)
_WEEK_SIN, _WEEK_COS, _ELAPSED = _COMMON["week_sin"], _COMMON["week_cos"], _COMMON["elapsed"]
_PRICE, _EXPORT_PRICE, _SOC = _COMMON["price"], _COMMON["export_price"], _COMMON["soc"]
_MEAN_SURPLUS, _MEAN_DEFICIT = _COMMON["mean_surplus"], _COMMON["mean_deficit"]
_FIRST_OWN, _OWN_ENTRIES = len(_COMMON), len(NOW) - len(_COMMON)
# Among a household's own. An unsigned index needs no check for wrapping.
_OWN = {name: np.uint64(at) for name, at in places(e for e in NOW if e.whose == OWN).items()}
_PV, _DEMAND_MAX, _DEMAND_MIN = _OWN["pv"], _OWN["demand_max"], _OWN["demand_min"]
_ALPHA, _BETA, _ALLOWANCE = _OWN["alpha"], _OWN["beta"], _OWN["allowance"]
_QUEUE, _CREDIT = _OWN["queue"], _OWN["credit"]
_OF_A_CAR = places(entry for entry in CARS if entry.whose == OWN)
_NEED, _TIME_LEFT, _URGENCY = (
    _OF_A_CAR[f"car_{name}"] for name in ("need", "time_left", "urgency")
)
_CAR_ENTRIES = len(_OF_A_CAR)


class Format(NamedTuple):
    """What kernels need of a `Layout`."""

    scales: Records
    places: Records
    clock: Floats


@inlined
def write(community: Community, store: Record, form: Format, obs: Floats) -> None:
    rules, grid, scale, place = community.rules, community.grid, form.scales[0], form.places[0]
    for entry in range(_ELAPSED):
        obs[entry] = form.clock[grid.clock, entry]
    obs[_ELAPSED] = store.slot * scale.slots
    obs[_PRICE] = grid.price * scale.price
    obs[_EXPORT_PRICE] = grid.export_price * scale.price
    obs[_SOC] = fraction(store.soc - rules.soc_min, usable_kwh(rules))
    _write_households(community, scale, obs)

    if place.peak_import >= 0:
        obs[place.peak_import] = store.peak_kwh / rules.community_kwh
        obs[place.period_left] = (period_end(rules, store.slot) - store.slot) / rules.billing_slots
        obs[place.last_import] = store.last_import_kwh / rules.community_kwh
    if place.car_need >= 0:
        _write_cars(community, place, obs)
    if place.posted_value >= 0:
        obs[place.posted_value] = store.posted_value * scale.price
    if place.balance >= 0:
        first, per_share = place.balance, fraction(1.0, rules.share_kwh)
        for i in range(len(community.accounts)):
            obs[np.uint64(first + i)] = community.accounts[i].balance * per_share


@inlined
def _write_households(community: Community, scale: Record, obs: Floats) -> None:
    # Read once: the compiler must assume that writing an entry changes any record.
    energy, alpha, slots = scale.energy, scale.alpha, scale.slots
    queue, credit = scale.queue, scale.credit
    surplus, deficit = 0.0, 0.0
    for i in range(len(community.homes)):
        home, account = community.homes[i], community.accounts[i]
        pv, demand, own = home.pv, home.demand_max, np.uint64(_FIRST_OWN + _OWN_ENTRIES * i)
        surplus += max(pv - demand, 0.0)
        deficit += max(demand - pv, 0.0)
        obs[own + _PV] = pv * energy
        obs[own + _DEMAND_MAX] = demand * energy
        obs[own + _DEMAND_MIN] = home.demand_min * energy
        obs[own + _ALPHA] = home.alpha * alpha
        obs[own + _BETA] = account.beta
        obs[own + _ALLOWANCE] = account.allowance * slots
        obs[own + _QUEUE] = account.queue * queue
        obs[own + _CREDIT] = account.credit * credit
    obs[_MEAN_SURPLUS] = surplus * energy / len(community.homes)
    obs[_MEAN_DEFICIT] = deficit * energy / len(community.homes)


@called
def _write_cars(community: Community, place: Record, obs: Floats) -> None:
    """The need is shown as the time that it takes at full power. Both times are in days."""
    rules, cars, needs, urgencies = community.rules, community.cars, 0.0, 0.0
    days_a_slot = rules.slot_hours / 24
    for i in range(len(cars)):
        own = obs[place.car_need + _CAR_ENTRIES * i :]
        own[_NEED] = cars[i].need / rules.charger_kwh * days_a_slot
        own[_TIME_LEFT], own[_URGENCY] = cars[i].slots_left * days_a_slot, urgency(rules, cars[i])
        needs, urgencies = needs + own[_NEED], urgencies + own[_URGENCY]
    obs[place.mean_car_need], obs[place.mean_car_urgency] = needs / len(cars), urgencies / len(cars)


@inlined
def read(obs: Floats, form: Format, community: Community, store: Record) -> None:
    """Undo `write`, to float32 precision."""
    rules, grid, scale, place = community.rules, community.grid, form.scales[0], form.places[0]
    turns = np.arctan2(obs[_WEEK_SIN], obs[_WEEK_COS]) / (2 * np.pi)
    grid.clock = round(turns * len(form.clock)) % len(form.clock)
    grid.price, grid.export_price = obs[_PRICE] / scale.price, obs[_EXPORT_PRICE] / scale.price
    store.slot = round(obs[_ELAPSED] / scale.slots)
    store.soc = rules.soc_min + obs[_SOC] * usable_kwh(rules)
    for i in range(len(community.homes)):
        home, account = community.homes[i], community.accounts[i]
        own = obs[_FIRST_OWN + _OWN_ENTRIES * i :]
        home.pv = own[_PV] / scale.energy
        home.demand_max = own[_DEMAND_MAX] / scale.energy
        home.demand_min = own[_DEMAND_MIN] / scale.energy
        home.alpha = own[_ALPHA] / scale.alpha
        account.beta = own[_BETA]
        account.allowance = own[_ALLOWANCE] / scale.slots
        account.queue = own[_QUEUE] / scale.queue
        account.credit = own[_CREDIT] / scale.credit
        if place.balance >= 0:
            account.balance = obs[place.balance + i] * rules.share_kwh
    for i in range(len(community.cars)):
        car, own = community.cars[i], obs[place.car_need + _CAR_ENTRIES * i :]
        car.need = car.idle_need = own[_NEED] * 24 / rules.slot_hours * rules.charger_kwh
        car.slots_left = round(own[_TIME_LEFT] * 24 / rules.slot_hours)

    grid.import_limit = grid.export_limit = np.inf
    if place.import_limit >= 0:
        grid.import_limit = limit_of(obs[place.import_limit], rules.community_kwh)
        grid.export_limit = limit_of(obs[place.export_limit], rules.community_kwh)
    if place.peak_import >= 0:
        store.peak_kwh = obs[place.peak_import] * rules.community_kwh
        store.last_import_kwh = obs[place.last_import] * rules.community_kwh
    if place.posted_value >= 0:
        store.posted_value = obs[place.posted_value] / scale.price

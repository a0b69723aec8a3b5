"""Writing a community's state as an observation, and reading an observation back as that state.

An entry is a quantity times its scale. `model/entries.py` lists them, and `layout.py` places them.
Forecasts are added by `lookahead.py`.
"""

from typing import NamedTuple

import numpy as np

from essm_env.model import car, device
from essm_env.model.battery import fullness, usable_kwh
from essm_env.model.demand import REAL, Billing, demand_kw, room_kwh
from essm_env.model.entries import NOW
from essm_env.model.entry import OWN, numbered
from essm_env.model.grid import fraction
from essm_env.model.jit import Number, called, inlined
from essm_env.model.records import Community, Floats, Record, Records
from essm_env.observed.outlook import read_limits, write_outlook

# Every observation starts with the block NOW, so these places are constants. The clock comes first.
_AT = numbered("Common", (entry.name for entry in NOW if entry.whose != OWN))
# Among a household's own. An unsigned index needs no check for wrapping.
_OWN = numbered("Own", (entry.name for entry in NOW if entry.whose == OWN), np.uint64)
_FIRST_OWN, _OWN_ENTRIES = len(_AT), len(_OWN)


class Format(NamedTuple):
    """What kernels need of a `Layout`."""

    scales: Records
    places: Records
    clock: Floats


@inlined
def demand_entries(
    rules: Record, charge: Record, terms: Record
) -> tuple[Number, Number, Number, Number]:
    """One charge's entries, in the order of the table: `open`, `opens_in`, `so_far` and `room`."""
    room = room_kwh(charge, terms) / rules["community_kwh"]
    return (
        1.0 * (terms["kw_a_kwh"] > 0.0),
        1.0 * terms["opens_in"],
        demand_so_far(rules, charge),
        room,
    )


@inlined
def demand_so_far(rules: Record, charge: Record) -> Number:
    return demand_kw(charge) * rules["slot_hours"] / rules["community_kwh"]


@called
def write_billing(
    rules: Record, store: Record, billing: Billing, place: Record, obs: Floats
) -> None:
    charges, terms = billing.demands[REAL], billing.terms
    count = len(charges) - (place.peak_import >= 0)  # The `peak_price` is the last.
    obs[place.last_import] = store.last_import_kwh / rules.community_kwh
    if place.peak_import >= 0:
        obs[place.peak_import] = demand_so_far(rules, charges[count])
        obs[place.period_left] = terms[count].left
    for c in range(count):
        obs[place.month_left] = terms[c].left
        for entry, value in enumerate(demand_entries(rules, charges[c], terms[c])):
            obs[place.month_left + 1 + entry * count + c] = value


@inlined
def write(
    community: Community, store: Record, known: Records, page: int, form: Format, obs: Floats
) -> None:
    """The present slot is at `page` in `known`, which is empty if the grid announces nothing."""
    rules, grid, scale, place = community.rules, community.grid, form.scales[0], form.places[0]
    for entry in range(_AT.elapsed):
        obs[entry] = form.clock[grid.clock, entry]
    obs[_AT.elapsed] = store.slot * scale.slots
    obs[_AT.price] = grid.price * scale.price
    obs[_AT.export_price] = grid.export_price * scale.price
    obs[_AT.soc] = fullness(rules, store.soc)
    _write_households(community, scale, obs)

    if place.days_known >= 0 or place.import_limit >= 0:
        write_outlook(rules, grid, known[page:], scale, place, obs)
    if len(community.devices):
        car.write_entries(rules, community.devices[: rules.plugs], place, obs)
        device.write_entries(community.devices[rules.plugs :], scale.energy, place, obs)
    if place.posted_value >= 0:
        obs[place.posted_value] = store.posted_value * scale.price
    if place.carbon >= 0:
        obs[place.carbon] = grid.carbon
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
        obs[own + _OWN.pv] = pv * energy
        obs[own + _OWN.demand_max] = demand * energy
        obs[own + _OWN.demand_min] = home.demand_min * energy
        obs[own + _OWN.alpha] = home.alpha * alpha
        obs[own + _OWN.beta] = account.beta
        obs[own + _OWN.allowance] = account.allowance * slots
        obs[own + _OWN.queue] = account.queue * queue
        obs[own + _OWN.credit] = account.credit * credit
    obs[_AT.mean_surplus] = surplus * energy / len(community.homes)
    obs[_AT.mean_deficit] = deficit * energy / len(community.homes)


@inlined
def read(obs: Floats, form: Format, community: Community, store: Record) -> None:
    """Undo `write` for the present slot, to float32 precision, and open it for the devices."""
    rules, grid, scale, place = community.rules, community.grid, form.scales[0], form.places[0]
    turns = np.arctan2(obs[_AT.week_sin], obs[_AT.week_cos]) / (2 * np.pi)
    grid.clock = round(turns * len(form.clock)) % len(form.clock)
    grid.price = obs[_AT.price] / scale.price
    grid.export_price = obs[_AT.export_price] / scale.price
    read_limits(rules, place, obs, grid)
    store.slot = round(obs[_AT.elapsed] / scale.slots)
    store.soc = rules.soc_min + obs[_AT.soc] * usable_kwh(rules)
    for i in range(len(community.homes)):
        home, account = community.homes[i], community.accounts[i]
        own = obs[_FIRST_OWN + _OWN_ENTRIES * i :]
        home.pv = own[_OWN.pv] / scale.energy
        home.demand_max = own[_OWN.demand_max] / scale.energy
        home.demand_min = own[_OWN.demand_min] / scale.energy
        home.alpha = own[_OWN.alpha] / scale.alpha
        account.beta = own[_OWN.beta]
        account.allowance = own[_OWN.allowance] / scale.slots
        account.queue = own[_OWN.queue] / scale.queue
        account.credit = own[_OWN.credit] / scale.credit
        if place.balance >= 0:
            account.balance = obs[place.balance + i] * rules.share_kwh
    car.read_entries(rules, community.devices[: rules.plugs], place, obs)
    device.read_entries(community.devices[rules.plugs :], scale.energy, place, obs)
    if place.last_import >= 0:
        store.last_import_kwh = obs[place.last_import] * rules.community_kwh
    if place.posted_value >= 0:
        store.posted_value = obs[place.posted_value] / scale.price

"""A household's electric car, which is the first device: its range, update, entries and rows.

A car that is plugged in needs some energy by the time that it leaves. The most that it can take in
a slot is what it needs, or what its charger gives. The least is what the later slots could no
longer deliver. Any amount between the two keeps the deadline.

What a device takes is load that cannot be shed. So a slot first fixes it, and `net_demand` in
`household.py` then counts it with the home's own. The inputs themselves never change.

A function of `Number`s is a formula, which serves kernels, NumPy and JAX alike.
"""

from typing import Any, NamedTuple

import numpy as np

from essm_env.model import features as having
from essm_env.model.entry import CENTRAL, OWN, Entry
from essm_env.model.grid import fraction
from essm_env.model.household import Caps, Terms
from essm_env.model.jit import Number, called, greater, inlined, lesser
from essm_env.model.records import Community, Floats, Ints, Record, Records, record

# A car that plugs in at a slot's start: what it needs, and for how many slots it stays. Both are
# 0 if none does.
ARRIVAL = record("kwh", "slots")
# A car carries its `need` and its `slots_left`, the present one included, from slot to slot. In a
# slot it takes `charging`, from `least` to `most`. `bid` is the most that it pays for a kWh in the
# `value` mode. The `idle_` fields follow the same car in a community with no battery, where it
# charges at once.
CAR = record("need least most charging bid idle_need idle_kwh", "slots_left")

# Its range in a slot


@inlined
def most_kwh(rules: Record, need: Number) -> Number:
    return lesser(need, rules["charger_kwh"])


@inlined
def due_kwh(rules: Record, need: Number, slots_left: Number, slots: Number) -> Number:
    """What it must take within so many slots, the present one included."""
    return greater(need - rules["charger_kwh"] * greater(slots_left - slots, 0), 0.0)


@inlined
def least_kwh(rules: Record, need: Number, slots_left: Number) -> Number:
    return lesser(due_kwh(rules, need, slots_left, 1), most_kwh(rules, need))


@inlined
def kwh_for(entry: Number, least: Number, most: Number) -> Number:
    """What an entry of a `flows` action, from -1 to 1, asks for."""
    return least + (entry + 1.0) / 2.0 * (most - least)


@inlined
def entry_for(kwh: Number, least: Number, most: Number) -> Number:
    """The entry that asks for `kwh`, or for the nearest amount within the range."""
    return lesser(greater(1.0 - 2.0 * fraction(most - kwh, most - least), -1.0), 1.0)


@called
def open_slot(rules: Record, cars: Records) -> None:
    """Note each car's range. Until it is told otherwise, it charges at once."""
    for car in cars:
        car.least, car.most = least_kwh(rules, car.need, car.slots_left), most_kwh(rules, car.need)
        car.charging, car.idle_kwh = car.most, most_kwh(rules, car.idle_need)


@called
def answer_bid(community: Community, i: int, terms: Terms, caps: Caps) -> None:
    """Charge with all the energy that costs the household no more than the car's `bid` a kWh."""
    car, home = community.cars[i], community.homes[i]
    net = home.demand_max + car.least - home.pv
    solar_costs = max(terms.export, min(terms.store, terms.price) if caps.solar > 0.0 else 0.0)
    draw_costs = max(terms.draw, terms.export) if community.rules.may_sell else terms.draw
    optional = 0.0
    if net >= 0.0 or car.bid >= solar_costs:  # Its own solar is the first to reach the car.
        optional = max(-net, 0.0)
        if car.bid >= terms.price:
            optional = car.most
        elif car.bid >= draw_costs:
            optional += max(caps.draw - max(net, 0.0), 0.0)
    car.charging = min(car.least + optional, car.most)


# Its update


@inlined
def after_slot(
    need: Number, slots_left: Number, charged: Number, arriving_kwh: Number, arriving_slots: Number
) -> tuple[Number, Number]:
    """The need and the slots left at the next slot's start, when a car may arrive.

    A car whose time is up leaves. A household has one charger, so one that is taken stays so.
    """
    stays = 1 * (slots_left > 1)  # A product, since a branch here is mispredicted.
    return (
        stays * greater(need - charged, 0.0) + (1 - stays) * arriving_kwh,
        stays * (slots_left - 1) + (1 - stays) * arriving_slots,
    )


@called
def close_slot(cars: Records, arrivals: Records) -> None:
    """Book the slot's charging, and take in the `arrivals` of the next."""
    for i in range(len(cars)):
        car, kwh, slots = cars[i], arrivals[i].kwh, arrivals[i].slots
        car.idle_need, _ = after_slot(car.idle_need, car.slots_left, car.idle_kwh, kwh, slots)
        car.need, car.slots_left = after_slot(car.need, car.slots_left, car.charging, kwh, slots)


def opening(arrivals: Records) -> Records:
    """The cars at an episode's start."""
    cars = np.zeros(arrivals.shape, CAR)
    cars["need"] = cars["idle_need"] = arrivals["kwh"]
    cars["slots_left"] = arrivals["slots"]
    return cars


# Its entries

ACTION = {
    "flows": Entry(
        "car",
        feature=having.CARS,
        meaning="Charge the car `u` of the way from the least that keeps its deadline to the most",
    ),
    "value": Entry(
        "car",
        feature=having.CARS,
        meaning="The car pays up to `1 + a` typical prices for a kWh now",
    ),
}
OBSERVED = (
    Entry(
        "mean_car_need",
        CENTRAL,
        None,
        "stay",
        having.CARS,
        meaning="The households' mean `car_need`",
    ),
    Entry("mean_car_urgency", CENTRAL, feature=having.CARS, meaning="Their mean `car_urgency`"),
    Entry(
        "car_need",
        OWN,
        None,
        "stay",
        having.CARS,
        meaning="The energy that its car still needs, in days of charging at full power",
    ),
    Entry(
        "car_time_left",
        OWN,
        None,
        "stay",
        having.CARS,
        meaning="The days until the car leaves, this slot included. It is 0 with no car",
    ),
    Entry(
        "car_urgency",
        OWN,
        feature=having.CARS,
        meaning="The need over the time left: the fraction of full power that would just do",
    ),
)
INFO = Entry("car_kwh", feature=having.CARS, meaning="What its car charged")


class Shown(NamedTuple):
    """A household's own entries of `OBSERVED`, in their order."""

    car_need: Number
    car_time_left: Number
    car_urgency: Number


_OWN_ENTRIES = len(Shown._fields)


@inlined
def shown(rules: Record, need: Number, slots_left: Number) -> Shown:
    slots_needed, days_a_slot = need / rules["charger_kwh"], rules["slot_hours"] / 24
    urgency = lesser(slots_needed / greater(slots_left, 1), 1.0)
    return Shown(slots_needed * days_a_slot, slots_left * days_a_slot, urgency)


@called
def write_entries(rules: Record, cars: Records, place: Record, obs: Floats) -> None:
    needs, urgencies, first = 0.0, 0.0, place.car_need
    for i in range(len(cars)):
        entries = shown(rules, cars[i].need, cars[i].slots_left)
        for at in range(_OWN_ENTRIES):  # An unsigned index needs no check for wrapping.
            obs[np.uint64(first + _OWN_ENTRIES * i + at)] = entries[at]
        needs, urgencies = needs + entries.car_need, urgencies + entries.car_urgency
    obs[place.mean_car_need], obs[place.mean_car_urgency] = needs / len(cars), urgencies / len(cars)


@called
def read_entries(rules: Record, cars: Records, place: Record, obs: Floats) -> None:
    """Undo `write_entries`, and open the slot."""
    for i in range(len(cars)):
        car, own = cars[i], obs[place.car_need + _OWN_ENTRIES * i :]
        entries = Shown(own[0], own[1], own[2])
        car.need = car.idle_need = entries.car_need * 24 / rules.slot_hours * rules.charger_kwh
        car.slots_left, car.bid = round(entries.car_time_left * 24 / rules.slot_hours), np.inf
    open_slot(rules, cars)


# Its rows in the programme. `programme` is that of `baselines/planners/programme/algebra.py`, and
# its energies are in units of `unit_kwh`.

_PATIENCE = 3e-6  # typical prices a kWh and an hour: a reward for waiting that only breaks ties


class Sessions(NamedTuple):
    """Cars that are plugged in. The first two have an entry for each slot of each session."""

    load: Ints  # the row of the programme's loads that it adds to
    session: Ints
    kwh: Floats  # what each session must get

    def most_kwh(self, rules: Record, loads: int) -> Floats:
        """The most that the cars could add to each of so many loads."""
        return np.bincount(self.load, most_kwh(rules, self.kwh[self.session]), loads).astype(float)

    def add_to(self, programme: Any, rules: Record, unit_kwh: float) -> Any:
        """Hold each session to its need, and return what it takes in each of its slots."""
        slots = np.bincount(self.session, minlength=len(self.kwh))
        kwh = np.minimum(self.kwh, rules["charger_kwh"] * slots)  # Rounding must not ask for more.
        charging = programme.variables(
            len(self.load), most_kwh(rules, kwh[self.session]) / unit_kwh
        )
        programme.equal(charging.summed(self.session, len(kwh)), kwh / unit_kwh)
        # Of plans that tie, only the latest lets no car that could wait go unserved.
        if rules["connected"]:
            waited = slots_waited(self.session)
            programme.pay(charging * (-_PATIENCE * waited * rules["slot_hours"]))
        return charging


class Pools(NamedTuple):
    """Sessions in a tree of futures, of which those that are alike may be one.

    What a car takes in the present slot counts towards a pool in every future.
    """

    load: Ints  # These two have an entry for each amount that is to be chosen.
    most: Floats
    amount: Ints  # These two say which amounts count towards which pool.
    pool: Ints
    kwh: Floats  # what each pool must get

    def most_kwh(self, rules: Record, loads: int) -> Floats:
        return np.bincount(self.load, self.most, loads).astype(float)

    def add_to(self, programme: Any, rules: Record, unit_kwh: float) -> Any:
        charging = programme.variables(len(self.load), self.most / unit_kwh)
        kwh = np.minimum(self.kwh, np.bincount(self.pool, self.most[self.amount], len(self.kwh)))
        programme.equal(charging[self.amount].summed(self.pool, len(kwh)), kwh / unit_kwh)
        return charging


class Fleet(NamedTuple):
    """Cars that are only expected, as one. Each has a value a slot."""

    power: Floats  # the most kWh in that slot
    least: Floats  # kWh by the end of that slot
    most: Floats

    def add_to(self, programme: Any, unit_kwh: float) -> Any:
        """Hold the fleet to its bounds, and return what it takes in each slot."""
        so_far = programme.variables(len(self.power), self.most / unit_kwh, signed=True)
        charging = so_far - so_far.previous()
        programme.at_most(self.least / unit_kwh, so_far)
        programme.at_most(0.0, charging)
        programme.at_most(charging, self.power / unit_kwh)
        return charging


def slots_waited(session: Ints) -> Ints:
    """For each entry of `Sessions.session`, how many slots of its session come before it."""
    return np.asarray(np.arange(len(session)) - np.searchsorted(session, session))


def sessions_of(arrivals: Records) -> Sessions:
    """Those of `arrivals`, (slots, households), for loads that are listed in that order too."""
    first, household = arriving = np.nonzero(arrivals["slots"])
    session = np.arange(len(first)).repeat(arrivals["slots"][arriving])
    slot = first[session] + slots_waited(session)
    load = slot * arrivals.shape[1] + household[session]
    return Sessions(load, session, arrivals["kwh"][arriving])


def entries_along(rules: Record, arrivals: Records, charging: Floats) -> Floats:
    """The entries of the actions that carry out `charging`. Both are (slots, households)."""
    entries, (need, slots_left, charged) = np.empty(charging.shape), np.zeros((3, len(charging.T)))
    for t, arriving in enumerate(arrivals):
        need, slots_left = after_slot(need, slots_left, charged, arriving["kwh"], arriving["slots"])
        charged = charging[t]
        entries[t] = entry_for(charged, least_kwh(rules, need, slots_left), most_kwh(rules, need))
    return entries

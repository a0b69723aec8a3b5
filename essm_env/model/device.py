"""The one rule of all that a household can charge now or later: a tank, a house, a battery, a car.

Each is a leaky store. In one slot,

    level' = (1 - loss) * level + efficiency * taken - fed / feed_efficiency - use + shortfall

The code keeps what a store lacks to be full, its `need`, in place of its level. A car is a store
that does not leak, and must be full when it leaves. Any other device stays for ever.

The most that a device can take is what fills it. The least is what keeps it from running empty, and
from lacking more than its later slots can deliver. If there is no such danger, the least is below
0, by what the device may feed back. Any amount between the two is feasible.

What a device takes is load that cannot be shed, and what it feeds counts as solar does. So a slot
first fixes it, and `net_demand` in `household.py` then counts it with the home's own load.

A function of `Number`s is a formula, which serves kernels, NumPy and JAX alike.
"""

from typing import NamedTuple

import numpy as np

from essm_env.model import features as having
from essm_env.model.entry import CENTRAL, OWN, Entry
from essm_env.model.grid import fraction
from essm_env.model.household import Caps, Terms, net_demand
from essm_env.model.jit import Number, called, greater, inlined, kernel, lesser, perhaps, where
from essm_env.model.records import Community, Floats, Record, Records, record

# A community's devices are a table, (kinds, households). The first `rules.plugs` kinds are cars.
DEVICE = record(
    # Its constants, in kWh and kWh a slot. `wear` is money for a kWh fed, and `spare` is the level
    # with which a car arrives.
    "power feed feed_efficiency loss wear shortfall_price spare "
    # What the slot reveals. Only a car's capacity ever changes.
    "capacity use efficiency "
    # `need` is what it lacks at the slot's start, and `lacking` what it would at the end.
    "need lacking "
    # In the slot it takes `charging`, from `least` to `most`. `bid` is the most that it pays for a
    # kWh in the `value` mode.
    "least most charging bid "
    # The same device in a community with no battery and no control, where it takes the most.
    "idle_lacking idle_kwh",
    # These count the present slot too.
    "slots_left",
)
# What a slot brings. A car that plugs in needs some kWh, and stays for some slots. Both are 0 if
# none does. Any other device is used, and free gains count against that use.
# Arrivals have a column for each household's first plug, then for each one's second, and so on.
ARRIVAL = record("kwh", "slots")
USE = record("kwh efficiency")
# The `slots_left` of a device that stays. One that nobody controls is always in its last slot, so
# it takes the most whatever the action.
FOR_EVER, UNCONTROLLED = 1 << 30, 1

# Its range in a slot


@inlined
def lacking_kwh(device: Record, need: Number) -> Number:
    """What it would lack at the slot's end if it took nothing. A gain that does not fit is lost."""
    return greater(need + device["loss"] * (device["capacity"] - need) + device["use"], 0.0)


@inlined
def most_kwh(device: Record, lacking: Number) -> Number:
    return lesser(lacking / device["efficiency"], device["power"])


@inlined
def may_lack_kwh(device: Record, slots: Number) -> Number:
    """The most that it may still lack after so many slots, the present one included."""
    return lesser(device["capacity"], device["power"] * greater(device["slots_left"] - slots, 0))


@inlined
def least_kwh(device: Record, lacking: Number) -> Number:
    due = lacking - may_lack_kwh(device, 1)
    least = most_kwh(device, greater(due, 0.0))
    if perhaps(device["feed"] > 0.0):
        least = least + greater(lesser(due, 0.0) * device["feed_efficiency"], -device["feed"])
    return least


@inlined
def could_wait_kwh(kwh: Number, least: Number) -> Number:
    """Of what it takes, the part that an import limit may put off."""
    return greater(kwh - greater(least, 0.0), 0.0)


@inlined
def kwh_for(entry: Number, least: Number, most: Number) -> Number:
    """What an entry of a `flows` action, from -1 to 1, asks for."""
    return least + (entry + 1.0) / 2.0 * (most - least)


@inlined
def entry_for(kwh: Number, least: Number, most: Number) -> Number:
    """The entry that asks for `kwh`, or for the nearest amount within the range."""
    return lesser(greater(1.0 - 2.0 * fraction(most - kwh, most - least), -1.0), 1.0)


@inlined
def open_slot(device: Record, lacking: float, idle_lacking: float) -> None:
    """Note its range. Until it is told otherwise it takes the most, as a thermostat would."""
    least, most = least_kwh(device, lacking), most_kwh(device, lacking)
    device.idle_lacking, device.idle_kwh = idle_lacking, most_kwh(device, idle_lacking)
    device.lacking, device.least, device.most, device.charging = lacking, least, most, most


@inlined
def kwh_at_its_bid(rules: Record, device: Record, net: Number, terms: Terms, caps: Caps) -> Number:
    """It takes what costs its household no more than its bid, and feeds what earns more.

    A kWh costs the household least from its own solar, then from the battery, then from the grid.
    `net` is the household's load less its solar, with what this device must take.
    """
    stored = where(caps.solar > 0.0, lesser(terms.store, terms.price), 0.0)
    solar_costs, bid = greater(terms.export, stored), device["bid"]
    draw_costs = greater(terms.draw, terms.export) if rules["may_sell"] else terms.draw
    drawn = where(bid >= draw_costs, greater(caps.draw - greater(net, 0.0), 0.0), 0.0)
    more = where(bid >= terms.price, device["most"], greater(-net, 0.0) + drawn)
    more = where((net >= 0.0) | (bid >= solar_costs), more, 0.0)
    # A kWh that is fed must pay for its wear, and for putting it back at the bid.
    asks = bid / (device["efficiency"] * device["feed_efficiency"]) + device["wear"]
    at_home = greater(net - where(asks >= draw_costs, caps.draw, 0.0), 0.0)
    fed = where(asks < terms.export, device["feed"], where(asks < terms.price, at_home, 0.0))
    kwh = greater(device["least"], 0.0) + where(more == 0.0, -fed, more)
    return greater(lesser(kwh, device["most"]), device["least"])


@called
def answer_bids(community: Community, i: int, terms: Terms, caps: Caps) -> None:
    """Household i's devices take what they must, and then one after another what they bid for."""
    devices = community.devices
    for j in range(len(devices)):
        devices[j, i].charging = max(devices[j, i].least, 0.0)
    for j in range(len(devices)):
        device, net = devices[j, i], net_demand(community, i, 0.0)
        device.charging = kwh_at_its_bid(community.rules, device, net, terms, caps)


# Its update


@inlined
def shortfall_kwh(device: Record, lacking: Number) -> Number:
    """The use that neither the store nor its full power can serve."""
    return greater(lacking - device["capacity"] - device["efficiency"] * device["power"], 0.0)


@inlined
def stored_kwh(device: Record, kwh: Number) -> Number:
    """What its level gains by taking `kwh`, which is below 0 if it feeds."""
    stored = kwh * device["efficiency"]
    if perhaps(device["feed"] > 0.0):
        stored = stored + lesser(kwh, 0.0) * (1 / device["feed_efficiency"] - device["efficiency"])
    return stored


@inlined
def need_after(device: Record, lacking: Number, kwh: Number) -> Number:
    return greater(lacking - stored_kwh(device, kwh) - shortfall_kwh(device, lacking), 0.0)


@inlined
def wear_of(device: Record, kwh: Number) -> Number:
    return device["wear"] * greater(-kwh, 0.0)


class Plugged(NamedTuple):
    """A car at a slot's start."""

    need: Number
    idle_need: Number
    capacity: Number
    slots_left: Number


@inlined
def after_arrival(car: Record, need: Number, idle_need: Number, arrival: Record) -> Plugged:
    """A plug in the next slot. A car whose time is up leaves, and another may arrive."""
    stays = 1 * (car["slots_left"] > 1)  # A product, since a branch here is mispredicted.
    arriving = (1 - stays) * arrival["kwh"]
    return Plugged(
        stays * need + arriving,
        stays * idle_need + arriving,
        stays * car["capacity"] + arriving + (1 - stays) * car["spare"],
        stays * (car["slots_left"] - 1) + (1 - stays) * arrival["slots"],
    )


@called
def next_slot(devices: Records, arrivals: Records, uses: Records) -> tuple[float, float]:
    """Book what each device took, and open the next slot, which brings `arrivals` and `uses`.

    Returns the cost of wear and shortfalls, and what that would be with no control.
    """
    kinds, households = devices.shape
    plugs, cost, idle_cost = kinds - len(uses), 0.0, 0.0
    for j in range(plugs):  # A car neither leaks nor falls short, which saves time.
        for i in range(households):
            car, arrival = devices[j, i], arrivals[np.uint64(j * households + i)]
            cost += wear_of(car, car.charging)
            need = max(car.need - stored_kwh(car, car.charging), 0.0)
            plugged = after_arrival(car, need, car.idle_lacking - car.idle_kwh, arrival)
            car.need, _, car.capacity, car.slots_left = plugged
            open_slot(car, plugged.need, plugged.idle_need)
    for j in range(len(uses)):
        for i in range(households):
            device, use = devices[np.uint64(plugs + j), i], uses[j, i]
            price, kwh = device.shortfall_price, device.charging
            cost += wear_of(device, kwh) + price * shortfall_kwh(device, device.lacking)
            idle_cost += price * shortfall_kwh(device, device.idle_lacking)
            need = need_after(device, device.lacking, kwh)
            idle_need = need_after(device, device.idle_lacking, device.idle_kwh)
            device.need, device.use, device.efficiency = need, use.kwh, use.efficiency
            open_slot(device, lacking_kwh(device, need), lacking_kwh(device, idle_need))
    return cost, idle_cost


def opening(devices: Records, arrivals: Records, uses: Records) -> Records:
    """(episodes, kinds, households): the table `devices` in the first slot of some episodes."""
    opened = np.tile(devices, (len(uses), 1, 1))
    if devices.size:
        _open(opened, np.ascontiguousarray(arrivals), np.ascontiguousarray(uses))
    return opened


@kernel
def _open(devices: Records, arrivals: Records, uses: Records) -> None:
    for k in range(len(devices)):  # They come from a slot in which nothing happened.
        next_slot(devices[k], arrivals[k], uses[k])


class Course(NamedTuple):
    """What some devices did in an episode. Each is (slots, kinds, households)."""

    kwh: Floats
    entries: Floats  # of the `flows` actions that ask for that
    costs: Floats  # of wear and shortfalls


def along(devices: Records, arrivals: Records, uses: Records, wanted: Floats) -> Course:
    """Play `devices` alone through an episode, as near to the `wanted` kWh as their ranges let."""
    course = Course(*np.empty((len(Course._fields), *wanted.shape)))
    if devices.size:
        _along(devices.copy(), arrivals.copy(), uses.copy(), wanted.copy(), course)
    return course


@kernel
def _along(
    devices: Records, arrivals: Records, uses: Records, wanted: Floats, course: Course
) -> None:
    for t in range(len(wanted)):
        next_slot(devices, arrivals[t], uses[t])
        for j in range(len(devices)):
            for i in range(devices.shape[1]):
                device = devices[j, i]
                kwh = device.charging = max(min(wanted[t, j, i], device.most), device.least)
                short = shortfall_kwh(device, device.lacking)
                course.kwh[t, j, i] = kwh
                course.entries[t, j, i] = entry_for(kwh, device.least, device.most)
                course.costs[t, j, i] = wear_of(device, kwh) + device.shortfall_price * short


# Its entries, in which NAME stands for each device's name. Those of cars are in `car.py`.

ACTION = {
    "flows": Entry(
        "NAME",
        feature=having.DEVICES,
        meaning="The device takes `u` of the way from its least, which is below 0 if it may feed "
        "back, to the most that it has room and power for",
    ),
    "value": Entry(
        "NAME",
        feature=having.DEVICES,
        meaning="The device pays up to `1 + a` typical prices for a kWh now. It feeds back what "
        "earns more than that, after its losses and wear",
    ),
}
OBSERVED = (
    Entry(
        "mean_NAME_soc", CENTRAL, feature=having.DEVICES, meaning="The households' mean `NAME_soc`"
    ),
    Entry(
        "NAME_soc",
        feature=having.DEVICES,
        meaning="The level of its device, from 0 when empty to 1 when full. It is 0 if it has none",
    ),
    Entry(
        "NAME_use",
        OWN,
        "energy",
        "use",
        having.DEVICES,
        meaning="What this slot uses of the device's store, less any gain, in mean loads",
    ),
    Entry(
        "NAME_efficiency",
        OWN,
        None,
        "efficiency",
        having.DEVICES,
        meaning="The kWh that the device stores for each that it takes in this slot",
    ),
)
INFO = (
    Entry(
        "NAME_kwh", feature=having.DEVICES, meaning="What its device took, or below 0 what it fed"
    ),
    Entry(
        "NAME_shortfall_kwh",
        feature=having.DEVICES,
        meaning="The use that its device could not serve. This costs discomfort",
    ),
)


@inlined
def soc_of(device: Record) -> Number:
    return greater(fraction(device["capacity"] - device["need"], device["capacity"]), 0.0)


@called
def write_entries(devices: Records, energy_scale: float, place: Record, obs: Floats) -> None:
    """Of those that are no cars. A household has all their levels, then all uses, and so on."""
    kinds, households = devices.shape
    first, stride = place.NAME_soc, place.device_entries
    for j in range(kinds):
        socs = 0.0
        for i in range(households):
            device, own = devices[j, i], first + stride * i + j
            soc = soc_of(device)
            obs[np.uint64(own)], socs = soc, socs + soc  # Unsigned, so not checked for wrapping.
            obs[np.uint64(own + kinds)] = device.use * energy_scale
            obs[np.uint64(own + 2 * kinds)] = device.efficiency
        obs[place.mean_NAME_soc + j] = socs / households


@called
def read_entries(devices: Records, energy_scale: float, place: Record, obs: Floats) -> None:
    """Undo `write_entries`, for devices that have their constants, and open the slot."""
    kinds, households = devices.shape
    for j in range(kinds):
        for i in range(households):
            device, own = devices[j, i], place.NAME_soc + place.device_entries * i + j
            device.need = (1.0 - obs[own]) * device.capacity
            device.use, device.efficiency = obs[own + kinds] / energy_scale, obs[own + 2 * kinds]
            device.bid, lacking = np.inf, lacking_kwh(device, device.need)
            open_slot(device, lacking, lacking)

"""What is observed of cars. Their rule is that of every device, in `device.py`.

A household has as many plugs as it ever has cars at once. Each plug has all of these entries, with
`car_2`, `car_3` and so on in place of `car`.
"""

from typing import NamedTuple

import numpy as np

from essm_env.model import features as having
from essm_env.model.device import open_slot
from essm_env.model.entry import CENTRAL, OWN, Entry
from essm_env.model.jit import Number, called, greater, inlined, lesser, perhaps
from essm_env.model.records import Floats, Record, Records

ACTION = {
    "flows": Entry(
        "car",
        feature=having.CARS,
        meaning="Charge the car `u` of the way from the least that keeps its deadline to the most. "
        "The least is below 0 while it may feed back",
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
    Entry(
        "car_spare",
        OWN,
        None,
        "spare",
        having.FEEDING_CARS,
        meaning="How far the car's charge may still fall, in the unit of `car_need`",
    ),
)
INFO = Entry("car_kwh", feature=having.CARS, meaning="What its cars charged, less what they fed")


class Shown(NamedTuple):
    """A household's own entries of `OBSERVED`, in their order."""

    car_need: Number
    car_time_left: Number
    car_urgency: Number
    car_spare: Number


@inlined
def shown(car: Record, days_a_slot: float) -> Shown:
    slots_needed = car["need"] / car["power"]
    urgency = lesser(slots_needed / greater(car["slots_left"], 1), 1.0)
    slots_spare = 0.0
    if perhaps(car["feed"] > 0.0):
        may_feed = (car["feed"] > 0.0) & (car["slots_left"] > 0)
        slots_spare = may_feed * greater(car["capacity"] - car["need"], 0.0) / car["power"]
    return Shown(
        slots_needed * days_a_slot,
        car["slots_left"] * days_a_slot,
        urgency,
        slots_spare * days_a_slot,
    )


@called
def write_entries(rules: Record, cars: Records, place: Record, obs: Floats) -> None:
    """A household has the needs of all its plugs, then all their times, and so on."""
    plugs, households = cars.shape
    first, stride, feeding = place.car_need, place.device_entries, place.car_spare >= 0
    days_a_slot = rules.slot_hours / 24
    for j in range(plugs):
        needs, urgencies = 0.0, 0.0
        for i in range(households):
            entries, own = shown(cars[j, i], days_a_slot), first + stride * i + j
            obs[np.uint64(own)] = entries.car_need  # Unsigned, so not checked for wrapping.
            obs[np.uint64(own + plugs)] = entries.car_time_left
            obs[np.uint64(own + 2 * plugs)] = entries.car_urgency
            if feeding:
                obs[np.uint64(own + 3 * plugs)] = entries.car_spare
            needs, urgencies = needs + entries.car_need, urgencies + entries.car_urgency
        obs[place.mean_car_need + j] = needs / households
        obs[place.mean_car_urgency + j] = urgencies / households


@called
def read_entries(rules: Record, cars: Records, place: Record, obs: Floats) -> None:
    """Undo `write_entries`, for plugs that have their constants, and open the slot."""
    plugs, households = cars.shape
    for j in range(plugs):
        for i in range(households):
            car, own = cars[j, i], place.car_need + place.device_entries * i + j
            car.need = obs[own] * 24 / rules.slot_hours * car.power
            car.slots_left, car.bid = round(obs[own + plugs] * 24 / rules.slot_hours), np.inf
            if car.feed > 0.0:
                car.capacity = car.need + obs[own + 3 * plugs] * 24 / rules.slot_hours * car.power
            open_slot(car, car.need, car.need)

"""A household's electric car: what it may take in a slot, and what it takes.

A car that is plugged in needs some energy by the time that it leaves. The most that it can take in
a slot is what it needs, or what its charger gives. The least is what the later slots could no
longer deliver. Any amount between the two keeps the deadline.

Charging is load that cannot be shed. So a slot first fixes what each car takes and adds that to its
home's demand, and the rest of the model then treats the home as it treats any other.
"""

from essm_env.model.grid import fraction
from essm_env.model.household import Caps, Terms
from essm_env.model.jit import Number, called, greater, inlined, lesser
from essm_env.model.records import Community, Record, Records


@inlined
def most_kwh(rules: Record, need: Number) -> Number:
    return lesser(need, rules["charger_kwh"])


@inlined
def least_kwh(rules: Record, need: Number, slots_left: Number) -> Number:
    """`slots_left` counts the present one."""
    later = rules["charger_kwh"] * greater(slots_left - 1, 0)
    return lesser(greater(need - later, 0.0), most_kwh(rules, need))


@inlined
def urgency(rules: Record, car: Record) -> Number:
    """The fraction of its charger's power that the car needs, if it charges evenly from now on."""
    return lesser(fraction(car["need"], rules["charger_kwh"] * car["slots_left"]), 1.0)


@called
def plug_in(cars: Records, arrivals: Records) -> None:
    """Take in a slot's arrivals. A household has one charger, so one that is taken stays so."""
    for i in range(len(cars)):
        if arrivals[i].slots > 0 and cars[i].slots_left == 0:
            cars[i].need = cars[i].idle_need = arrivals[i].kwh
            cars[i].slots_left = arrivals[i].slots


@called
def open_slot(community: Community) -> None:
    """Note each car's range and its home's own demand. Call `close_slot` to restore the homes."""
    rules = community.rules
    for i in range(len(community.cars)):
        car, home = community.cars[i], community.homes[i]
        car.least, car.most = least_kwh(rules, car.need, car.slots_left), most_kwh(rules, car.need)
        car.home_max, car.home_min, car.charging = home.demand_max, home.demand_min, 0.0


@inlined
def set_charging(community: Community, i: int, kwh: float) -> None:
    car, home = community.cars[i], community.homes[i]
    car.charging, home.demand_max, home.demand_min = kwh, car.home_max + kwh, car.home_min + kwh


@called
def close_slot(community: Community) -> None:
    for i in range(len(community.cars)):
        car, home = community.cars[i], community.homes[i]
        home.demand_max, home.demand_min = car.home_max, car.home_min


@called
def count_down(cars: Records) -> None:
    """Book the slot's charging, and let the cars whose time is up leave."""
    for car in cars:
        car.slots_left = max(car.slots_left - 1, 0)
        stays = car.slots_left > 0
        car.need = max(car.need - car.charging, 0.0) if stays else 0.0
        car.idle_need = max(car.idle_need - car.idle_kwh, 0.0) if stays else 0.0


@called
def answer_bid(community: Community, i: int, terms: Terms, caps: Caps) -> None:
    """Charge with all the energy that costs the household no more than the car's `bid` a kWh."""
    car = community.cars[i]
    net = car.home_max + car.least - community.homes[i].pv
    solar_costs = max(terms.export, min(terms.store, terms.price) if caps.solar > 0.0 else 0.0)
    draw_costs = max(terms.draw, terms.export) if community.rules.may_sell else terms.draw
    optional = 0.0
    if net >= 0.0 or car.bid >= solar_costs:  # Its own solar is the first to reach the car.
        optional = max(-net, 0.0)
        if car.bid >= terms.price:
            optional = car.most
        elif car.bid >= draw_costs:
            optional += max(caps.draw - max(net, 0.0), 0.0)
    set_charging(community, i, min(car.least + optional, car.most))

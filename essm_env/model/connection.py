"""The community's connection to the grid: its limits, and what they cut from a plan."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from essm_env.model.car import least_kwh, most_kwh, set_charging
from essm_env.model.grid import Exchange, fraction, grid_cost, permitted
from essm_env.model.jit import called, inlined
from essm_env.model.records import Community, Plan, Record


@dataclass(frozen=True, eq=False)
class Connection:
    """What the whole community may take from the grid, and give to it.

    Attributes:
        import_limit_kw: For loads and the battery together: a number, one a slot, or None for no
            limit. 0 is an outage, in which nothing is exported either.
        export_limit_kw: The same for exports. Solar beyond it is curtailed.
        lost_load_price: Money for each kWh of load that goes unserved. It is needed with an import
            limit, and may not be below any price.
        published: Whether the import limits are a timetable, of which the next 24 hours are known.
    """

    import_limit_kw: ArrayLike | None = None
    export_limit_kw: ArrayLike | None = None
    lost_load_price: float | None = None
    published: bool = False


@inlined
def exchange_of(home: Record, plan: Plan, i: int) -> Exchange:
    """What passes household i's own meter under `plan` (equations 2 and 3)."""
    net = max(home.demand_max - plan.shed[i], home.demand_min) - home.pv
    load, spilled = max(net - plan.draw[i], 0.0), max(-net - plan.solar[i], 0.0)
    return Exchange(load, plan.buy[i], spilled, plan.sell[i])


@inlined
def total_exchange(community: Community, plan: Plan) -> Exchange:
    load, bought, spilled, sold = 0.0, 0.0, 0.0, 0.0
    for i in range(len(plan.buy)):
        own = exchange_of(community.homes[i], plan, i)
        load, bought = load + own.load, bought + own.bought
        spilled, sold = spilled + own.spilled, sold + own.sold
    return Exchange(load, bought, spilled, sold)


@inlined
def idle_net(community: Community, i: int) -> float:
    """Household i's demand less its solar, with no shedding and a car that charges at once."""
    home, cars = community.homes[i], community.cars
    demand = cars[i].home_max + cars[i].idle_kwh if len(cars) else home.demand_max
    return float(demand - home.pv)


@called
def idle_exchange(community: Community) -> Exchange:
    """The sums of that, with no battery."""
    deficit, surplus = 0.0, 0.0
    for i in range(len(community.homes)):
        net = idle_net(community, i)
        deficit, surplus = deficit + max(net, 0.0), surplus + max(-net, 0.0)
    return Exchange(deficit, 0.0, surplus, 0.0)


@inlined
def _part_to_cut(community: Community, wanted: Exchange, optional: float) -> float:
    """The fraction of this much optional charging that the import limit has no room for."""
    room = community.grid.import_limit + community.rules.shared * (wanted.spilled + wanted.sold)
    return float(min(fraction(max(wanted.load - room, 0.0), optional), 1.0))


@inlined
def _optional(community: Community, plan: Plan, i: int) -> float:
    """The charging that car i could leave for later, as far as it passes the household's meter."""
    car = community.cars[i]
    return float(min(car.charging - car.least, exchange_of(community.homes[i], plan, i).load))


@called
def _cut_charging(community: Community, plan: Plan) -> None:
    optional = 0.0
    for i in range(len(community.cars)):
        optional += _optional(community, plan, i)
    cut = _part_to_cut(community, total_exchange(community, plan), optional)
    for i in range(len(community.cars) if cut > 0.0 else 0):
        set_charging(community, i, community.cars[i].charging - cut * _optional(community, plan, i))


@inlined
def _idle_optional(community: Community, i: int) -> float:
    car = community.cars[i]
    least = least_kwh(community.rules, car.idle_need, car.slots_left)
    return float(min(car.idle_kwh - least, max(idle_net(community, i), 0.0)))


@called
def charge_idle_cars(community: Community) -> None:
    """Set what each car would take if all charged at once, with no battery."""
    cars, optional = community.cars, 0.0
    for i in range(len(cars)):
        cars[i].idle_kwh = most_kwh(community.rules, cars[i].idle_need)
        optional += _idle_optional(community, i)
    if community.rules.connected:
        cut = _part_to_cut(community, idle_exchange(community), optional)
        for i in range(len(cars)):
            cars[i].idle_kwh -= cut * _idle_optional(community, i)


@called
def connect(community: Community, plan: Plan) -> Exchange:
    """Cut a plan, pro rata, to what the connection permits, and return its sums.

    Loads come first, then cars that could wait, and then purchases for the battery.
    """
    if len(community.cars) and community.rules.connected:
        _cut_charging(community, plan)
    wanted = total_exchange(community, plan)
    passed = permitted(grid_cost(community.rules, community.grid), wanted)
    if passed.bought < wanted.bought or passed.sold < wanted.sold:
        bought, sold = fraction(passed.bought, wanted.bought), fraction(passed.sold, wanted.sold)
        for i in range(len(plan.buy)):
            plan.buy[i] *= bought
            plan.sell[i] *= sold
    return passed

"""The community's connection to the grid: its limits, and what they cut from a plan."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from essm_env.model.device import could_wait_kwh, least_kwh
from essm_env.model.grid import (
    Exchange,
    at_own_meter,
    fitting,
    fraction,
    grid_cost,
    part_put_off,
    permitted,
)
from essm_env.model.household import net_demand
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
def exchange_of(community: Community, plan: Plan, i: int) -> Exchange:
    """What passes household i's own meter under `plan`."""
    net = net_demand(community, i, plan.shed[i])
    return at_own_meter(net, plan.solar[i], plan.buy[i], plan.draw[i], plan.sell[i])


@called
def total_exchange(community: Community, plan: Plan) -> Exchange:
    load, bought, spilled, sold = 0.0, 0.0, 0.0, 0.0
    for i in range(len(plan.buy)):
        own = exchange_of(community, plan, i)
        load, bought = load + own.load, bought + own.bought
        spilled, sold = spilled + own.spilled, sold + own.sold
    return Exchange(load, bought, spilled, sold)


@inlined
def idle_net(community: Community, i: int) -> float:
    """Household i's demand less its solar, with no shedding and no control of devices."""
    home, devices = community.homes[i], community.devices
    taken, j = devices[0, i].idle_kwh if len(devices) else 0.0, 1
    while j < len(devices):
        taken, j = taken + devices[j, i].idle_kwh, j + 1
    return float(home.demand_max + taken - home.pv)


@called
def idle_exchange(community: Community) -> Exchange:
    """The sums of that, with no battery."""
    deficit, surplus = 0.0, 0.0
    for i in range(len(community.homes)):
        net = idle_net(community, i)
        deficit, surplus = deficit + max(net, 0.0), surplus + max(-net, 0.0)
    return Exchange(deficit, 0.0, surplus, 0.0)


@called
def _could_wait(device: Record) -> tuple[float, float]:
    """What it takes and could leave for later, and the same in the community with no battery."""
    idle_least = least_kwh(device, device.idle_lacking)
    return (
        could_wait_kwh(device.charging, device.least),
        could_wait_kwh(device.idle_kwh, idle_least),
    )


@called
def _waiting(community: Community, plan: Plan, i: int) -> tuple[float, float, float, float]:
    """Both sums over household i's devices, and how much of each passes its meter."""
    kwh, idle_kwh = 0.0, 0.0
    for j in range(len(community.devices)):
        own, idle_own = _could_wait(community.devices[j, i])
        kwh, idle_kwh = kwh + own, idle_kwh + idle_own
    load, idle_load = exchange_of(community, plan, i).load, max(idle_net(community, i), 0.0)
    return kwh, idle_kwh, min(kwh, load), min(idle_kwh, idle_load)


@called
def _put_off_charging(community: Community, plan: Plan) -> None:
    cost, could_wait, idle_could_wait = grid_cost(community.rules, community.grid), 0.0, 0.0
    for i in range(len(community.homes)):
        _, _, metered, idle_metered = _waiting(community, plan, i)
        could_wait, idle_could_wait = could_wait + metered, idle_could_wait + idle_metered
    part = part_put_off(cost, total_exchange(community, plan), could_wait)
    idle_part = part_put_off(cost, idle_exchange(community), idle_could_wait)
    for i in range(len(community.homes)):
        kwh, idle_kwh, metered, idle_metered = _waiting(community, plan, i)
        for j in range(len(community.devices)):
            device = community.devices[j, i]
            own, idle_own = _could_wait(device)
            device.charging -= part * metered * fraction(own, kwh)
            device.idle_kwh -= idle_part * idle_metered * fraction(idle_own, idle_kwh)


@called
def connect(community: Community, plan: Plan) -> Exchange:
    """Cut a plan, pro rata, to what the connection permits, and return its sums.

    Loads come first, then devices that could wait, and then purchases for the battery.
    """
    if len(community.devices) and community.rules.connected:
        _put_off_charging(community, plan)
    wanted = total_exchange(community, plan)
    passed = permitted(grid_cost(community.rules, community.grid), wanted)
    if passed.bought < wanted.bought or passed.sold < wanted.sold:
        bought, sold = fitting(wanted.bought, passed.bought), fitting(wanted.sold, passed.sold)
        for i in range(len(plan.buy)):
            plan.buy[i] *= bought
            plan.sell[i] *= sold
    return passed

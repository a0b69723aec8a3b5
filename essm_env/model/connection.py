"""The community's connection to the grid: its limits, and what they cut from a plan."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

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
    """What passes household i's own meter under `plan`: equations (2) and (3)."""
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


@called
def idle_exchange(community: Community) -> Exchange:
    """The sums with no battery and no shedding."""
    deficit, surplus = 0.0, 0.0
    for home in community.homes:
        deficit += max(home.demand_max - home.pv, 0.0)
        surplus += max(home.pv - home.demand_max, 0.0)
    return Exchange(deficit, 0.0, surplus, 0.0)


@called
def connect(community: Community, plan: Plan) -> Exchange:
    """Cut purchases and sales, pro rata, to what the connection permits. Returns the sums."""
    wanted = total_exchange(community, plan)
    passed = permitted(grid_cost(community.rules, community.grid), wanted)
    if passed.bought < wanted.bought or passed.sold < wanted.sold:
        bought, sold = fraction(passed.bought, wanted.bought), fraction(passed.sold, wanted.sold)
        for i in range(len(plan.buy)):
            plan.buy[i] *= bought
            plan.sell[i] *= sold
    return passed

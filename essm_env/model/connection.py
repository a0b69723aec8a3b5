"""The community's connection to the grid: its limits, and who goes without when they bind."""

from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import ArrayLike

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


class Passed(NamedTuple):
    """The shares that the connection lets through. They are the same for every household."""

    load: float
    spill: float


@inlined
def price_faced(rules: Record, grid: Record) -> float:
    """What a household pays for a kWh that neither solar nor the battery covers."""
    price: float = rules.lost_load_price if grid.import_limit == 0.0 else grid.price
    return price


@inlined
def _share(wanted: float, limit: float) -> float:
    return limit / wanted if wanted > limit else 1.0


@called
def connect(community: Community, plan: Plan) -> Passed:
    """Cut purchases to the room that the loads leave, and say what passes of the rest."""
    grid, asked, bought, spilled = community.grid, 0.0, 0.0, 0.0
    for i in range(len(plan.buy)):
        home = community.homes[i]
        net = max(home.demand_max - plan.shed[i], home.demand_min) - home.pv
        asked += max(net - plan.draw[i], 0.0)
        spilled += max(-net - plan.solar[i], 0.0)
        bought += plan.buy[i]
    kept = _share(bought, max(grid.import_limit - asked, 0.0))
    for i in range(len(plan.buy)):
        plan.buy[i] *= kept
    return Passed(_share(asked, grid.import_limit), _share(spilled, grid.export_limit))


@called
def passed_when_idle(community: Community) -> Passed:
    """What would pass with no battery and no shedding."""
    grid, deficit, surplus = community.grid, 0.0, 0.0
    for home in community.homes:
        deficit += max(home.demand_max - home.pv, 0.0)
        surplus += max(home.pv - home.demand_max, 0.0)
    return Passed(_share(deficit, grid.import_limit), _share(surplus, grid.export_limit))


@inlined
def rates(community: Community, passed: Passed) -> tuple[float, float]:
    """The mean cost of a kWh asked of the grid, and the mean pay for one spilled."""
    grid, lost = community.grid, community.rules.lost_load_price
    return grid.price * passed.load + lost * (1.0 - passed.load), grid.export_price * passed.spill

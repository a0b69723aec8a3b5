"""The least cost over some slots whose inputs are given.

    minimise    the grid's cost + demand charges + wear + discomfort
    over        each load's shedding, what each car and device takes, and the community's four flows
    subject to  the balances (2) and (3), the bounds on shedding (4) and (6),
                the charge (7) and its limits (10), the rule of devices, and the connection's limits

With several futures (`tree.py`), it minimises the expected cost.

It has the battery's flows as totals, since rationing lets any totals within (10) pass. It is a
relaxation in two ways, so its cost is a lower bound. A home that can shed its way into surplus may
count on a deficit and a surplus at once, and the community may buy and take out at once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.planners.merit_order import Flows
from baselines.planners.programme.algebra import Linear, Programme, Solver, Variables
from baselines.planners.programme.demand import Aims, Scales, add_charges
from baselines.planners.programme.sessions import Fleet, Pools, Reach, Sessions
from baselines.planners.programme.sizing import Sizing
from baselines.planners.programme.stores import Stores
from baselines.planners.programme.tree import Tree, one_future
from essm_env.config import Config
from essm_env.model.battery import charge_gained, charge_lost, usable_kwh
from essm_env.model.demand import Billing
from essm_env.model.grid import GridCost, fraction
from essm_env.model.records import Floats, Ints, Record, Records

_UNHELD = 1e-2  # of a typical load
# The simplex method takes no squares, so it sheds in pieces. Each piece is shed between two of
# these marginal discomforts, in typical prices. The present slot has all, and a later one every
# other.
_PIECES = np.array([0, 0.25, 0.5, 0.75, 1, 1.3, 1.7, 2.3, 3.5, 6, 12, 30, np.inf])


class Loads(NamedTuple):
    """A row for each home in each slot, or for homes that are planned as one."""

    slot: Ints  # counted from the horizon's first. In a tree, it is the node.
    net: Floats  # preferred demand less solar, in kWh
    most_shed: Floats
    stiffness: Floats  # discomfort is stiffness * shed**2


class Allowances(NamedTuple):
    """Constraint (6), for loads that are listed slot by slot, with every household in each."""

    betas: Floats  # (households,)
    # (slots, households): whether it is held at the end of that slot, as it always is at the last.
    held: NDArray[np.bool_]


class Caution(NamedTuple):
    """A small price on risks that are too rare to show in a few futures."""

    price: float  # of a kWh, for each slot in which a car waits for it or the reserve lacks it
    reserve: float  # the lowest part of the usable charge


class Horizon(NamedTuple):
    loads: Loads
    grid: GridCost  # of arrays with a value a slot, and convex
    soc: float  # at the start, in kWh
    billing: Billing | None = None
    # If these are not given, the best steps are searched for, for about so many seconds.
    aims: Aims | None = None
    seconds: float = np.inf
    allowances: Allowances | None = None
    # In their place: money for each kWh that each load sheds. The solution then has shadow prices.
    penalties: Floats | None = None
    cars: Sessions | Pools | Stores | None = None
    stores: Stores | None = None  # of the other devices
    fleet: Fleet | None = None
    homes_a_load: float = 1.0  # about how many each load stands for
    # Money for each kWh that is imported, and for each that is exported, now and not at the
    # horizon.
    tie_breaks: tuple[float, float] = (0.0, 0.0)
    # With a tree, `grid` has a value a node, and the terms of `billing` one a step.
    tree: Tree | None = None
    last_value: float = 0.0  # of a kWh of charge that is left at the end
    caution: Caution | None = None
    sizing: Sizing | None = None  # if the battery is to be chosen too


class Solution(NamedTuple):
    cost: float
    shed: Floats  # of each load
    flows: Flows
    charging: Floats  # what cars and devices add to each load
    of_cars: Floats  # the amounts of the horizon's `cars`, one by one
    of_stores: Floats
    # Under penalties, what a kWh more of deficit costs in each slot, and what one of surplus earns.
    prices: tuple[Floats, Floats] | None = None
    # For each charge, with a value for each future and month: its demand, and whether the step that
    # it was to be held in is passed.
    demands_kw: Sequence[Floats] = ()
    unheld: Sequence[NDArray[np.bool_]] = ()
    size: Any = None  # the kWh and the kW that were chosen
    # These are for a tree. Each is a mean over the futures, with a value for each step.
    soc: Any = None  # at its end
    value: Any = None  # of one more kWh of charge then
    imported: Any = None
    local_price: Any = None  # what one more kWh of load costs then


class _Units(NamedTuple):
    """A load's typical size and the typical price. In these units the solver is accurate."""

    kwh: float
    price: float

    @property
    def money(self) -> float:
        return self.kwh * self.price


def solve(config: Config, horizon: Horizon, how: Solver = "exact") -> Solution:
    """Only an exact solution can certify a bound. The others are good enough to act on."""
    rules, tree = config.rules[0], horizon.tree or one_future(len(horizon.grid.price))
    units = _Units(config.typical_slot_kwh * horizon.homes_a_load, config.typical.price)
    programme, slots = Programme(), len(tree)
    charging, amounts, reach = _devices(programme, rules, horizon, tree, units)
    shed = _shedding(programme, horizon.loads, tree, units, in_pieces=how == "simplex")
    deficit, surplus = _households(programme, horizon, shed, charging, reach, units)
    slot, net, most_shed, _ = horizon.loads
    most_deficit: Any = np.bincount(slot, (net + reach.forced).clip(0), slots)
    most_surplus = np.bincount(slot, (most_shed + reach.fed - net).clip(0), slots)
    if horizon.fleet is not None:
        deficit += horizon.fleet.add_to(programme, units.kwh)
        most_deficit = most_deficit + horizon.fleet.power
    if horizon.allowances is not None:
        _keep_allowances(programme, shed, horizon.allowances)
    sums = []
    if horizon.penalties is not None:
        programme.pay(shed * (horizon.penalties * horizon.loads.most_shed / units.money))
    if horizon.penalties is not None and not horizon.tree:
        of_homes = deficit, surplus
        deficit, surplus = (programme.variables(slots, signed=True) for _ in of_homes)
        sums = [programme.equal(deficit, of_homes[0]), programme.equal(surplus, of_homes[1])]

    can_put, can_take = (
        np.inf if rules[name] > 0 else 0.0 for name in ("charge_max", "discharge_max")
    )
    # Behind a shared meter with no fee, spare solar can be bought from the neighbours, and a draw
    # beyond the deficit could only be bought back. Leaving both out halves the simplex method's
    # work.
    is_one_bus = horizon.tree and rules["shared"] and rules["may_buy"] and not rules["local_fee"]
    flows = Flows(
        programme.variables(slots, 0.0 if is_one_bus else can_put),
        programme.variables(slots, can_put if rules["may_buy"] else 0.0),
        programme.variables(slots, can_take),
        programme.variables(slots, can_take if rules["may_sell"] else 0.0),
    )
    if not is_one_bus:
        programme.at_most(flows.solar, surplus)
        programme.at_most(flows.draw, deficit)
    size = horizon.sizing.add_to(programme, *units) if horizon.sizing else None
    limits = _limits(config, size, len(tree), units)
    charge, charge_rows = _battery(programme, rules, limits, flows, horizon, tree, units)
    asked, given = deficit - flows.draw + flows.buy, surplus - flows.solar + flows.sell
    most = most_deficit, most_surplus
    imported, balance_rows = _grid(programme, horizon, tree, asked, given, most, units)
    beyond = []
    if horizon.billing is not None:
        scales = Scales(units.kwh / config.slot_hours, units.money, units.kwh)
        billed = horizon.billing, imported, tree.chances
        beyond = add_charges(programme, *billed, scales, horizon.aims)

    cost, solution, shadow_prices = programme.solve(how, horizon.seconds)
    shadow_prices *= units.price
    found = Solution(
        cost * units.kwh * units.price,
        shed.at(solution).clip(0, 1) * horizon.loads.most_shed,
        Flows(*(flow.at(solution).clip(0) * units.kwh for flow in flows)),
        charging.at(solution).clip(-reach.fed / units.kwh) * units.kwh,
        amounts[0].at(solution) * units.kwh,
        amounts[1].at(solution) * units.kwh,
        (shadow_prices[sums[0]], -shadow_prices[sums[1]]) if sums else None,
        [demand.at(solution) * units.kwh / config.slot_hours for demand, _ in beyond],
        [over.at(solution) > _UNHELD for _, over in beyond],
        (size.at(solution) * units.kwh).tolist() if size else None,
    )
    if not horizon.tree:
        return found
    # What a step leaves is worth what it saves in the steps after it. The step's own shadow price
    # would also hold that of its bounds, and be 0 in a full battery. Each has its chance in it.
    value = np.bincount(tree.before + 1, -shadow_prices[charge_rows], slots + 1)[1:]
    value[tree.paths[:, -1]] = tree.chances * horizon.last_value
    # The preference for early imports is no cost, so it is taken out of the price.
    price = shadow_prices[balance_rows] / tree.chance - horizon.tie_breaks[0] * _earliness(tree)
    return found._replace(
        local_price=tree.chances @ price[tree.paths],
        soc=tree.chances @ charge.at(solution)[tree.paths] * units.kwh + rules["soc_min"],
        value=tree.chances @ (value / tree.chance)[tree.paths],
        imported=tree.chances @ imported.at(solution).reshape(tree.paths.shape) * units.kwh,
    )


def _devices(
    programme: Programme, rules: Record, horizon: Horizon, tree: Tree, units: _Units
) -> tuple[Linear, list[Linear], Reach]:
    """What cars and devices add to each load, the amounts of both, and their reach together."""
    loads = len(horizon.loads.slot)
    charging, amounts, reach = Linear(np.zeros(loads)), [], Reach(*np.zeros((3, loads)))
    for rows in (horizon.cars, horizon.stores):
        if rows is None:
            amounts.append(Linear(np.empty(0)))
            continue
        own, on_loads = rows.add_to(programme, rules, units, loads)
        amounts.append(own)
        charging, reach = charging + on_loads, Reach(*map(np.add, reach, rows.reach(loads)))
        if horizon.caution and rows is horizon.cars:
            delays = (tree.ahead * tree.chance)[horizon.loads.slot]
            programme.pay(on_loads * (delays * horizon.caution.price / units.price))
    return charging, amounts, reach


def _shedding(
    programme: Programme, loads: Loads, tree: Tree, units: _Units, in_pieces: bool
) -> Linear:
    """Each load's shedding, as a fraction of its most. Pays for the discomfort."""
    most = loads.most_shed / units.kwh
    sheds, square = most > 1e-9, loads.stiffness * most**2 * units.kwh / units.price
    if not sheds.any():
        return Linear(np.zeros(len(most)))
    if not in_pieces:
        shed = programme.variables(len(most), 1.0 * sheds)
        programme.pay_squares(shed, square * tree.chance[loads.slot])
        return shed
    rows = np.flatnonzero(sheds)
    ends = np.minimum(_PIECES * (most[rows] / (2 * square[rows]))[:, None], 1.0)
    is_later = loads.slot[rows] > 0
    ends[is_later, 1::2] = ends[is_later, :-1:2]
    pieces = programme.variables(ends[:, 1:].size, np.diff(ends).ravel())
    slopes = (ends[:, 1:] + ends[:, :-1]) * (square * tree.chance[loads.slot])[rows, None]
    programme.pay(pieces * slopes.ravel())
    return pieces.summed(rows.repeat(len(_PIECES) - 1), len(most))


def _households(
    programme: Programme,
    horizon: Horizon,
    shed: Linear,
    charging: Linear,
    reach: Reach,
    units: _Units,
) -> tuple[Linear, Linear]:
    """Each slot's deficit and surplus."""
    loads, slots = horizon.loads, len(horizon.grid.price)
    net, most = loads.net / units.kwh, loads.most_shed / units.kwh
    left = net - most * shed + charging
    lowest, highest = net - most - reach.fed / units.kwh, net + reach.added / units.kwh

    # Most homes stay on one side whatever they do. The others' deficit, max(left, 0), is relaxed to
    # its convex hull. That is exact unless a kWh of surplus can be worth more than one of deficit.
    crosses = (lowest < 0) & (highest > 0)
    crossing_deficit = programme.variables(len(net), np.where(crosses, np.inf, 0.0))
    programme.at_most(left * crosses, crossing_deficit)
    programme.at_most(
        crossing_deficit, (left - lowest) * fraction(highest * crosses, highest - lowest)
    )
    deficit = (left * (lowest >= 0) + crossing_deficit).summed(loads.slot, slots)
    return deficit, deficit - left.summed(loads.slot, slots)


def _keep_allowances(programme: Programme, shed: Linear, allowances: Allowances) -> None:
    """What is unspent is carried from each held slot to the next, which keeps the matrix sparse."""
    betas, held = allowances
    ends = held.T.ravel()  # household by household
    stretch: Ints = (np.cumsum(ends) - ends).reshape(held.T.shape).T.ravel()  # that of each load
    household = np.nonzero(held.T)[0]  # that of each stretch
    unspent = programme.variables(len(household))
    gained = (np.tile(betas, len(held)) - shed).summed(stretch, len(household))
    programme.equal(unspent, unspent.previous(np.diff(household, prepend=-1) == 0) + gained)


def _limits(config: Config, size: Variables | None, slots: int, units: _Units) -> Sequence[Any]:
    """The usable charge, and the most that a slot can put in and take out."""
    rules = config.rules[0]
    if size is None:
        kwh = usable_kwh(rules), rules["charge_max"], rules["discharge_max"]
        return [most / units.kwh for most in kwh]
    capacity, power = (size[np.full(slots, at)] for at in range(2))
    usable = capacity * (usable_kwh(rules) / config.battery.capacity_kwh)
    return usable, power * config.slot_hours, power * config.slot_hours


def _battery(
    programme: Programme,
    rules: Record,
    limits: Sequence[Any],
    flows: Flows,
    horizon: Horizon,
    tree: Tree,
    units: _Units,
) -> tuple[Linear, slice]:
    """Returns the usable charge after each slot, and the rows that carry it on."""
    put, taken = flows.solar + flows.buy, flows.draw + flows.sell
    (usable, most_put, most_taken), opening = limits, (horizon.soc - rules["soc_min"]) / units.kwh
    if horizon.caution:  # The charge is that in the reserve, and that above it.
        opening = min(max(opening, 0.0), usable)  # An observed charge has been rounded.
        keeping, share = horizon.caution
        parts = [programme.variables(len(tree) + 1, part * usable) for part in (share, 1 - share)]
        programme.pay(parts[0][1:] * (tree.chance * tree.slots * -keeping / units.price))
    else:
        parts = [programme.variables(len(tree) + 1, signed=True)]

    def charge(moments: Any) -> Linear:
        """What is usable at the start, which is moment 0, and after each node."""
        return sum((part[moments] for part in parts[1:]), parts[0][moments])

    before, after = charge(tree.before + 1), charge(slice(1, None))
    programme.equal(charge(slice(1)), opening)
    gained, lost = charge_gained(rules, put), charge_lost(rules, taken)
    rows = programme.equal(after, before + gained - lost)
    programme.at_most(put, tree.slots * most_put)
    programme.at_most(taken, tree.slots * most_taken)
    programme.pay(taken * (tree.chance * (rules["wear"] / units.price)))

    # By (10), room and stock must be there at a slot's start, so what goes out makes no room for
    # what comes in.
    if not horizon.tree:
        programme.at_most(before + gained, usable)
        programme.at_most(lost, before)
        return after, rows

    # In a step of several slots, that holds for the last slot's part. Behind a shared meter a
    # future gains nothing by doing both at once, so bounds are enough, and they solve sooner.
    both = np.where((tree.ahead > 0) & rules["shared"], 0.0, 1 / tree.slots)
    programme.at_most(after + lost * both, usable)
    programme.at_most(gained * both, after)
    last_values = tree.chances * (horizon.last_value / units.price)
    programme.pay(charge(tree.paths[:, -1] + 1) * -last_values)
    return after, rows


def _grid(
    programme: Programme,
    horizon: Horizon,
    tree: Tree,
    asked: Linear,
    given: Linear,
    most: tuple[Any, Any],
    units: _Units,
) -> tuple[Linear, slice]:
    """Pay for what passes the meters, as `essm_env/model/grid.py` says.

    `most` has each slot's largest deficit that cannot wait, and its largest surplus.
    Returns the imports in all the steps of one future after those of the other. In a tree, it also
    returns the rows that balance each node.
    """
    grid, slots, (most_deficit, most_surplus) = horizon.grid, len(asked), most
    local = programme.variables(slots, np.inf if grid.shared else 0.0)
    unserved = programme.variables(slots, (most_deficit - grid.import_limit) / units.kwh)
    curtailed = programme.variables(slots, (most_surplus - grid.export_limit) / units.kwh)
    imported = along_futures = asked - local - unserved
    exported, rows = given - local - curtailed, slice(0)
    if horizon.tree:  # The root is in every future, so its import needs a variable to stand for it.
        imported, balance = programme.variables(slots, signed=True), imported
        rows = programme.equal(imported, balance)
        along_futures = imported[tree.paths.ravel()]
    for flow, limit in ((imported, grid.import_limit), (exported, grid.export_limit)):
        programme.at_most(flow, limit / units.kwh)
        programme.at_most(np.where(bool(grid.shared) | np.isfinite(limit), 0.0, -np.inf), flow)

    of_imports, of_exports = (tie_break * _earliness(tree) for tie_break in horizon.tie_breaks)
    for flow, price in (
        (imported, grid.price + of_imports),
        (unserved, grid.lost_load_price + of_imports),
        (exported, of_exports - grid.export_price),
        (curtailed, of_exports),
        (local, grid.local_fee),
    ):
        programme.pay(flow * (price * tree.chance / units.price))
    return along_futures, rows


def _earliness(tree: Tree) -> Floats:
    return np.asarray(1 - tree.ahead / max(tree.ahead[-1], 1))


def joined(*parts: Loads) -> Loads:
    return Loads._make(np.concatenate(column) for column in zip(*parts, strict=True))


def slot_by_slot(loads: Records, first: int = 0) -> Loads:
    """A table of `LOAD` records, (slots, homes), as rows. Its slots start at `first`."""
    slot = np.arange(first, first + len(loads)).repeat(loads.shape[1])
    return Loads(slot, *(loads[name].ravel() for name in Loads._fields[1:]))

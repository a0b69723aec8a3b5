"""A household's exact optimum in one slot, in closed form (the paper's equations 28 and 29).

The household minimises its bill and discomfort less the worth of what it adds to the store. That
cost is piecewise quadratic in the load. It is convex while the household is in deficit, and convex
while it is in surplus, but not always across the two, so each side is solved and the cheaper wins.
"""

from typing import NamedTuple

import numpy as np

from essm_env.model.battery import cost_of_taking, worth_of_putting
from essm_env.model.grid import GridCost, export_price_faced, fraction, grid_cost, price_faced
from essm_env.model.jit import Number, called, greater, inlined, lesser, perhaps, where
from essm_env.model.records import Community, Record, Records, record


class Household(NamedTuple):
    net: float  # preferred demand less solar
    most_shed: float
    stiffness: float  # discomfort is stiffness * shed**2
    penalty: float  # money a kWh shed: the shedding queue's term in the paper's objective, over V


LOAD = record(" ".join(Household._fields))  # The same in a table, for planners.


class Terms(NamedTuple):
    """Money a kWh, at the household's side of the battery's losses."""

    price: float
    export: float
    store: float
    draw: float


class Caps(NamedTuple):
    solar: float
    buy: float
    charge: float  # solar and purchase together
    draw: float


class Choice(NamedTuple):
    shed: float
    solar: float
    buy: float
    draw: float


@inlined
def device_kwh(community: Community, i: int) -> float:
    """What household i's devices take in this slot, less what they feed."""
    devices = community.devices
    kwh, j = devices[0, i].charging if len(devices) else 0.0, 1
    while j < len(devices):  # With one kind or none, this is quicker than a loop over all.
        kwh, j = kwh + devices[j, i].charging, j + 1
    return float(kwh)


@inlined
def net_demand(community: Community, i: int, shed: float) -> float:
    """Household i's load less its solar. It is a deficit if it is positive, or else a surplus."""
    home = community.homes[i]
    return float(home.demand_max + device_kwh(community, i) - shed - home.pv)


@inlined
def sheddable(rules: Record, allowance: Number) -> Number:
    """The fraction of its flexible load that a household may shed now (equations 4 and 6)."""
    return lesser(greater(allowance, 0.0), 1.0) if rules["enforce_qos"] else 1.0


@inlined
def discomfort_of(rules: Record, alpha: Number, shed: Number) -> Number:
    """Equation 5."""
    return alpha * shed * shed * (1.0 / rules["slot_hours"])


@inlined
def after_shedding(
    allowance: Number, queue: Number, beta: Number, part: Number
) -> tuple[Number, Number]:
    """The allowance (6) and its queue (18), once this `part` of the flexible load is shed."""
    return allowance - part + beta, greater(queue - beta, 0.0) + part


@inlined
def household_of(community: Community, i: int, queue_weight: float) -> Household:
    """Household i's problem. `queue_weight` is 1 / V, or 0 to leave the queue out."""
    home, account = community.homes[i], community.accounts[i]
    flexible = home.demand_max - home.demand_min
    queued = queue_weight > 0.0 and flexible > 0.0
    return Household(
        net_demand(community, i, 0.0),
        flexible * sheddable(community.rules, account.allowance),
        home.alpha / community.rules.slot_hours,
        queue_weight * account.queue / flexible if queued else 0.0,
    )


def loads_of(rules: Record, homes: Records, may_shed: Number = 1.0, queue: Number = 0.0) -> Records:
    """The same for a table of `homes` with no devices, which may shed so much of what they can."""
    loads, flexible = np.empty(homes.shape, LOAD), homes["demand_max"] - homes["demand_min"]
    loads["net"], loads["most_shed"] = homes["demand_max"] - homes["pv"], flexible * may_shed
    loads["stiffness"] = homes["alpha"] / rules["slot_hours"]
    loads["penalty"] = fraction(queue, flexible)
    return loads


@inlined
def terms_at(rules: Record, cost: GridCost, value: Number) -> Terms:
    """The terms when a stored kWh is worth `value`, which is the paper's -K / V."""
    store, draw = worth_of_putting(rules, value), cost_of_taking(rules, value)
    return Terms(price_faced(cost), export_price_faced(cost), store, draw)


@inlined
def terms_of(community: Community, value: float) -> Terms:
    return terms_at(community.rules, grid_cost(community.rules, community.grid), value)


@inlined
def _either(condition: Number, one: Choice, other: Choice) -> Choice:
    return Choice(
        where(condition, one.shed, other.shed),
        where(condition, one.solar, other.solar),
        where(condition, one.buy, other.buy),
        where(condition, one.draw, other.draw),
    )


@inlined
def _at_load(home: Household, terms: Terms, caps: Caps, shed: Number) -> Choice:
    """The best flows for a given load."""
    deficit, surplus = greater(home.net - shed, 0.0), greater(shed - home.net, 0.0)
    most_buy = where(terms.store > terms.price, lesser(caps.buy, caps.charge), 0.0)
    room = lesser(caps.solar, caps.charge)
    solar = where(terms.store >= terms.export, lesser(surplus, room), 0.0)
    # Where solar is dearer than the grid, it gets the room that is left over.
    solar = where(terms.export > terms.price, lesser(solar, caps.charge - most_buy), solar)
    buy = lesser(most_buy, caps.charge - solar)
    draw = where(terms.price > terms.draw, lesser(deficit, caps.draw), 0.0)
    # Both can pay when the value is negative, but a meter runs one way at a time.
    buys = buy * (terms.store - terms.price) > draw * (terms.price - terms.draw)
    return Choice(shed, solar, where(buys, buy, 0.0), where(buys, 0.0, draw))


@inlined
def _cost(home: Household, terms: Terms, choice: Choice) -> Number:
    net = home.net - choice.shed
    return (
        (home.stiffness * choice.shed + home.penalty) * choice.shed
        + terms.price * (greater(net, 0.0) - choice.draw + choice.buy)
        - terms.export * (greater(-net, 0.0) - choice.solar)
        - terms.store * (choice.solar + choice.buy)
        + terms.draw * choice.draw
    )


@inlined
def _stationary(home: Household, worth: Number) -> Number:
    """The shedding at which one more kWh, worth `worth`, just pays for its discomfort."""
    return (worth - home.penalty) * (0.5 / home.stiffness)


@inlined
def _shed_in_deficit(home: Household, terms: Terms, caps: Caps) -> Number:
    # A kWh shed saves the grid's price until the battery covers the rest, and then a draw's cost.
    from_grid = lesser(_stationary(home, terms.price), home.net - caps.draw)
    shed = greater(from_grid, _stationary(home, lesser(terms.price, terms.draw)))
    return greater(lesser(lesser(shed, home.net), home.most_shed), 0.0)


@inlined
def _shed_in_surplus(home: Household, terms: Terms, caps: Caps) -> Number:
    # A kWh shed is stored in free room, then stored in place of a purchase, then exported.
    room = lesser(caps.solar, caps.charge)
    beside_purchases = lesser(room, greater(caps.charge - caps.buy, 0.0))
    free = where(terms.store > terms.price, beside_purchases, room)
    stored = greater(
        lesser(_stationary(home, terms.store), home.net + free),
        lesser(_stationary(home, lesser(terms.store, terms.price)), home.net + room),
    )
    shed = greater(stored, _stationary(home, terms.export))
    return lesser(greater(greater(shed, home.net), 0.0), home.most_shed)


@inlined
def best_response(home: Household, terms: Terms, caps: Caps) -> Choice:
    if not perhaps(home.net > 0.0):
        return _at_load(home, terms, caps, _shed_in_surplus(home, terms, caps))
    short = _at_load(home, terms, caps, _shed_in_deficit(home, terms, caps))
    if not perhaps(home.most_shed > home.net):
        return short
    spare = _at_load(home, terms, caps, _shed_in_surplus(home, terms, caps))
    pays = (home.most_shed > home.net) & (_cost(home, terms, spare) < _cost(home, terms, short))
    return _either((home.net <= 0.0) | pays, spare, short)


@called
def best_response_with_sales(home: Household, terms: Terms, caps: Caps) -> tuple[Choice, Number]:
    """The best choice and the sale, where selling pays. `caps.draw` covers draw and sale together.

    A seller sells all that it does not draw, so a kWh drawn costs it the export price. It cannot
    also buy, so buying without a sale is the other candidate.
    """
    selling = Terms(terms.price, terms.export, terms.store, terms.export)
    seller = best_response(home, selling, Caps(caps.solar, 0.0, caps.charge, caps.draw))
    if not perhaps(terms.store > terms.price):
        return seller, caps.draw - seller.draw
    buyer, margin = best_response(home, terms, caps), (terms.export - terms.draw) * caps.draw
    is_cheaper = _cost(home, terms, buyer) < _cost(home, selling, seller) - margin
    buys = (terms.store > terms.price) & is_cheaper
    return _either(buys, buyer, seller), where(buys, 0.0, caps.draw - seller.draw)


@inlined
def response(rules: Record, home: Household, terms: Terms, caps: Caps) -> tuple[Choice, Number]:
    """The best choice, and the sale if the battery may sell."""
    selling_pays = terms.export > greater(terms.draw, 0.0)
    choice = best_response(home, terms, caps)
    if not (rules["may_sell"] and perhaps(selling_pays)):
        return choice, 0.0 * choice.draw
    seller, sale = best_response_with_sales(home, terms, caps)
    return _either(selling_pays, seller, choice), where(selling_pays, sale, 0.0)

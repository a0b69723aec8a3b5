"""What the grid charges in a slot. Settling, the metrics and every planner read it here.

The cost is piecewise linear in the community's exchange with the grid. From the largest export to
the largest import, one more kWh costs:

    beyond the export limit     nothing, since the solar is curtailed
    up to the export limit      the export price, which is forgone
    up to the import limit      the price
    beyond the import limit     the price of lost load, since the load goes unserved

With separate meters, all that households ask for is imported and all that they give is exported.
Behind a shared meter, the lesser of the two passes between neighbours for the local fee, and only
the rest meets the grid.

The price is all that is billed for an imported kWh. It comes whole from the scenario's source, and
nothing is added to it here, so what a policy observes is what it pays. Charges that run over a
month are in `demand.py`.

Each function takes numbers in a kernel, and whole arrays in NumPy and JAX.
"""

from typing import NamedTuple

from essm_env.model.jit import Number, greater, inlined, lesser, where
from essm_env.model.records import Record

# The derivative of a quotient has the square of its divisor, which must not underflow in JAX.
_NEGLIGIBLE = 1e-12


class GridCost(NamedTuple):
    """The terms of one slot: money a kWh, and limits in kWh a slot."""

    price: Number
    export_price: Number
    import_limit: Number
    export_limit: Number
    lost_load_price: Number
    shared: Number  # 1 behind a shared meter, and otherwise 0
    local_fee: Number


class Exchange(NamedTuple):
    """What passes the households' own meters, summed. They ask for two flows, and give two."""

    load: Number  # the load that neither solar nor the battery covers
    bought: Number  # for the battery
    spilled: Number  # solar
    sold: Number  # from the battery


class Rates(NamedTuple):
    """How a slot's cost and energy divide. All is pro rata, so each household has the same."""

    bought: Number  # money for a kWh that is delivered, with its part of the demand charges
    load: Number  # money for a kWh of load that is asked for, some of which may go unserved
    given: Number  # money earned by a kWh that is spilled or sold
    served: Number  # the fraction of the load that is served
    from_neighbours: Number  # the fraction of what is delivered
    to_neighbours: Number  # the fraction of what is given
    exported: Number  # the fraction of what is given
    imported_kwh: Number  # by the whole community
    delivered_kwh: Number  # to all households, from the grid and from neighbours
    peak: Number  # the part of `bought` that is demand charges
    standing: Number  # money for each household, of demand charges that no import caused
    fixed: Number  # money for each household


class Traded(NamedTuple):
    """Where a household's energy came from and went to. These are keys of `info`."""

    grid_to_load: Number
    unserved: Number
    exported: Number
    from_neighbours: Number
    to_neighbours: Number
    peak_charge: Number
    fixed_charge: Number


@inlined
def grid_cost(rules: Record, grid: Record) -> GridCost:
    return GridCost(
        grid["price"],
        grid["export_price"],
        grid["import_limit"],
        grid["export_limit"],
        rules["lost_load_price"],
        1.0 * rules["shared"],
        rules["local_fee"],
    )


@inlined
def price_faced(cost: GridCost) -> Number:
    """What a household expects to pay for a kWh. It knows of an outage, but not of other limits."""
    return where(cost.import_limit == 0.0, cost.lost_load_price, cost.price)


@inlined
def export_price_faced(cost: GridCost) -> Number:
    """What a household expects to earn for a kWh that it gives."""
    return where(cost.export_limit > 0.0, cost.export_price, 0.0)


@inlined
def at_own_meter(net: Number, solar: Number, buy: Number, draw: Number, sell: Number) -> Exchange:
    """What passes a household's own meter, if its load less its solar is `net` (2 and 3)."""
    return Exchange(greater(net - draw, 0.0), buy, greater(-net - solar, 0.0), sell)


@inlined
def part_put_off(cost: GridCost, wanted: Exchange, could_wait: Number) -> Number:
    """Of this much load that could wait, the fraction that the import limit has no room for."""
    room = cost.import_limit + cost.shared * (wanted.spilled + wanted.sold)
    return lesser(fraction(greater(wanted.load - room, 0.0), could_wait), 1.0)


@inlined
def excess_kwh(cost: GridCost, wanted: Exchange) -> Number:
    """How far the import would be above its limit, if nothing were cut."""
    local_supply = cost.shared * (wanted.spilled + wanted.sold)
    return greater(wanted.load + wanted.bought - local_supply - cost.import_limit, 0.0)


@inlined
def permitted(cost: GridCost, wanted: Exchange) -> Exchange:
    """Cut purchases to the room that the loads leave, and sales to the room that solar leaves."""
    local_supply = cost.shared * (wanted.spilled + wanted.sold)
    bought = lesser(wanted.bought, greater(cost.import_limit + local_supply - wanted.load, 0.0))
    local_demand = cost.shared * (wanted.load + bought)
    sold = lesser(wanted.sold, greater(cost.export_limit + local_demand - wanted.spilled, 0.0))
    return Exchange(wanted.load, bought, wanted.spilled, sold)


@inlined
def fraction(part: Number, whole: Number) -> Number:
    """`part` over `whole`, or 0 if there is no whole. The gradient is finite either way."""
    some = whole > _NEGLIGIBLE
    return where(some, part, 0.0) / where(some, whole, 1.0)


@inlined
def fitting(wanted: Number, limit: Number) -> Number:
    """The fraction of `wanted` that fits within `limit`, which may be infinite."""
    too_much = wanted > limit
    return where(too_much, fraction(where(too_much, limit, 0.0), wanted), 1.0)


@inlined
def rates_for(cost: GridCost, flows: Exchange, sellers_share: Number) -> Rates:
    """The rates for flows that are `permitted`, before any demand charge or fixed charge."""
    given = flows.spilled + flows.sold
    local = cost.shared * lesser(flows.load + flows.bought, given)
    served = fitting(flows.load, cost.import_limit + local)
    delivered = flows.load * served + flows.bought
    imported = greater(delivered - local, 0.0)
    from_neighbours, to_neighbours = fraction(local, delivered), fraction(local, given)
    exported = (1.0 - to_neighbours) * fitting(given - local, cost.export_limit)

    gain = cost.price - cost.local_fee - cost.export_price  # from a kWh that stays in the street
    giver_earns = cost.export_price + sellers_share * gain
    bought = cost.price + from_neighbours * (giver_earns + cost.local_fee - cost.price)
    return Rates(
        bought,
        bought * served + cost.lost_load_price * (1.0 - served),
        cost.export_price * exported + giver_earns * to_neighbours,
        served,
        from_neighbours,
        to_neighbours,
        exported,
        imported,
        delivered,
        0.0,
        0.0,
        0.0,
    )


@inlined
def plain_rates(cost: GridCost) -> Rates:
    """`rates_for` with separate meters and no limits, where it needs no sums. Stepping uses it."""
    price, export = cost.price, cost.export_price
    return Rates(price, price, export, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def bill_at(rates: Rates, flows: Exchange, households: Number = 1.0) -> Number:
    """What one household pays for its flows, or so many for their sums."""
    paid = rates.load * flows.load + rates.bought * flows.bought
    paid = paid + households * (rates.standing + rates.fixed)
    return paid - rates.given * (flows.spilled + flows.sold)


@inlined
def traded_at(rates: Rates, flows: Exchange) -> Traded:
    served, given = flows.load * rates.served, flows.spilled + flows.sold
    delivered = served + flows.bought
    return Traded(
        grid_to_load=served,
        unserved=flows.load * (1.0 - rates.served),
        exported=given * rates.exported,
        from_neighbours=delivered * rates.from_neighbours,
        to_neighbours=given * rates.to_neighbours,
        peak_charge=delivered * rates.peak + rates.standing,
        fixed_charge=rates.fixed + 0.0 * delivered,
    )


def community_bill(cost: GridCost, flows: Exchange) -> Number:
    """All bills for energy together, in which what neighbours pay each other cancels."""
    return bill_at(rates_for(cost, flows, 0.0), flows)

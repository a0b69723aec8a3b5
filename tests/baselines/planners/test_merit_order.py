"""The planners' merit order, against a search over the grid's own cost."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from baselines.planners import merit_order
from baselines.planners.merit_order import Storage
from essm_env.model.grid import Exchange, GridCost, community_bill, permitted


def random_grid(generator, convex):
    shared = generator.integers(2)
    fee = generator.choice([0, 0.1]) * shared
    export = generator.choice([0, 0.1, 0.3])
    price = export + fee + generator.uniform(0.01 if convex else -0.5, 0.5)
    imports, exports = generator.choice([0, 1, 3, np.inf], 2)
    return GridCost(price, export, imports, exports if imports else 0.0, 2.0, shared, fee)


@settings(max_examples=300)
@given(st.integers(0, 10**6))
def test_no_other_flows_do_better(seed):
    generator = np.random.default_rng(seed)
    true = random_grid(generator, convex=True)
    grid = merit_order.on_one_side(true, True)
    # All amounts are whole kWh, so the best flows are too, and the search is exact.
    deficit, surplus, most_put, most_taken = generator.integers(0, 6, 4).astype(float)
    storage = Storage(most_put, most_taken, *generator.integers(2, size=2))
    worth = generator.choice([0.2, 1, 1.9]) * generator.random()
    cost = worth * generator.uniform(1.01, 1.5)

    def total(solar, buy, draw, sell):
        meters = permitted(true, Exchange(deficit - draw, buy, surplus - solar, sell))
        stored = worth * (solar + meters.bought) - cost * (draw + meters.sold)
        return community_bill(true, meters) - stored

    solar, buy, draw, sell = np.indices((6, 6, 6, 6)).reshape(4, -1)
    allowed = (solar <= surplus) & (draw <= deficit) & (solar + buy <= most_put)
    allowed &= (draw + sell <= most_taken) & (buy <= 6 * storage.may_buy)
    allowed &= sell <= 6 * storage.may_sell
    put = sum(merit_order.worth_putting(grid, storage, worth, cost, surplus, deficit))
    taken = sum(merit_order.worth_taking(grid, storage, worth, cost, surplus, deficit))
    totals = min(put, most_put), min(taken, most_taken)
    ours = merit_order.cheapest_flows(grid, storage, *totals, surplus, deficit)
    assert total(*ours) == approx(total(solar, buy, draw, sell)[allowed].min())


@settings(max_examples=300)
@given(st.integers(0, 10**6))
def test_a_concave_cost_lies_above_its_line_and_is_the_lesser_of_its_sides(seed):
    generator = np.random.default_rng(seed)
    grid = random_grid(generator, convex=False)
    asked, given = generator.uniform(0, 5, (2, 50))
    flows = Exchange(asked, 0.0, given, 0.0)
    true = community_bill(grid, flows)
    line, constant = merit_order.straightened(grid, 5.0, 5.0)
    assert not merit_order.is_concave(line._replace(price=line.price + 1e-9))
    assert (community_bill(line, flows) + constant <= true + 1e-9).all()
    sides = [community_bill(merit_order.on_one_side(grid, side), flows) for side in (True, False)]
    assert np.minimum(*sides) == approx(true)

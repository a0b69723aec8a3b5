"""Where a rule is restated for speed, these tie the restatement to the rule's one place."""

import numpy as np
from helpers import episode, make, rough
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from essm_env.gym_env import slot_info
from essm_env.model.entries import ALWAYS
from essm_env.model.grid import Exchange, GridCost, bill_at, plain_rates, rates_for

amounts = st.floats(0, 10)


@given(st.floats(-1, 1), amounts, amounts, amounts, amounts)
def test_the_plain_rates_are_the_general_ones(price, export_price, load, bought, spilled):
    cost = GridCost(price, export_price, np.inf, np.inf, 0.0, 0.0, 0.0)
    flows = Exchange(load, bought, spilled, 0.0)
    general = bill_at(rates_for(cost, flows, 0.5), flows)
    assert bill_at(plain_rates(cost), flows) == approx(general)


def test_info_is_built_in_the_order_of_the_table():
    names = ["price", "soc", "community_import_kwh", *ALWAYS]
    assert slot_info(*names) == {name: name for name in names}


def test_the_cost_of_shedding_sums_to_what_the_constraint_bounds():
    played = episode(make(scenario=rough(beta=0.3), qos="track"))
    flexible = played["demand_max"] - played["demand_min"]
    shed = (played["demand_max"] - played["load"]) / flexible
    assert played["shed_excess"] == approx(shed - 0.3)
    assert played["shed_excess"].cumsum(axis=0).clip(0) == approx(played["qos_excess"])
    assert (episode(make(scenario=rough(beta=0.3)))["shed_excess"].cumsum(axis=0) < 1e-9).all()

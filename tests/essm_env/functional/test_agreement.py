"""The functional model is the compiled one: the two are played side by side."""

from dataclasses import fields
from functools import partial

import jax
import numpy as np
import pytest
from helpers import IN_EVERY_MODEL, exact, random_options, under_the_local_price
from side_by_side import assert_the_same, first, random_actions, rollout

from essm_env import Battery, InputError, functional
from essm_env.config import Config
from essm_env.functional.records import Rules
from essm_env.model import features, records
from essm_env.options import Options

SEEDS = range(48)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_models_play_a_random_scenario_alike(seed):
    with jax.enable_x64():
        assert_the_same(random_options(seed), seed, 1e-8)


def test_the_random_scenarios_have_every_feature_and_rule():
    known = {
        value for name, value in vars(features).items() if name.isupper() and type(value) is str
    }
    drawn = [random_options(seed) for seed in SEEDS]
    assert set().union(*(Config(**options).features for options in drawn)) == known - {
        features.LOCAL_PRICE,
        features.CONTEXT,  # These two are in test_contexts.py.
        features.CARBON_PRICE,
    }
    assert {options["allocation"] for options in drawn} == set(records.ALLOCATIONS)
    assert {options["settlement"] for options in drawn} == set(IN_EVERY_MODEL)


def test_the_local_price_is_refused():
    with pytest.raises(InputError, match="does not have settlement='local-price'"):
        functional.make(**under_the_local_price(0, lambda state: 0.3))


def test_nothing_is_sold_at_a_negative_export_price():
    battery = Battery(10, initial_soc=1, may_sell=True)
    model = functional.make(**exact([0, 0], [0, 0], 0.3, battery, export_price=[-0.05, 0.05]))
    played = rollout(model, first(model.inputs([0])), np.array([[-1.0, -1, 0, 1]] * 2))[1]
    assert played["sold"].ravel().tolist() == [0, 1.5]


def test_nothing_is_added_to_the_compiled_model_alone(monkeypatch):
    """If this fails, state the new rule in functional/rules.py too, and draw it above."""
    read = set()

    def noting(rules, name):
        read.add(name)
        return dict.__getitem__(rules, name)

    monkeypatch.setattr(Rules, "__getitem__", noting)
    for seed in SEEDS:
        model = functional.make(**random_options(seed))
        jax.eval_shape(partial(rollout, model), first(model.inputs([0])), random_actions(model, 0))
    assert set(records.RULES.names) - read == {"value_scale", "flow_entries"}
    revealed = {*records.HOME.names, *records.GRID.names} - {"planned_limit"}
    assert revealed <= set(functional.Slot._fields)
    carried = {*records.ACCOUNT.names, *records.STORE.names}
    of_a_coordinator = {"posted_value", "charge_quota", "draw_quota"}
    assert carried - set(functional.State._fields) == {*of_a_coordinator, "last_excess_kwh"}
    refused = {"action_mode", "coordinator", "render_mode"}
    assert {field.name for field in fields(Options)} == {
        *random_options(0),
        *refused,
        "episode_days",
        "observation",  # See test_levels_and_signals.py.
        "vary",  # See test_contexts.py.
        "households",
    }

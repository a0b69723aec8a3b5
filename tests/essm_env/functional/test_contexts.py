"""Families and the mode `value` in JAX, against the compiled model and against differences."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import random_options, rough, with_random_ranges
from side_by_side import assert_the_same, first, natively, random_actions, rollout

from essm_env import Battery, Cars, InputError, Metering, functional

RANGES = {"capacity_kwh": (0, 40), "solar_scale": (0, 2), "peak_price": (0, 3), "car_share": (0, 1)}
FAMILY = {
    "scenario": rough(days=2, metering=Metering(shared=True), cars=Cars(), published="day-ahead"),
    "vary": RANGES | {"price_scale": (0.5, 2)},
    "forecast": "past",
}


@pytest.mark.parametrize("seed", range(12))
def test_both_models_play_a_random_family_alike(seed):
    mode = "levels" if seed % 4 == 3 else "flows"
    options = with_random_ranges(random_options(seed), seed) | {"action_mode": mode}
    with jax.enable_x64():
        assert_the_same(options, seed, 1e-4 if mode == "levels" else 1e-8)


@pytest.mark.parametrize("seed", range(16))
def test_both_models_answer_values_alike(seed):
    with jax.enable_x64():
        assert_the_same(random_options(seed) | {"action_mode": "value"}, seed, 1e-8)


def test_a_traced_context_is_one_that_reset_is_given():
    model = functional.make(**FAMILY)
    actions, one = random_actions(model, 0), first(model.inputs([0], {"soc": 0.5}))
    values = np.array([[0, 0, 0, 0, 0.5], [10, 1, 1, 0.5, 1], [40, 2, 3, 1, 2]])

    def rewards(row):
        other = model.with_context(one, **dict(zip(FAMILY["vary"], row, strict=True)))
        return rollout(model, other, actions)[1]

    played = jax.jit(jax.vmap(rewards))(values)
    for at, row in enumerate(values):
        start = {"soc": 0.5, "context": dict(zip(FAMILY["vary"], row, strict=True))}
        expected = natively(FAMILY, 0, actions, start)[1]
        for key in ("reward", "obs"):
            np.testing.assert_allclose(played[key][at], expected[key], 1e-3, 1e-3)


def test_the_gradient_in_the_capacity_is_the_slope_of_the_compiled_models_cost():
    options = {
        "scenario": rough(days=2, battery=Battery(6, 2, 2)),
        "vary": {"capacity_kwh": (1, 9)},
    }
    actions = np.tile(np.float32([-1, 1, -1] * 3), (48, 1))  # self-consumption

    def natively_at(size):
        start = {"context": {"capacity_kwh": size}}
        return -natively(options, 0, actions, start)[1]["reward"].sum()

    with jax.enable_x64():
        model = functional.make(**options)
        one = first(model.inputs([0]))

        def cost(size):
            return -rollout(model, model.with_context(one, capacity_kwh=size), actions)[1][
                "reward"
            ].sum()

        slope = float(jax.grad(cost)(4.0))
    assert slope < -0.1
    assert slope == pytest.approx((natively_at(4.0001) - natively_at(3.9999)) / 2e-4, rel=1e-4)


def test_copies_on_the_last_axis_have_their_own_contexts():
    model = functional.make(**FAMILY)
    inputs, actions = model.inputs([0, 1, 2]), random_actions(model, 0)
    apart = jax.jit(jax.vmap(partial(rollout, model), (0, None)))(inputs, actions)[1]
    last = jax.tree.map(lambda series: jnp.moveaxis(series, 0, -1), inputs)
    together = jax.jit(partial(rollout, model))(last, actions[..., None].repeat(3, axis=-1))[1]
    np.testing.assert_allclose(together["reward"].T, apart["reward"], 1e-4, 1e-4)


@pytest.mark.parametrize(
    ("options", "context", "words"),
    [
        ({}, {"power_kw": 3.0}, "vary does not name it"),
        ({}, {"capacity_kwh": np.ones(2)}, "use jax.vmap"),
        ({"forecast": "profile"}, {"solar_scale": 1.0}, r"Give it to inputs\(\)"),
        ({"vary": {"households": range(3)}}, {"households": [2, 1, 0]}, r"Give it to inputs\(\)"),
    ],
)
def test_what_cannot_be_traced_is_refused(options, context, words):
    model = functional.make(**FAMILY | options)
    with pytest.raises(InputError, match=words):
        model.with_context(first(model.inputs([0])), **context)

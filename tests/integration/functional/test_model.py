"""The functional model under JAX's transformations, and what it refuses."""

import subprocess
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import exact, random_options, with_random_cars
from pytest import approx
from side_by_side import assert_the_same, first, natively, random_actions, rollout

from essm_env import Battery, Connection, InputError, Scenario, functional


@pytest.mark.parametrize("scenario", ["paper", "volatile", "load-shedding", "street"])
def test_single_precision_stays_close_on_the_built_in_scenarios(scenario, request):
    if scenario in ("load-shedding", "street"):
        request.getfixturevalue("day_ahead")
    options = {"scenario": scenario, "episode_days": 4, "n_households": 5}
    assert_the_same(options, 7, 2e-3, {"soc": 0.5, "start_day": 3})


def total_reward(model):
    def of(actions, one):
        played = rollout(model, one, actions)[1]
        return played["reward"].sum() + played["obs"].mean() + played["bill"][:, 0].sum()

    return of


@pytest.mark.parametrize("seed", [1, 4, 7, 10, 12, 21])
def test_gradients_are_finite_and_agree_with_finite_differences(seed):
    with jax.enable_x64():
        model = functional.make(**random_options(seed))
        one, generator = first(model.inputs([seed])), np.random.default_rng(seed)
        both = jax.jit(jax.value_and_grad(total_reward(model)))
        actions = random_actions(model, seed).astype(float)
        for kink in (0 * actions, 0 * actions - 1, 0 * actions + 1, actions.round()):
            assert np.isfinite(both(kink, one)[1]).all()
        gradient = both(actions, one)[1]
        assert np.abs(gradient).max() > 0
        for direction in generator.normal(size=(4, *actions.shape)):
            above, below = (both(actions + h * direction, one)[0] for h in (1e-7, -1e-7))
            slope = float(above - below) / 2e-7
            assert float((gradient * direction).sum()) == approx(slope, 1e-4, 1e-5)


def test_gradients_are_finite_in_single_precision_where_nothing_flows():
    """No load, no solar, no battery and an outage make every share a quotient of zeros."""
    nothing = np.zeros((24, 2))
    scenario = Scenario.from_arrays(
        nothing + (np.arange(24)[:, None] % 3 == 0) * 1e-25,
        nothing,
        np.full(24, 0.2),
        battery=Battery(0, may_sell=True),
        connection=Connection(np.arange(24) % 2 * 3.0, None, 5),
        splits=["train"] * 24,
    )
    metering = replace(scenario.metering, shared=True, peak_price=1.0)
    scenario = with_random_cars(replace(scenario, metering=metering), 0)
    model = functional.make(scenario=scenario, split="all", settlement="market", reward="saving")
    gradient = jax.jit(jax.grad(total_reward(model), (0, 1), allow_int=True))
    for level in (-1.0, 0.0, 1.0):
        found = gradient(0 * random_actions(model, 0) + level, first(model.inputs([0])))
        real = [leaf for leaf in jax.tree.leaves(found) if leaf.dtype == np.float32]
        assert all(np.isfinite(leaf).all() for leaf in real)


def test_the_gradient_of_a_purchase_worked_by_hand():
    """Buy at 1, and draw it all at 5. The limit is 2 kWh, of which 0.8 * 0.8 come back."""
    options = exact([[0.0], [9.0]], [[0.0], [0.0]], [1.0, 5.0], Battery(10, 2, 9), beta=0.0)
    model = functional.make(**options)
    one = first(model.inputs([0]))

    def reward(bought):
        return rollout(model, one, jnp.array([[-1, 1, bought], [-1, 1, -1]]))[1]["reward"].sum()

    assert float(jax.grad(reward)(0.5)) == approx(2 * (0.64 * 5 - 1), 1e-5)


def test_copies_under_vmap_are_the_episodes_of_their_seeds_and_then_stand_still():
    options = {"episode_days": 1, "n_households": 3}
    model = functional.make(**options)
    actions = np.tile(random_actions(model, 0), (2, 1))  # for twice as long as an episode
    inputs = model.inputs(np.array([3, 4]))
    played = jax.jit(jax.vmap(lambda one: rollout(model, one, actions)[1]))(inputs)
    for copy, seed in enumerate([3, 4]):
        expected = natively(options, seed, actions[:24])[1]
        np.testing.assert_allclose(played["reward"][copy, :24], expected["reward"], 1e-4, 1e-4)
    assert not played["reward"][:, 24:].any()
    assert (played["obs"][:, 24:] == played["obs"][:, 23:24]).all()
    assert sum(series.nbytes for series in jax.tree.leaves(inputs)) == 2 * model.episode_bytes


@pytest.mark.parametrize("seed", [4, 7, 13])
def test_copies_on_the_last_axis_are_the_episodes_of_their_seeds(seed):
    options = random_options(seed)
    with jax.enable_x64():
        model = functional.make(**options)
        inputs = jax.tree.map(lambda series: jnp.moveaxis(series, 0, -1), model.inputs([1, 2]))
        actions = np.stack([random_actions(model, 1), random_actions(model, 2)], axis=-1)
        _, played = jax.jit(rollout, static_argnums=0)(model, inputs, actions)
    for copy in range(2):
        for key, values in natively(options, 1 + copy, actions[..., copy])[1].items():
            np.testing.assert_allclose(
                np.asarray(played[key])[..., copy], values, 1e-5, 1e-5, err_msg=key
            )


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"allocation": max}, "allocation='max'"),
        ({"settlement": max}, "settlement='max'"),
        ({"settlement": "market", "coordinator": max}, "coordinator='max'"),
        ({"render_mode": "ansi"}, "render_mode='ansi'"),
        ({"scenarios": "paper"}, "Did you mean 'scenario'"),
    ],
)
def test_what_it_does_not_have_is_refused_by_name(options, named):
    with pytest.raises(InputError, match=named):
        functional.make(**options)


def test_mistakes_are_named():
    model = functional.make(episode_days=1)
    inputs = model.inputs([0, 1])
    state, _ = model.reset(first(inputs))
    for call, cause in [
        (lambda: model.inputs(3), "a list of seeds"),
        (lambda: model.inputs([]), "at least one"),
        (lambda: model.inputs([-1]), "seed must be"),
        (lambda: model.inputs([0], {"day": 1}), "no option 'day'"),
        (lambda: functional.make().inputs(range(100_000)), "37.2 GB, and max_gb is 2"),
        (lambda: model.reset(inputs), "several episodes"),
        (lambda: model.reset(jax.random.key(0)), "must come from model.inputs"),
        (lambda: functional.make(episode_days=2).reset(first(inputs)), "other options"),
        (lambda: model.step(first(inputs), state, np.zeros(7)), r"shape \(30,\)"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


def test_importing_essm_loads_no_jax():
    code = "import sys, essm_env, baselines, essm_bench; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ({"capacity_kwh": 900}, "its battery differs"),
        ({"scenario": "volatile"}, "its scenario differs"),
        ({"forecast": "tariff"}, "its forecast differs"),
    ],
)
def test_another_models_inputs_are_refused_even_under_jit(other, named):
    model, theirs = functional.make(episode_days=1), functional.make(episode_days=1, **other)
    with pytest.raises(InputError, match=named):
        jax.jit(jax.vmap(model.reset))(theirs.inputs([0]))


def test_models_that_differ_in_their_rules_alone_share_inputs():
    model = functional.make(episode_days=1, allocation="equal", reward="saving")
    one = first(functional.make(episode_days=1).inputs([0]))
    assert (model.reset(one)[1] == model.reset(first(model.inputs([0])))[1]).all()

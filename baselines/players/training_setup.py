"""Holding a user's model to the spaces and the normalisation that it was trained with."""

import copy
from collections import Counter
from typing import Any

import numpy as np
from gymnasium import ActionWrapper, ObservationWrapper
from gymnasium.spaces import Box

from baselines.wrappers import (
    changing_layers,
    copies_of,
    find_world,
    is_a,
    layers,
    normaliser,
    world_of,
)
from essm_env.config import Config
from essm_env.errors import InputError

_HOW = "Give compare() the wrappers that it was trained with, as in Entry(model, wrap=my_wrappers)"


def training_env(model: Any) -> Any:
    """The environment that a Stable-Baselines3 model holds, if any."""
    return model.get_env() if is_a(model, "BaseAlgorithm") else None


def overlap_with_training(model: Any, config: Config, seeds: range) -> str | None:
    """What a model's own training environment shows that it shares with a scored episode."""
    env = training_env(model)
    if env is None or find_world(env) is None:
        return None
    worlds = {world for world, _ in copies_of(env)}
    trained = world_of(env).config
    theirs, ours = (one.scenario.source.fingerprint() for one in (trained, config))
    if len(theirs) != len(ours) or not all(map(np.array_equal, theirs, ours)):
        return None
    if config.measured:
        was, now = trained.options.split, config.options.split
        return f"the {was} split" if was == now or "all" in (was, now) else None
    used = sorted({seed for world in worlds for seed in world.seeds if seed in seeds})
    return f"seed{'s' * (len(used) > 1)} {', '.join(map(str, used[:10]))}" if used else None


def trained_normaliser(model: Any) -> Any:
    return normaliser(training_env(model))


def check_spaces(model: Any, observations: Any, actions: Any) -> None:
    """Refuse a model that names its spaces, if those are not the ones that it would be given."""
    own = getattr(model, "action_space", None)
    if hasattr(own, "contains") and not _same(own, actions, bounds=True):
        raise InputError(
            f"Its actions are {_show(own)}, and the environment's are {_show(actions)}. {_HOW}, "
            "its action_mode, and households=True if it is one household's."
        )
    own = getattr(model, "observation_space", None)
    if hasattr(own, "contains") and not _same(own, observations, bounds=False):
        raise InputError(
            f"Its observations are {_show(own)}, and the environment's are {_show(observations)}. "
            f"{_HOW}, its observation and forecast, and households=True if it is one "
            "household's. It cannot be handed state(), or another number of households."
        )


def _same(own: Any, given: Any, bounds: bool) -> bool:
    if type(own) is not type(given) or own.shape != given.shape:
        return False
    if not isinstance(own, Box):
        return own.shape is None or bool(own == given)
    if bounds:
        return np.allclose(own.low, given.low) and np.allclose(own.high, given.high)
    # An observation's bounds move with the scenario, but where they are -1 or infinite does not.
    return all(np.array_equal(mark(own.low), mark(given.low)) for mark in (np.isinf, _is_minus_one))


def _is_minus_one(low: Any) -> Any:
    return low == -1


def _show(space: Any) -> str:
    if not isinstance(space, Box):
        return str(space)[:60]
    return f"a Box of shape {space.shape} from {space.low.min():.3g} to {space.high.max():.3g}"


def check_wrappers(model: Any, env: Any, wrapped: bool) -> None:
    """Refuse a model whose training differed from `env`. If `wrapped`, the user gave wrappers."""
    trained, given = training_env(model), Counter(type(layer).__name__ for layer in layers(env))
    needed = Counter(type(layer).__name__ for layer in changing_layers(trained))
    for name in needed - given - Counter(VecNormalize=1):
        raise InputError(f"It was trained behind {name}, which it would not be given. {_HOW}.")
    workers = layers(trained)[-1]
    if is_a(workers, "SubprocVecEnv") and not workers.closed:
        for kind in (ObservationWrapper, ActionWrapper):
            if any(workers.env_is_wrapped(kind)) and not any(
                isinstance(one, kind) for one in layers(env)
            ):
                raise InputError(f"It was trained behind an {kind.__name__}. {_HOW}.")
    if (then := find_world(trained)) and (now := find_world(env)):
        for was, name in zip(then.shown.household_names, now.shown.household_names, strict=False):
            if was != name:
                raise InputError(
                    f"It was trained to read {was!r} where it would be given {name!r}."
                )
    if not any(is_a(one, "VecNormalize") for one in (*layers(trained), *layers(env))):
        _check_saved_observations(model, wrapped)


def _check_saved_observations(model: Any, wrapped: bool) -> None:
    """A saved model keeps its last observations, and so can show that a VecNormalize made them."""
    raw, last = (getattr(model, name, None) for name in ("_last_original_obs", "_last_obs"))
    if raw is None:
        return
    load = "Load that too, as in Entry(model, wrap=lambda env: VecNormalize.load(path, env))"
    if isinstance(last, np.ndarray) and isinstance(space := model.observation_space, Box):
        if (last < space.low - 1e-3).any():
            raise InputError(f"It was trained behind a VecNormalize, which is saved apart. {load}.")
    elif is_a(model, "OnPolicyAlgorithm") and not wrapped:  # Only then is `raw` itself a sign.
        raise InputError(
            f"It was trained behind a VecNormalize, which is saved apart. {load}. If that "
            "normalised only rewards, give wrap=lambda env: env."
        )


def outer_normaliser(model: Any, env: Any) -> Any:
    """The model's own `VecNormalize`, to apply to what `env` shows; None if there is no need."""
    if normaliser(env) or (trained := trained_normaliser(model)) is None:
        return None
    if changing_layers(training_env(model))[0] is not trained:
        raise InputError(
            "In training, other wrappers stood around its VecNormalize. Give all of them in wrap, "
            "the VecNormalize too."
        )
    return trained


def frozen_copy(trained: Any, venv: Any) -> Any:
    """A `VecNormalize` with these statistics, around `venv`."""
    frozen = copy.deepcopy(trained)  # It leaves its environment out of a copy.
    frozen.set_venv(venv)
    frozen.training = False
    return frozen


def freeze(env: Any, model: Any) -> None:
    """Stop every normaliser from learning. A new one gets the model's statistics."""
    for layer in layers(env):
        if is_a(layer, "VecNormalize"):
            layer.training = False
        elif is_a(layer, "NormalizeObservation", "NormalizeReward"):
            layer.update_running_mean = False
        # By name, since Gymnasium has a NormalizeObservation for one environment and one for many.
        kin = (one for one in layers(training_env(model)) if is_a(one, type(layer).__name__))
        if _is_new(layer) and (trained := next(kin, None)) is not None:
            for name in vars(trained).keys() & {"obs_rms", "clip_obs", "epsilon", "norm_obs"}:
                setattr(layer, name, copy.deepcopy(getattr(trained, name)))
    require_statistics(env)


def require_statistics(env: Any) -> None:
    for layer in filter(_is_new, layers(env)):
        raise InputError(
            f"Its {type(layer).__name__} is new, and has none of training's statistics. Load the "
            "saved one, or set its obs_rms to that of training."
        )


def _is_new(layer: Any) -> bool:
    """Whether it is a normaliser of observations that has seen none."""
    if not is_a(layer, "NormalizeObservation") and layer is not normaliser(layer):
        return False
    moments = layer.obs_rms.values() if isinstance(layer.obs_rms, dict) else [layer.obs_rms]
    return all(one.count < 1 and not np.any(one.mean) for one in moments)

"""Holding a user's model to the spaces and the normalisation that it was trained with."""

import copy
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from baselines.wrappers import changing_layers, is_a, layers, normaliser
from essm_env.errors import InputError

_HOW = "Give compare() the wrappers that it was trained with, as in Entry(model, wrap=my_wrappers)"


def training_env(model: Any) -> Any:
    """The environment that a Stable-Baselines3 model holds, if any."""
    return model.get_env() if is_a(model, "BaseAlgorithm") else None


def trained_normaliser(model: Any) -> Any:
    return normaliser(training_env(model))


def check_spaces(model: Any, observations: Any, actions: Any) -> None:
    """Refuse a model that names its spaces, if those are not the ones that it would be given."""
    own = getattr(model, "action_space", None)
    if hasattr(own, "contains") and not _same(own, actions, bounds=True):
        raise InputError(
            f"Its actions are {_show(own)}, and the environment's are {_show(actions)}. {_HOW}, "
            "and its action_mode."
        )
    own = getattr(model, "observation_space", None)
    if hasattr(own, "contains") and not _same(own, observations, bounds=False):
        raise InputError(
            f"Its observations are {_show(own)}, and the environment's are {_show(observations)}. "
            f"{_HOW}, its forecast, and households=True if it is one household's. It cannot be "
            "handed state(), or another number of households."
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


def check_normalisation(model: Any, env: Any, wrapped: bool) -> None:
    """Refuse a model whose training wrappers `env` lacks. If `wrapped`, the user has named them."""
    if (trained := training_env(model)) is not None and not wrapped:
        for layer in changing_layers(trained):
            if not is_a(layer, "VecNormalize"):
                raise InputError(f"It was trained behind {type(layer).__name__}. {_HOW}.")
    # A saved model keeps its last observations, and so shows that a VecNormalize made them.
    raw, last = (getattr(model, name, None) for name in ("_last_original_obs", "_last_obs"))
    if raw is None or any(is_a(one, "VecNormalize") for one in (*layers(trained), *layers(env))):
        return
    space = model.observation_space
    if isinstance(last, np.ndarray) and isinstance(space, Box):
        missing = bool((last < space.low - 1e-3).any())
    else:
        missing = True
    if missing and not (wrapped and (last is None or changing_layers(env))):
        raise InputError(
            "It was trained behind a VecNormalize, which is not saved with a model. Load that too, "
            "as in Entry(model, wrap=lambda env: VecNormalize.load(path, env))."
        )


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
        if (is_a(layer, "NormalizeObservation") or layer is normaliser(layer)) and _is_new(layer):
            kin = (one for one in layers(training_env(model)) if type(one) is type(layer))
            if (trained := next(kin, None)) is None or _is_new(trained):
                raise InputError(
                    f"Its {type(layer).__name__} is new, and has none of training's statistics. In "
                    "wrap, load the saved one, or set its obs_rms to that of training."
                )
            layer.obs_rms = copy.deepcopy(trained.obs_rms)


def _is_new(layer: Any) -> bool:
    moments = layer.obs_rms.values() if isinstance(layer.obs_rms, dict) else [layer.obs_rms]
    return all(one.count < 1 and not np.any(one.mean) for one in moments)

"""Asking a user's function, model or torch module for actions, with a state for each lane."""

import copy
import inspect
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete

from baselines.wrappers import find_world, is_a, layers
from essm_env.errors import InputError


def unbound(target: Any) -> Any:
    """A model, for its `predict` method."""
    return target.__self__ if inspect.ismethod(target) and target.__name__ == "predict" else target


def is_torch(target: Any) -> bool:
    return "torch" in sys.modules and isinstance(target, sys.modules["torch"].nn.Module)


def is_model(target: Any) -> bool:
    return hasattr(target, "predict") or is_torch(target)


def _parameters(function: Any) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return []


class _Call(NamedTuple):
    """One way to call `predict`, on which libraries disagree."""

    batched: bool  # d3rlpy's and scikit-learn's take only batches
    deterministic: bool  # Stable-Baselines3's must be asked not to explore


def _possible_calls(model: Any) -> list[_Call]:
    """The calls that the signature of `predict` leaves open, the most usual first."""
    try:
        signature = inspect.signature(model.predict)
        signature.bind_partial(deterministic=True)
    except TypeError:
        asked = [False]
    except ValueError:  # Compiled code may have no signature.
        asked = [True, False]
    else:  # **kwargs takes any keyword, but may hand it on to something that does not.
        asked = [True] if "deterministic" in signature.parameters else [True, False]
    return [_Call(batched, deterministic) for batched in (False, True) for deterministic in asked]


class Actor:
    """One policy for several lanes, such as copies or households, that share no memory."""

    def __init__(self, target: Any, action_space: Any, env: Any) -> None:
        if not callable(target) and not is_model(target):
            raise InputError(
                f"A policy must be callable or have predict(), and {target!r} is neither."
            )
        self._target, self._space = target, action_space
        self._told_of_starts = "episode_start" in _parameters(getattr(target, "predict", None))
        self._call: _Call | None = None  # found at the first observation
        self._shared = [*layers(env), find_world(env)]  # No copy of the policy copies these.
        # What has reset() keeps its memory inside, so each further lane needs its own copy.
        self._copies: dict[Any, Any] = {}
        self._states: dict[Any, Any] = {}

    def forget(self, lane: Any = None) -> None:
        """Clear one lane's memory, or that of all."""
        for known in list(self._states) if lane is None else [lane]:
            self._states.pop(known, None)

    def __call__(self, lane: Any, obs: Any) -> Any:
        starting, state, target = lane not in self._states, self._states.get(lane), self._own(lane)
        if starting and hasattr(target, "reset"):
            target.reset()
        if hasattr(target, "predict"):
            keywords = {} if state is None else {"state": state}
            if self._told_of_starts:
                keywords["episode_start"] = np.array([starting])
            if self._call is None:
                action, state = self._first_prediction(target, obs, keywords)
            else:
                action, state = self._predict(target, obs, keywords, self._call)
        elif is_torch(target):
            action, state = self._forward(target, obs, state)
        else:
            action = target(obs)
        self._states[lane] = state
        return _without_torch(action)

    def together(self, observations: list[Any]) -> list[Any]:
        """An action for each lane, in one call where the model is known to take batches."""
        if not is_a(self._target, "BaseAlgorithm", "BasePolicy") or isinstance(
            observations[0], dict
        ):
            return [self(lane, obs) for lane, obs in enumerate(observations)]
        starts = np.full(len(observations), "all" not in self._states)
        actions, self._states["all"] = self._target.predict(
            np.array(observations), self._states.get("all"), starts, deterministic=True
        )
        return list(actions)

    def _own(self, lane: Any) -> Any:
        if lane not in self._copies:
            apart = self._copies and hasattr(self._target, "reset")
            shared = {id(part): part for part in self._shared}
            self._copies[lane] = copy.deepcopy(self._target, shared) if apart else self._target
        return self._copies[lane]

    def _first_prediction(self, model: Any, obs: Any, keywords: dict[str, Any]) -> tuple[Any, Any]:
        """Try each call until one works, and keep to it. No signature tells of batches."""
        failures: dict[bool, Exception] = {}
        for call in _possible_calls(model):
            try:
                predicted = self._predict(model, obs, keywords, call)
            except InputError:
                raise
            except Exception as error:
                failures[call.batched] = error
                if hasattr(model, "reset"):  # It must not remember the attempt.
                    model.reset()
            else:
                self._call = call
                return predicted
        if repr(failures[False]) == repr(failures[True]):
            raise failures[False]
        raise InputError(
            f"Its predict() failed on one observation with {failures[False]!r}, and on a batch of "
            f"one with {failures[True]!r}."
        ) from failures[True]

    def _predict(
        self, model: Any, obs: Any, keywords: dict[str, Any], call: _Call
    ) -> tuple[Any, Any]:
        if call.deterministic:
            keywords = keywords | {"deterministic": True}
        if not call.batched:
            return _pair(model.predict(obs, **keywords))
        actions, state = _pair(model.predict(_batch_of_one(obs), **keywords))
        [action] = np.asarray(_without_torch(actions))
        # A regression on one target returns a number for each row, where `value` needs an array.
        return (np.atleast_1d(action) if isinstance(self._space, Box) else action), state

    def _forward(self, module: Any, obs: Any, state: Any) -> tuple[Any, Any]:
        torch = sys.modules["torch"]
        like = next(module.parameters(), torch.zeros(()))
        batch = torch.tensor(np.asarray(obs)[None], dtype=like.dtype, device=like.device)
        modes = [(part, part.training) for part in module.modules()]
        module.eval()
        try:
            with torch.no_grad():
                recurrent = len(_parameters(module.forward)) > 1
                output = _first_or_next(module, batch, state) if recurrent else module(batch)
        finally:
            for part, training in modes:
                part.training = training
        if isinstance(output, tuple) and recurrent and len(output) == 2:
            output, state = output
        if isinstance(output, torch.distributions.Distribution):
            return output.mode[0], state
        if not isinstance(output, torch.Tensor):
            raise InputError(
                "A torch module must return the action, or (action, state) if its forward() takes "
                f"a state, not a {type(output).__name__}. Give a function that picks the action."
            )
        if isinstance(self._space, Discrete):  # One number is the action, and more are its scores.
            scores = output.numel() > 1
            return int(self._space.start + output.argmax() if scores else output), state
        return output.reshape(self._space.shape) if output.numel() == np.prod(
            self._space.shape
        ) else output[0], state


def _first_or_next(module: Any, batch: Any, state: Any) -> Any:
    second = list(inspect.signature(module.forward).parameters.values())[1]
    return (
        module(batch)
        if state is None and second.default is not second.empty
        else module(batch, state)
    )


def _batch_of_one(obs: Any) -> Any:
    if isinstance(obs, Mapping):
        return {key: _batch_of_one(part) for key, part in obs.items()}
    return tuple(map(_batch_of_one, obs)) if isinstance(obs, tuple) else np.asarray(obs)[None]


def _without_torch(action: Any) -> Any:
    return action.detach().cpu().numpy() if hasattr(action, "detach") else action


def _pair(predicted: Any) -> tuple[Any, Any]:
    """`predict` gives the action and a state, or just the action."""
    return predicted if isinstance(predicted, tuple) and len(predicted) == 2 else (predicted, None)

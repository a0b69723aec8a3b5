"""A user's own forecaster: calling it, checking what it returns, and filling in the rest."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from baselines.forecasts.ensemble.series import (
    EXPORT_PRICE,
    LOAD,
    OF_HOMES,
    PRICE,
    SOLAR,
    Ensemble,
    arrivals_in,
    totals,
)
from essm_env.engine.past import by_name
from essm_env.errors import InputError, plain, suggest
from essm_env.model.records import Floats
from essm_env.options import rule_name
from essm_env.scenarios.source import Days

UsersForecaster = Callable[[dict[str, Any], int], Mapping[str, Any]]
_COLUMNS = {"load_kwh": LOAD, "solar_kwh": SOLAR, "price": PRICE, "export_price": EXPORT_PRICE}
_OF_CARS = ("arrival_kwh", "arrival_slots")
_LARGEST, _LEAST_EFFICIENCY = 1e15, 1e-3


def asked(
    forecaster: UsersForecaster, days: Days, device_names: list[str], slots: int
) -> dict[str, Floats]:
    """What it forecasts for so many slots after `days`, checked, and always with `weights`."""
    who, past = f"The forecaster {plain(rule_name(forecaster))!r}", by_name(days, device_names)
    shapes = {name: (slots, *past[name].shape[1:]) for name in past if name != "clock"}
    try:
        answer = forecaster(past, slots)
    except Exception as error:
        raise InputError(f"{who} failed: {error!r}") from error
    if not isinstance(answer, Mapping) or not set(answer) - {"weights"}:
        raise InputError(
            f"{who} must return a dict with some of {', '.join(shapes)}, not "
            f"{plain(f'{answer!r:.60}')}."
        )
    shapes["weights"], found = (), {}
    for name, values in answer.items():
        if name not in shapes:
            raise InputError(
                f"{who} returned {name!r}, which is no series here.{suggest(name, shapes)}"
            )
        found[name] = _checked(f"{who} returned {name}", values, shapes[name])
    if len(counts := {len(values) for values in found.values()}) > 1:
        each = ", ".join(f"{len(values)} in {name}" for name, values in found.items())
        raise InputError(f"{who} must return as many futures in each series, but has {each}.")
    weights = found.setdefault("weights", np.ones(counts.pop()))
    if weights.min() < 0 or not weights.any():
        raise InputError(f"{who} returned weights that are negative, or are all 0.")
    if (_OF_CARS[0] in found) != (_OF_CARS[1] in found):
        raise InputError(f"{who} must return {' and '.join(_OF_CARS)} together.")
    return {name: values[weights > 0] for name, values in found.items()}


def _checked(what: str, values: Any, shape: tuple[int, ...]) -> Floats:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what}, which is no array of numbers: {plain(error)}") from error
    if array.ndim != 1 + len(shape) or array.shape[1:] != shape or not len(array):
        axes = ", ".join(("futures", "slots", "households")[: 1 + len(shape)])
        wanted = ", ".join(["any", *map(str, shape)])
        raise InputError(
            f"{what} in the shape {array.shape}. It must be ({axes}), here ({wanted})."
        )
    if not (is_fine := abs(array) < _LARGEST).all():
        where = tuple(np.argwhere(~is_fine)[0].tolist())
        fault = "NaN" if np.isnan(array[where]) else f"{array[where]:g}"
        raise InputError(f"{what} with {fault} at {list(where)}. All must be finite numbers.")
    return array


def in_place_of(default: Ensemble, own: dict[str, Floats], device_names: list[str]) -> Ensemble:
    """The user's series, and the default ones for all others.

    The user's futures are repeated until they are as many as the default ones, so that a single
    forecast of the load does not take away the spread of the cars or of the prices.
    """
    given, defaults = len(own["weights"]), len(default.chances)
    pairs = np.arange(given * -(-defaults // given))
    theirs, ours = pairs % given, pairs % defaults
    chances = default.chances[ours]
    chances = own["weights"][theirs] * chances / np.bincount(theirs, chances)[theirs]

    series = default.series[ours]
    energies = [own[name].clip(0) for name in ("load_kwh", "solar_kwh") if name in own]
    if len(energies) == 2:
        series[..., OF_HOMES] = totals(*energies)[theirs]
    for name, column in _COLUMNS.items():
        if name in own:
            values = own[name].clip(0).sum(axis=2) if own[name].ndim == 3 else own[name]
            series[..., column] = values[theirs]

    cars, which = default.arrivals, ours
    if _OF_CARS[0] in own:
        kwh, slots = (own[name].clip(0) for name in _OF_CARS)
        cars, which = arrivals_in(kwh, np.ceil(slots).astype(np.int64)), theirs
    future, session = np.nonzero(which[:, None] == cars.future)
    arrivals = cars.picked(session)._replace(future=future)

    uses = default.uses[ours]
    for kind, name in enumerate(device_names):
        if f"{name}_use_kwh" in own:
            uses["kwh"][:, :, kind] = own[f"{name}_use_kwh"][theirs]
        if f"{name}_efficiency" in own:
            uses["efficiency"][:, :, kind] = own[f"{name}_efficiency"][theirs].clip(
                _LEAST_EFFICIENCY
            )
    return Ensemble(chances / chances.sum(), series, arrivals, uses)

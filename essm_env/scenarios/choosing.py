"""Choosing which of a scenario's measured homes play."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from essm_env.errors import InputError, check_choice, check_count
from essm_env.model.records import Ints
from essm_env.scenarios.cars import CHARGER, HOUSEHOLD, Cars
from essm_env.scenarios.devices import PerHour
from essm_env.scenarios.hot_water import HotWater
from essm_env.scenarios.measured import Measured
from essm_env.scenarios.scenario import Scenario

_SERIES = ("use_kwh", "gain_kwh", "efficiency")  # of a device. Their first axis is time.


def _measured(scenario: Scenario) -> Measured:
    if not isinstance(scenario.source, Measured):
        raise InputError(
            f"{scenario.name!r} generates its homes, so none can be chosen. Give n_households."
        )
    if scenario.ownership.is_stated:
        raise InputError("households cannot be chosen where ownership is stated.")
    return scenario.source


def columns_of(scenario: Scenario, homes: Sequence[Any]) -> Ints:
    """Where homes stand in the data. Each is given by its name, or by that number."""
    source, columns = _measured(scenario), list[int]()
    names = source.household_names(len(source.ranges))
    for home in homes:
        if isinstance(home, str) and home.isdecimal() and home not in names:
            home = int(home)  # as from a command line
        if isinstance(home, str):
            check_choice("household", home, names)
            column = names.index(home)
        else:
            column = check_count("A household's number", home, 0, len(names) - 1)
        if column in columns:
            raise InputError(f"households has {names[column]!r} twice.")
        columns.append(column)
    return np.array(columns, np.int64)


def with_homes_first(scenario: Scenario, columns: Ints) -> Scenario:
    """The same scenario in another order, so that `n_households` picks these homes.

    Each takes along its preferences, its devices, and the sessions and the charger that were given
    for it. What is generated goes by a home's place in the community.
    """
    source = _measured(scenario)
    order = np.append(columns, np.delete(np.arange(len(source.ranges)), columns))
    devices = [_reordered(device, order) for device in scenario.devices]
    cars = scenario.cars and _cars_reordered(scenario.cars, order)
    return replace(scenario, source=source.reordered(order), devices=devices, cars=cars)


def check_homes_are_interchangeable(scenario: Scenario) -> None:
    """Copies share their equipment, so homes can be drawn only if they differ in none of it."""
    source, cars = _measured(scenario), scenario.cars
    parts = {f"devices named {device.name!r}": device for device in scenario.devices}
    differences = [what for what, part in parts.items() if _differs(part)]
    differences += ["cars"] if cars and (cars.table is not None or _differs(cars)) else []
    differences += ["preferences"] if (source.ranges != source.ranges[0]).any() else []
    if differences:
        raise InputError(
            f"vary can draw households only from homes that differ in their load and solar alone, "
            f"and these have their own {differences[0]}. Choose them with households=[...]."
        )


def _by_household(part: Any) -> dict[str, Any]:
    """The fields of a device, of its use or of cars, that may have a value for each household."""
    given = {field.name: getattr(part, field.name) for field in fields(part)}
    return {
        name: value
        for name, value in given.items()
        if isinstance(value, HotWater)
        or (name != "sessions" and np.ndim(_numbers(value)) == (2 if name in _SERIES else 1))
    }


def _numbers(value: Any) -> Any:
    return value.kw if isinstance(value, PerHour) else value


def _differs(part: Any) -> bool:
    return any(
        _differs(value) if isinstance(value, HotWater) else np.ptp(_numbers(value), axis=-1).any()
        for value in _by_household(part).values()
    )


def _reordered(part: Any, order: Ints) -> Any:
    def moved(value: Any) -> Any:
        if isinstance(value, HotWater):
            return _reordered(value, order)
        if isinstance(value, PerHour):
            return value._replace(kw=moved(value.kw))
        return value[..., order % value.shape[-1]][..., : value.shape[-1]]

    return replace(part, **{name: moved(value) for name, value in _by_household(part).items()})


def _cars_reordered(cars: Cars, order: Ints) -> Cars:
    if cars.sessions is None:
        return _reordered(cars, order)  # type: ignore[no-any-return]
    sessions = np.array(cars.sessions)
    sessions[:, HOUSEHOLD] = np.argsort(order)[sessions[:, HOUSEHOLD].astype(np.int64)]
    in_a_garage = sessions.shape[1] > CHARGER  # Its chargers belong to no home.
    return replace(cars if in_a_garage else _reordered(cars, order), sessions=sessions)

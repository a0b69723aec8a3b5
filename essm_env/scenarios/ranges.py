"""What may differ between the communities of a family, and the checks on its ranges."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from essm_env.errors import InputError, check_number, suggest

# The numbers that can vary, each with the least and the most that it can be. A new one goes last,
# since its place here picks its random number.
NUMBERS = {
    "capacity_kwh": (0, 1e9),
    "power_kw": (0, 1e9),
    "efficiency": (0.01, 1),
    "peak_price": (0, 1e15),
    "demand_scale": (0, 1e3),
    "load_scale": (0, 1e3),
    "solar_scale": (0, 1e3),
    "price_scale": (1e-3, 1e3),
    "car_share": (0, 1),
}
HOUSEHOLDS = "households"
# By name, a value for each of some episodes, or for just one. A name that is absent does not vary.
Context = dict[str, Any]


def checked_ranges(vary: Any) -> dict[str, Any]:
    """`vary` in the order of `NUMBERS`, with tuples for its values."""
    if not isinstance(vary, Mapping):
        raise InputError(
            f"vary must be a dict, such as {{'capacity_kwh': (20, 300)}}, not {vary!r:.60}."
        )
    known = [*NUMBERS, HOUSEHOLDS]
    for name in (name for name in vary if name not in known):
        raise InputError(f"vary has no {name!r}.{suggest(name, known)}")
    ranges: dict[str, Any] = {name: _range(name, vary[name]) for name in NUMBERS if name in vary}
    if HOUSEHOLDS in vary:
        ranges[HOUSEHOLDS] = listed_homes("vary's households", vary[HOUSEHOLDS])
    return ranges


def _range(name: str, given: Any) -> tuple[float, float]:
    ends = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"The range of {name} must be a pair (low, high), not {given!r:.60}.")
    low, high = (check_number(f"Each end of {name}'s range", end, *NUMBERS[name]) for end in ends)
    if low > high:
        raise InputError(f"The range of {name} runs from {low:g} down to {high:g}. Give low first.")
    return low, high


def listed_homes(what: str, given: Any) -> tuple[Any, ...]:
    homes = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(homes, tuple | list | range) or not homes:
        raise InputError(
            f"{what} must be a list of homes, by their names or their numbers from 0, not "
            f"{given!r:.60}."
        )
    return tuple(homes)


def of_episodes(context: Context, which: Any) -> Context:
    return {name: values[which] for name, values in context.items()}


def plain_context(context: Context, k: int) -> Context:
    """Episode k's, as Python's own numbers and lists."""
    return {name: values[k].tolist() for name, values in context.items()}

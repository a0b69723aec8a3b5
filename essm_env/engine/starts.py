"""The options of `reset`: the charge and the day that an episode starts from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from essm_env.config import MOST_DAYS, Config
from essm_env.errors import InputError, check_count, check_number, suggest
from essm_env.scenarios.source import USUAL_START

KNOWN = ("soc", "start_day")
# Minari's collector reads this one, and then passes it on.
_FOR_WRAPPERS = ("minari_autoseed",)


class Start(NamedTuple):
    soc_kwh: float
    day: int


def unknown_options(options: Any, also: tuple[str, ...] = ()) -> str | None:
    """What to say of the first option that `reset` does not have."""
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"reset() takes its options as a dict, not {options!r}.")
    for name in (name for name in options or () if name not in (*KNOWN, *_FOR_WRAPPERS, *also)):
        return f"reset() has no option {name!r}.{suggest(name, KNOWN)}"
    return None


def start_of(config: Config, options: Mapping[str, Any] | None) -> Start:
    soc, day = ((options or {}).get(name) for name in KNOWN)
    battery, slots = config.battery, config.scenario.source.split_slots(config.options.split)
    last_day = (slots - 1) // config.slots_a_day if config.measured else MOST_DAYS
    return Start(
        config.initial_soc
        if soc is None
        else check_number("soc", soc, battery.min_soc, battery.max_soc) * battery.capacity_kwh,
        USUAL_START if day is None else check_count("start_day", day, 0, last_day),
    )


def starts_of(config: Config, options: Mapping[str, Any], copies: int) -> list[Start]:
    """A start for each copy. An option is one value for all, or a value a copy."""
    given = {name: np.array(options[name], object) for name in KNOWN if name in options}
    for name, values in given.items():
        if values.shape not in ((), (copies,)):
            raise InputError(f"{name} takes one value or {copies}, not the shape {values.shape}.")
    if all(values.ndim == 0 for values in given.values()):
        return [start_of(config, {name: value.item() for name, value in given.items()})] * copies
    each = {name: np.broadcast_to(values, copies) for name, values in given.items()}
    return [start_of(config, {name: each[name][k] for name in each}) for k in range(copies)]

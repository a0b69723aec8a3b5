"""The options of `reset`: the charge and the day that an episode starts from, and its context."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from essm_env.config import Config
from essm_env.errors import InputError, check_count, check_number, suggest
from essm_env.model.records import Floats, Ints
from essm_env.options import MOST_DAYS
from essm_env.scenarios.draws import Keys
from essm_env.scenarios.ranges import HOUSEHOLDS, Context
from essm_env.scenarios.source import USUAL_START

KNOWN = ("soc", "start_day", "context")
# Minari's collector reads this one, and then passes it on.
_FOR_WRAPPERS = ("minari_autoseed",)


class Start(NamedTuple):
    soc: float  # as a fraction of the capacity
    day: int
    context: Context | None  # the part of it that is not to be drawn


def unknown_options(options: Any, also: tuple[str, ...] = ()) -> str | None:
    """What to say of the first option that `reset` does not have."""
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"reset() takes its options as a dict, not {options!r}.")
    for name in (name for name in options or () if name not in (*KNOWN, *_FOR_WRAPPERS, *also)):
        return f"reset() has no option {name!r}.{suggest(name, KNOWN)}"
    return None


def start_of(config: Config, options: Mapping[str, Any] | None) -> Start:
    soc, day, context = ((options or {}).get(name) for name in KNOWN)
    battery, slots = config.battery, config.scenario.source.split_slots(config.options.split)
    last_day = (slots - 1) // config.slots_a_day if config.measured else MOST_DAYS
    return Start(
        config.initial_part
        if soc is None
        else check_number("soc", soc, battery.min_soc, battery.max_soc),
        USUAL_START if day is None else check_count("start_day", day, 0, last_day),
        None if context is None else config.family.checked(context),
    )


def starts_of(config: Config, options: Mapping[str, Any], copies: int) -> list[Start]:
    """A start for each copy. An option, or a value of the context, is one for all or one a copy."""
    given = {name: options[name] for name in KNOWN if options.get(name) is not None}
    if (context := given.get("context")) is not None and not isinstance(context, list):
        config.family.check_names(context)
        parts = {name: _for_each(name, values, copies) for name, values in context.items()}
        given["context"] = [{name: own[k] for name, own in parts.items()} for k in range(copies)]
    each = {name: _for_each(name, values, copies) for name, values in given.items()}
    if not each:
        return [start_of(config, None)] * copies
    return [start_of(config, {name: own[k] for name, own in each.items()}) for k in range(copies)]


def _for_each(name: str, given: Any, copies: int) -> list[Any]:
    values = np.array(given, object)
    own_shape = values.shape[-1:] if name == HOUSEHOLDS else ()
    if values.shape not in (own_shape, (copies, *own_shape)):
        raise InputError(f"{name} takes one value or {copies}, not the shape {values.shape}.")
    return list(np.broadcast_to(values, (copies, *own_shape)).tolist())


def opened(config: Config, keys: Keys, starts: Sequence[Start]) -> tuple[Floats, Ints, Context]:
    """The episodes' charges in kWh, their start days and their contexts."""
    parts, days, given = zip(*starts, strict=True)
    context = config.family.draw(keys, given)
    return np.array(parts) * config.capacity_in(context), np.array(days), context

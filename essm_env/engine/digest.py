"""A digest of a scenario, by which a run or a result can tell that its data has changed."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essm_env.config import Config
from essm_env.model.metering import follows_the_calendar
from essm_env.scenarios.measured import Measured
from essm_env.scenarios.scenario import Scenario

# A generator is endless, so it is known by these episodes. They are long enough to meet its rare
# events, such as a spike in the price. Changing them would stop stored runs from resuming.
_PROBE_KEYS, _PROBE_DAYS = np.arange(1, 9, dtype=np.uint64), 91
_STRETCH_SLOTS = 1_000  # Inputs are read so many at a time, to keep memory small.
_LABELS = ("name", "currency", "today")  # No episode depends on these.
# What the digest of format 2 of run.json knew of a scenario, beside its source.
_FIRST_BATTERY_FIELDS = (
    "capacity_kwh",
    "charge_limit_kw",
    "discharge_limit_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "min_soc",
    "max_soc",
    "initial_soc",
    "wear_per_kwh",
)
_FIRST_SCENARIO_FIELDS = ("battery", "n_households", "episode_days", "slot_minutes")

Parts = Iterator[tuple[str, NDArray[Any]]]


def data_digest(scenario: Scenario) -> str:
    """A digest of all that shapes a scenario's episodes, and of all that policies know of them.

    It reads every field of the scenario, of its battery and so on, so a new field needs no line
    here. Fields at their defaults are left out, so a new field changes no stored digest either.
    Names and the currency are only labels, and do not count.
    """
    source, digest = scenario.source, hashlib.sha256()
    contents = _settings(scenario) | {
        "typical": source.typical,
        "extremes": source.extremes,
        "preferences": source.preferences(scenario.n_households),
        "tables": source.fingerprint(),
    }
    if follows_the_calendar(scenario.metering) and isinstance(source, Measured):
        contents["dates"] = source.dates.minutes
    for parts in (_parts("", contents), _inputs(scenario)):
        for name, values in parts:
            digest.update(f"{name}{values.shape}".encode())
            digest.update(_portable(values))
    return digest.hexdigest()[:32]


def first_digest(scenario: Scenario) -> str | None:
    """The narrower digest that essm 0.2 and 0.3 stored, by which their runs still resume.

    It is None for a scenario that uses something newer, since no run of theirs can have had it.
    """
    used = _settings(scenario).keys() | _not_default(scenario.battery).keys()
    if used - {*_FIRST_SCENARIO_FIELDS, *_FIRST_BATTERY_FIELDS}:
        return None
    battery = [getattr(scenario.battery, name) for name in _FIRST_BATTERY_FIELDS]
    digest = hashlib.sha256()
    for array in (
        np.array([*battery, scenario.slot_minutes], float),  # None becomes NaN.
        *scenario.source.fingerprint(),
    ):
        digest.update((array.astype(np.float32) if array.dtype == float else array).tobytes())
    return digest.hexdigest()[:32]


def _settings(scenario: Scenario) -> dict[str, Any]:
    given = _not_default(scenario)
    return {name: value for name, value in given.items() if name not in (*_LABELS, "source")}


def _inputs(scenario: Scenario) -> Parts:
    """What the source gives to episodes: all of its measured data, or a generator's probes."""
    if scenario.source.measured:
        config = Config(scenario=scenario, split="all")
        keys, slots = _PROBE_KEYS[:1], config.episode_slots
    else:
        config = Config(scenario=scenario)
        keys, slots = _PROBE_KEYS, _PROBE_DAYS * config.slots_a_day
    for first in range(0, slots, _STRETCH_SLOTS):
        window = config.inputs(keys, first, min(_STRETCH_SLOTS, slots - first))
        yield from _parts("inputs", {"homes": window.homes, "grid": window.grid})
        if config.has_cars:
            yield from _parts("arrivals", config.arrivals(keys, first, len(window.grid)))
        if config.device_names:
            yield from _parts("uses", config.uses(keys, first, len(window.grid)))


def _parts(name: str, value: Any) -> Parts:
    """The plain arrays inside a value, each under a name such as `.battery.min_soc`."""
    if is_dataclass(value) or hasattr(value, "_fields"):
        value = _not_default(value)
    elif isinstance(value, list | tuple):
        value = {str(at): item for at, item in enumerate(value)}
    elif isinstance(value, np.ndarray) and value.dtype.names:  # A column's default is zero.
        value = {column: value[column] for column in value.dtype.names if value[column].any()}
    if isinstance(value, Mapping):
        for key in sorted(value):
            yield from _parts(f"{name}.{key}", value[key])
    elif np.ndim(value) == 0 and not isinstance(value, str | np.ndarray):
        yield name, np.array(value, float)  # So 90 and 90.0 are the same, and None is NaN.
    else:
        yield name, np.asarray(value)


def _not_default(record: Any) -> dict[str, Any]:
    """The fields of a dataclass or a named tuple that are not at their defaults."""
    if is_dataclass(record):
        defaults = {
            field.name: field.default
            if field.default_factory is MISSING
            else field.default_factory()
            for field in fields(record)
        }
    else:
        defaults = dict.fromkeys(record._fields, MISSING) | record._field_defaults
    values = {name: getattr(record, name) for name in defaults}
    return {
        name: value
        for name, value in values.items()
        if isinstance(value, np.ndarray) or value != defaults[name]
    }


def _portable(values: NDArray[Any]) -> bytes:
    """Bytes that are the same on any machine."""
    if values.dtype.kind in "iub":
        return values.astype("<i8").tobytes()
    if values.dtype.kind == "U":
        return repr(values.tolist()).encode()
    # Single precision, since a mean or a cosine may differ in its last digit between machines.
    # Zero and NaN can each have either sign.
    return np.where(np.isnan(values), np.nan, values + 0.0).astype("<f4").tobytes()

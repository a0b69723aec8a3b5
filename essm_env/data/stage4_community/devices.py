"""A scenario file's devices: their sources on the slots, and their numbers by household."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from essm_env.data.spelling.numbers import Floats
from essm_env.data.stage4_community.schema import SERIES_OF_DEVICES, DeviceSpec, Rate
from essm_env.data.stage4_community.sources import Library, Term
from essm_env.data.stage4_community.timeline import Timeline
from essm_env.errors import InputError, suggest
from essm_env.scenarios.appliances import heat_pump, home_battery, hot_water_tank
from essm_env.scenarios.devices import Device
from essm_env.scenarios.hot_water import HotWater

# Each kind's maker, and the key whose table by household also says who has one.
_KINDS: dict[str | None, tuple[Callable[..., Device], str]] = {
    None: (Device, "capacity_kwh"),
    "hot_water_tank": (hot_water_tank, "litres"),
    "heat_pump": (heat_pump, "thermal_mass_kwh_per_c"),
    "home_battery": (home_battery, "capacity_kwh"),
}
_GENERATED = "hot_water_kwh_a_day"
# The terms of each series, by its key and by the household. "" stands for all households.
DeviceTerms = dict[tuple[str, str], list[Term]]


def read_terms(spec: DeviceSpec, library: Library) -> DeviceTerms:
    try:
        return {
            (key, household): library.terms(rate.series, "energy" if "kwh" in key else "other")
            for key in SERIES_OF_DEVICES
            for household, rate in getattr(spec, key).items()
        }
    except InputError as error:
        raise InputError(f"The device {spec.name or spec.kind!r}: {error}") from None


def device_of(
    spec: DeviceSpec, terms: DeviceTerms, names: list[str], homes: list[str], timeline: Timeline
) -> Device:
    """`names` are those of all households, and `homes` of those that have a load."""
    (make, size_key), given = _KINDS[spec.kind], dict(spec.model_extra or {})
    label = f"The device {spec.name or spec.kind!r}"
    series = {key: getattr(spec, key) for key in SERIES_OF_DEVICES if getattr(spec, key)}
    _check_keys(label, make, [*given, *series, *["name"] * bool(spec.name)])
    sizes = given.get(size_key)
    owners = spec.households or (list(sizes) if isinstance(sizes, dict) else homes)

    def for_each(key: str, table: dict[str, Any]) -> list[Any]:
        """A value for every household. One that has no such device gets any."""
        for name in (name for name in (*table, *owners) if name not in names):
            raise InputError(f"{label}: there is no household {name!r}.{suggest(name, names)}")
        for name in (name for name in owners if name not in table):
            raise InputError(f"{label}: {key} has nothing for {name!r}, who has one.")
        return [table.get(name, table[owners[0]]) for name in names]

    def constant(key: str, value: Any) -> Any:
        if key == "comfort_c" and isinstance(value, list):
            return [constant("each end of comfort_c", end) for end in value]
        return for_each(key, value) if isinstance(value, dict) else value

    def on_slots(key: str, household: str, rate: Rate) -> Floats:
        return timeline.add_up(terms[key, household]) + rate.flat

    if not owners:
        raise InputError(f"{label}: no household has one. Name some with households = [...].")
    for_each("households", dict.fromkeys(owners))
    arguments = {key: constant(key, value) for key, value in given.items()}
    for key, table in series.items():
        values = {name: on_slots(key, name, rate) for name, rate in table.items()}
        arguments[key] = values[""] if "" in values else np.column_stack(for_each(key, values))
    if _GENERATED in arguments:
        if "use_kwh" in arguments:
            raise InputError(f"{label}: give either use_kwh or {_GENERATED}, not both.")
        arguments["use_kwh"] = HotWater(arguments.pop(_GENERATED))
    device = make(**arguments | ({"name": spec.name} if spec.name else {}))
    if np.shape(device.capacity_kwh) not in ((), (len(names),)):
        return device  # The scenario refuses it, and says why.
    return replace(device, capacity_kwh=np.isin(names, owners) * np.asarray(device.capacity_kwh))


def _check_keys(label: str, make: Callable[..., Device], keys: list[str]) -> None:
    own = inspect.signature(make).parameters
    # A kind works out its own capacity, unless that is what it is given.
    others = [key for key in inspect.signature(Device).parameters if key != "capacity_kwh"]
    known = [key for key in (*own, *others, _GENERATED) if key != "others"]
    for key in (key for key in keys if key not in known):
        raise InputError(f"{label} has no key {key!r}.{suggest(key, dict.fromkeys(known))}")
    for key, parameter in own.items():
        if key not in (*keys, "others") and parameter.default is parameter.empty:
            hint = (
                "" if make is not Device else f" Or give a kind: {', '.join(filter(None, _KINDS))}."
            )
            raise InputError(f"{label} needs the key {key}.{hint}")

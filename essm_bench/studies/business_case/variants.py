"""The community with one thing changed. The business case is made of differences between these."""

import copy
import functools
from dataclasses import replace
from typing import Any

from essm_env.model import metering
from essm_env.model.records import Records
from essm_env.scenarios.measured import Measured
from essm_env.scenarios.scenario import Scenario
from essm_env.scenarios.source import Source


def with_battery(scenario: Scenario, **changes: Any) -> Scenario:
    return replace(scenario, battery=replace(scenario.battery, **changes))


def with_metering(scenario: Scenario, **changes: Any) -> Scenario:
    """The same object if nothing changes, so that its trials are not played twice."""
    changed = replace(scenario.metering, **changes)
    return scenario if changed == scenario.metering else replace(scenario, metering=changed)


def on_own_meters(scenario: Scenario) -> Scenario:
    return with_metering(scenario, **vars(metering.on_own_meters(scenario.metering)))


def without_shedding(scenario: Scenario) -> Scenario:
    """Every household's least demand is all of its load."""
    source: Any = copy.copy(scenario.source)
    source.preferences = functools.partial(_inflexible, scenario.source)
    return replace(scenario, source=source)


def _inflexible(source: Source, n_households: int) -> Records:
    ranges = source.preferences(n_households).copy()
    ranges["least_low"] = ranges["least_high"] = 1.0
    return ranges


def control_step_by_step(scenario: Scenario, sheds: bool) -> dict[str, Scenario]:
    """The community as one thing after the other comes under control. The last is `scenario`.

    Shedding and the cars' charging are `flexibility`. Then come feeding cars, and each device.
    """
    cars, names = scenario.cars, [device.name for device in scenario.devices if device.controlled]

    def controlling(count: int) -> Scenario:
        devices = [replace(one, controlled=one.name in names[:count]) for one in scenario.devices]
        return scenario if count == len(names) else replace(scenario, devices=devices)

    steps = {"flexibility": controlling(0)} if sheds or cars else {}
    if cars and cars.feeds:
        charging = replace(cars, feed_kw=0.0, spare_kwh=0.0, wear_per_kwh=0.0)
        steps = {"flexibility": replace(controlling(0), cars=charging), "feeding": controlling(0)}
    return steps | {f"device:{name}": controlling(count) for count, name in enumerate(names, 1)}


def with_exports_halved(scenario: Scenario) -> Scenario | None:
    """None where exports earn nothing, as in every generated scenario."""
    if not isinstance(scenario.source, Measured) or scenario.source.extremes.export_price <= 0:
        return None
    source = copy.copy(scenario.source)
    source.grid = source.grid.copy()
    source.grid["export_price"] /= 2
    return replace(scenario, source=source)

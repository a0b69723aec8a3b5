"""The days before an episode, which a forecaster may learn from."""

from collections.abc import Sequence
from typing import Any

from essm_env.engine.world import World
from essm_env.errors import check_count
from essm_env.family import scales_in
from essm_env.scenarios.arrivals import arrivals_before
from essm_env.scenarios.source import Days
from essm_env.scenarios.uses import uses_before

_MOST_DAYS = 3660


def days_before(world: World, k: int, days: int) -> Days:
    """Up to so many whole days before environment k's episode, oldest first."""
    world.require_reset()
    config, context = world.config, world.context_of(k)
    episode = config.episode(world.keys[k], world.start_days.item(k), context)
    found = config.scenario.source.before(episode, check_count("days", days, 1, _MOST_DAYS))
    scales = scales_in(context)
    found.grid["price"] *= scales.price
    found.grid["export_price"] *= scales.price
    found = found._replace(
        load_kwh=found.load_kwh * scales.load, solar_kwh=found.solar_kwh * scales.solar
    )
    if config.has_cars:
        found = found._replace(arrivals=arrivals_before(config.scenario, episode, context, found))
    if config.device_names:
        found = found._replace(uses=uses_before(config.scenario, episode, found))
    return found


def by_name(days: Days, device_names: Sequence[str]) -> dict[str, Any]:
    """The series of `days` that users are shown. They are views, and not copies."""
    series = {"load_kwh": days.load_kwh, "solar_kwh": days.solar_kwh}
    series |= {name: days.grid[name] for name in ("price", "export_price", "clock")}
    if days.arrivals is not None:
        series |= {f"arrival_{name}": days.arrivals[name] for name in ("kwh", "slots")}
    if days.uses is not None:
        for name, uses in zip(device_names, days.uses.swapaxes(0, 1), strict=True):
            series |= {f"{name}_use_kwh": uses["kwh"], f"{name}_efficiency": uses["efficiency"]}
    return series


def history(world: World, k: int, days: int) -> dict[str, Any]:
    found = by_name(days_before(world, k, days), world.config.device_names)
    return {name: series.copy() for name, series in found.items()}

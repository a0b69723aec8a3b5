"""The days before an episode, which a forecaster may learn from."""

from essm_env.engine.world import World
from essm_env.errors import check_count
from essm_env.model.records import Floats
from essm_env.scenarios.source import Days

_MOST_DAYS = 3660


def days_before(world: World, k: int, days: int) -> Days:
    """Up to so many whole days before environment k's episode, oldest first."""
    world.require_reset()
    episode = world.config.episode(world.keys[k], world.start_days.item(k))
    return world.config.scenario.source.before(episode, check_count("days", days, 1, _MOST_DAYS))


def history(world: World, k: int, days: int) -> dict[str, Floats]:
    load, solar, grid = days_before(world, k, days)
    return {"load_kwh": load.copy(), "solar_kwh": solar.copy(), "price": grid["price"].copy()}

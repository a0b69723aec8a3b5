"""The days before an episode, for a policy that warms up on them, and the meter's record."""

from typing import Any

from baselines.policy import View
from baselines.wrappers import copies_of
from essm_env.engine.past import days_before
from essm_env.engine.world import World
from essm_env.model.demand import Billing
from essm_env.model.records import Records
from essm_env.scenarios.source import Days


class History:
    """The same days as `env.unwrapped.history(days)`, for each copy of the environment."""

    def __init__(self, env: Any, days: int) -> None:
        self._days, self._copies = days, copies_of(env)

    def before(self, view: View, k: int) -> Days | None:
        """There are none unless observation k is that of the environment it was made for."""
        source = self._source(view, k)
        days = days_before(*source, self._days) if source else None
        return days if days and len(days.grid) else None

    def billing(self, view: View, k: int, slots: int) -> Billing | None:
        """Likewise what the meter has recorded this month, and the charges' calendar."""
        source = self._source(view, k)
        return source[0].billing_ahead(source[1], slots) if source else None

    def terms(self, k: int) -> Records:
        """(slots, charges): the terms of episode k's charges, or those of the usual start."""
        world, row = self._copies[min(k, len(self._copies) - 1)]
        return world.terms_of(row, 0, world.config.episode_slots)

    def _source(self, view: View, k: int) -> tuple[World, int] | None:
        if len(self._copies) != len(view.grid):
            return None
        world, row = self._copies[k]
        in_step = world.started and world.state.stores["slot"][row] == view.stores["slot"][k]
        in_step = in_step and world.grid_now()["clock"][row] == view.grid["clock"][k]
        return (world, row) if in_step else None

"""What all four environments offer beside their library's own interface."""

import copy
from typing import Self

import numpy as np

from essm_env.engine.imagining import imagined
from essm_env.engine.past import history
from essm_env.engine.world import World, seeded
from essm_env.model.records import Floats


class Face:
    world: World

    @property
    def action_names(self) -> list[str]:
        """The entries of an action."""
        return self.world.acting.names

    def history(self, days: int) -> dict[str, Floats]:
        """Up to `days` whole days before this episode, oldest first, from the training split only.

        Returns:
            `load_kwh` and `solar_kwh` as (slots, households). `price`, `export_price` and `clock`,
            which counts slots from Monday 00:00, as (slots,). With cars, also `arrival_kwh` and
            `arrival_slots` as (slots, households): what a car that arrives then needs, and how
            long it stays. If households have second plugs, columns for those follow, and so on.
            For each device, also `NAME_use_kwh`, which is less any gain, and `NAME_efficiency`, as
            (slots, households). Each day starts at the time of day at which the episode does. If
            there are none, slots is 0.
        """
        return history(self.world, 0, days)

    def imagine(self, seed: int | None = None) -> Self:
        """A copy in the same state, in which all that is not yet known is drawn anew from `seed`.

        Published prices and timetables stay. Plan on this, since `copy.deepcopy` holds the true
        future. A `reset` of the copy starts an ordinary episode.
        """
        generator = seeded(seed)
        twin = imagined(self.world, generator)
        other = copy.deepcopy(self, {id(self.world): twin})
        other._reseed(generator)  # noqa: SLF001
        return other

    def _reseed(self, generator: np.random.Generator) -> None:
        """Take the episodes that follow from `generator`."""
        raise NotImplementedError

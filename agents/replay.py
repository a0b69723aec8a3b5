"""Stand-ins for the coordinator of the local price, whose every slot costs a linear programme."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from essm_env.engine.local_price import Posted, blank_posted
from essm_env.engine.world import World
from essm_env.model.records import Floats
from essm_env.scenarios.draws import Keys


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """What a coordinator posted in some episodes. It posts the same again, whatever anyone does."""

    keys: Keys
    posted: Posted  # each part is (episodes, slots + 1, ...)

    def attach(self, world: World) -> Callable[..., list[Floats]]:
        def post(states: Floats, due: Any, starting: bool) -> list[Floats]:
            episodes = (world.keys[due, None] == self.keys).argmax(axis=1)
            return [part[episodes, world.state.stores["slot"][due]] for part in self.posted]

        return post


def recorded(world: World, policy: Callable[[Floats], Floats], keys: Keys) -> Recording:
    assert world.local_price
    now, slots = world.local_price.posted, world.config.episode_slots
    posted, obs = blank_posted(world.config, len(keys), slots + 1), world.reset(keys)
    for slot in range(slots):
        for kept, part in zip(posted, now, strict=True):
            kept[:, slot] = part
        world.set_actions(policy(obs), world.state.actions.shape)
        obs = world.step(detailed=False).obs
    return Recording(keys, posted)


class Silent:
    """It posts zeros. It is for a world whose owner writes what is posted before each slot."""

    def attach(self, world: World) -> Callable[..., Posted]:
        return lambda states, due, starting: blank_posted(world.config, len(np.asarray(due)))

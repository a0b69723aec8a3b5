"""A policy that is made for one community, playing a family of them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from baselines.declarations import EVERYTHING, Plays
from baselines.policy import Policy
from baselines.wrappers import copies_of
from essm_env.config import member
from essm_env.engine.local_price import Posted
from essm_env.engine.world import World
from essm_env.errors import InputError
from essm_env.model.records import Floats
from essm_env.scenarios.ranges import Context, plain_context


class OneForEach(Policy):
    """Gives each copy a policy of its own, and a new one whenever the copy's context changes.

    Each is made for the plain community that the context stands for, and is handed the observation
    without its context. So no planner needs to know of families.
    """

    _action_modes = ("flows", "value")  # Those that it makes refuse what they cannot play.
    plays = Plays(plans_for=EVERYTHING)

    def __init__(self, env: Any, make: Callable[[World], Policy]) -> None:
        super().__init__(env)
        self._make, self._copies = make, copies_of(env)
        self._made: dict[int, tuple[Context, Policy]] = {}
        self.plays = self.of_copy(0).plays

    def of_copy(self, k: int) -> Any:
        """The policy for the community that copy k now has."""
        world, row = self._copies[k]
        context = plain_context(world.context, row)
        if k not in self._made or self._made[k][0] != context:
            stand_in = World(member(self._config, context), 1)
            stand_in.stands_for = [(world, row)]
            self._made[k] = context, self._make(stand_in)
        return self._made[k][1]

    def reset(self) -> None:
        for _, policy in self._made.values():
            policy.reset()

    def _each(self, obs: Floats) -> Iterator[tuple[Any, Floats]]:
        plain = obs.shape[1] - len(self._config.family.ranges)
        own = [world.observed_context[row] for world, row in self._copies]
        if not np.array_equal(obs[:, plain:], own):
            raise InputError(
                "In a family, this policy reads each copy's context from the environment that it "
                "was made for, and these observations are not that one's."
            )
        return ((self.of_copy(k), obs[k : k + 1, :plain].copy()) for k in range(len(obs)))

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        return np.vstack([policy._act(own, members) for policy, own in self._each(obs)])  # noqa: SLF001

    def _act_apart(self, obs: Floats, members: list[int]) -> Floats:
        return np.vstack([policy._act_apart(own, members) for policy, own in self._each(obs)])  # noqa: SLF001

    def post(self, obs: Floats) -> Floats:
        return np.vstack([policy.post(own) for policy, own in self._each(obs)])

    def post_local_price(self, obs: Floats) -> Posted:
        posted = [policy.post_local_price(own) for policy, own in self._each(obs)]
        return Posted(*map(np.concatenate, zip(*posted, strict=True)))

"""Households that try some dozens of actions in each slot, and play the one that pays them best.

A searcher knows the others' actions of the slot, and any quotas, which a real household would not.
It knows nothing of later slots. Each trial is played in a scratch `World` from a copy of the store,
the accounts and any devices, so the model's own kernel prices it, and so does a rule of the user's.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.replay import Silent
from essm_env.config import changed
from essm_env.engine.world import World
from essm_env.model.records import Floats
from essm_env.scenarios.draws import Keys

# A trial pairs one way of shedding with at most one change to the flows. The loyal entry for
# shedding is moved by a step: small ones find the edges of a rule, and 2 reaches the end of the
# box.
_SHEDDING_STEPS = (0.0, -0.1, 0.1, -2.0, 2.0, 1.0)
# The levels that are tried for each other entry of a household's action.
_FLOW_LEVELS = {
    "store": (-1.0, 1.0),
    "buy_or_draw": (-1.0, -0.5, 0.0, 0.5, 1.0),
    "sell": (-1.0, 0.0, 1.0),
    "shed": (),
}
_DEVICE_LEVELS = (-1.0, 0.0, 1.0)
_LEAST_GAIN = 1e-6  # of a household's typical bill in a slot. Less is a float32's rounding.


class Searchers(NamedTuple):
    """Who searches in each community of a batch.

    Attributes:
        household: Its number.
        as_owner: Whether it also counts its equal part of the charge that the slot leaves, at the
            posted value, or at the paper's value where there is no market. One that does not count
            it runs the battery down, and pays for that in later slots. An owner also counts
            what its cars and devices still need, at the typical price.
    """

    household: NDArray[np.int64]
    as_owner: NDArray[np.bool_]


def trials_around(loyal: Floats, names: Sequence[str]) -> Floats:
    """(batch, trials, entries) from one household's actions, whose entries have these `names`.

    The first trial is the loyal action itself.
    """
    changes = [
        (at, level)
        for at, name in enumerate(names)
        for level in _FLOW_LEVELS.get(name, _DEVICE_LEVELS)
    ]
    trials = np.tile(loyal[:, None, None], (1, len(_SHEDDING_STEPS), 1 + len(changes), 1))
    trials[..., names.index("shed")] += np.array(_SHEDDING_STEPS)[:, None]
    for column, (at, level) in enumerate(changes, start=1):
        trials[:, :, column, at] = level
    return trials.reshape(len(loyal), -1, len(names)).clip(-1, 1)


class Search:
    """The policy `others`, with each searcher's action replaced by its best trial.

    It serves `world` through one play of the episodes `keys`, from their first slot.
    """

    def __init__(
        self, world: World, keys: Keys, others: Callable[[Floats], Floats], searchers: Searchers
    ) -> None:
        config = world.config
        self._world, self._others, self._searchers = world, others, searchers
        self._names = [entry.name for entry in config.action_entries]
        self._least_gain = _LEAST_GAIN * config.typical.price * config.typical_slot_kwh
        count = trials_around(np.zeros((1, len(self._names))), self._names).shape[1]
        # What the coordinator posted comes with the copy of the store, so none is needed here.
        nobody = Silent() if config.has_local_price else "lyapunov"
        bare = changed(config, coordinator=nobody, forecast=None)
        self._scratch = World(bare, len(keys) * count)
        self._scratch.reset(keys.repeat(count))

    def __call__(self, obs: Floats) -> Floats:
        batch, who = np.arange(len(obs)), self._searchers.household
        actions = self._others(obs).reshape(len(obs), -1, len(self._names))
        trials = trials_around(actions[batch, who], self._names)
        payoffs = self._payoffs(actions, trials)
        payoffs[:, 0] += self._least_gain  # It stays loyal unless a trial truly pays more.
        actions[batch, who] = trials[batch, payoffs.argmax(axis=1)]
        return actions.reshape(len(obs), -1)

    def _payoffs(self, actions: Floats, trials: Floats) -> Floats:
        """(batch, trials): what each trial pays its searcher."""
        real, scratch, count = self._world.state, self._scratch.state, trials.shape[1]
        batch, (who, as_owner) = np.arange(len(actions)), self._searchers
        scratch.stores[:] = real.stores.repeat(count)
        scratch.accounts[:] = real.accounts.repeat(count, axis=0)
        scratch.demands[:] = real.demands.repeat(count, axis=0)
        scratch.devices[:] = real.devices.repeat(count, axis=0)
        if self._world.local_price and self._scratch.local_price:
            posted = self._scratch.local_price.posted, self._world.local_price.posted
            for copied, part in zip(*posted, strict=True):
                copied[:] = part.repeat(count, axis=0)
        joint = actions[:, None].repeat(count, axis=1)
        joint[batch, :, who] = trials
        self._scratch.set_actions(joint.reshape(scratch.actions.shape), scratch.actions.shape)
        rewards = self._scratch.step(detailed=True).row("reward").reshape(len(batch), count, -1)
        stake = as_owner * real.stores["posted_value"] / self._world.config.n_households
        charge_left = scratch.stores["soc"].reshape(len(batch), count)
        payoffs = rewards[batch, :, who] + stake[:, None] * charge_left
        if scratch.devices.size:
            to_take = (scratch.devices["need"] / scratch.devices["efficiency"]).sum(axis=1)
            need = to_take.reshape(len(batch), count, -1)[batch, :, who]
            payoffs -= as_owner[:, None] * self._world.config.typical.price * need
        return np.asarray(payoffs)

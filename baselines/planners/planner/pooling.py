"""The cars that are here and those that are expected, as pools in a tree of futures.

Cars that arrive in one step, leave in one step and need about as much can be planned as one car,
with the sum of their needs and of their chargers. So later steps do not grow with the fleet. In the
present slot each car is planned apart.
"""

from typing import NamedTuple

import numpy as np

from baselines.forecasts.ensemble.series import Arrivals
from baselines.planners.programme.tree import Tree
from essm_env.model.car import Pools
from essm_env.model.grid import fraction
from essm_env.model.records import Floats, Ints, Records


class Pooled(NamedTuple):
    pools: Pools
    plugged_in: Floats  # how many cars are, in each node but the root
    here: Ints  # the cars that have a choice in the present slot
    own: Ints  # (futures, here): the pool of each
    part: Floats  # (futures, here): its part of that pool's need
    future: Ints  # that of each pool
    step: Ints  # that of each amount after those of the present slot, from 0

    def charging(self, tree: Tree, cars: Records, amounts: Floats) -> Floats:
        """(steps, cars + 1): what each car takes in each slot, as a mean of the futures.

        The last column is for all the cars that are still to come.
        """
        here, later = len(self.here), np.zeros((len(self.pools.kwh), len(tree.lengths) - 1))
        later[self.pools.pool[self.own.size :], self.step] = amounts[here:]
        charging = np.zeros((len(tree.lengths), len(cars)))
        charging[0, self.here] = amounts[:here]
        charging[0] += cars["least"]
        shares = tree.chances[:, None] * self.part
        charging[1:, self.here] = np.einsum("fc,fcs->sc", shares, later[self.own])
        of_all = tree.chances[self.future] @ later
        to_come = np.append(0.0, of_all - charging[1:].sum(axis=1))
        return np.asarray(np.column_stack([charging, to_come]) / tree.lengths[:, None])


def pooled(tree: Tree, charger_kwh: float, cars: Records, expected: Arrivals, homes: int) -> Pooled:
    """The programme's loads are the `homes` in the present slot, and then one for each other node.

    The least that a car must take now is not in its pool, so it must be in its home's load.
    """
    futures, lengths = len(tree.chances), tree.lengths[1:]
    steps, ends = len(lengths), lengths.cumsum()
    here = np.flatnonzero(cars["most"] > cars["least"])
    present = cars[here[np.arange(futures * len(here)) % max(len(here), 1)]]
    future = np.concatenate([np.arange(futures).repeat(len(here)), expected.future])
    arrives = np.concatenate([np.full(len(present), -1), expected.slot])
    stay = np.concatenate([present["slots_left"], expected.stay])
    kwh = np.concatenate([present["need"], expected.kwh])
    # One that stays beyond the horizon gets its part by then.
    kwh *= np.minimum((ends[-1] - arrives) / stay, 1)
    kwh[: len(present)] = np.maximum(kwh[: len(present)] - present["least"], 0)

    first, last = (
        ends.searchsorted(arrives, "right") + (arrives >= 0),
        ends.searchsorted(arrives + stay),
    )
    doublings = np.log2(kwh / charger_kwh + 1).astype(np.int64)
    kind = ((future * (steps + 2) + first) * (steps + 2) + last) * 64 + doublings
    _, one_of_each, pool = np.unique(kind, return_index=True, return_inverse=True)
    slots = np.minimum((arrives + stay)[:, None], ends) - np.maximum(
        arrives[:, None], ends - lengths
    )
    slots = np.maximum(slots, 0)

    def summed(values: Floats, groups: Ints, count: int) -> Floats:
        cells = groups[:, None] * steps + np.arange(steps)
        return np.bincount(cells.ravel(), values.ravel(), count * steps).astype(float)

    most = summed(np.minimum(slots * charger_kwh, kwh[:, None]), pool, len(one_of_each))
    its_pool, step = np.divmod(np.flatnonzero(most), steps)
    needs, own = np.bincount(pool, kwh).astype(float), pool[: len(present)]
    pools = Pools(
        load=np.concatenate([here, homes + future[one_of_each][its_pool] * steps + step]),
        most=np.concatenate([(present["most"] - present["least"])[: len(here)], most[most > 0]]),
        amount=np.concatenate(
            [np.arange(len(own)) % max(len(here), 1), len(here) + np.arange(len(step))]
        ),
        pool=np.concatenate([own, its_pool]),
        kwh=needs,
    )
    part, shape = fraction(kwh[: len(own)], needs[own]), (futures, len(here))
    plugged_in = summed(slots / lengths, future, futures)
    return Pooled(
        pools, plugged_in, here, own.reshape(shape), part.reshape(shape), future[one_of_each], step
    )

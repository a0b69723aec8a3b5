"""The cars that are here and those that are expected, as pools in a tree of futures.

Cars that arrive in one step, leave in one step and need about as much can be planned as one car,
with the sum of their needs and of their chargers. So later steps do not grow with the fleet. In the
present slot each car is planned apart.
"""

from typing import NamedTuple

import numpy as np

from baselines.forecasts.ensemble.series import Arrivals
from baselines.planners.programme.expected import present_steps
from baselines.planners.programme.sessions import Pools
from baselines.planners.programme.stores import STEP, Stores
from baselines.planners.programme.tree import Tree
from essm_env.model.grid import fraction
from essm_env.model.records import Floats, Ints, Records


class Pooled(NamedTuple):
    rows: Pools | Stores  # Their first amounts are those of the present slot.
    fixed: Floats  # what each car takes now beside those, which must be in its home's load
    plugged_in: Floats  # how many cars are, in each node but the root
    here: Ints  # the cars that stay beyond the present slot, and have something to do
    own: Ints  # (futures, here): the pool of each
    part: Floats  # (futures, here): its part of that pool
    future: Ints  # that of each pool
    pool: Ints  # that of each amount after those of the present slot
    step: Ints  # likewise, from 0

    def charging(self, tree: Tree, amounts: Floats) -> Floats:
        """(steps, cars + 1): what each car takes in each slot, as a mean of the futures.

        The last column is for all the cars that are still to come.
        """
        here, later = len(self.here), np.zeros((len(self.future), len(tree.lengths) - 1))
        later[self.pool, self.step] = amounts[here:]
        charging = np.zeros((len(tree.lengths), len(self.fixed)))
        charging[0, self.here] = amounts[:here]
        charging[0] += self.fixed
        shares = tree.chances[:, None] * self.part
        charging[1:, self.here] = np.einsum("fc,fcs->sc", shares, later[self.own])
        of_all = tree.chances[self.future] @ later
        to_come = np.append(0.0, of_all - charging[1:].sum(axis=1))
        return np.asarray(np.column_stack([charging, to_come]) / tree.lengths[:, None])


class _Stays(NamedTuple):
    """An entry for each car in each future. Those that are here come first."""

    plugs: Records
    kwh: Floats  # what it must get within the horizon, with the present slot's
    whole_kwh: Floats  # and by the time that it leaves
    slots: Floats  # (entries, later steps): for how many it is plugged in
    pool: Ints

    def summed(self, values: Floats) -> Floats:
        """(pools, later steps), from (entries, later steps)."""
        return _summed(values, self.pool, self.pool.max(initial=-1) + 1)


def _summed(values: Floats, groups: Ints, count: int) -> Floats:
    steps = values.shape[1]
    cells = groups[:, None] * steps + np.arange(steps)
    return np.bincount(cells.ravel(), values.ravel(), count * steps).reshape(count, steps) + 0.0


def pooled(tree: Tree, cars: Records, expected: Arrivals, homes: int, fed_loads: Ints) -> Pooled:
    """The programme's loads are the `homes` in the present slot, and then one for each other node.

    `cars` has every plug, with or without a car. In each later node they feed its `fed_loads`.
    """
    futures, lengths = len(tree.chances), tree.lengths[1:]
    steps, ends = len(lengths), lengths.cumsum()
    here = np.flatnonzero((cars["slots_left"] > 1) & ((cars["need"] > 0) | (cars["feed"] > 0)))
    present = np.tile(here, futures)
    plugs = cars[np.concatenate([present, expected.plug])]
    future = np.concatenate([np.arange(futures).repeat(len(here)), expected.future])
    arrives = np.concatenate([np.full(len(present), -1), expected.slot])
    stay = np.concatenate([cars["slots_left"][present], expected.stay])
    whole_kwh = np.concatenate([cars["need"][present], expected.kwh])
    # One that stays beyond the horizon gets its part by then.
    kwh = whole_kwh * np.minimum((ends[-1] - arrives) / stay, 1)

    first = ends.searchsorted(arrives, "right") + (arrives >= 0)
    last = ends.searchsorted(arrives + stay)
    doublings = np.log2(kwh / plugs["power"] + 1).astype(np.int64)
    kind = ((future * (steps + 2) + first) * (steps + 2) + last) * 64 + doublings
    _, one_of_each, pool = np.unique(kind, return_index=True, return_inverse=True)
    slots = np.minimum((arrives + stay)[:, None], ends) - np.maximum(
        arrives[:, None], ends - lengths
    )
    stays = _Stays(plugs, kwh, whole_kwh, slots.clip(0.0), pool)

    its_pool, step = later = np.nonzero(stays.summed(stays.slots))
    node = future[one_of_each][its_pool] * steps + step
    load, fixed = np.concatenate([here % homes, homes + node]), cars["least"].copy()
    rows: Pools | Stores
    if cars["feed"].any():
        rows, size = _as_stores(cars[here], futures, stays, later, load)
        rows.steps["fed_load"][len(here) :] = fed_loads[node]
        rows.steps["chance"][len(here) :], fixed[here] = tree.chance[1 + node], 0
    else:
        rows, size = _as_pools(cars[here], futures, stays, later, load)
    own, shape = pool[: len(present)], (futures, len(here))
    part = fraction(size[: len(own)], np.bincount(pool, size)[own])
    plugged_in = _summed(stays.slots / lengths, future, futures).ravel()
    of_the_present = here, own.reshape(shape), part.reshape(shape)
    return Pooled(rows, fixed, plugged_in, *of_the_present, future[one_of_each], its_pool, step)


def _as_pools(
    here: Records, futures: int, stays: _Stays, later: tuple[Ints, ...], load: Ints
) -> tuple[Pools, Floats]:
    """The rows, and each stay's size. The least that a car must take now is not in its pool."""
    count, kwh = futures * len(here), stays.kwh.copy()
    kwh[:count] = np.maximum(kwh[:count] - np.tile(here["least"], futures), 0)
    most = stays.summed(np.minimum(stays.slots * stays.plugs["power"][:, None], kwh[:, None]))
    numbers = np.arange(len(load))
    pools = Pools(
        load=load,
        most=np.concatenate([here["most"] - here["least"], most[later]]),
        amount=np.concatenate([np.tile(numbers[: len(here)], futures), numbers[len(here) :]]),
        pool=np.concatenate([stays.pool[:count], later[0]]),
        kwh=np.bincount(stays.pool, kwh).astype(float),
    )
    return pools, kwh


def _as_stores(
    here: Records, futures: int, stays: _Stays, later: tuple[Ints, ...], load: Ints
) -> tuple[Stores, Floats]:
    """The same for cars that may feed back. A pool's level is how far its charge may still fall."""
    count, plugs, its_pool = futures * len(here), stays.plugs, later[0]
    here["capacity"] = np.where(here["feed"] > 0, here["capacity"], here["need"])
    level = plugs["spare"] * (plugs["feed"] > 0)
    level[:count] = np.tile(here["capacity"] - here["need"], futures)
    possible = stays.slots.sum(axis=1) * plugs["power"]
    possible[:count] += np.tile(here["most"], futures)

    def of_pools(values: Floats) -> Floats:
        return np.asarray(np.bincount(stays.pool, values)[its_pool], float)

    steps, size = np.zeros(len(its_pool), STEP), level + stays.whole_kwh
    is_first, is_last = (np.diff(its_pool, **{end: -1}) != 0 for end in ("prepend", "append"))
    for name in ("power", "feed"):
        steps[name] = stays.summed(stays.slots * plugs[name][:, None])[later]
    for name in ("feed_efficiency", "wear"):
        steps[name] = fraction(of_pools(plugs[name] * plugs["feed"]), of_pools(plugs["feed"]))
    steps["feed_efficiency"][steps["feed"] == 0] = steps["efficiency"] = 1.0
    steps["most_forced"] = steps["power"]
    steps["capacity"], steps["load"] = of_pools(size), load[len(here) :]
    steps["opening"] = of_pools(level * (np.arange(len(level)) >= count)) * is_first
    steps["floor"] = of_pools(level + np.minimum(stays.kwh, possible)) * is_last

    numbers = len(here) + np.arange(len(steps))
    source = np.append(np.tile(np.arange(len(here)), futures), numbers[~is_last])
    target = np.append(numbers[is_first][stays.pool[:count]], numbers[~is_first])
    steps = np.append(present_steps(here, load[: len(here)]), steps)
    return Stores(steps, source, target), size

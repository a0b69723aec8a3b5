"""Devices whose use is only expected, as stores in a tree of futures.

In the present slot each device is planned apart. After it, those of one kind are put into a few
groups by how full they are, and a group is planned as one store. So later steps do not grow with
the community.

That overstates how freely they can wait, since one of a group may run empty while the others are
full. Two things make up for it. The emptiest are filled first. And each keeps a reserve, which is
as large as its coming use is uncertain.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.planners.programme.stores import STEP, Stores, note_the_worst, steps_of
from baselines.planners.programme.tree import Tree
from essm_env.config import Config
from essm_env.model.device import (
    UNCONTROLLED,
    lacking_kwh,
    may_lack_kwh,
    most_kwh,
    need_after,
    shortfall_kwh,
)
from essm_env.model.grid import fraction
from essm_env.model.records import Floats, Ints, Records

_GROUPS = 3  # of each kind
# The reserve is so many standard deviations of the use over so many hours, and at most this part
# of the capacity. A kWh of it is worth so many typical prices for each hour in which it is kept.
_DEVIATIONS, _RESERVE_HOURS, _LARGEST_RESERVE, _RESERVE_WORTH = 1.5, 8, 0.5, 0.03
_EMPTIEST_FIRST = 2e-3  # typical prices a kWh, from an empty device to a full one
_COMING_HOURS = 18  # A device counts as so much emptier as it will be used in these.


class Expected(NamedTuple):
    stores: Stores  # The first steps are those of the present slot, and then come the groups'.
    group: Ints  # that of each controlled device
    coming_kwh: Floats  # the use that each expects within `_COMING_HOURS`

    def by_group(self, tree: Tree, amounts: Floats) -> Floats:
        """(groups, later steps): what each takes, as a mean of the futures."""
        shape = self.group.max(initial=-1) + 1, len(tree.chances), len(tree.lengths) - 1
        return np.asarray(tree.chances @ amounts[len(self.group) :].reshape(shape))


def present_steps(devices: Records, load: Ints) -> Records:
    """The present slot of some devices or cars. Its use, leak and shortfall are already known."""
    steps, lacking = steps_of(devices, load), devices["lacking"]
    steps["power"], steps["feed"], steps["loss"] = devices["most"], -devices["least"].clip(max=0), 0
    steps["opening"] = devices["capacity"] - lacking + shortfall_kwh(devices, lacking)
    steps["most_forced"] = devices["least"].clip(0)
    reachable = steps["opening"] + steps["efficiency"] * steps["power"]
    steps["floor"] = np.minimum(devices["capacity"] - may_lack_kwh(devices, 1), reachable)
    return steps


def is_controlled(devices: Records) -> Any:
    return (devices["capacity"] > 0) & (devices["slots_left"] != UNCONTROLLED)


def uncontrolled(devices: Records, uses: Records) -> tuple[Floats, Floats]:
    """What those of `devices` take that keep themselves full, with the arguments of `in_a_tree`.

    That is for each household now, and for all together in (futures, later slots).
    """
    is_fixed, later = devices["slots_left"] == UNCONTROLLED, np.zeros(uses.shape[:2])
    fixed, kwh = np.tile(devices[is_fixed], (len(uses), 1)), devices["most"][is_fixed]
    for slot in range(uses.shape[1] if is_fixed.any() else 0):
        need, use = need_after(fixed, fixed["lacking"], kwh), uses[:, slot, is_fixed]
        fixed["use"], fixed["efficiency"] = use["kwh"], use["efficiency"]
        fixed["lacking"] = lacking_kwh(fixed, need)
        kwh = most_kwh(fixed, fixed["lacking"])
        later[:, slot] = kwh.sum(axis=1)
    return (devices["most"] * is_fixed).sum(axis=0), later


def in_a_tree(
    config: Config,
    tree: Tree,
    devices: Records,
    uses: Records,
    loads: tuple[Ints, Ints],
    last_value: float,
) -> Expected:
    """The programme's first loads must be the homes in the present slot.

    Args:
        config: The environment's.
        tree: The steps and the futures.
        devices: (kinds, households), as they are now. It has those that are controlled.
        uses: (futures, later slots, kinds, households).
        loads: For each later node, the load that devices add to, and the one that they feed.
        last_value: Of a kWh that need not be taken after the horizon.
    """
    which, hour = np.flatnonzero(is_controlled(devices)), config.slots_a_day // 24
    kind, household = np.divmod(which, devices.shape[1])
    devices, uses = devices[kind, household], uses[:, :, kind, household]
    coming = tree.chances @ uses["kwh"][:, : _COMING_HOURS * hour].sum(axis=1)
    fullness = _fullness(devices, coming)
    rank = np.lexsort((fullness, kind)).argsort() - np.searchsorted(kind, kind)
    part = rank * _GROUPS // np.bincount(kind)[kind]
    group = np.unique(kind * _GROUPS + part, return_inverse=True)[1]
    keeping = _RESERVE_WORTH * config.typical.price * config.slot_hours

    soon = uses["kwh"][:, : _RESERVE_HOURS * hour].sum(axis=1)
    spread = np.sqrt(tree.chances @ np.square(soon - tree.chances @ soon))
    reserve = np.minimum(_DEVIATIONS * spread, _LARGEST_RESERVE * devices["capacity"])
    now = present_steps(devices, household)
    now["reserve"], now["reserve_worth"] = reserve, keeping / devices["efficiency"]
    mean = (np.bincount(group, fullness) / np.bincount(group))[group]
    now["worth"] = _EMPTIEST_FIRST * config.typical.price * (mean - fullness)
    # Without this one of two equals would take all, and the other might run empty later.
    swing = now["efficiency"] * (now["power"] + now["feed"]) / devices["capacity"]
    is_pooled = np.bincount(group)[group] > 1
    now["levelling"] = (
        _EMPTIEST_FIRST * config.typical.price * now["efficiency"] * swing * is_pooled
    )
    if len(tree) == 1:
        return Expected(Stores(now, which[:0], which[:0]), group, coming)

    later = _in_groups(tree, devices, uses, group, reserve)
    later["load"], later["fed_load"] = (rows.reshape(later.shape[1:]) for rows in loads)
    later["chance"] = tree.chances[:, None]
    later["reserve_worth"] = keeping * tree.lengths[1:] / later["efficiency"]
    later["worth"][..., -1] = last_value / later["efficiency"].mean(axis=2)
    number = len(now) + np.arange(later.size).reshape(later.shape)
    source = np.append(np.arange(len(now)).repeat(len(tree.chances)), number[..., :-1])
    target = np.append(number[group, :, 0], number[..., 1:])
    return Expected(Stores(np.append(now, later), source, target), group, coming)


def _fullness(devices: Records, coming_kwh: Floats) -> Floats:
    return np.asarray(1 - (devices["need"] + coming_kwh) / devices["capacity"])


def _in_groups(
    tree: Tree, devices: Records, uses: Records, group: Ints, reserve: Floats
) -> Records:
    """(groups, futures, later steps): each group's devices as one."""
    lengths, members = tree.lengths[1:, None], 1.0 * (group[:, None] == np.unique(group))
    steps = np.zeros((len(uses), len(lengths), members.shape[1]), STEP)

    def over_steps(values: Floats) -> Floats:
        """From (futures, slots, devices) to the shape of `steps`."""
        return np.add.reduceat(values @ members, lengths.cumsum() - lengths[:, 0], axis=1)

    def mean(name: str, weights: Floats) -> Floats:
        return np.asarray(fraction((devices[name] * weights) @ members, weights @ members))

    steps["capacity"], steps["reserve"] = devices["capacity"] @ members, reserve @ members
    for name in ("power", "feed"):
        steps[name] = lengths * (devices[name] @ members)
    steps["efficiency"] = over_steps(uses["efficiency"] * devices["power"]) / steps["power"]
    steps["use"], steps["wear"] = over_steps(uses["kwh"]), mean("wear", devices["feed"])
    for name in ("feed_efficiency", "shortfall_price"):
        steps[name] = mean(name, devices["capacity"])
    steps["loss"] = 1 - (1 - mean("loss", devices["capacity"])) ** lengths
    note_the_worst(steps)
    return np.ascontiguousarray(steps.transpose(2, 0, 1))


def shared_out(devices: Records, group: Ints, coming_kwh: Floats, totals: Floats) -> Floats:
    """What each takes of its group's total. The emptiest fill first, and the fullest feed first."""
    least, most = devices["least"], devices["most"]
    idle = least.clip(0)
    left = totals - np.bincount(group, idle, len(totals))
    is_feeding = left[group] < 0
    room = np.where(is_feeding, idle - least, most - idle)
    order = np.lexsort((np.where(is_feeding, -1, 1) * _fullness(devices, coming_kwh), group))
    before = np.empty(len(group))  # the room of those in the same group that come first
    sums = room[order].cumsum() - room[order]
    before[order] = sums - sums[np.searchsorted(group[order], group[order])]
    return np.asarray(idle + np.sign(left[group]) * (abs(left[group]) - before).clip(0, room))

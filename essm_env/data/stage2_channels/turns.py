"""Columns that take turns, as a day rate and a night rate do: one is blank while another holds."""

from dataclasses import replace

import numpy as np

from essm_env.data.spelling import words
from essm_env.data.spelling.numbers import Floats, Ints, Mask
from essm_env.data.stage2_channels.channel import Channel

Groups = list[tuple[tuple[str, ...], Ints | slice]]


def join_turns(channels: list[Channel]) -> list[Channel]:
    """Such blanks are zeros, and columns of one role make one series. They share their stamps."""
    blank = [c for c in channels if isinstance(c.values, np.ndarray) and np.isnan(c.values).any()]
    kinds = dict.fromkeys((words.role(channel.name), channel.unit) for channel in blank)
    groups = [[c for c in blank if (words.role(c.name), c.unit) == kind] for kind in kinds]
    metered = [channel for channel in blank if channel.unit == blank[0].unit]
    for parts in [*groups, metered]:  # Import and export may also take turns, and stay apart.
        table = np.array([part.values for part in parts])
        if len(parts) < 2 or not _take_turns(table, parts[0]):
            continue
        covered, names = np.isfinite(table).any(axis=0), [part.name for part in parts]
        for part, values in zip(parts, table, strict=True):
            part.values = np.where(covered, np.nan_to_num(values), np.nan)
            part.notes.append(f"{' and '.join(names)} take turns, so a blank is not a gap.")
        roles, name = set(map(words.role, names)), words.in_common(names)
        rates = all(words.mentions(words.RATE_PERIOD, name) for name in names)
        if len(roles) == 1 and (rates or None not in roles):
            if not words.role(name) or name in (words.split(other.name) for other in channels):
                name = " + ".join(names)
            joint = np.where(covered, np.nansum(table, axis=0), np.nan)
            channels = [*channels, replace(parts[0], name=name, column=name, values=joint)]
            for part in parts:
                part.aside = f"a part of {name}"
    return channels


def _take_turns(table: Floats, any_of_them: Channel) -> bool:
    """Not so for counters, for meters of different times, or for two clocks in one table."""
    table = table[:, np.argsort(any_of_them.stamps.wall, kind="stable")]
    filled = np.isfinite(table)
    turns = np.count_nonzero(np.diff(filled.argmax(axis=0)))
    changes = [np.diff(row[np.isfinite(row)]) for row in table]
    rising = any(len(change) > 8 and change.min() >= 0 < change.max() for change in changes)
    apart = filled.sum(axis=0).max() == 1 and filled.any(axis=0).mean() > 0.9
    return bool(apart and not rising and len(table) <= turns < filled.sum(axis=1).min())


def rows_in_turns(groups: Groups, wall: Ints) -> dict[tuple[str, ...], tuple[Ints, Mask]]:
    """In a long table, where a row is either an import or an export, the other is zero then.

    For the labels of such a group: the rows of all that take turns, and which are the others'.
    """
    meters: dict[tuple[str, ...], dict[tuple[str, ...], Ints]] = {}
    for labels, rows in groups:
        if any(map(words.role, labels)) and not isinstance(rows, slice):
            meter = tuple(label for label in labels if not words.role(label))
            meters.setdefault(meter, {})[labels] = rows
    found: dict[tuple[str, ...], tuple[Ints, Mask]] = {}
    for flows in (
        flows for flows in meters.values() if len(set(map(words.role, map(str, flows)))) > 1
    ):
        rows = np.sort(np.concatenate(list(flows.values())))
        steps = np.diff(np.sort(wall[rows]))
        turns = np.count_nonzero(np.diff(np.isin(rows, next(iter(flows.values())))))
        if 1 < turns < len(rows) / 2 and np.mean((steps == np.median(steps)) & (steps > 0)) > 0.95:
            found |= {labels: (rows, ~np.isin(rows, own)) for labels, own in flows.items()}
    return found

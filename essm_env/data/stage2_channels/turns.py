"""Columns that take turns, as a day rate and a night rate do: one is blank while another holds."""

from dataclasses import replace

import numpy as np

from essm_env.data.spelling import words
from essm_env.data.spelling.numbers import Floats
from essm_env.data.stage2_channels.channel import Channel


def join_turns(channels: list[Channel]) -> list[Channel]:
    """Such blanks are zeros, and columns of one role make one series. They share their stamps."""
    blank = [c for c in channels if isinstance(c.values, np.ndarray) and np.isnan(c.values).any()]
    kinds = dict.fromkeys((words.role(channel.name), channel.unit) for channel in blank)
    groups = [[c for c in blank if (words.role(c.name), c.unit) == kind] for kind in kinds]
    flows = [channel for channel in blank if "grid" in str(words.role(channel.name))]
    for parts in [flows, *groups]:  # Import and export may also take turns, and stay apart.
        table = np.array([part.values for part in parts])
        if len(parts) < 2 or not _take_turns(table, parts[0]):
            continue
        covered, names = np.isfinite(table).any(axis=0), [part.name for part in parts]
        for part, values in zip(parts, table, strict=True):
            part.values = np.where(covered, np.nan_to_num(values), np.nan)
            part.notes.append(f"{' and '.join(names)} take turns, so a blank is not a gap.")
        if len(set(map(words.role, names))) == 1:
            name = words.in_common(names) or " + ".join(names)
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

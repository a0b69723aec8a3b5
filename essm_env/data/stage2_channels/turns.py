"""Columns that take turns, as a day rate and a night rate do: one is blank while another holds."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from essm_env.data.spelling import words
from essm_env.data.spelling.numbers import Floats, Ints, Mask
from essm_env.data.stage2_channels.channel import Channel, Sheet

Groups = list[tuple[tuple[str, ...], Ints | slice]]
Pieces = list[Channel]  # one channel in each of a meter's files


def join_turns(channels: list[Pieces]) -> list[Pieces]:
    """Such blanks are zeros, and columns of one role also make one series, which is their sum."""
    tables: dict[object, list[Pieces]] = defaultdict(list)  # the columns that share their stamps
    for pieces in channels:
        if not any(piece.error for piece in pieces) and np.isnan(_values(pieces)).any():
            tables[tuple(id(piece.stamps) for piece in pieces)].append(pieces)
    taken = {words.split(pieces[0].name) for pieces in channels}
    sums = []
    for blank in tables.values():
        kinds = defaultdict(list)
        for pieces in blank:
            kinds[words.role(pieces[0].name), pieces[0].unit].append(pieces)
        # Import and export may also take turns, and stay apart.
        metered = [pieces for pieces in blank if pieces[0].unit == blank[0][0].unit]
        for parts in filter(_take_turns, [*kinds.values(), metered]):
            names = [pieces[0].name for pieces in parts]
            roles, name = set(map(words.role, names)), words.in_common(names)
            name = name if words.role(name) and name not in taken else " + ".join(names)
            whole = _fill_blanks(parts, name)
            if _are_rates(parts):  # An export's rates are also blank when nothing is exported.
                _fill_blanks([pieces for pieces in blank if _are_rates([pieces])], name)
            if len(roles) == 1 and (_are_rates(parts) or None not in roles):
                sums.append(whole)
                for pieces in parts:
                    pieces[0].aside = f"a part of {name}"
    return channels + sums


def join_flows(channels: list[Pieces], sheets: list[Sheet]) -> list[Pieces]:
    """Adds the flows of a meter whose header changes from file to file, with rates added up."""
    first = sheets[0]
    renamed = not all(sheet.has_columns_of(first) for sheet in sheets)
    if not (renamed and all(sheet.has_flows_of(first) for sheet in sheets)):
        return channels
    if any(first.channels[0].overlaps(sheet.channels[0]) for sheet in sheets[1:]):
        return channels
    for pieces in (own for own in channels if words.role(own[0].name) and not own[0].aside):
        pieces[0] = replace(pieces[0], aside="a part of a series that runs through all the files")
    return channels + [[_added(sheet.flows[flow]) for sheet in sheets] for flow in first.flows]


def _added(rates: list[Channel]) -> Channel:
    table = np.array([rate.values for rate in rates])
    values = np.where(np.isfinite(table).any(axis=0), np.nansum(table, axis=0), np.nan)
    error = next((rate.error for rate in rates if rate.error), None)
    return replace(rates[0], name=" + ".join(r.name for r in rates), values=values, error=error)


def _values(pieces: Pieces) -> Floats:
    return np.concatenate([piece.values for piece in pieces])


def _are_rates(parts: list[Pieces]) -> bool:
    return all(words.mentions(words.RATE_PERIOD, pieces[0].name) for pieces in parts)


def _take_turns(parts: list[Pieces]) -> bool:
    """Not so for counters, for meters of different times, or for two clocks in one table."""
    if len(parts) < 2:
        return False
    order = np.argsort(np.concatenate([piece.stamps.wall for piece in parts[0]]), kind="stable")
    table = np.array(list(map(_values, parts)))[:, order]
    filled = np.isfinite(table)
    turns = np.count_nonzero(np.diff(filled.argmax(axis=0)))
    changes = [np.diff(row[np.isfinite(row)]) for row in table]
    rising = any(len(change) > 8 and change.min() >= 0 < change.max() for change in changes)
    # The interval in which the rate changes may have a reading of each.
    active = np.abs(table) > 0 if _are_rates(parts) else filled
    apart = (active.sum(axis=0) > 1).sum() <= turns and filled.any(axis=0).mean() > 0.9
    return bool(apart and not rising and len(table) <= turns < filled.sum(axis=1).min())


def _fill_blanks(parts: list[Pieces], name: str) -> Pieces:
    """Puts a zero wherever another part has a value, and returns the parts' sum."""
    note = "It takes turns with other columns, so its blanks are zeros and not gaps."
    whole = []
    for at in range(len(parts[0])):
        table = np.array([pieces[at].values for pieces in parts])
        table = np.where(np.isfinite(table).any(axis=0), np.nan_to_num(table), np.nan)
        for pieces, values in zip(parts, table, strict=True):
            pieces[at] = replace(pieces[at], values=values, notes=[*pieces[at].notes, note])
        whole.append(replace(parts[0][at], name=name, column=name, values=table.sum(0), number=0))
    return whole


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
    for flows in meters.values():
        if len(set(map(words.role, map(str, flows)))) < 2:
            continue
        rows = np.sort(np.concatenate(list(flows.values())))
        steps = np.diff(np.sort(wall[rows]))
        turns = np.count_nonzero(np.diff(np.isin(rows, next(iter(flows.values())))))
        if 1 < turns < len(rows) / 2 and np.mean((steps == np.median(steps)) & (steps > 0)) > 0.95:
            found |= {labels: (rows, ~np.isin(rows, own)) for labels, own in flows.items()}
    return found

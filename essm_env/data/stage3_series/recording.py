"""One meter's channels, joined across its files and built into series on demand."""

import difflib
import glob
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from essm_env.data.notes import NO_UNIT, listed
from essm_env.data.options import OpenQuestionError, ReadOptions
from essm_env.data.spelling import words
from essm_env.data.spelling.units import (
    Unit,
    currency_in,
    names_other_currency,
    names_price,
    parse_unit,
)
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.table import without_unit
from essm_env.data.stage2_channels.channel import Channel, Sheet
from essm_env.data.stage2_channels.column_units import likely_readings
from essm_env.data.stage2_channels.sheets import refusals_end_with
from essm_env.data.stage2_channels.turns import join_flows, join_turns
from essm_env.data.stage3_series.clock import Guesses
from essm_env.data.stage3_series.intervals import build_series
from essm_env.data.stage3_series.series import Series
from essm_env.errors import InputError, suggest

_NEIGHBOURS = 6


def expand(pattern: str, folder: Path = Path()) -> list[Path]:
    """The file of that name, or the files that a pattern such as ``2024-*.csv`` matches."""
    for spelling in (pattern, pattern.replace("\\", "/")):
        path = folder / Path(spelling).expanduser() if spelling[:2] == "~/" else folder / spelling
        # "new/../a.csv" should not need the folder "new", which init has yet to make.
        for candidate in (path, Path(os.path.normpath(path))):
            if os.path.exists(candidate):
                return [candidate]
        if matches := sorted(glob.glob(spelling, root_dir=folder)):
            return [folder / match for match in matches]
    raise InputError(f"There is no file {folder / pattern}.")


class Recording:
    """One meter's data: a file, or several that continue one another.

    ``channels`` has each channel's pieces, one from each file, under the name of the first.
    """

    def __init__(self, sheets: list[Sheet], options: ReadOptions) -> None:
        self.sheets, self.options = sheets, options
        self.label = listed([sheet.source for sheet in sheets], 1)
        by_name = defaultdict(list)
        for channel in (channel for sheet in sheets for channel in sheet.channels):
            by_name[_key(channel.name)].append(channel)
        joined = join_turns([own for own in by_name.values() if any(map(_has_values, own))])
        joined = [own for own in join_flows(joined, sheets) if any(map(_has_values, own))]
        self.channels = {own[0].name: list(filter(_has_values, own)) for own in joined}
        self._guesses = Guesses(list(self.channels.values()))
        first = islice(self.channels.items(), _NEIGHBOURS)
        self._rising = {name for name, pieces in first if _keeps_rising(pieces[0])}
        self._spellings = self._find_spellings()

    def _find_spellings(self) -> dict[str, list[str]]:
        """The names that a user's spelling may mean: in full, without the unit, or one part."""
        loose: dict[str, list[str]] = defaultdict(list)
        for name, (channel, *_) in self.channels.items():
            parts = [name, *channel.labels, channel.column, f"column {channel.number}"]
            for spelling in {*map(fold, parts), *map(without_unit, parts)} - {""}:
                loose[spelling].append(name)
        return loose | {_key(name): [name] for name in self.channels}

    def find(self, column: str) -> list[str]:
        """The channels that go by this name, in any letter case, or else by this number."""
        if column in self.channels:
            return [column]
        spellings = [_key(column), fold(column)]
        if self.options.time_column or self.options.header_row is not None:
            spellings.append(f"column {column}")  # Otherwise a number is more likely a home's.
        return next(filter(None, map(self._spellings.get, spellings)), [])

    def find_one(self, column: str) -> str:
        names = self.find(column)
        if len(names) > 1:
            raise InputError(f"{self.label}: {column!r} could mean {listed([*map(repr, names)])}.")
        if not names:
            hint = suggest(column, list(self.channels)[:1000])
            raise InputError(f"{self.label} has no column {column!r} with numbers.{hint[:400]}")
        return names[0]

    def usable(self, named: Sequence[str] = ()) -> dict[str, Unit]:
        """The channels that have a unit, their own or one from the options.

        A unit from the options goes to the ``named`` channels, or else to the likely ones.
        """
        stated = {name: self.stated_unit(name) for name in named or self.plain()}
        units = {name: unit for name, unit in stated.items() if unit}
        given = [parse_unit(text) for text in self.options.unit]
        for unit in sorted(given, key=lambda unit: unit.kind == "price"):
            open_ = [name for name in stated if name not in units]
            if named and len(given) == 1:
                takers = open_
            else:
                takers = self._takers(open_, unit, set(units.values()), len(given) > 1)
            units |= dict.fromkeys(takers, unit)
        return {n: units[n] for n in stated if n in units and units[n].quantity != "other"}

    def _takers(self, names: list[str], unit: Unit, stated: set[Unit], rivals: bool) -> list[str]:
        columns = {name: self.channels[name][0].column or name for name in names}
        priced = any(words.PRICE.search(fold(column)) for column in columns.values())
        if rivals and unit.kind != "price" and priced and not stated:
            # Beside a market's price, "demand" is the whole region's.
            return [name for name in names if words.role(name) and "demand" not in fold(name)]
        likely = set(likely_readings(list(columns.values()), unit.kind))
        takers = [name for name in names if columns[name] in likely]
        takers = [name for name in takers if not names_other_currency(columns[name], unit)]
        if any(other.quantity != "other" for other in stated):  # the file does name its units
            if unit.kind == "price":
                return [name for name in takers if names_price(name)]
            return [name for name in takers if words.role(name)]
        return takers

    def plain(self) -> list[str]:
        """The channels that are read without being named."""
        return [name for name, pieces in self.channels.items() if not pieces[0].aside]

    def stated_unit(self, name: str) -> Unit | None:
        unit = next(filter(None, (piece.unit for piece in self.channels[name])), None)
        if unit is None or unit.quantity != "other":
            return unit
        # "P" may be no unit at all, and "Price (EUR)" leaves open what it is for.
        return None if len(name) == 1 or (currency_in(unit.label) and names_price(name)) else unit

    def series(self, name: str, unit: Unit) -> Series:
        """The channel as a series; ``unit`` is for the pieces that state none."""
        stated = self.stated_unit(name)
        pieces = [(piece, (stated and piece.unit) or unit) for piece in self.channels[name]]
        among_counters = bool(self._rising - {name})
        with refusals_end_with(self.sheets[0].layout_help):
            return build_series(name, pieces, self.options, among_counters, self._guesses)

    def why_left_out(self, name: str) -> str:
        unit = self.stated_unit(name)
        reason = f"in {unit.label}, not energy or a price" if unit else NO_UNIT
        return self.channels[name][0].aside or reason

    def no_unit_error(self, names: Sequence[str], is_price: bool = False) -> InputError:
        if not names:
            why = listed([f"{name!r} is {self.why_left_out(name)}" for name in self.channels])
            fault = f"{self.label} has no column of electric energy, power or prices: {why}."
            return InputError(fault + self.sheets[0].layout_help)
        fault = f"{self.sheets[0].source}, row {self.channels[names[0]][0].stamps.rows[0]}: the "
        fault += f"file gives no unit for {listed(list(map(repr, names)))}."
        prices = "/kWh", "ct/kWh", "/MWh"
        if is_price or (any(map(names_price, names)) and not any(map(words.role, names))):
            fault += " A price's unit may begin with its currency, as EUR/MWh does."
            return OpenQuestionError(fault, "unit", *prices)
        name = next(iter(likely_readings(list(names), "energy")), names[0])
        also = prices if name.startswith("column ") else ()  # With no header it may be either.
        return OpenQuestionError(fault, "unit", "kWh", "kW", "Wh", "W", *also, about=name)


def _has_values(channel: Channel) -> bool:
    return bool(channel.error or np.isfinite(channel.values).any())


def _key(name: str) -> str:
    """A name in any letter case and spacing. "A+" and "A-" stay apart."""
    return fold(re.sub(r"-(?!\w)", " minus ", name.replace("+", " plus "))) or name


def _keeps_rising(channel: Channel) -> bool:
    """Whether a channel starts like a counter of energy, and unlike a column of row numbers."""
    if channel.error or (channel.unit and channel.unit.quantity != "energy"):
        return False
    change = np.diff(channel.values[:500])
    rises = change[change > 0]
    return len(rises) > 24 and bool(np.ptp(rises) > 1e-6) and not (change < 0).any()


def group_sheets(sheets: list[Sheet], options: ReadOptions) -> list[Recording]:
    """Joins files that follow one another in time, if they have the same columns or flows.

    Files that cover the same time are different meters.
    """

    def continues(sheet: Sheet, group: list[Sheet]) -> bool:
        alike = sheet.has_columns_of(group[0]) or sheet.has_flows_of(group[0])
        return alike and not any(sheet.channels[0].overlaps(s.channels[0]) for s in group)

    def likeness(sheet: Sheet, group: list[Sheet]) -> tuple[bool, float]:
        of_names = difflib.SequenceMatcher(None, group[-1].source, sheet.source).ratio()
        return sheet.names == group[0].names, of_names

    groups: list[list[Sheet]] = []
    for sheet in sheets:
        if open_groups := [group for group in groups if continues(sheet, group)]:
            max(open_groups, key=partial(likeness, sheet)).append(sheet)
        else:
            groups.append([sheet])
    return [Recording(group, options) for group in groups]

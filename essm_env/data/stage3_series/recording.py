"""Reading files: their channels, joined across files and built into series on demand."""

import difflib
import glob
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from essm_env.data.options import OpenQuestionError, ReadOptions
from essm_env.data.spelling import words
from essm_env.data.spelling.dates import DAY
from essm_env.data.spelling.units import (
    Unit,
    currency_in,
    names_other_currency,
    names_price,
    parse_unit,
)
from essm_env.data.spelling.words import fold
from essm_env.data.stage1_cells.containers import read_texts
from essm_env.data.stage1_cells.stacks import split_tables
from essm_env.data.stage1_cells.table import NoTableError, read_table
from essm_env.data.stage2_channels.channel import Channel, Sheet
from essm_env.data.stage2_channels.layouts import likely_readings, read_channels
from essm_env.data.stage2_channels.nem12 import nem12_separator, read_nem12
from essm_env.data.stage2_channels.stamp_columns import zone_among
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


def read_files(paths: Sequence[Path], options: ReadOptions) -> list[Sheet]:
    """Every table in the files. A file with unclear dates follows others with its columns."""
    found: dict[Path, list[Sheet] | OpenQuestionError] = {}
    for path in paths:
        try:
            found[path] = _read_file(path, options)
        except OpenQuestionError as error:
            found[path] = error
    clear = [sheet for sheets in found.values() if isinstance(sheets, list) for sheet in sheets]
    orders = {sheet.channels[0].stamps.date_order for sheet in clear} - {None}
    result = []
    for path, sheets in found.items():
        if isinstance(sheets, OpenQuestionError):
            if len(orders) != 1 or "date_order" not in sheets.trial:
                raise sheets
            again = _read_file(path, replace(options, date_order=next(iter(orders))))
            if not any(_names(again[0]) == _names(other) for other in clear):
                raise sheets
            result += again
        else:
            result += sheets
    return result


def _read_file(path: Path, options: ReadOptions) -> list[Sheet]:
    texts, sheets, skipped = read_texts(path, options), list[Sheet](), dict[str, InputError]()
    for name, text in texts.items():
        source = f"{path}, sheet {name!r}" if len(texts) > 1 else str(path)
        try:
            if isinstance(text, InputError):
                raise NoTableError(text)
            sheets.append(Sheet(source, str(path), name or None, _read_text(text, source, options)))
        except NoTableError as error:
            skipped[name] = error
    if not sheets:
        raise next(iter(skipped.values()), InputError(f"{path} has no sheets."))
    if skipped:
        sheets[0].channels[0].notes.append(f"No table was read from {_listed(list(skipped))}.")
        remarks = b"\n".join(
            t[:4096] for n, t in texts.items() if n in skipped and isinstance(t, bytes)
        )
        zone = zone_among(remarks.decode(errors="replace").splitlines())
        for channel in (channel for sheet in sheets for channel in sheet.channels):
            _give_zone(channel, zone)
    return sheets


def _read_text(data: bytes, label: str, options: ReadOptions) -> list[Channel]:
    if separator := nem12_separator(data):
        return read_nem12(data, label, separator)
    if (lines := (data := data.rstrip(b"\n\t ,;") + b"\n").count(b"\n")) > max(len(data) / 5, 1e5):
        raise InputError(f"{label} has {lines:,} rows, nearly all empty. Delete those.")
    stack = split_tables(data)
    tables = [
        read_channels(read_table(t.text, label, options, t.lines_above), options) for t in stack
    ]
    first, spans = tables[0][0], defaultdict(list)
    for channel, title in ((c, t.title) for t, own in zip(stack, tables, strict=True) for c in own):
        spans[channel.name].append((title, _span(channel)))
    for number, (table, own) in enumerate(zip(stack, tables, strict=True), 1):
        for channel in own if len(stack) > 1 else ():
            if any(a[0] != b[0] or _overlap(a[1], b[1]) for a, b in pairwise(spans[channel.name])):
                channel.name = f"{table.title or f'table {number}'} / {channel.name}"
            # What stands above the first table holds for all.
            _give_zone(channel, first.stamps.timezone if first.stamps.remarked else None)
            if not channel.unit and words.is_reading(channel.name) and "above" in str(first.notes):
                channel.unit, channel.notes = first.unit, first.notes[:1]
    return [channel for own in tables for channel in own]


def _give_zone(channel: Channel, zone: str | None) -> None:
    if zone and not channel.stamps.timezone:
        channel.stamps.timezone, channel.stamps.remarked = zone, True


def _names(sheet: Sheet) -> set[str]:
    return {fold(channel.name) for channel in sheet.channels}


@dataclass
class Recording:
    """One meter's data: a file, or several that continue one another."""

    sheets: list[Sheet]
    options: ReadOptions

    @property
    def label(self) -> str:
        more = len(self.sheets) - 1
        return self.sheets[0].source + (f" and {more} more" if more else "")

    def with_options(self, options: ReadOptions) -> "Recording":
        """The same parsed files under other options for units, clocks and counters."""
        other = Recording(self.sheets, options)
        other.channels, other._spellings = self.channels, self._spellings
        other._guesses = self._guesses
        return other

    @cached_property
    def channels(self) -> dict[str, list[Channel]]:
        """Each channel's pieces, under the name that its first piece has."""
        pieces = defaultdict(list)
        for sheet in self.sheets:
            for channel in sheet.channels:
                if isinstance(channel.values, InputError) or np.isfinite(channel.values).any():
                    pieces[_key(channel.name)].append(channel)
        return {group[0].name: group for group in pieces.values()}

    @cached_property
    def _guesses(self) -> Guesses:
        return Guesses(list(self.channels.values()))

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        """The names that a user's spelling may mean: in full, without the unit, or one label."""
        loose: dict[str, list[str]] = defaultdict(list)
        for name, pieces in self.channels.items():
            parts = [name, *pieces[0].labels, pieces[0].column]
            bare = [re.sub(r"\b[km]?wh?$", "", fold(re.sub(r"[(\[].*", "", p))) for p in parts]
            for spelling in {fold(part) for part in parts + bare} - {""}:
                loose[spelling].append(name)
        return loose | {_key(name): [name] for name in self.channels}

    def find(self, column: str) -> list[str]:
        """The channels that go by this name, in any letter case."""
        if column in self.channels:
            return [column]
        return self._spellings.get(_key(column)) or self._spellings.get(fold(column), [])

    def find_one(self, column: str) -> str:
        names = self.find(column)
        if len(names) > 1:
            raise InputError(f"{self.label}: {column!r} could mean {_listed(names)}.")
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
        # "P" may be no unit at all, and "Price (EUR)" leaves open what it is for.
        unsure = (
            unit
            and unit.quantity == "other"
            and (len(name) == 1 or (currency_in(unit.label) and names_price(name)))
        )
        return None if unsure else unit

    def series(self, name: str, unit: Unit) -> Series:
        """The channel as a series; ``unit`` is for the pieces that state none."""
        pieces = [
            (piece, (piece.unit or unit) if self.stated_unit(name) else unit)
            for piece in self.channels[name]
        ]
        neighbours = islice(self.channels.values(), _NEIGHBOURS)
        among_counters = any(
            _keeps_rising(group[0]) for group in neighbours if group[0].name != name
        )
        return build_series(name, pieces, self.options, among_counters, self._guesses)

    def no_unit_error(self, names: Sequence[str]) -> InputError:
        if not names:
            why = "".join(
                f" {n!r} is {p[0].aside}." for n, p in self.channels.items() if p[0].aside
            )
            why = why and f"{why[:300]} If that is wrong, name the column."
            return InputError(f"{self.label} has no column of energy, power or prices.{why}")
        name = next(iter(likely_readings(list(names), "energy")), names[0])
        fault = f"{self.sheets[0].source}, row {self.channels[name][0].stamps.rows[0]}: the file "
        fault += f"gives no unit for {_listed(names)}."
        if any(map(names_price, names)) and not any(map(words.role, names)):
            advice = f"Name it, as in {self.options.spell('unit', 'EUR/MWh', 'ct/kWh')}."
            return OpenQuestionError(f"{fault} {advice}", unit=(*self.options.unit, "/kWh"))
        meanings = []
        for label in ("kWh", "kW", "Wh", "W"):
            meanings.append(self.options.spell("unit", label))
            with suppress(InputError):
                series = self.series(name, parse_unit(label))
                daily = series.total * DAY / (series.end - series.start)
                meanings[-1] += f" ({daily:,.4g} kWh a day)"
        advice = f"Name the one that makes {name!r} right: {', '.join(meanings)}, or a price's."
        return OpenQuestionError(f"{fault} {advice}", unit=(*self.options.unit, "kWh"))


def _key(name: str) -> str:
    """A name in any letter case and spacing. "A+" and "A-" stay apart."""
    return fold(re.sub(r"-(?!\w)", " minus ", name.replace("+", " plus "))) or name


def _keeps_rising(channel: Channel) -> bool:
    """Whether a channel starts like a counter of energy, and unlike a column of row numbers."""
    if isinstance(channel.values, InputError) or (
        channel.unit and channel.unit.quantity != "energy"
    ):
        return False
    change = np.diff(channel.values[:500])
    rises = change[change > 0]
    return len(rises) > 24 and bool(np.ptp(rises) > 1e-6) and not (change < 0).any()


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:6])) + (", ..." if len(names) > 6 else "")


def group_sheets(sheets: list[Sheet], options: ReadOptions) -> list[Recording]:
    """Joins files that have the same columns and follow one another in time.

    Files that cover the same time are different meters.
    """
    groups: list[list[Sheet]] = []
    names = {id(sheet): _names(sheet) for sheet in sheets}
    spans = {id(sheet): _span(sheet.channels[0]) for sheet in sheets}
    for sheet in sheets:
        open_groups = [
            group
            for group in groups
            if names[id(group[0])] == names[id(sheet)]
            and not any(_overlap(spans[id(sheet)], spans[id(other)]) for other in group)
        ]
        if open_groups:
            max(open_groups, key=lambda group: _likeness(group[-1], sheet)).append(sheet)
        else:
            groups.append([sheet])
    return [Recording(group, options) for group in groups]


def _span(channel: Channel) -> tuple[int, int]:
    wall = channel.stamps.wall
    return int(wall.min()), int(wall.max())


def _overlap(a: tuple[int, int], b: tuple[int, int]) -> bool:
    return 2 * (min(a[1], b[1]) - max(a[0], b[0])) >= min(a[1] - a[0], b[1] - b[0])


def _likeness(a: Sheet, b: Sheet) -> float:
    return difflib.SequenceMatcher(None, a.source, b.source).ratio()

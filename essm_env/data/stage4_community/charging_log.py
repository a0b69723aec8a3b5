"""Reading a charger's log: a row for each session, with its two times and its energy.

Its cells, stamps and zones are read as a meter's are. Only what a row means differs.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from essm_env.data.notes import Doubt, Note, listed
from essm_env.data.options import OpenQuestionError
from essm_env.data.spelling.dates import DAY
from essm_env.data.spelling.numbers import Floats, Mask, is_missing, read_number, to_floats
from essm_env.data.spelling.units import parse_unit
from essm_env.data.spelling.words import UNIT_OF_TIME, fold
from essm_env.data.stage1_cells.containers import read_parts
from essm_env.data.stage1_cells.header import preamble_unit
from essm_env.data.stage1_cells.parsing import read_table
from essm_env.data.stage1_cells.stacks import Text, bad_rows, split_tables
from essm_env.data.stage1_cells.stated import with_times
from essm_env.data.stage1_cells.table import Column, NoTableError, Table
from essm_env.data.stage2_channels import stamps, stated_zones
from essm_env.data.stage2_channels.layouts import decimal_mark
from essm_env.data.stage2_channels.stamp_columns import is_time_of_day, stay_seconds
from essm_env.data.stage3_series.recording import expand
from essm_env.data.stage3_series.zones import parse_zone, passes
from essm_env.data.stage4_community.schema import SessionsSpec
from essm_env.errors import InputError

# Some logs write 1970-01-01 or 9999-12-31 for a time that they do not have.
_EARLIEST, _LATEST = 365 * DAY, 130 * 365 * DAY
_FEWEST_RISES = 4  # that make a column of energies look like a counter


class Session(NamedTuple):
    """One row. Times are seconds since 1970, and what the row leaves empty is NaN."""

    plug_in: float
    plug_out: float
    kwh: float
    driver: str  # its cell in the household column, if there is one
    charger: str  # likewise
    where: str  # the file and the row, for messages


class NoZoneError(InputError):
    """A log gives its zone, and the clock to show it on has none."""


def read_log(
    spec: SessionsSpec, folder: Path, zone: tzinfo | None, notes: list[Note]
) -> list[Session]:
    """The sessions in the files of `spec`. Stamps that give no zone are in `zone`."""

    def read(data: bytes, label: str, _: str) -> list[Session]:
        tables = (_table(text, label, spec) for text in split_tables(data, label, spec.reading))
        return [one for table in tables for one in _Log(table, spec, zone, notes).sessions()]

    sessions = []
    for path in (path for pattern in spec.file for path in expand(pattern, folder)):
        try:
            sheets, skipped = read_parts(path, spec.reading, read)
        except OpenQuestionError as question:
            answers = (spec.reading.spell(question.option, one) for one in question.choices)
            raise InputError(f"{question} Give {' or '.join(answers)}.") from None
        sessions += [session for own in sheets for session in own]
        if skipped:
            notes.append(
                (str(path), f"No sessions were read from {listed([*map(repr, skipped)])}.")
            )
    return sessions


def _table(text: Text, label: str, spec: SessionsSpec) -> Table:
    """Its header is the row that names `plug_in`, or else the one above the dates."""
    options = replace(spec.reading, time_format=None)
    try:
        table = read_table(text, label, replace(options, time_column=tuple(spec.plug_in)))
        table.column(spec.energy_columns[0])
    except NoTableError:
        return read_table(text, label, options)
    return table


class _Log:
    """One table. `faults` gathers what is wrong with its rows, so that all are named at once."""

    def __init__(
        self, table: Table, spec: SessionsSpec, zone: tzinfo | None, notes: list[Note]
    ) -> None:
        self.table, self.spec, self.zone, self.options = table, spec, zone, spec.reading
        self.notes, self.faults = notes, dict[int, str]()

    def sessions(self) -> list[Session]:
        table, spec = self.table, self.spec
        kept, plug_in, plug_out = self._times()
        *start, kwh = (self._kwh(table.column(name), kept) for name in spec.energy_columns)
        kwh = kwh - sum(start)
        drivers, chargers = self._names(spec.household_column), self._names(spec.charger_column)
        # "left." beside "Left" is no other charger, so each has its commonest spelling.
        usual = {fold(name) or name: name for name, _ in reversed(Counter(chargers).most_common())}
        chargers = [usual[fold(name) or name] for name in chargers]
        whole = np.isfinite(plug_in + plug_out + kwh)
        self._blame(
            whole & (plug_out < plug_in), lambda _: "the car is plugged out before it is in"
        )
        self._blame(
            whole & ~((kwh >= 0) & (kwh < 1e9)), lambda n: f"a car cannot charge {kwh[n]:g} kWh"
        )
        if spec.charger_column:
            self._blame(kept & np.equal(chargers, ""), lambda _: "no charger is named")
        wanted = {fold(driver) for driver in spec.drivers or drivers}
        of_others = {
            row for row, who in zip(table.rows, drivers, strict=True) if fold(who) not in wanted
        }
        if faults := {row: fault for row, fault in self.faults.items() if row not in of_others}:
            raise bad_rows(table.label, faults, table.rows[-1], self.options)
        frame = pd.DataFrame({"at": plug_in, "kwh": kwh, "charger": chargers})[whole]
        rises = frame.sort_values("at").groupby("charger")["kwh"].diff().dropna()
        if (
            (rises > 0).sum() >= _FEWEST_RISES
            and rises.min() >= 0
            and not (start or self.options.trust_values)
        ):
            advice = 'For two counters, give energy = { start = "...", end = "..." }.'
            self._note(Doubt(f"{spec.energy!r} only ever rises, as a counter does. {advice}"))
        places = (f"{table.label}, row {row}" for row in table.rows)
        rows = zip(plug_in, plug_out, kwh, drivers, chargers, places, strict=True)
        return [Session(*row) for row, has_time in zip(rows, kept, strict=True) if has_time]

    def _note(self, *notes: str) -> None:
        self.notes += [(self.table.label, note) for note in notes]

    def _blame(self, rows: Mask, fault: Callable[[int], str]) -> None:
        for at in np.flatnonzero(rows).tolist():
            self.faults.setdefault(int(self.table.rows[at]), fault(at))

    def _names(self, name: str | None) -> list[str]:
        column, rows = self.table.column(name) if name else None, range(len(self.table.rows))
        return [normalize("NFC", column.text(row)) if column else "" for row in rows]

    def _times(self) -> tuple[Mask, Floats, Floats]:
        """Which rows have a plug-in, and each row's two instants."""
        table, spec, options = self.table, self.spec, self.options
        ends = [spec.plug_in, spec.plug_out][: 2 if spec.plug_out else 1]
        if len(spec.plug_out) == 1 and is_time_of_day(table.column(spec.plug_out[0])):
            ends[1] = [spec.plug_in[0], *spec.plug_out]
        stated = [with_times(table, replace(options, time_column=tuple(own))) for own in ends]
        times = [
            stamps.read_times(replace(own, columns=[*own.stated_times]), options) for own in stated
        ]
        if not any(np.nansum(own.start.seconds) for own in times):
            raise InputError(
                f"{table.label}: {spec.plug_in[0]!r} has no times of day that can be read. Give a "
                'time_format, or name two columns, as in plug_in = ["Date", "Time"].'
            )
        both, again = (
            stamps.joined([own.start for own in times]),
            np.tile(range(len(table.rows)), len(ends)),
        )
        cells = times[0].shown[0].cells.take(again)  # One order must fit both columns.
        order, notes = stamps.choose_order(
            both, replace(table, rows=table.rows[again]), cells, options
        )
        wall = (both.days[order] * DAY + both.seconds).reshape(len(ends), -1)
        blank = [np.any([c.cells.having(is_missing) for c in own.shown], axis=0) for own in times]
        wall[-1, blank[-1]] = np.nan
        kept = np.isfinite(wall[0])
        self.faults |= stamps.broken_rows(stated[0], kept | blank[0], times[0].shown)
        self._blame(
            kept & np.isnan(wall[-1]) & ~blank[-1],
            lambda n: stamps.not_a_time(times[-1].shown[-1].text(n)),
        )
        self._note(*notes, *table.notes, *stamps.rows_left_out(table, kept))
        wall[(wall < _EARLIEST) | (wall > _LATEST)] = np.nan
        if np.isnan(wall[0]).all():
            raise InputError(
                f"{table.label}: the year of {cells[int(kept.argmax())]!r} is not from 1971 to "
                '2099. For a year such as 0024, give a time_format that has "00%y" for it.'
            )
        plug_in, _ = self._instants(wall[0], times, 0)
        if spec.duration:
            return kept, plug_in, plug_in + self._stays(table.column(spec.duration), kept)
        first, last = self._instants(wall[1], times, 1)
        plug_out = np.where(first < plug_in, last, first)  # The clocks may have gone back.
        if table.column(ends[0][0]) is table.column(ends[1][0]):  # One date serves both.
            plug_out = np.where(
                plug_out < plug_in, self._instants(wall[1] + DAY, times, 1)[0], plug_out
            )
        return kept, plug_in, plug_out

    def _instants(self, wall: Floats, times: list[stamps.Times], end: int) -> tuple[Floats, Floats]:
        """In UTC, on the first and on the last pass of an hour that comes twice.

        The zone is the stamp's own, its row's, the file's, the source's, or else the scenario's.
        """
        table, given, offset = self.table, self.options.timezone, times[end].start.offset
        if columns := stated_zones.zone_columns(table):
            column = next(
                (c for c in columns if c.number > times[end].shown[0].number), columns[-1]
            )
            if (
                not stated_zones.zone_among([f"tz {text}" for text in column.cells.texts])
                or column.cells.texts[1:]
            ):
                offset = np.where(np.isnan(offset), stated_zones.row_offsets(column, wall), offset)
        names = (" ".join(c.name for c in own.shown) for own in (times[end], *times))
        said = next(filter(None, (stated_zones.zone_of(table, name) for name in names)), None)
        name = (
            said.name
            if said and said != stated_zones.STANDARD_TIME and not (given and said.source == "hint")
            else given
        )
        if self.zone is None and (name or np.isfinite(offset).any()):
            raise NoZoneError(
                f"To line up {table.label} with the rest, name the community's zone at the top of "
                'the file, as in timezone = "Europe/Paris".'
            )
        if name not in (given, str(self.zone)) and np.isnan(offset[np.isfinite(wall)]).any():
            self._note(f"The file says that its stamps are in {name}, and they are read so.")
        local = passes(
            np.nan_to_num(wall).astype(np.int64), parse_zone(name) if name else self.zone
        )
        first, last = (
            np.where(np.isnan(offset + wall), own + 0 * wall, wall - offset) for own in local[:2]
        )
        return first, last

    def _stays(self, column: Column, kept: Mask) -> Floats:
        seconds = stay_seconds(column, *self.options.unit)
        if column.is_numeric() and np.isnan(seconds).all():
            advice = f"Give it, as in {self.options.spell('unit', 'min')}."
            raise InputError(f"{self.table.label}: {column.name!r} has no unit. {advice}")
        wrong = kept & np.isnan(seconds) & ~column.cells.having(is_missing)
        self._blame(wrong, lambda n: f"{column.text(n)[:40]!r} is no length of time")
        return seconds

    def _kwh(self, column: Column, kept: Mask) -> Floats:
        """The unit is the cell's, the header's or the user's."""
        table, where = self.table, f"{self.table.label}, column {column.name!r}"
        given = next(
            (parse_unit(u) for u in self.options.unit if not UNIT_OF_TIME.fullmatch(u)), None
        )
        stated, values = column.unit or preamble_unit(table.head), column.floats
        beside = [number and number.unit for number in column.cells.numbers] or [None]
        if values is None:
            good = kept & column.cells.having(lambda text: read_number(text) or is_missing(text))
            self._blame(kept & ~good, lambda n: f"{column.text(n)[:40]!r} is not a number")
            mark, values = decimal_mark([column], table.separator), np.full(len(kept), np.nan)
            values[good] = to_floats(
                column.cells.take(good),
                mark,
                table.label,
                column.name,
                table.rows[good],
                self.options,
            )
        stated = stated or next(filter(None, beside), None)
        if stated and given and stated != given:
            raise InputError(f"{where} is in {stated.label}, not {given.label}. Remove unit.")
        if not (usual := stated or given):
            raise InputError(
                f"{where} has no unit. Give it, as in {self.options.spell('unit', 'kWh')}."
            )
        units = [unit or usual for unit in beside]
        for unit in (unit for unit in units if unit.quantity != "energy"):
            raise InputError(f"{where} is in {unit.label}, and a session needs an energy.")
        factors = np.array([unit.factor for unit in units])
        return np.asarray(values * (factors[column.cells.codes] if factors[1:].size else factors))

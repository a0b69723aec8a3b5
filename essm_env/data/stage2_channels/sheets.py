"""From files to their sheets, each with the channels of all its tables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

from essm_env.data.notes import listed
from essm_env.data.options import OpenQuestionError, ReadOptions
from essm_env.data.spelling import words
from essm_env.data.stage1_cells.containers import read_parts
from essm_env.data.stage1_cells.parsing import layout_help, read_table
from essm_env.data.stage1_cells.stacks import split_tables
from essm_env.data.stage2_channels.channel import Channel, Sheet
from essm_env.data.stage2_channels.layouts import read_channels
from essm_env.data.stage2_channels.nem12 import nem12_separator, read_nem12
from essm_env.data.stage2_channels.session_logs import SessionLogError
from essm_env.data.stage2_channels.stated_zones import zone_among
from essm_env.errors import InputError


@contextmanager
def refusals_end_with(ending: str) -> Iterator[None]:
    """Of the open questions, only that of repeated stamps may come from a misread layout."""
    try:
        yield
    except OpenQuestionError as question:
        question.ending = ending if question.option == "duplicates" else question.ending
        raise
    except SessionLogError:
        raise
    except InputError as error:
        raise type(error)(f"{error}{ending}") from None


def read_files(paths: Sequence[Path], options: ReadOptions) -> list[Sheet]:
    """Every sheet of the files. A file with unclear dates follows others with its columns."""
    found: dict[Path, list[Sheet]] = {}
    unclear: dict[Path, OpenQuestionError] = {}
    for path in paths:
        try:
            found[path] = _read_file(path, options)
        except OpenQuestionError as question:
            unclear[path] = question
        except SessionLogError as log:
            log.keys["file"] = str(path)
            raise
    clear = [sheet for sheets in found.values() for sheet in sheets]
    orders = {sheet.channels[0].stamps.date_order for sheet in clear} - {None}
    for path, error in unclear.items():
        if len(orders) == 1 and error.option == "date_order":
            found[path] = _read_file(path, replace(options, date_order=next(iter(orders))))
        if path not in found or found[path][0].names not in (sheet.names for sheet in clear):
            raise error
    return [sheet for path in paths for sheet in found[path]]


def _read_file(path: Path, options: ReadOptions) -> list[Sheet]:
    sheets, skipped = read_parts(path, options, partial(_read_sheet, str(path), options))
    if skipped:
        remarks = b"\n".join(text[:4096] for text in skipped.values() if isinstance(text, bytes))
        zone = zone_among(remarks.decode(errors="replace").splitlines())
        for channel in (channel for sheet in sheets for channel in sheet.channels):
            channel.notes.append(f"No table was read from {listed(list(map(repr, skipped)))}.")
            channel.stamps.zone = channel.stamps.zone or zone
    return sheets


def _read_sheet(file: str, options: ReadOptions, data: bytes, label: str, name: str) -> Sheet:
    if separator := nem12_separator(data):
        return Sheet(label, file, name, read_nem12(data, label, separator))
    texts, tables = split_tables(data, label, options), []
    for text in texts:
        with refusals_end_with(ending := layout_help(text, options)):
            tables.append(read_channels(read_table(text, label, options), options))
    if len(tables) > 1:
        _relate_tables([text.title for text in texts], tables)
    return Sheet(label, file, name, [channel for own in tables for channel in own], ending)


def _relate_tables(titles: list[str], tables: list[list[Channel]]) -> None:
    """A name that several tables have gets its title. What stands above the first holds for all."""
    first, namesakes = tables[0][0], defaultdict(list)
    for title, channels in zip(titles, tables, strict=True):
        for channel in channels:
            namesakes[channel.name].append((title, channel))
    for number, (title, channels) in enumerate(zip(titles, tables, strict=True), 1):
        for channel in channels:
            pairs = pairwise(namesakes[channel.name])
            if any(one != other or a.overlaps(b) for (one, a), (other, b) in pairs):
                channel.name = f"{title or f'table {number}'} / {channel.name}"
            if first.stamps.zone and first.stamps.zone.source != "format":
                channel.stamps.zone = channel.stamps.zone or first.stamps.zone
            if not channel.unit and words.is_reading(channel.name) and first.unit_from_title:
                channel.unit, channel.unit_from_title = first.unit, True

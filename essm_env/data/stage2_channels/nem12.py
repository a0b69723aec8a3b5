"""NEM12, the Australian market's interval format: a 200 record a channel, a 300 record a day."""

import io
import re
from collections import defaultdict

import numpy as np

from essm_env.data.spelling.dates import DAY, read_date
from essm_env.data.spelling.numbers import Floats, read_number
from essm_env.data.spelling.units import Unit, find_unit
from essm_env.data.stage1_cells.header import Row
from essm_env.data.stage1_cells.parsing import iter_rows
from essm_env.data.stage2_channels.channel import Channel
from essm_env.data.stage2_channels.stamps import Stamps
from essm_env.data.stage2_channels.stated_zones import StatedZone
from essm_env.errors import InputError

MARKET_TIME = StatedZone("UTC+10", "format")

_OPENING_RECORD = re.compile(rb'^"?100"? *([,;\t]) *"?NEM12', re.MULTILINE | re.IGNORECASE)
_CHANNEL_RECORD = re.compile(rb'^"?200"? *([,;\t]).*\n(?:[\s,;]*\n)?"?300"? *\1', re.MULTILINE)
_Day = tuple[int, int, Floats]  # its row, its start in seconds, and its values


def nem12_separator(data: bytes) -> str | None:
    """The separator if the text is NEM12, with or without its opening 100 record."""
    match = _OPENING_RECORD.search(data[:4096]) or _CHANNEL_RECORD.search(data[:4096])
    return match[1].decode() if match else None


def read_nem12(data: bytes, label: str, separator: str) -> list[Channel]:
    """A channel for each meter and suffix: E1 is import, B1 is export."""
    found: dict[tuple[str, str, Unit], list[_Day]] = defaultdict(list)
    days, count = list[_Day](), 0
    for number, row in enumerate(iter_rows(io.BytesIO(data), separator), 1):
        where = f"{label}, row {number}"
        record = row[0] if row else ""
        if record == "200":
            unit, count = _read_channel_record(row, where)
            days = found[row[1], row[4], unit]
        elif record == "300":
            day = read_date(row[1], "dmy") if len(row) > 1 else None
            if day is None or not count:
                raise InputError(f"{where}: a 300 record needs a 200 above it and a YYYYMMDD date.")
            days.append((number, day * DAY, _read_day(row[2:], count, where)))
        elif record == "400" and days and len(row) > 3 and row[3].startswith("N"):
            if row[1].isdecimal() and row[2].isdecimal():
                days[-1][2][int(row[1]) - 1 : int(row[2])] = np.nan
        elif record not in ("100", "400", "500", "900") and sum(map(bool, row)) > 20:
            raise InputError(f"{where}: {record[:20]!r} is not a kind of NEM12 record.")
    if not any(found.values()):
        raise InputError(f"{label} is NEM12 but has no 300 records of interval data.")
    return [_channel(label, *key, days) for key, days in found.items() if days]


def _read_channel_record(row: Row, where: str) -> tuple[Unit, int]:
    minutes = int(row[8]) if len(row) > 8 and row[8].isdecimal() else 0
    if not minutes or 1440 % minutes:
        raise InputError(f"{where}: a 200 record needs the interval's minutes in its ninth field.")
    return find_unit(row[7]) or Unit("other", 1.0, row[7]), 1440 // minutes


def _read_day(cells: Row, count: int, where: str) -> Floats:
    numbers = [read_number(cell) for cell in cells[:count]]
    quality = cells[count] if len(cells) > count else ""
    unread = any(cell and not number for cell, number in zip(cells, numbers, strict=False))
    if len(numbers) < count or unread or read_number(quality):
        raise InputError(f"{where}: expected {count} numbers, as the 200 record above says.")
    if quality.startswith("N"):  # null data is sent as zeros
        return np.full(count, np.nan)
    pairs = np.array([number[:2] if number else (np.nan, np.nan) for number in numbers])
    # The format has no thousands marks, so the smaller reading of "1,234" is the right one.
    return np.asarray(np.fmin(pairs[:, 0], pairs[:, 1]))


def _channel(label: str, meter: str, suffix: str, unit: Unit, days: list[_Day]) -> Channel:
    rows, starts, values = zip(*days, strict=True)
    counts = np.array(list(map(len, values)))
    length = np.repeat(DAY // counts, counts)
    wall = np.repeat(starts, counts) + np.concatenate(list(map(np.arange, counts))) * length
    stamps = Stamps(wall, np.repeat(rows, counts), length=length, side="start", zone=MARKET_TIME)
    name, labels = f"{meter} / {suffix}", (meter, suffix)
    return Channel(label, name, labels, "", unit, stamps, np.concatenate(values), nem12=True)

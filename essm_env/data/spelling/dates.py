"""Reading one date or one time of day, in the spellings of many countries."""

import re
from datetime import date
from functools import lru_cache
from itertools import repeat
from typing import NamedTuple

import numpy as np

from essm_env.data.options import DateOrder
from essm_env.data.spelling.words import fold

DAY = 86_400
HOUR = 3_600
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
EPOCH = date(1970, 1, 1)

MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|maer", "apr|avr|abr", "may|mai|mei|mag",
    "jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|dic",
)  # fmt: skip
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7,
    "mdt": -6, "pst": -8, "pdt": -7, "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11,
    "nzst": 12, "nzdt": 13,
}  # fmt: skip
_DATE_SHAPE = re.compile(
    r"(?:[^\W\d]+\.?,? +)?(?!\d\d?\.\d\d?\.\d$)"  # 1.8.0 is a meter's register.
    r"(?:\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,5}\.?|(?:19|20)\d\d[01]\d[0-3]\d|\d{4}年\d+月\d+日"
    r"|\d{1,2}(?:st|nd|rd|th)?[-/. ]*(?:de )?[^\W\d]{3,10}[-/., ]*(?:de )?\d{2,4}"
    r"|[^\W\d]{3,10}\.? \d{1,2}(?:st|nd|rd|th)?,? \d{4})"
)
_TIME = re.compile(
    r"(\d{1,2})[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.? ?m\.?|uhr|h)?\s*"
    r"\(?([a-z]{1,4})?\s*(?:([+-])(\d{1,2}):?(\d\d)?)?\)?(?:\[\S+\])?"
)
_PACKED = re.compile(r"((?:19|20)\d{6})[T _]?(\d\d)(\d\d)(\d\d)?(Z?)")
_DATE_AND_HOUR = re.compile(r"(.{8,}?)[ T]+(\d{1,2})(?:[.h](\d\d)(?:\.(\d\d))?)? ?([AaPp][Mm])?")
_RANGE = re.compile(r"\s+(?:-|to|bis|tot|à|a)\s+|\s*\u2013\s*|(?<=[Z\d])/(?=\d{4}-)")
_HOUR_RANGE = re.compile(r"(\d\d?)\s*-\s*(\d\d?)")
_BARE_RANGE = re.compile(r"((?:[^T]* )?(\d{1,2}):\d\d)-((\d{1,2}):\d\d)")


class TimeOfDay(NamedTuple):
    """Seconds since midnight, and the seconds ahead of UTC if the text says."""

    seconds: int
    offset: int | None


def split_stamp(text: str) -> tuple[str, str]:
    """A stamp's date and its time of day; either may be empty."""
    colon = text.find(":")
    if colon > 2:
        return text[: colon - 2], text[colon - 2 :]
    if colon > 0:
        first, _, rest = text.partition(" ")
        return (rest, first) if looks_like_date(rest) else ("", text)
    if match := _PACKED.fullmatch(text):
        return match[1], f"{match[2]}:{match[3]}:{match[4] or '00'}{match[5]}"
    if (match := _DATE_AND_HOUR.fullmatch(text)) and looks_like_date(match[1]):
        return match[1], f"{match[2]}:{match[3] or '00'}:{match[4] or '00'} {match[5] or ''}"
    return text, ""


def split_stamps(texts: list[str]) -> tuple[list[str], list[str]]:
    """The dates and the times of many stamps, at once where all have the same width."""
    colon = texts[0].find(":")
    if colon > 2 and set(map(str.find, texts, repeat(":"))) == {colon}:
        cut = colon - 2
        return [text[:cut] for text in texts], [text[cut:] for text in texts]
    dates, times = zip(*map(split_stamp, texts), strict=True)
    return list(dates), list(times)


def split_range(text: str) -> tuple[str, str]:
    """The two ends of a from-to range; the second is empty if the text is no range."""
    if match := _BARE_RANGE.fullmatch(text):
        # 13:00-05:00 has an offset from UTC, where 13:00-13:15 and 23:00-00:00 are ranges.
        return (match[1], match[3]) if (int(match[4]) - int(match[2])) % 24 < 3 else (text, "")
    if (match := _HOUR_RANGE.fullmatch(text)) and (int(match[2]) - int(match[1])) % 24 == 1:
        return f"{match[1]}:00", f"{match[2]}:00"
    parts = _RANGE.split(text)
    if len(parts) == 2 and (":" in parts[0] or looks_like_date(parts[1])):
        return parts[0], parts[1]
    return text, ""


def looks_like_date(text: str) -> bool:
    """Whether the text has the shape of a date, be it a possible one or not."""
    return _DATE_SHAPE.fullmatch(text.strip("T_,-' ")) is not None


@lru_cache(maxsize=2**14)
def looks_like_stamp(text: str) -> bool:
    """Whether a cell has the shape of a date, with or without a time or a second date."""
    return 5 < len(text) < 100 and looks_like_date(split_stamp(split_range(text.strip())[0])[0])


@lru_cache(maxsize=2**14)
def read_date(text: str, order: DateOrder) -> int | None:
    """Days since 1970. A year of four digits or a month's name overrules ``order``."""
    if not looks_like_date(text):
        return None
    fields = re.findall(r"\d+", text)
    if len(fields) == 1:
        year, month, day = fields[0][:4], fields[0][4:6], fields[0][6:]
    elif len(fields) == 2:
        names = re.findall("[a-z]{3,}", fold(text))
        numbers = [n for name in names for n, m in enumerate(MONTHS, 1) if re.match(m, name)]
        if not numbers:
            return None
        (day, year), month = fields, str(numbers[-1])
    elif len(fields[0]) > 2 or (order == "ymd" and len(fields[2]) < 3):
        year, month, day = fields
    elif order == "mdy":
        month, day, year = fields
    else:
        day, month, year = fields
    try:
        return (date(int(year) + 2000 * (len(year) == 2), int(month), int(day)) - EPOCH).days
    except ValueError:
        return None


@lru_cache(maxsize=2**14)
def read_time(text: str) -> TimeOfDay | None:
    """A time such as ``24:00``, ``1:30 PM`` or ``02:00:00+01:00``."""
    match = _TIME.fullmatch(text.lstrip("T ").rstrip().lower())
    if match is None:
        return None
    hour, minute, second = (int(field or 0) for field in match.groups()[:3])
    half, zone, sign, offset_hours, offset_minutes = match.groups()[3:]
    if half:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half == "p")
    seconds = hour * HOUR + minute * 60 + second
    if minute > 59 or second > 59 or seconds > DAY or (zone and zone not in _ZONE_HOURS):
        return None
    if sign:
        offset = int(offset_hours) * HOUR + int(offset_minutes or 0) * 60
        return TimeOfDay(seconds, -offset if sign == "-" else offset) if offset < DAY else None
    return TimeOfDay(seconds, int(_ZONE_HOURS[zone] * HOUR) if zone else None)


def count_to_seconds(text: str) -> float | None:
    """A spreadsheet's serial date or a Unix time, from about 1990 to 2060, as seconds."""
    if not re.fullmatch(r"\d{5}(?:[.,]\d+)?|\d{9,10}(?:\.\d+)?|\d{12,13}", text):
        return None
    count = float(text.replace(",", "."))
    seconds = (count - 25_569) * DAY if count < 1e5 else count / 1000 if count > 1e11 else count
    return seconds if 20 * 365 * DAY < seconds < 90 * 365 * DAY else None


def is_count(text: str) -> bool:
    return count_to_seconds(text) is not None and not looks_like_stamp(text)


def run_like_a_clock(texts: list[str]) -> bool:
    """Whether numbers are times, though no header says so. Their steps tell them from a count."""
    steps = np.diff(np.array([count_to_seconds(text) for text in texts], np.float64))
    steps = np.abs(steps[np.isfinite(steps) & (steps != 0)])
    if len(steps) < 2 or np.median(steps) > DAY:
        return False
    is_unix = texts[-1][:9].isdigit() and len(texts[-1]) > 8
    return is_unix or bool(np.mean(np.abs(steps - np.median(steps)) < 5) > 0.8)


def counts_as_text(texts: list[str]) -> list[str]:
    """Serial dates and Unix times as stamps. The latter are in UTC."""
    seconds = np.array([count_to_seconds(text) for text in texts], np.float64)
    minutes = np.round(seconds / 60) * 60
    # Serial dates are saved with few decimals, so 00:30 comes back as 00:29:58.
    seconds = minutes if np.nanmax(np.abs(seconds - minutes)) < 5 else seconds.round()
    spelt = np.nan_to_num(seconds).astype("M8[s]").astype(str).tolist()
    return [
        stamp + "Z" * (len(text) > 8 and text[:9].isdigit()) if second > 0 else text
        for text, stamp, second in zip(texts, spelt, seconds.tolist(), strict=True)
    ]

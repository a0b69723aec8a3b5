"""Reading a CityLearn data set, with the column names of any release."""

import contextlib
import csv
import json
import math
import re
import zipfile
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from essm_env.errors import InputError
from essm_env.model.records import Floats
from essm_env.scenarios.scenario import Scenario

Folder = Path | zipfile.Path

# How each column's name may begin, once reduced to lower-case letters.
_COLUMNS = {
    "load": ("nonshiftableload", "equipmentelectricpower"),
    "solar": ("solargeneration",),
    "price": ("electricitypricing",),
    "carbon": ("carbonintensity", "kgco"),
    "month": ("month",),
    "hour": ("hour",),
    "day type": ("daytype",),
}


class CityLearnData(NamedTuple):
    names: list[str]
    load_kwh: Floats
    solar_kwh: Floats
    price: Floats | None
    carbon: Floats | None
    start: datetime
    slot_minutes: int


def _text(path: Folder) -> str:
    try:
        data = path.read_bytes()
    except (OSError, KeyError) as error:
        raise InputError(f"Cannot read {path}, which a CityLearn data set needs.") from error
    # Only ASCII names and numbers are used, so any 8-bit code page reads the same.
    utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    return data.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")


def _number(cell: Any, what: str) -> float:
    with contextlib.suppress(ValueError, TypeError):
        if math.isfinite(number := float(cell)):
            return number
    raise InputError(f"{what} is not a number, but {cell!r}.")


def _columns(path: Folder, *wanted: str) -> list[Floats]:
    lines = _text(path).splitlines()
    separator = max(",;\t", key=(lines or [""])[0].count)
    numbered = enumerate(csv.reader(lines, delimiter=separator), start=1)
    rows = [(line, row) for line, row in numbered if "".join(row).strip()]
    if len(rows) < 2:
        raise InputError(f"{path} has no data.")
    names = [re.sub("[^a-z]", "", name.lower()) for name in rows[0][1]]
    columns: list[Floats] = []
    for what in wanted:
        found = [at for at, name in enumerate(names) if name.startswith(_COLUMNS[what])]
        if not found:
            raise InputError(f"{path} has no {what} column in its first row.")
        at = min(found, key=lambda at: len(names[at]))  # The longer names are its forecasts.
        cells = ((line, "".join(row[at : at + 1])) for line, row in rows[1:])
        mark = "." if separator == "," else ","
        columns.append(
            np.array(
                [_number(c.replace(mark, "."), f"{path}, line {n}: the {what}") for n, c in cells]
            )
        )
    return columns


def _start(month: Floats, hour: Floats, day_type: Floats, slot_minutes: int) -> datetime:
    """The latest date up to 2016 that fits: the files give months and weekdays, but no year."""
    step = timedelta(minutes=slot_minutes)
    # A file may open with an hour or so of the day before, and day type 8 is a holiday.
    anchor = next(iter(np.flatnonzero(np.diff(month)) + 1), 0)
    dated = anchor + next(iter(np.flatnonzero(day_type[anchor:] < 8)), 0)
    for year in range(2016, 1988, -1):
        moment = datetime(year, int(month[anchor]), 1) + timedelta(hours=(hour[anchor] - 1) % 24)
        if (moment + int(dated - anchor) * step).isoweekday() == day_type[dated]:
            break
    return moment - int(anchor) * step


def _read(folder: Folder, schema: dict[str, Any]) -> CityLearnData:
    buildings = {name: b for name, b in schema["buildings"].items() if b.get("include", True)}
    slot_minutes = round(float(schema.get("seconds_per_time_step", 3600)) / 60)
    first = next(iter(buildings.values()))
    calendar = _columns(folder / first["energy_simulation"], "month", "hour", "day type")
    slots = len(calendar[0])

    def read(file: str, *wanted: str) -> list[Floats]:
        columns = _columns(folder / file, *wanted)
        if len(columns[0]) != slots:
            raise InputError(f"{folder / file} has {len(columns[0])} rows, the others {slots}.")
        return columns

    loads, solars = [], []
    for name, building in buildings.items():
        load, watts_per_kw = read(building["energy_simulation"], "load", "solar")
        panels = building.get("pv") or {"attributes": {"nominal_power": 0}}
        size = (panels.get("attributes") or {}).get("nominal_power")
        panels_kw = _number(size, f"{folder / 'schema.json'}: the pv nominal_power of {name}")
        loads.append(load)
        solars.append(watts_per_kw * panels_kw / 1000 * slot_minutes / 60)
    return CityLearnData(
        list(buildings),
        np.stack(loads, axis=1),
        np.stack(solars, axis=1),
        read(first["pricing"], "price")[0] if first.get("pricing") else None,
        read(first["carbon_intensity"], "carbon")[0] if first.get("carbon_intensity") else None,
        _start(calendar[0], calendar[1], calendar[2], slot_minutes),
        slot_minutes,
    )


def read_citylearn(folder: Folder) -> CityLearnData:
    """The buildings' non-shiftable load and solar. Heating, cooling and storage are left out."""
    path = folder / "schema.json"
    text = _text(path)
    try:
        return _read(folder, json.loads(text))
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a CityLearn schema.") from None
    except (ValueError, KeyError, TypeError, AttributeError, StopIteration, csv.Error) as error:
        raise InputError(f"{path} does not describe a CityLearn data set: {error!r}.") from error


def citylearn_scenario(folder: Path) -> Scenario:
    data = read_citylearn(folder)
    if data.price is None:
        raise InputError(
            f"{folder} has no prices. Name it in a scenario file, and give the tariff there."
        )
    # Episodes and weeks begin at midnight, so a part of a day at the start is in no split.
    skip = -(data.start.hour * 60 + data.start.minute) % 1440 // data.slot_minutes
    return Scenario.from_arrays(
        data.load_kwh[skip:],
        data.solar_kwh[skip:],
        data.price[skip:],
        name=folder.resolve().name,
        slot_minutes=data.slot_minutes,
        start=data.start + timedelta(minutes=skip * data.slot_minutes),
        carbon=None if data.carbon is None else data.carbon[skip:],
        household_names=data.names,
    )

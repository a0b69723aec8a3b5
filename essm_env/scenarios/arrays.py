"""Checks that turn users' arrays into the tables of a measured scenario."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from essm_env.errors import InputError, check_choice, check_count, check_number
from essm_env.model.connection import Connection
from essm_env.model.records import GRID, Floats, Records
from essm_env.scenarios.dates import Dates
from essm_env.scenarios.draws import paper_preferences
from essm_env.scenarios.measured import MAX_VALUES

# Far above any real energy or price, and far enough below the float32 limit to be observed.
_LARGEST = 1e15


def slot_length(minutes: object) -> int:
    length = check_count("slot_minutes", minutes, 5, 60)
    if 60 % length:
        raise InputError(
            f"slot_minutes must divide an hour (5, 6, 10, 12, 15, 20, 30 or 60), not {length}."
        )
    return length


def _numbers(
    what: str, values: ArrayLike, low: float = -_LARGEST, high: float = _LARGEST
) -> Floats:
    if isinstance(values, np.ndarray) and values.size > MAX_VALUES:
        raise InputError(f"{what} has {values.size:,} values; the limit is {MAX_VALUES:,}.")
    try:
        array = np.array(values, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers, in rows of equal length: {error}") from error
    wrong = ~((array >= low) & (array <= high))
    if wrong.any():
        where = [int(index) for index in np.unravel_index(wrong.argmax(), array.shape)]
        value = array[tuple(where)]
        if np.isnan(value) or (np.isinf(value) and high < np.inf):
            fault = "not finite (NaN or infinity)"
        elif value < 0 <= low:
            fault = "negative"
        else:
            fault = f"outside {low:g} to {high:g}"
        raise InputError(f"{what}{where or ''} is {value:g}, which is {fault}.")
    return array


def kept(what: str, values: ArrayLike, low: float, high: float) -> Floats:
    """A copy that nothing can change."""
    if values is None or isinstance(values, str | bool):
        raise InputError(f"{what} must be a number or numbers, not {values!r:.60}.")
    array = _numbers(what, values, low, high)
    array.flags.writeable = False
    return array


def constant(what: str, values: ArrayLike, low: float = 0.0, high: float = 1e9) -> Floats:
    """The same for one number, or for a list with one for each household or charger."""
    array = kept(what, values, low, high)
    if array.ndim > 1 or not array.size:
        raise InputError(f"{what} must be one number or a list of them, not {array.shape} values.")
    return array


def check_one_for_each(what: str, values: Any, count: int, things: str) -> None:
    if np.ndim(values) and len(values) != count:
        raise InputError(
            f"{what} has {len(values):,} values. Give one number, or one for each of {count:,} "
            f"{things}."
        )


def energies(load_kwh: ArrayLike, solar_kwh: ArrayLike) -> tuple[Floats, Floats]:
    load, solar = _numbers("load_kwh", load_kwh, 0), _numbers("solar_kwh", solar_kwh, 0)
    if load.ndim not in (1, 2) or load.size == 0:
        raise InputError(f"load_kwh must have the shape (slots, households), not {load.shape}.")
    if solar.shape != load.shape:
        raise InputError(
            f"load_kwh has the shape {load.shape} and solar_kwh {solar.shape}; "
            "their lengths must be equal."
        )
    return load.reshape(len(load), -1), solar.reshape(len(load), -1)


def series(
    what: str, values: ArrayLike, slots: int, low: float = -_LARGEST, high: float = _LARGEST
) -> Floats:
    found = _numbers(what, values, low, high)
    if found.shape not in ((), (slots,)):
        raise InputError(
            f"{what} has the shape {found.shape}; give one number, or load_kwh's length, {slots}."
        )
    return found


def grid(
    dates: Dates,
    slot_minutes: int,
    price: ArrayLike,
    export_price: ArrayLike,
    carbon: ArrayLike | None,
    connection: Connection | None,
) -> Records:
    slots = len(dates.minutes)
    table = np.zeros(slots, GRID)
    table["price"] = series("price", price, slots)
    export = series("export_price", export_price, slots)
    table["export_price"] = np.maximum(export, 0.0)
    table["carbon"] = np.nan if carbon is None else series("carbon", carbon, slots, 0)
    table["clock"] = (dates.weekdays() * 1440 + dates.minutes % 1440) // slot_minutes
    table["import_limit"] = table["export_limit"] = np.inf
    if connection is not None:
        _connect(table, connection, slot_minutes / 60)
    # Nobody takes energy in an outage, or at a negative price.
    table["export_limit"][(table["import_limit"] == 0) | (export < 0)] = 0
    table["planned_limit"] = table["import_limit"]
    return table


def _connect(table: Records, connection: Connection, slot_hours: float) -> None:
    if not isinstance(connection, Connection):
        raise InputError(f"connection must be an essm_env.Connection, not {connection!r:.60}.")
    for limit in ("import_limit", "export_limit"):
        if (kw := getattr(connection, f"{limit}_kw")) is not None:
            if getattr(kw, "dtype", type(kw)) in (bool, np.dtype(bool)):
                raise InputError(f"{limit}_kw is in kW, not True or False. An outage is 0.")
            table[limit] = slot_hours * series(f"{limit}_kw", kw, len(table), 0, np.inf)
    if connection.published not in (True, False):
        raise InputError(
            f"A connection's published is True or False, not {connection.published!r}."
        )
    lost = connection.lost_load_price
    if lost is None and connection.import_limit_kw is not None:
        raise InputError(
            "An import limit needs a lost_load_price, for the load that goes unserved."
        )
    if lost is not None:
        check_lost_load_price(lost, table["price"].max())


def check_lost_load_price(lost: float, dearest: float) -> None:
    if check_number("lost_load_price", lost, 0, _LARGEST) < dearest:
        raise InputError(
            f"lost_load_price is {lost:g}, which is below the highest price, {dearest:g}. Going "
            "without would then be cheaper than buying."
        )


def default_splits(dates: Dates, slot_minutes: int, by_months: bool) -> NDArray[np.str_]:
    """Every fourth week is for testing. A demand charge needs whole months, if there are two."""
    slots, a_day = len(dates.minutes), 1440 // slot_minutes
    period = np.arange(slots) // (a_day * (7 if slots >= 28 * a_day else 1))
    if by_months and slots >= 56 * a_day:
        period = (dates.floored("M") - dates.floored("M")[0]).astype(np.int64)
        if np.count_nonzero(period == period[-1]) < 14 * a_day:  # A stub is no test by itself.
            period = period.clip(max=period[-1] - 1)
        if period[-1] < 3:
            return np.where(period == period[-1], "test", "train")
    held_out = np.select([period % 4 == 3, period % 8 == 1], ["test", "validation"], "train")
    return held_out if slots >= 4 * a_day else np.full(slots, "train")


def split_rows(splits: Any, slots: int) -> dict[str, NDArray[np.int64]]:
    """The rows of each split, in order."""
    labels = np.asarray(splits, str)
    if labels.shape != (slots,):
        raise InputError(f"splits needs a label for each of {slots} slots, not {labels.shape}.")
    known = ("train", "validation", "test")
    for label in sorted(set(np.unique(labels).tolist()) - {""}):
        check_choice("split", label, known)
    rows = {split: np.flatnonzero(labels == split) for split in known}
    if not len(rows["train"]):
        raise InputError("No slot is for training; the scenario's constants come from that split.")
    return rows | {"all": np.flatnonzero(labels != "")}


def names(given: Sequence[str] | None, households: int) -> list[str] | None:
    if given is None:
        return None
    if len(given) != households:
        raise InputError(f"household_names has {len(given)} names for {households} households.")
    return [str(name) for name in given]


def preferences(
    households: int, price: float, least: ArrayLike, alpha: ArrayLike | None, beta: ArrayLike
) -> Records:
    table = paper_preferences(households, price)
    for what, values, low, high in (
        ("least_share", least, 0.0, 1.0),
        ("alpha", alpha, 1e-12, _LARGEST),
        ("beta", beta, 0.0, 1.0),
    ):
        if values is None:
            continue
        ranges = _numbers(what, values, low, high)
        if ranges.shape not in ((), (2,), (households, 2)):
            raise InputError(
                f"{what} takes a number, a (low, high) pair or a pair for each of {households} "
                f"households, not the shape {ranges.shape}."
            )
        lows, highs = np.broadcast_to(ranges, (households, 2)).T
        if (lows > highs).any():
            raise InputError(f"{what} has a range whose low end is above its high end.")
        prefix = what.removesuffix("_share")
        table[f"{prefix}_low"], table[f"{prefix}_high"] = lows, highs
    return table

"""The households' electric cars: the sessions that a user gives, or a share that is generated."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from essm_env.errors import InputError, check_number
from essm_env.model.device import DEVICE
from essm_env.model.jit import Number
from essm_env.model.records import Floats, Ints, Records
from essm_env.scenarios import arrays
from essm_env.scenarios.ranges import Context

HOUSEHOLD, ARRIVES, LEAVES, KWH, CHARGER = range(5)
_COLUMNS = ("household", "arrives", "leaves", "kwh", "charger")
_LARGEST = 1e12
_CONSTANTS = {  # of a charger, with the range of each
    "charger_kw": (0, 1e6),
    "feed_kw": (0, 1e6),
    "spare_kwh": (0, 1e6),
    "feed_efficiency": (1e-3, 1),
    "wear_per_kwh": (0, 1e15),
}
_UNBOUNDED_KWH = 1e9  # the level of a car that cannot feed, so that its level never matters


@dataclass(frozen=True, eq=False)
class Cars:
    """Cars that must be charged by the time they leave.

    Each household has one charger, unless the sessions name theirs. All arguments but `sessions`
    and `share` are one number, or one for each charger.

    Attributes:
        sessions: Rows of (household, arrives, leaves, kwh). Households count from 0, and the times
            are slots of the scenario's data. The car is plugged in from the slot `arrives` up to,
            but not including, `leaves`. If not given, sessions are generated from each episode's
            seed. In a garage, a fifth column has each session's charger, counted from 0. The
            household is then the one that pays, and it may have several cars at once.
        charger_kw: The power of the chargers. A household whose charger has 0 has no car.
        share: With generated sessions, the fraction of the households that have a car.
        feed_kw: The most that a car gives back, which counts as its household's solar does.
        spare_kwh: How far a car that feeds back may fall below the charge that it came with.
        feed_efficiency: The kWh that a car gives back for each that it must then charge again.
        wear_per_kwh: Money for each kWh that it gives back. This is part of the household's bill.
    """

    sessions: ArrayLike | None = None
    charger_kw: Any = 7.4
    share: float = 1.0
    _: KW_ONLY
    feed_kw: Any = 0.0
    spare_kwh: Any = 0.0
    feed_efficiency: Any = 1.0
    wear_per_kwh: Any = 0.0

    def __post_init__(self) -> None:
        for key, span in _CONSTANTS.items():
            if np.isscalar(given := getattr(self, key)):
                check_number(key, given, *span)
            else:
                values = arrays.constant(key, given, *span)
                object.__setattr__(self, key, values if values.ndim else values.item())
        if not np.any(self.charger_kw):
            raise InputError("charger_kw must be above 0.")
        for key in ("spare_kwh", "wear_per_kwh"):
            if np.any(getattr(self, key)) and not self.feeds:
                raise InputError(f"The cars' {key} has no effect without feed_kw.")
        check_number("share", self.share, 0, 1)
        if self.sessions is not None:
            if self.share != 1:
                raise InputError(
                    "share is for generated sessions, so it cannot go with given ones."
                )
            object.__setattr__(self, "sessions", _checked(self.sessions))

    def __repr__(self) -> str:
        which = f"share={self.share:g}" if self.table is None else f"{len(self.table):,} sessions"
        keys = ["charger_kw", *(["feed_kw", "spare_kwh"] if self.feeds else [])]
        return f"Cars({which}, {', '.join(f'{key}={_shown(getattr(self, key))}' for key in keys)})"

    @property
    def feeds(self) -> bool:
        return bool(np.any(self.feed_kw))

    @cached_property
    def table(self) -> Floats | None:
        """The given sessions, by household and then by time."""
        if self.sessions is None:
            return None
        rows = np.asarray(self.sessions)
        return np.asarray(rows[np.lexsort((rows[:, ARRIVES], rows[:, HOUSEHOLD]))])

    @cached_property
    def plugs(self) -> Ints:
        """For each row of `table`, which of its household's plugs it takes.

        A plug is a place in the household's action, and serves any chargers that are alike. A
        session takes the first such plug that is free, so a household has few of them.
        """
        if self.table is None or self.table.shape[1] <= CHARGER:
            return np.zeros(0 if self.table is None else len(self.table), np.int64)
        chargers = _chargers(self.table)
        of_each = np.column_stack([_at(getattr(self, key), chargers) for key in _CONSTANTS])
        kinds: dict[float, list[Any]] = {}  # by household: what each plug's chargers are like
        free_from: dict[tuple[float, int], float] = {}
        plugs = []
        for row, kind in zip(self.table.tolist(), of_each.tolist(), strict=True):
            household = row[HOUSEHOLD]
            own = kinds.setdefault(household, [])
            alike = (plug for plug, other in enumerate(own) if other == kind)
            free = (plug for plug in alike if free_from[household, plug] <= row[ARRIVES])
            if (plug := next(free, len(own))) == len(own):
                own.append(kind)
            free_from[household, plug] = row[LEAVES]
            plugs.append(plug)
        return np.array(plugs, np.int64)

    @property
    def plug_names(self) -> list[str]:
        return ["car", *(f"car_{plug + 1}" for plug in range(1, self.plugs.max(initial=0) + 1))]

    def owners(self, n_households: int) -> NDArray[np.bool_]:
        """Who has a car."""
        if self.table is not None:
            return np.isin(np.arange(n_households), self.table[:, HOUSEHOLD])
        return drivers_among(self, n_households, {})

    def check_within(self, n_households: int, slots: int | None) -> None:
        """Refuse a session whose household, charger or slot of measured data is not there."""
        rows = np.zeros((0, 4)) if self.sessions is None else np.asarray(self.sessions)
        households = f"there are {n_households} households, counted from 0"
        _refuse(rows, rows[:, HOUSEHOLD] >= n_households, households)
        for key in (key for key in _CONSTANTS if np.ndim(getattr(self, key))):
            count = len(getattr(self, key))
            if rows.shape[1] > CHARGER:
                _refuse(rows, rows[:, CHARGER] >= count, f"{key} has only {count} chargers")
            else:
                arrays.check_one_for_each(key, getattr(self, key), n_households, "households")
        _refuse(rows, _at(self.charger_kw, _chargers(rows)) == 0, "its charger_kw is 0")
        if slots is not None:
            _refuse(
                rows, rows[:, ARRIVES] >= slots, f"the data has {slots:,} slots, counted from 0"
            )

    def notes(self, slot_minutes: int) -> list[str]:
        """What is mended in the given sessions."""
        if self.table is None:
            return []
        hours = (self.table[:, LEAVES] - self.table[:, ARRIVES]) * slot_minutes / 60
        excess = self.table[:, KWH] - _at(self.charger_kw, _chargers(self.table)) * hours
        if not (count := np.count_nonzero(excess > 1e-9)):
            return []
        power = "their chargers" if np.ndim(self.charger_kw) else f"{self.charger_kw:g} kW"
        return [
            f"{count:,} of {len(excess):,} charging sessions need more than {power} "
            "can give before the car leaves. They are cut to that, "
            f"by {excess.clip(0).sum():,.1f} kWh in all."
        ]


def drivers_among(cars: Cars, n_households: int, context: Context) -> NDArray[np.bool_]:
    """Who has a generated car. Where the share varies, there is a row for each episode."""
    share = np.asarray(context.get("car_share", cars.share))[..., None]
    return spread_evenly(share, n_households) & (np.resize(cars.charger_kw, n_households) > 0)


def spread_evenly(share: Any, n_households: int) -> NDArray[np.bool_]:
    """A share of the households, so chosen that any first ones have that share too."""
    return np.asarray(is_among(share, np.arange(n_households)))


def is_among(share: Number, household: Number) -> Number:
    """Whether the count of owners, which is rounded, rises with this household."""
    return ((household + 1) * share + 0.5) // 1 > (household * share + 0.5) // 1


def plugs_of(cars: Cars | None, n_households: int, slot_hours: float) -> Records:
    """(plugs, households): the cars' part of the table of devices, with no car in any plug."""
    if cars is None:
        return np.zeros((0, n_households), DEVICE)
    chargers = np.tile(np.arange(n_households), (len(cars.plug_names), 1))
    if cars.table is not None:
        there = cars.table[:, HOUSEHOLD] < n_households
        households = cars.table[there, HOUSEHOLD].astype(np.int64)
        chargers[cars.plugs[there], households] = _chargers(cars.table)[there]
    table, kw = np.zeros(chargers.shape, DEVICE), _at(cars.charger_kw, chargers)
    table["power"] = np.where(kw > 0, kw, np.max(cars.charger_kw)) * slot_hours
    table["feed"] = _at(cars.feed_kw, chargers) * slot_hours
    table["efficiency"], table["feed_efficiency"] = 1.0, _at(cars.feed_efficiency, chargers)
    table["wear"] = _at(cars.wear_per_kwh, chargers)
    spare = np.where(table["feed"] > 0, _at(cars.spare_kwh, chargers), _UNBOUNDED_KWH)
    table["spare"] = table["capacity"] = spare
    return table


def _at(constant: Any, chargers: Ints) -> Floats:
    """A constant of these chargers. A list repeats, as it must for more generated homes."""
    values = np.atleast_1d(np.asarray(constant, float))
    return np.asarray(values[chargers % len(values)])


def _chargers(rows: Floats) -> Ints:
    return rows[:, CHARGER if rows.shape[1] > CHARGER else HOUSEHOLD].astype(np.int64)


def _shown(constant: Any) -> str:
    return str(constant.tolist()) if np.ndim(constant) else f"{constant:g}"


def _checked(sessions: ArrayLike) -> Floats:
    form = f"sessions must be rows of four numbers ({', '.join(_COLUMNS[:CHARGER])}) or of five"
    try:
        given = np.asarray(sessions)
        if given.dtype.kind in "mM":
            raise TypeError("the times must be slots, and not dates")
        rows = np.array(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{form}: {error}.") from None
    rows = rows.reshape(0, 4) if rows.size == 0 else rows
    if rows.ndim != 2 or rows.shape[1] not in (CHARGER, CHARGER + 1):
        raise InputError(f"{form}, not the shape {rows.shape}.")
    _refuse(rows, np.isnan(rows[:, LEAVES]), "it has no end. Give it one, or leave it out")
    for name, column in zip(_COLUMNS, rows.T, strict=False):
        _refuse(rows, ~((column >= 0) & (column < _LARGEST)), f"{name} must be a number from 0 on")
        if name != "kwh":
            _refuse(rows, column % 1 != 0, f"{name} must be a whole number")
    _refuse(rows, rows[:, LEAVES] <= rows[:, ARRIVES], "the car must leave after it arrives")
    order = np.lexsort((rows[:, ARRIVES], _chargers(rows)))
    earlier, later = rows[order[:-1]], rows[order[1:]]
    same_charger = _chargers(earlier) == _chargers(later)
    for at in np.flatnonzero(same_charger & (later[:, ARRIVES] < earlier[:, LEAVES]))[:1]:
        overlap = f"it overlaps session {order[at]}"
        if rows.shape[1] > CHARGER:
            overlap += " at the same charger"
        else:
            overlap += ", and a household has one charger unless a fifth column names each row's"
        _refuse(rows, np.arange(len(rows)) == order[at + 1], overlap)
    rows.flags.writeable = False
    return rows


def _refuse(rows: Floats, wrong: NDArray[np.bool_], reason: str) -> None:
    if wrong.any():
        at = int(wrong.argmax())
        values = ", ".join(f"{n} {value:g}" for n, value in zip(_COLUMNS, rows[at], strict=False))
        raise InputError(f"Charging session {at} ({values}) is wrong: {reason}.")

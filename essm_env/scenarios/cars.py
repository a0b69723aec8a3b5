"""The households' electric cars: the sessions that a user gives, or a share that is generated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from essm_env.errors import InputError, check_number
from essm_env.model.records import Floats

HOUSEHOLD, ARRIVES, LEAVES, KWH = range(4)
_COLUMNS = ("household", "arrives", "leaves", "kwh")
_LARGEST = 1e12


@dataclass(frozen=True, eq=False)
class Cars:
    """Cars that must be charged by the time they leave. Each household has one charger.

    Attributes:
        sessions: Rows of (household, arrives, leaves, kwh). Households count from 0, and the times
            are slots of the scenario's data. The car is plugged in from the slot `arrives` up to,
            but not including, `leaves`. If not given, sessions are generated from each episode's
            seed.
        charger_kw: The power of every charger.
        share: With generated sessions, the fraction of the households that have a car.
    """

    sessions: ArrayLike | None = None
    charger_kw: float = 7.4
    share: float = 1.0

    def __post_init__(self) -> None:
        if check_number("charger_kw", self.charger_kw, 0, 1e6) == 0:
            raise InputError("charger_kw must be above 0.")
        check_number("share", self.share, 0, 1)
        if self.sessions is not None:
            if self.share != 1:
                raise InputError(
                    "share is for generated sessions, so it cannot go with given ones."
                )
            object.__setattr__(self, "sessions", _checked(self.sessions))

    def __repr__(self) -> str:
        which = f"share={self.share:g}" if self.table is None else f"{len(self.table):,} sessions"
        return f"Cars({which}, charger_kw={self.charger_kw:g})"

    @cached_property
    def table(self) -> Floats | None:
        """The given sessions, by household and then by time."""
        if self.sessions is None:
            return None
        rows = np.asarray(self.sessions)
        return np.asarray(rows[np.lexsort((rows[:, ARRIVES], rows[:, HOUSEHOLD]))])

    def owners(self, n_households: int) -> NDArray[np.bool_]:
        """Who has a car. A share is spread evenly, so that any first households have it too."""
        if self.table is not None:
            return np.isin(np.arange(n_households), self.table[:, HOUSEHOLD])
        return np.diff(np.floor(np.arange(n_households + 1) * self.share + 0.5)) > 0

    def check_within(self, n_households: int, slots: int | None) -> None:
        """Refuse a session whose household, or whose slot of measured data, is not there."""
        rows = np.zeros((0, 4)) if self.sessions is None else np.asarray(self.sessions)
        households = f"there are {n_households} households, counted from 0"
        _refuse(rows, rows[:, HOUSEHOLD] >= n_households, households)
        if slots is not None:
            _refuse(
                rows, rows[:, ARRIVES] >= slots, f"the data has {slots:,} slots, counted from 0"
            )

    def notes(self, slot_minutes: int) -> list[str]:
        """What is mended in the given sessions."""
        if self.table is None:
            return []
        hours = (self.table[:, LEAVES] - self.table[:, ARRIVES]) * slot_minutes / 60
        excess = (self.table[:, KWH] - self.charger_kw * hours).clip(0)
        if not (count := np.count_nonzero(excess > 1e-9)):
            return []
        return [
            f"{count:,} of {len(excess):,} charging sessions need more than {self.charger_kw:g} kW "
            "can give before the car leaves. They are cut to that, "
            f"by {excess.sum():,.1f} kWh in all."
        ]


def _checked(sessions: ArrayLike) -> Floats:
    form = f"sessions must be rows of four numbers ({', '.join(_COLUMNS)})"
    try:
        given = np.asarray(sessions)
        if given.dtype.kind in "mM":
            raise TypeError("the times must be slots, and not dates")
        rows = np.array(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{form}: {error}.") from None
    rows = rows.reshape(0, 4) if rows.size == 0 else rows
    if rows.ndim != 2 or rows.shape[1] != len(_COLUMNS):
        raise InputError(f"{form}, not the shape {rows.shape}.")
    _refuse(rows, np.isnan(rows[:, LEAVES]), "it has no end. Give it one, or leave it out")
    for name, column in zip(_COLUMNS, rows.T, strict=True):
        _refuse(rows, ~((column >= 0) & (column < _LARGEST)), f"{name} must be a number from 0 on")
        if name != "kwh":
            _refuse(rows, column % 1 != 0, f"{name} must be a whole number")
    _refuse(rows, rows[:, LEAVES] <= rows[:, ARRIVES], "the car must leave after it arrives")
    order = np.lexsort((rows[:, ARRIVES], rows[:, HOUSEHOLD]))
    earlier, later = rows[order[:-1]], rows[order[1:]]
    same_home = earlier[:, HOUSEHOLD] == later[:, HOUSEHOLD]
    for at in np.flatnonzero(same_home & (later[:, ARRIVES] < earlier[:, LEAVES]))[:1]:
        overlap = f"it overlaps session {order[at]}, and a household has one charger"
        _refuse(rows, np.arange(len(rows)) == order[at + 1], overlap)
    rows.flags.writeable = False
    return rows


def _refuse(rows: Floats, wrong: NDArray[np.bool_], reason: str) -> None:
    if wrong.any():
        at = int(wrong.argmax())
        values = ", ".join(f"{n} {value:g}" for n, value in zip(_COLUMNS, rows[at], strict=True))
        raise InputError(f"Charging session {at} ({values}) is wrong: {reason}.")

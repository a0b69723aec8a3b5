"""Who owns the battery, and the solar and loads that are no household's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from essm_env.errors import InputError, check_choice, check_count, check_money
from essm_env.model.records import Floats
from essm_env.model.times import several


@dataclass(frozen=True)
class Ownership:
    """Each household's share of the battery and of common things. They are equal unless stated.

    A common thing, such as a roof or a lift, is a column of the scenario's load and solar, as a
    home is. But what it costs or earns belongs to the households, and it has no row in statements
    or in tables of fairness.

    Attributes:
        common: The columns that are common things, by number from 0 or by name.
        battery_shares: A number for each household, common things left out. Only their
            proportions count, so they may be floor areas or the money that each paid.
        common_shares: The same for the common things.
    """

    common: Sequence[int | str] = ()
    battery_shares: Sequence[float] | None = None
    common_shares: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "common", tuple(several(self.common)))
        for key in ("battery_shares", "common_shares"):
            if (shares := getattr(self, key)) is not None:
                object.__setattr__(self, key, _checked(key, shares))
        if self.common_shares is not None and not self.common:
            raise InputError("common_shares has no effect, since nothing is common.")

    @property
    def is_stated(self) -> bool:
        return bool(self.common) or self.battery_shares is not None


class Owners(NamedTuple):
    """An `Ownership` for the columns of one community. Its shares are 0 for common things."""

    names: list[str]  # of the members, which are the columns that are households
    is_member: NDArray[np.bool_]
    battery: Floats
    common: Floats

    @property
    def equal(self) -> Floats:
        return np.asarray(self.is_member / self.is_member.sum())

    def of_common(self, values: Any) -> Floats:
        """Each column's share of the common things' `values`, which have the columns last."""
        common = np.asarray(values)[..., ~self.is_member]
        return np.asarray(common.sum(axis=-1, keepdims=True) * self.common)

    def evened(self, values: Any) -> Floats:
        """Their sum in equal parts for the members, as for a shared meter's fixed charges."""
        return np.asarray(np.sum(values, axis=-1, keepdims=True) * self.equal)

    def by_member(self, values: Any) -> Floats:
        """Each member's own value, with its share of the common things'."""
        return np.asarray(values + self.of_common(values))[..., self.is_member]


def owners_of(ownership: Ownership, names: list[str]) -> Owners:
    """`names` has every column's."""
    is_member = np.ones(len(names), bool)
    for column in ownership.common:
        if isinstance(column, str):
            check_choice("common thing", column, names)
            is_member[names.index(column)] = False
        else:
            is_member[check_count("A common thing's number", column, 0, len(names) - 1)] = False
    if not is_member.any():
        raise InputError("Everything is common here, so nobody would pay. Name a household.")
    shares = np.zeros((2, len(names)))
    for row, key in zip(shares, ("battery_shares", "common_shares"), strict=True):
        row[is_member] = _proportions(key, getattr(ownership, key), int(is_member.sum()))
    members = [name for name, is_one in zip(names, is_member, strict=True) if is_one]
    return Owners(members, is_member, shares[0], shares[1])


def _checked(key: str, given: Any) -> tuple[float, ...]:
    shares = tuple(check_money(f"Each of {key}", share) for share in several(given))
    if not any(shares):
        raise InputError(f"One of {key} must be above 0.")
    return shares


def _proportions(key: str, given: Sequence[float] | None, households: int) -> Floats:
    shares = np.ones(households) if given is None else np.array(given)
    if len(shares) != households:
        raise InputError(
            f"{key} needs a number for each of the {households} households, and has {len(shares)}."
        )
    return np.asarray(shares / shares.sum())

"""The error that a user's mistake raises, and the checks and wording that go with it."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

_MOST_MONEY = 1e15


class InputError(ValueError):
    """An option, an action or a file is wrong. The message is one line and names the cause."""


class UnknownOptionError(InputError, TypeError):
    """Also a `TypeError`, since libraries probe with a keyword and expect Python's own error."""


def printable(text: str, stream: Any) -> str:
    """`text` in what the stream can encode. Other letters are spelt out, and none is lost."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def plain(text: object) -> str:
    """Spell out control characters, so that users' text cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def suggest(name: object, choices: Iterable[str]) -> str:
    """The sentence that ends an error about an unknown name, with its leading space."""
    choices = list(choices)
    if not choices:
        return ""
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    if nearest:
        return f" Did you mean {nearest[0]!r}?"
    return f" Choose from {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {what} {value!r}.{suggest(value, choices)}")


def check_number(what: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    raise InputError(f"{what} must be a finite number{_span(low, high)}, not {value!r}.")


def check_money(what: str, value: object) -> float:
    """A price or a sum, small enough that no total of them overflows."""
    if (money := check_number(what, value, 0)) > _MOST_MONEY:
        raise InputError(f"{what} must be at most {_MOST_MONEY:g}, not {value!r}.")
    return money


def check_count(what: str, value: object, low: int = 1, high: float = math.inf) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if whole and low <= (count := int(str(value))) <= high:
        return count
    raise InputError(f"{what} must be a whole number{_span(low, high)}, not {value!r}.")


def check_switch(what: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be True or False, not {value!r}.")


def _span(low: float, high: float) -> str:
    if high < math.inf:
        return f" from {low:,.10g} to {high:,.10g}"
    return f" of at least {low:,.10g}" if low > -math.inf else ""

"""Columns of text as numbers: decimal commas, thousands marks, units and missing values."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from essm_env.data.options import DecimalMark, OpenQuestionError, ReadOptions
from essm_env.data.spelling.units import Unit, find_unit
from essm_env.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_MISSING = re.compile(
    r"|[-\u2013\u2014?.]+|nan|n[/.]?[ade]\.?|null|none|missing|unavailable|unknown|no data|#\S+",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"([+-]?)[$€£]?\s*([+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:e[+-]?\d+)?)\s*([^\d\s:-]\D*3?)?",
    re.IGNORECASE,
)
_WITH_POINT = re.compile(r"[+-]?(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+)(?:\.\d*)?(?:e[+-]?\d+)?")
_SWAP_MARKS = str.maketrans(".,", ",.")
_NAN = float("nan")


class Number(NamedTuple):
    """A cell read with a decimal point and with a decimal comma; NaN where it cannot be."""

    with_point: float
    with_comma: float
    unit: Unit | None = None


def is_missing(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return _MISSING.fullmatch(text) is not None


@lru_cache(maxsize=2**16)
def read_number(text: str) -> Number | None:
    """A cell as a number, or ``None`` if it is not one."""
    spelled = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    match = _NUMBER.fullmatch(spelled.strip("=\"' "))
    if match is None:
        return None
    unit = find_unit(match[3]) if match[3] else None
    if match[3] and unit is None:
        return None
    digits = (match[1] + match[2]).strip().lower()
    number = Number(_with_point(digits), _with_point(digits.translate(_SWAP_MARKS)), unit)
    return number if np.isfinite(number[:2]).any() else None


def _with_point(digits: str) -> float:
    return float(re.sub("[,' ]", "", digits)) if _WITH_POINT.fullmatch(digits) else _NAN


@dataclass
class Cells:
    """A column as its distinct texts and each row's index into them.

    Meter files repeat themselves, so whatever is worked out for a cell is worked out once.
    """

    codes: NDArray[np.int32]
    texts: list[str]

    @classmethod
    def of(cls, column: "pd.Series[str] | NDArray[np.object_]") -> "Cells":
        codes, distinct = pd.factorize(np.asarray(column))
        texts = list(map(str.strip, map(str, distinct.tolist())))
        if (codes < 0).any():  # the cells that a short row lacks
            codes, texts = codes % (len(texts) + 1), [*texts, ""]
        return cls(codes.astype(np.int32), texts)

    def __getitem__(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def take(self, rows: Mask | Ints) -> "Cells":
        codes, used = pd.factorize(self.codes[rows])
        return Cells(codes.astype(np.int32), [self.texts[code] for code in used.tolist()])

    def having(self, test: Callable[[str], object]) -> Mask:
        """The rows whose text passes a test."""
        return np.array([bool(test(text)) for text in self.texts], dtype=bool)[self.codes]

    @cached_property
    def numbers(self) -> list[Number | None]:
        return [read_number(text) for text in self.texts]

    @cached_property
    def readings(self) -> Floats:
        """(texts, 2): each text with a decimal point and with a decimal comma."""
        pairs = [number[:2] if number else (_NAN, _NAN) for number in self.numbers]
        return np.array(pairs, dtype=np.float64).reshape(-1, 2)

    @cached_property
    def decimal_mark(self) -> DecimalMark | None:
        """The mark under which more of the cells are numbers, if there is one."""
        point, comma = np.isfinite(self.readings).sum(axis=0)
        return None if point == comma else "point" if point > comma else "comma"

    def is_numeric(self) -> bool:
        """Whether most cells that hold anything hold a number."""
        numeric = np.isfinite(np.fmax(*self.readings.T))[self.codes]
        return bool(2 * numeric.sum() > (~self.having(is_missing)).sum())


def to_floats(
    cells: Cells, mark: DecimalMark | None, label: str, name: str, rows: Ints, options: ReadOptions
) -> Floats:
    """A column's numbers, NaN where missing. ``mark`` is what the rest of the file uses."""
    where = f"{label}, column {name!r}"
    mark = options.decimal or cells.decimal_mark or mark
    with_point, with_comma = cells.readings.T
    if mark is None and (unclear := np.abs(with_point - with_comma) > 0).any():
        index = int(unclear[cells.codes].argmax())
        fault = f"the mark in {cells[index]!r} could be a decimal mark or a thousands mark"
        raise OpenQuestionError(
            f"{where}, row {rows[index]}: {fault}.", "decimal", "point", "comma", about=name
        )
    values = with_comma if mark == "comma" else with_point
    wrong = np.zeros(len(values), dtype=bool)
    for code in np.flatnonzero(~np.isfinite(values)):
        wrong[code] = not is_missing(cells.texts[code])
    if wrong.any():
        index = int(wrong[cells.codes].argmax())
        manner = f" with a decimal {mark}" if read_number(cells[index]) else ""
        raise InputError(
            f"{where}, row {rows[index]}: {cells[index][:40]!r} is not a number{manner}. "
            "Correct the cell, or empty it to leave a gap."
        )
    return np.asarray(values[cells.codes])

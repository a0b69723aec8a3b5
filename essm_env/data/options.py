"""What a user can say about a file. These fields are the flags, and the scenario file's keys."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from essm_env.errors import InputError

StampSide = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


class OpenQuestionError(InputError):
    """The file leaves an `option` open. `choices` are its possible values, the likeliest first.

    `advice.py` tries each of them on the series called `about`, and says what it leads to.
    """

    def __init__(self, message: str, option: str, *choices: Any, about: str = "") -> None:
        super().__init__(message)
        self.option, self.choices, self.about = option, choices, about
        self.ending = ""  # what follows the advice


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user states. Whatever is left out is worked out from the file.

    Attributes:
        unit: For columns that state none: Wh, kWh, W, kW, or a price such as EUR/MWh or ct/kWh.
            Give it twice for a unit of energy and one of price.
        timezone: The zone of local stamps, such as Europe/Paris, or a fixed offset such as UTC+10.
        stamps: Whether a time stamp marks the start or the end of its interval.
        date_order: The order of day, month and year in dates such as 01/02/2024.
        decimal: The decimal mark in numbers such as 1.234.
        counter: Whether the values of energy are a running count, as on a meter's display.
        duplicates: What to take where one stamp has several values.
        sheet: Read only this sheet of a workbook, or file of a zip archive. Join several with |.
        encoding: The text's encoding, such as cp1250.
        year: The year for a typical year's rows, which have only a month and a day.
        separator: The character between cells, such as ";".
        rows: Read only these rows, numbered as in an editor: 18-29, or 5-99,120- for two parts.
        header_row: The number of the row that names the columns, or 0 if none does.
        time_column: The column that holds the time, by its name or its number from 1. Repeat it if
            the date and the time of day are apart.
        time_format: How the time is written, in strptime's codes such as "%d.%m.%Y %H:%M", or unix
            or excel. Several time columns are joined with a space.
        where: COLUMN=VALUE keeps only the rows that have this value. May be repeated.
        trust_values: The values are right, even if they are unlike a home's, as a factory's are.
    """

    unit: tuple[str, ...] = ()
    timezone: str | None = None
    stamps: StampSide | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    counter: bool | None = None
    duplicates: Literal["first", "last", "sum"] | None = None
    sheet: str | None = None
    encoding: str | None = None
    year: int | None = None
    separator: str | None = None
    rows: str | None = None
    header_row: int | None = None
    time_column: tuple[str, ...] = ()
    time_format: str | None = None
    where: tuple[str, ...] = ()
    trust_values: bool | None = None

    def for_parsing(self) -> Self:
        """Without the options that act on a series, which are no reason to parse a file again."""
        return replace(self, unit=(), timezone=None, stamps=None, counter=None, trust_values=None)

    def answered(self, option: str, value: Any) -> Self:
        """With an answer to an open question. A unit is added to those that are given."""
        value = (*self.unit, value) if option == "unit" else value
        return replace(self, **{option: value})

    def spell(self, option: str, value: str | int) -> str:
        """An option with its value, as this user would type it."""
        flag = option.replace("_", "-")
        if isinstance(value, bool):
            return f"--{flag}" if value else f"--no-{flag}"
        return f"--{flag} {value}"


class ReadKeys(ReadOptions):
    """The same options, as a scenario file gives them."""

    def spell(self, option: str, value: str | int) -> str:
        return f"{option} = " + (str(value).lower() if isinstance(value, int) else f'"{value}"')

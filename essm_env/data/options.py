"""What a user can say about a file. These fields are the flags, and the scenario file's keys."""

from dataclasses import dataclass
from typing import Any, Literal

from essm_env.errors import InputError

StampSide = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


class OpenQuestionError(InputError):
    """The file leaves an option open. With `trial`, such as `counter=False`, reading goes on."""

    def __init__(self, message: str, **trial: Any) -> None:
        super().__init__(message)
        self.trial = trial


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Settles ambiguities. `None` leaves a question to the evidence in the file.

    Attributes:
        unit: For columns that state none: Wh, kWh, W, kW, or a price such as EUR/MWh or ct/kWh.
            Give it twice for a unit of energy and one of price.
        timezone: The zone of local stamps, such as Europe/Paris, or a fixed offset such as UTC+10.
        stamps: Whether a stamp marks the start or the end of its interval.
        date_order: The order of day, month and year in dates such as 01/02/2024.
        decimal: The decimal mark in numbers such as 1.234.
        counter: Whether the values of energy are a running count.
        duplicates: What to take where one stamp has several values.
        sheet: Read only this sheet of a workbook, or file of a zip archive. Join several with |.
        encoding: The text's encoding, such as cp1250.
        year: The year for a typical year's rows, which have only a month and a day.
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

    def spell(self, option: str, *values: str | int) -> str:
        """An option with its possible values, as this user would type it."""
        return " or ".join(self._spell_one(option, value) for value in values)

    def _spell_one(self, option: str, value: str | int) -> str:
        flag = option.replace("_", "-")
        if isinstance(value, bool):
            return f"--{flag}" if value else f"--no-{flag}"
        return f"--{flag} {value}"


class ReadKeys(ReadOptions):
    """The same options, as a scenario file gives them."""

    def _spell_one(self, option: str, value: str | int) -> str:
        return f"{option} = " + (str(value).lower() if isinstance(value, int) else f'"{value}"')

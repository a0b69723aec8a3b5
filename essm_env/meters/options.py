"""What a user can say about a file that the file does not say itself."""

from dataclasses import dataclass
from typing import Literal

StampSide = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Duplicates = Literal["first", "last", "sum"]


@dataclass(frozen=True)
class ReadOptions:
    """Settles ambiguities. ``None`` leaves a question to the evidence in the file."""

    units: tuple[str, ...] = ()
    timezone: str | None = None
    stamps: StampSide | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    counter: bool | None = None
    duplicates: Duplicates | None = None
    sheet: str | None = None
    encoding: str | None = None
    from_scenario_file: bool = False

    def spell(self, option: str, *values: str | bool) -> str:
        """An option with its possible values, as this user would type it: flag or TOML key."""
        return " or ".join(self._spell_one(option, value) for value in values)

    def _spell_one(self, option: str, value: str | bool) -> str:
        if self.from_scenario_file:
            literal = str(value).lower() if isinstance(value, bool) else f'"{value}"'
            return f"{option} = {literal}"
        flag = option.replace("_", "-")
        if isinstance(value, bool):
            return f"--{flag}" if value else f"--no-{flag}"
        return f"--{flag} {value}"

"""What a scenario file may say, and its text checked against that."""

import re
import tomllib
import unicodedata
from collections.abc import Collection
from dataclasses import fields
from datetime import date, datetime
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from essm_env.data.options import ReadKeys
from essm_env.data.stage3_series.series import SHORT_GAP_HOURS
from essm_env.errors import InputError, suggest
from essm_env.model.metering import DemandCharge
from essm_env.model.times import dates_in, minutes_in, weekdays_in

FORMAT_VERSION = 1
_OF_SERIES = ("stamps", "counter", "duplicates", "year", "time_column")  # and not of a log
_REPEATABLE = [field.name for field in fields(ReadKeys) if field.default == ()]


class UnansweredError(InputError):
    """The file still has a "?" that `essm data init` wrote."""


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _as_pair(value: object) -> object:
    return value if isinstance(value, list) else [value, value]


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the low end is above the high end")
    return pair


def _as_datetime(value: object) -> object:
    if not isinstance(value, date | str):
        raise ValueError("expected a date such as 2024-01-31")
    moment = datetime.fromisoformat(str(value))
    if not 1970 < moment.year < 2100:
        raise ValueError(f"the year {moment.year} is not between 1971 and 2099")
    return moment


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _as_charge(table: object) -> DemandCharge:
    if not isinstance(table, dict):
        raise ValueError("expected a table, as under [[metering.demand_charges]]")
    _check_keys(table, [field.name for field in fields(DemandCharge)])
    return DemandCharge(**table)


Number = Annotated[float, BeforeValidator(_not_boolean)]
Share = Annotated[Number, Field(ge=0, le=1)]
Positive = Annotated[Number, Field(gt=0)]
Shares = Annotated[tuple[Share, Share], BeforeValidator(_as_pair), AfterValidator(_ordered)]
Weights = Annotated[tuple[Positive, Positive], BeforeValidator(_as_pair), AfterValidator(_ordered)]
Text = Annotated[str, AfterValidator(lambda text: unicodedata.normalize("NFC", text))]
Texts = Annotated[list[str], BeforeValidator(_as_list)]
Moment = Annotated[datetime, BeforeValidator(_as_datetime)]


def _check_keys(table: object, known: Collection[str]) -> None:
    for key in table if isinstance(table, dict) else ():
        if key not in known:
            raise ValueError(f"unknown key {key!r}.{suggest(key, known)}")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, value: object) -> object:
        _check_keys(value, cls.model_fields)
        return value


class _FilesSpec(Section):
    """Files, and how to read them."""

    reading_keys: ClassVar = [field.name for field in fields(ReadKeys)]

    file: Annotated[Texts, Field(min_length=1)]
    shift_to: Moment | None = None
    reading: ReadKeys  # In the file its keys stand beside the others.

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, value: object) -> object:
        if not isinstance(value, dict):
            return value
        own = {key: value[key] for key in value if key in cls.model_fields}
        _check_keys(value, [key for key in cls.model_fields if key != "reading"] + cls.reading_keys)
        rest = {key: value[key] for key in value if key not in own}
        reading = rest | {key: _as_list(rest[key]) for key in _REPEATABLE if key in rest}
        return own | {"reading": reading}


class SourceSpec(_FilesSpec):
    """Where a series comes from. Several files are joined; several columns are added."""

    column: Texts = []
    scale: Number = 1.0
    every_year: bool = False


def _as_sources(value: object) -> object:
    """A file's name, a list of them, a table, or a list of tables."""
    items = value if isinstance(value, list) else [value]
    if items and all(isinstance(item, str) for item in items):
        return [{"file": items}]
    return items


def _as_rate(value: object) -> object:
    """Tells a number from a source, so that an error speaks of the one that was meant."""
    numeric = isinstance(value, str) and re.fullmatch(r"-?[\d.,]+", value)
    if isinstance(value, int | float) or numeric:
        return {"flat": value}
    return {"series": value}


Sources = Annotated[list[SourceSpec], BeforeValidator(_as_sources)]


class _Rate(Section):
    flat: Number = 0.0
    series: Sources = []


Rate = Annotated[_Rate, BeforeValidator(_as_rate)]


class TimesSpec(Section):
    hours: Annotated[tuple[int, int], BeforeValidator(minutes_in)] = (0, 1440)
    days: Annotated[list[int], BeforeValidator(weekdays_in), Field(min_length=1)] = [*range(7)]
    months: Annotated[
        list[Annotated[int, Field(ge=1, le=12)]], BeforeValidator(_as_list), Field(min_length=1)
    ] = [*range(1, 13)]


class BandSpec(TimesSpec):
    price: Number


class TariffSpec(Section):
    price: Rate | None = None
    bands: list[BandSpec] = []
    factor: Number = 1.0
    adder: Number = 0.0


class PurchaseSpec(TariffSpec):
    urdb: str | None = None

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if self.urdb is not None and self.price:
            raise ValueError("give either price or urdb, not both")
        return self


class ImportTariffSpec(PurchaseSpec):
    published: bool | Literal["day-ahead"] | None = None
    market_timezone: str | None = None


class BatterySpec(Section):
    capacity_kwh: Number
    charge_limit_kw: Number | None = None
    discharge_limit_kw: Number | None = None
    charge_efficiency: Number | None = None
    discharge_efficiency: Number | None = None
    min_soc: Number | None = None
    max_soc: Number | None = None
    initial_soc: Number | None = None
    wear_per_kwh: Number | None = None
    may_sell: bool | None = None
    may_buy: bool | None = None


class ChargesSpec(Section):
    shared: bool = False
    demand_charges: Annotated[
        list[Annotated[Any, AfterValidator(_as_charge)]], BeforeValidator(_as_list)
    ] = []
    fixed_a_month: Number = 0.0
    fixed_a_day: Number = 0.0


class TodaySpec(PurchaseSpec, ChargesSpec):
    export_price: Number | None = None


class MeteringSpec(ChargesSpec):
    local_fee: Number | None = None
    sellers_share: Number | None = None
    peak_price: Number | None = None
    billing_days: Annotated[int, BeforeValidator(_not_boolean)] | None = None


def _as_energy(value: object) -> object:
    if isinstance(value, dict | list) and (sorted(map(str, value)) != ["end", "start"]):
        raise ValueError('give a column, or two counters as { start = "...", end = "..." }')
    return value


class SessionsSpec(_FilesSpec):
    """A charger's log. A time is in one column, or in one for the date and one for the time."""

    reading_keys: ClassVar = [key for key in _FilesSpec.reading_keys if key not in _OF_SERIES]

    plug_in: Annotated[Texts, Field(min_length=1, max_length=2)]
    plug_out: Annotated[Texts, Field(max_length=2)] = []
    duration: str | None = None
    energy: Annotated[str | dict[str, str], BeforeValidator(_as_energy)]
    household: Text | None = None
    household_column: str | None = None
    drivers: dict[Text, Text] = {}
    charger_column: str | None = None

    @model_validator(mode="after")
    def _says_whose(self) -> Self:
        if bool(self.plug_out) == bool(self.duration):
            raise ValueError("give either plug_out or duration")
        whose = self.household, self.household_column
        if all(whose) or not any((*whose, self.charger_column)):
            raise ValueError(
                "give either household, for one home's file, or household_column. For chargers "
                "that are no home's, give charger_column"
            )
        if self.drivers and not self.household_column:
            raise ValueError("drivers needs household_column, and not household")
        return self

    @property
    def energy_columns(self) -> list[str]:
        """One, or the counters at the start and at the end."""
        energy = self.energy
        return [energy] if isinstance(energy, str) else [energy["start"], energy["end"]]


def _by_name(value: object) -> object:
    """A table with a value for each name, or one value for all, which then has the name ""."""
    is_a_table = isinstance(value, dict) and "file" not in value
    return value if is_a_table else {"": value}


OfChargers = Annotated[dict[Text, Number], BeforeValidator(_by_name)]
OfHouseholds = Annotated[dict[Text, Rate], BeforeValidator(_by_name)]


class CarsSpec(Section):
    charger_kw: Annotated[dict[Text, Positive], BeforeValidator(_by_name)] = {}
    feed_kw: OfChargers = {}
    spare_kwh: OfChargers = {}
    feed_efficiency: OfChargers = {}
    wear_per_kwh: OfChargers = {}
    share: Share | None = None
    sessions: Annotated[list[SessionsSpec], BeforeValidator(_as_list)] = []

    @model_validator(mode="after")
    def _generated_or_given(self) -> Self:
        if (self.share is not None) == bool(self.sessions):
            raise ValueError("give either share, for generated sessions, or sessions from a file")
        return self


SERIES_OF_DEVICES = ("use_kwh", "gain_kwh", "efficiency", "outdoor_c")


class DeviceSpec(BaseModel):
    """Its other keys are the arguments of its kind, which `devices.py` checks."""

    model_config = Section.model_config | ConfigDict(extra="allow")

    name: Text | None = None
    kind: Literal["hot_water_tank", "heat_pump", "home_battery"] | None = None
    households: Annotated[list[Text], BeforeValidator(_as_list)] = []
    use_kwh: OfHouseholds = {}
    gain_kwh: OfHouseholds = {}
    efficiency: OfHouseholds = {}
    outdoor_c: OfHouseholds = {}

    @model_validator(mode="after")
    def _can_be_named(self) -> Self:
        if not (self.name or self.kind):
            raise ValueError("give a name, or a kind: hot_water_tank, heat_pump or home_battery")
        return self


class PreferencesSpec(Section):
    least_share: Shares | None = None
    alpha: Weights | None = None
    beta: Shares | None = None


class HouseholdSpec(PreferencesSpec):
    name: Text | None = None
    load: Sources = []
    solar: Sources = []
    grid_import: Sources = []
    grid_export: Sources = []
    battery_share: Annotated[Number, Field(ge=0)] | None = None
    common_share: Annotated[Number, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _one_way_to_the_load(self) -> Self:
        if self.load and (self.grid_import or self.grid_export):
            raise ValueError("give either load, or grid_import and grid_export, not both")
        if self.grid_export and not self.grid_import:
            raise ValueError("give load or grid_import, or solar alone")
        return self


class CityLearnSpec(Section):
    folder: str
    buildings: Annotated[Texts, Field(min_length=1)] | None = None


class PeriodSpec(Section):
    start: Moment | None = None
    end: Moment | None = None


Periods = Annotated[list[PeriodSpec], BeforeValidator(_as_list)]


class OutageSpec(TimesSpec, PeriodSpec):
    """It holds at the times that meet all its keys."""


class ConnectionSpec(Section):
    import_limit_kw: Rate | None = None
    export_limit_kw: Rate | None = None
    lost_load_price: Number | None = None
    published: bool = False
    outages: Annotated[list[OutageSpec], BeforeValidator(_as_list)] = []


class SplitsSpec(Section):
    train: Periods | None = None
    validation: Periods = []
    test: Periods = []


class ScenarioSpec(PeriodSpec):
    format_version: int
    name: Text | None = None
    timezone: str | None = None
    currency: Text = ""
    slot_minutes: int = 60
    episode_days: int | None = None
    max_gap_hours: Annotated[Number, Field(ge=0)] = SHORT_GAP_HOURS
    holidays: Annotated[tuple[str, ...], BeforeValidator(dates_in)] = ()
    carbon: Rate | None = None
    battery: BatterySpec | None = None
    metering: MeteringSpec = MeteringSpec()
    cars: CarsSpec | None = None
    devices: Annotated[list[DeviceSpec], BeforeValidator(_as_list)] = []
    tariff: ImportTariffSpec = ImportTariffSpec()
    export_tariff: TariffSpec | None = None
    today: TodaySpec | None = None
    connection: ConnectionSpec | None = None
    splits: SplitsSpec | None = None
    defaults: PreferencesSpec = PreferencesSpec()
    citylearn: CityLearnSpec | None = None
    households: list[HouseholdSpec] = []
    common: Annotated[list[HouseholdSpec], BeforeValidator(_as_list)] = []

    @model_validator(mode="after")
    def _has_households(self) -> Self:
        has_log = self.cars and self.cars.sessions
        if not (self.households or self.citylearn or has_log):
            raise ValueError("there are no [[households]] and no [citylearn] folder")
        for at, home in enumerate(self.households, 1):
            if not (home.load or home.grid_import or home.solar or has_log):
                raise ValueError(f"households[{at}]: give load or grid_import, or solar alone")
        for at, thing in enumerate(self.common, 1):
            if thing.battery_share is not None or thing.common_share is not None:
                raise ValueError(f"common[{at}]: only households have shares")
            thing.name = thing.name or f"common_{at}".removesuffix("_1")
            thing.least_share = thing.least_share or (1.0, 1.0)  # Nobody sheds a lift.
        return self


def parse_spec(text: str) -> ScenarioSpec:
    """The checked contents of a scenario file."""
    document = _parse_toml(text)
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError(f"The first line must be format_version = {FORMAT_VERSION}, unquoted.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"This file has format version {version}, and this essm reads up to {FORMAT_VERSION}. "
            "Upgrade essm."
        )
    try:
        return ScenarioSpec.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        keys = [key for key in first["loc"] if key not in ("", "flat", "series", "reading", "bool")]
        place = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)
        message = first["msg"].removeprefix("Value error, ")
        if first["type"] not in ("value_error", "missing"):
            message = f"{re.sub('dictionary or instance of .*', 'table', message)}, not "
            message += repr(first["input"])[:60]
        end = "" if message[-1] in ".?" else "."
        raise InputError(f"{place[1:]}{': ' if place else ''}{message}{end}") from None


def _parse_toml(text: str) -> dict[str, Any]:
    # Text copied from a web page or a chat brings no-break spaces and a code fence.
    text = re.sub(r"(?m)^```\w*\s*?$", "", text)
    text = re.sub(r"(?m)^[^\"'\n]*", lambda match: match[0].replace("\xa0", " "), text)
    if re.search(r"""(?m)^[ \t\[]*(?:[\w"' -]++\.){32}|[{,](?:[\w"' -]++\.){32}""", text):
        raise InputError("This is not valid TOML: it is nested too deeply.")  # tomllib would crawl.
    if unset := re.search(r'(?m)^(?:[^#"\n]|"[^"\n]*")*?\b(?!name|currency)(\w+) = "\?"', text):
        at = text.count("\n", 0, unset.start()) + 1
        raise UnansweredError(f'Line {at}: {unset[1]} is still "?". See the UNSETTLED lines.')
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("This is not valid TOML: it is nested too deeply.") from None
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = " Write paths with / rather than \\." if "\\" in line else ""
        shown = f" in {line[:80]!r}" if line else ""
        raise InputError(f"This is not valid TOML: {error}{shown}.{hint}") from None

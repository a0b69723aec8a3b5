"""A community: its battery, its households' inputs and its tariff."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from essm_env.errors import InputError, check_count, check_money, check_number
from essm_env.model.battery import Battery
from essm_env.model.connection import Connection
from essm_env.model.metering import Metering, Today
from essm_env.scenarios import arrays, billing
from essm_env.scenarios.cars import Cars
from essm_env.scenarios.dates import dates_from
from essm_env.scenarios.devices import Device, check_devices
from essm_env.scenarios.measured import Measured
from essm_env.scenarios.ownership import Ownership, owners_of
from essm_env.scenarios.ranges import checked_ranges
from essm_env.scenarios.source import Source

_PAPER_KWH_A_HOUSEHOLD = 9.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A community to pass as `scenario=`.

    Get one from `load_scenario` or `Scenario.from_arrays`, and change its battery, its metering,
    its cars, its devices, its ownership, its name or what it pays `today` with
    `dataclasses.replace`. With `vary` it is a family of communities, as under the option of that
    name. `source` is internal.
    """

    name: str
    battery: Battery
    n_households: int
    episode_days: int | None
    slot_minutes: int
    currency: str
    source: Source = field(repr=False)
    metering: Metering = field(default_factory=Metering)
    cars: Cars | None = None
    today: Today | None = field(default=None, repr=False)
    devices: Sequence[Device] = ()
    ownership: Ownership = field(default_factory=Ownership, repr=False)
    vary: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "vary", checked_ranges(self.vary))
        if not isinstance(self.battery, Battery):
            raise InputError(f"battery must be an essm_env.Battery, not {self.battery!r}.")
        if not isinstance(self.metering, Metering):
            raise InputError(f"metering must be an essm_env.Metering, not {self.metering!r}.")
        if self.cars is not None:
            if not isinstance(self.cars, Cars):
                raise InputError(f"cars must be an essm_env.Cars, not {self.cars!r:.60}.")
            self.cars.check_within(self.n_households, self._data_slots())
        plugs = self.cars.plug_names if self.cars else []
        size = self.n_households, self._data_slots(), 1440 // self.slot_minutes
        object.__setattr__(self, "devices", check_devices(self.devices, plugs, *size))
        if not isinstance(self.ownership, Ownership):
            raise InputError(
                f"ownership must be an essm_env.Ownership, not {self.ownership!r:.60}."
            )
        if self.ownership.is_stated:
            owners = owners_of(self.ownership, self.source.household_names(self.n_households))
            if self.ownership.common and self.cars and self.cars.table is None:
                kw = self.cars.charger_kw * owners.is_member  # A roof does not drive.
                object.__setattr__(self, "cars", replace(self.cars, charger_kw=kw))
        if self.episode_days is not None:
            check_count("episode_days", self.episode_days)
        if self.today is not None:
            if not isinstance(self.today, Today):
                raise InputError(f"today must be an essm_env.Today, not {self.today!r:.60}.")
            data_slots = self._data_slots()
            for key in ("price", "export_price"):
                if (prices := getattr(self.today, key)) is not None and data_slots:
                    arrays.series(f"today's {key}", prices, data_slots)
                elif prices is not None and not self.source.measured:
                    check_number(f"today's {key}", prices, -1e15, 1e15)
        for tariff in (self.metering, self.today):
            if tariff and tariff.demand_charges:
                slots = self.source.split_slots("all") or 365 * 1440 // self.slot_minutes
                _, dates = self.source.dated("all", np.arange(slots), self.slot_minutes)
                holidays = self.metering.holidays
                billing.check_charges(tariff.demand_charges, dates, self.slot_minutes, holidays)

    def _data_slots(self) -> int | None:
        return len(self.source.grid) if isinstance(self.source, Measured) else None

    @property
    def notes(self) -> list[str]:
        """What was mended or guessed in making it. Results repeat these."""
        of_cars = self.cars.notes(self.slot_minutes) if self.cars else ()
        of_charges = billing.notes_on(self.metering.demand_charges, self.slot_minutes)
        return [*self.source.notes, *of_cars, *of_charges]

    def with_surcharge(self, per_kwh: float) -> Scenario:
        """The same community, with a levy or a fee added to the price of every imported kWh.

        The sum is then the price, which is billed, observed and planned for. Exports earn what
        they did, and households mind shedding as much as they did. A rebate is negative.
        """
        return self._at_the_prices_of(
            self.source.dearer(check_number("per_kwh", per_kwh, -1e15, 1e15))
        )

    def with_carbon_price(self, per_kg: float) -> Scenario:
        """The same community, which observes `carbon` and pays so much for each kg that it imports.

        That is a surcharge that differs from slot to slot. Nobody publishes the coming intensities,
        so the price is then not known in advance. At 0, carbon is only observed.
        """
        if not (isinstance(self.source, Measured) and self.source.has_carbon):
            raise InputError(f"{self.name!r} has no carbon intensities, so carbon has no price.")
        return self._at_the_prices_of(self.source.with_carbon_price(check_money("per_kg", per_kg)))

    def _at_the_prices_of(self, source: Source) -> Scenario:
        if lost := source.typical.lost_load_price:
            arrays.check_lost_load_price(lost, source.extremes.price_max)
        return replace(self, source=source)

    def __deepcopy__(self, memo: dict[int, Any]) -> Scenario:
        return self  # Nothing changes it, and gym.make would copy all its data.

    @classmethod
    def from_arrays(
        cls,
        load_kwh: ArrayLike,
        solar_kwh: ArrayLike,
        price: ArrayLike,
        *,
        name: str = "custom",
        slot_minutes: int = 60,
        start: datetime | None = None,
        battery: Battery | None = None,
        export_price: ArrayLike = 0.0,
        carbon: ArrayLike | None = None,
        published: bool | Literal["day-ahead"] | None = None,
        least_share: ArrayLike = (0.3, 0.7),
        alpha: ArrayLike | None = None,
        beta: ArrayLike = (0.5, 0.7),
        splits: Sequence[str] | ArrayLike | None = None,
        episode_days: int | None = None,
        currency: str = "",
        household_names: Sequence[str] | None = None,
        connection: Connection | None = None,
        metering: Metering | None = None,
        cars: Cars | None = None,
        devices: Sequence[Device] = (),
        ownership: Ownership | None = None,
    ) -> Scenario:
        """A scenario from measured series. The arrays are copied.

        Args:
            load_kwh: Preferred demand, (slots, households), in kWh a slot.
            solar_kwh: Solar generation, in the same shape.
            price: All that is billed for a kWh, with any fees and taxes: one number, or one a slot.
            name: Shown in results.
            slot_minutes: From 5 to 60, and a divisor of 60.
            start: When the first slot begins; Monday 1 January at 00:00 if not given. With a time
                zone, the clock that agents see follows daylight saving.
            battery: The paper's, at 9 kWh a household, if not given.
            export_price: Paid for solar that is neither used nor stored. Where it is negative the
                solar is curtailed instead.
            carbon: kg of CO2 a kWh from the grid, for the metrics.
            published: Whether prices are known in advance. With "day-ahead", tomorrow's are from
                13:00. If not given, policies know only what the training split shows: a weekly
                tariff, if it has one.
            least_share: The share of the load that cannot be shed, drawn each hour from a range.
                This and the next two take a number, a (low, high) pair, or a pair a household.
            alpha: The weight of discomfort, which is alpha * shed_kwh**2 / slot_hours. If not
                given, it is the paper's range of 1.5 to 3.5, times the mean price over the paper's
                1.2.
            beta: The shedding limit: the mean fraction of its flexible load that a household may
                shed. It is drawn once for each episode.
            splits: A label a slot: "train", "validation", "test", or "" to leave it out. If not
                given, week w is test if w % 4 == 3 and validation if w % 8 == 1. Data of under
                four weeks is split so by days, and data of under four days is all for training.
                With demand charges, data of eight weeks or more is split so by calendar months,
                and of up to three months the last is the test.
            episode_days: The length of a training episode; 28 days, or all the training data if
                there is less.
            currency: Shown in results.
            household_names: Shown in results.
            connection: Limits on imports and exports, and outages. If not given, there are none.
            metering: A shared meter, and monthly charges. If not given, each home has its own.
            cars: The households' electric cars, if they have any.
            devices: Their tanks, heat pumps, batteries and the like.
            ownership: Which columns are common things, and each household's shares.
        """
        if published not in (None, True, False, "day-ahead"):
            raise InputError(f"published must be True, False or 'day-ahead', not {published!r}.")
        slot_minutes = arrays.slot_length(slot_minutes)
        load, solar = arrays.energies(load_kwh, solar_kwh)
        slots, households = load.shape
        dates = dates_from(start, np.arange(slots), slot_minutes)
        grid = arrays.grid(dates, slot_minutes, price, export_price, carbon, connection)
        if splits is None:
            by_months = bool(getattr(metering, "demand_charges", ()))
            splits = arrays.default_splits(dates, slot_minutes, by_months)
        rows = arrays.split_rows(splits, slots)
        names = arrays.names(household_names, households)
        source = Measured(load, solar, grid, rows, slot_minutes, published, connection, names)
        ranges = arrays.preferences(households, source.typical.price, least_share, alpha, beta)
        source.ranges, source.dates = ranges, dates
        if battery is None:
            battery = Battery(_PAPER_KWH_A_HOUSEHOLD * households)
        if episode_days is None and len(rows["train"]) * slot_minutes >= 28 * 1440:
            episode_days = 28
        metering = Metering() if metering is None else metering
        shape = households, episode_days, slot_minutes
        owned = Ownership() if ownership is None else ownership
        scenario = cls(
            str(name), battery, *shape, currency, source, metering, cars, None, devices, owned
        )
        for note in scenario.notes:
            _log.warning(note)
        return scenario

"""The flags that put another metering, a battery that sells, cars, tanks or ranges on a scenario.

They are declared here because a run's settings store them. The other commands share them.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any

from cyclopts import Parameter

from essm_env import Cars, Device, Metering, Scenario, hot_water_tank
from essm_env.config import Config
from essm_env.errors import InputError, check_number
from essm_env.model.metering import on_own_meters
from essm_env.scenarios.cars import spread_evenly
from essm_env.scenarios.ranges import HOUSEHOLDS

_GROUP = Parameter(group="Metering and trade")
_CARS = Parameter(group="Cars and tanks")
_OF_A_SHARED_METER = ("local_fee", "sellers_share", "peak_price", "billing_days")
_OF_THE_BATTERY = ("may_sell", "may_buy")


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """Values that replace a scenario's own. `None` leaves one as the scenario has it.

    Attributes:
        shared_meter: Put the homes behind one meter, so that a surplus serves the neighbours first.
        local_fee: With a shared meter, the network's charge for a kWh between neighbours.
        sellers_share: With a shared meter, the seller's part of what is gained when a kWh passes
            between neighbours, from 0 to 1.
        peak_price: With a shared meter, money for each kW of a billing period's highest import.
        billing_days: With a peak price, the length of a billing period.
        may_sell: Let the battery export what it has stored.
        may_buy: Let the battery charge from the grid. Without this it takes solar only.
        car_share: Give this fraction of the homes a car with generated sessions, in place of the
            scenario's own cars. 0 leaves none.
        charger_kw: With cars, the power of each charger. It is 7.4 for cars that are added.
        tank_share: Give this fraction of the homes a hot-water tank of 200 litres and 3 kW, with
            generated use, in place of any device of the name tank. 0 leaves none.
        carbon_price: Money for each kg of CO2 that is imported, where its intensity is known. The
            intensity is then observed too.
        vary: Ranges from which each episode draws its community, in place of the scenario's own, as
            in "capacity_kwh=20:300,peak_price=0:20,households=0+1+2+3". With none, nothing varies.
    """

    shared_meter: Annotated[bool | None, _GROUP] = None
    local_fee: Annotated[float | None, _GROUP] = None
    sellers_share: Annotated[float | None, _GROUP] = None
    peak_price: Annotated[float | None, _GROUP] = None
    billing_days: Annotated[int | None, _GROUP] = None
    may_sell: Annotated[bool | None, _GROUP] = None
    may_buy: Annotated[bool | None, _GROUP] = None
    car_share: Annotated[float | None, _CARS] = None
    charger_kw: Annotated[float | None, _CARS] = None
    tank_share: Annotated[float | None, _CARS] = None
    carbon_price: Annotated[float | None, _GROUP] = None
    vary: str | None = None

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The scenario with these values. It is the same object if they change nothing."""
        battery = replace(scenario.battery, **self._given(_OF_THE_BATTERY))
        metering, cars = self._metering(scenario.metering), self._cars(scenario.cars)
        if self.tank_share is not None:
            scenario = replace(scenario, devices=self._devices(scenario))
        if self.carbon_price is not None:
            scenario = scenario.with_carbon_price(self.carbon_price)
        parts = {"battery": battery, "metering": metering, "cars": cars}
        parts["vary"] = self._ranges(scenario)
        if all(getattr(scenario, name) == part for name, part in parts.items()):
            return scenario
        return replace(scenario, **parts)  # type: ignore[arg-type]

    def _ranges(self, scenario: Scenario) -> Any:
        """A flag that fixes something takes it out of the scenario's own ranges."""
        vary = scenario.vary if self.vary is None else _ranges_in(self.vary)
        fixed = [name for name in vary if getattr(self, name, None) is not None]
        if fixed and self.vary is not None:
            raise InputError(f"{flag(fixed[0])} fixes what --vary varies. Leave one out.")
        return {name: ends for name, ends in vary.items() if name not in fixed}

    def _metering(self, own: Metering) -> Metering:
        given = self._given(_OF_A_SHARED_METER)
        if not (own.shared if self.shared_meter is None else self.shared_meter):
            if given:
                raise InputError(f"{flag(next(iter(given)))} needs --shared-meter.")
            return on_own_meters(own)
        metering = replace(own, shared=True, **given)
        if "billing_days" in given and "peak_price" not in given and not own.peak_price:
            raise InputError("--billing-days has no effect without --peak-price.")
        return metering

    def _cars(self, own: Cars | None) -> Cars | None:
        cars = own
        if self.car_share is not None:
            share = check_number("--car-share", self.car_share, 0, 1)
            cars = replace(own or Cars(), sessions=None, share=share) if share else None
        if self.charger_kw is None:
            return cars
        if cars is None:
            raise InputError("--charger-kw needs cars. Give --car-share above 0.")
        return replace(cars, charger_kw=self.charger_kw)

    def _devices(self, scenario: Scenario) -> list[Device]:
        share = check_number("--tank-share", self.tank_share, 0, 1)
        litres: Any = 200 if share == 1 else 200 * spread_evenly(share, scenario.n_households)
        if scenario.ownership.common:
            litres = litres * Config(scenario=scenario).owners.is_member
        others = [device for device in scenario.devices if device.name != "tank"]
        return [*others, hot_water_tank(litres)] if share else others

    def _given(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}


def _ranges_in(text: str) -> dict[str, Any]:
    ranges: dict[str, Any] = {}
    for part in () if text == "none" else text.split(","):
        name, _, given = (word.strip() for word in part.partition("="))
        try:
            ranges[name] = (
                given.split("+") if name == HOUSEHOLDS else [*map(float, given.split(":"))]
            )
        except ValueError:
            raise InputError(
                f"--vary takes ranges such as capacity_kwh=20:300, not {part.strip()!r}."
            ) from None
    return ranges


def homes_in(text: str | None) -> list[str] | None:
    """The flag --households, as the option."""
    return None if text is None else [word.strip() for word in text.split(",")]


def flag(name: str) -> str:
    """A field's name as it is typed."""
    return f"--{name.rstrip('_').replace('_', '-')}"

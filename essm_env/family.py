"""A family of communities: a scenario in which some numbers, or the homes, vary by episode.

An episode's **context** is its value of each. The context enters in three places, and the kernels
know nothing of it:

    the battery's numbers        `Config.rules_for`, which gives each copy its own rules
    the scales, and the homes    `Config.fill`, with `scale_inputs`
    the charges, and the cars    `Config.terms`, with `price_in`, and `Config.arrivals`

`Family.member` builds the plain scenario that a context stands for. Planners and the oracle are
made for that, and a test holds that it plays as the copy does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from essm_env.errors import InputError, check_number, suggest
from essm_env.model.battery import Battery, limits_kw, resized
from essm_env.model.jit import Number, kernel
from essm_env.model.metering import DemandCharge, Metering
from essm_env.model.records import Floats, Records
from essm_env.scenarios import arrays, choosing
from essm_env.scenarios.cars import Cars
from essm_env.scenarios.draws import Keys, draw_contexts
from essm_env.scenarios.ranges import HOUSEHOLDS, NUMBERS, Context, listed_homes
from essm_env.scenarios.scenario import Scenario
from essm_env.scenarios.source import Scales, Window

# Where a charge is 0, a member keeps it at this, so that its entries and its records stay.
_NEXT_TO_NOTHING = 1e-12


def with_room_to_vary(scenario: Scenario) -> Scenario:
    """The scenario with the peak price or the cars that its ranges need, if it can have them."""
    vary, metering, cars = scenario.vary, scenario.metering, scenario.cars
    if "peak_price" in vary and not metering.peak_price:
        if not metering.shared:
            raise InputError("vary's peak_price needs a shared meter, and each home has its own.")
        metering = replace(metering, peak_price=max(vary["peak_price"][1], _NEXT_TO_NOTHING))
    if "demand_scale" in vary and not metering.demand_charges:
        raise InputError(
            f"vary's demand_scale needs a DemandCharge, and {scenario.name!r} has none. For a "
            "charge on each billing period's peak, vary peak_price."
        )
    if "car_share" in vary:
        cars = cars or Cars()
        if cars.table is not None:
            raise InputError("vary's car_share is for generated cars, and these are given.")
    if "price_scale" in vary and (lost := scenario.source.typical.lost_load_price):
        arrays.check_lost_load_price(
            lost, scenario.source.extremes.price_max * vary["price_scale"][1]
        )
    if HOUSEHOLDS in vary:
        choosing.check_homes_are_interchangeable(scenario)
    if metering is scenario.metering and cars is scenario.cars:
        return scenario
    return replace(scenario, metering=metering, cars=cars)


class Family:
    """The ranges of a scenario, for a community of so many households. There may be none.

    Attributes:
        ranges: Those of the numbers that vary.
        varies: Whether anything does.
        highest: The context at the top of every range.
    """

    def __init__(self, scenario: Scenario, households: int, battery: Battery) -> None:
        """`battery` is the community's where the context says nothing else."""
        self._scenario, self._households, self._battery = scenario, households, battery
        self.ranges = {name: ends for name, ends in scenario.vary.items() if name in NUMBERS}
        self.varies = bool(scenario.vary)
        self.highest = {name: high for name, (_, high) in self.ranges.items()}
        self._pool = np.zeros(0, np.int64)
        if HOUSEHOLDS in scenario.vary:
            self._pool = choosing.columns_of(scenario, scenario.vary[HOUSEHOLDS])
            if len(self._pool) < households:
                raise InputError(
                    f"vary lists {len(self._pool)} households, and the community has {households}. "
                    "Say with n_households how many to draw."
                )
        typical = scenario.source.typical
        load_kw = households * typical.load_kw
        self._units = {"capacity_kwh": 24 * load_kw, "power_kw": load_kw}
        self._units["peak_price"] = 100 * typical.price

    def unit(self, name: str) -> float:
        """An observation shows a number over this. No range changes it."""
        return self._units.get(name, 1.0)

    def draw(self, keys: Keys, given: Sequence[Context | None] = ()) -> Context:
        """The contexts of these episodes, with what is `given` for each in place of its draws."""
        if not self.varies:
            return {}
        drawn = np.empty((len(keys), len(NUMBERS))), np.empty((len(keys), len(self._pool)))
        draw_contexts(keys, *drawn)
        chances = dict(zip(NUMBERS, drawn[0].T, strict=True))
        context = {name: a + (b - a) * chances[name] for name, (a, b) in self.ranges.items()}
        if len(self._pool):
            context[HOUSEHOLDS] = self._pool[drawn[1].argsort(axis=1)[:, : self._households]]
        for k, own in enumerate(given):
            for name, value in (own or {}).items():
                context[name][k if len(given) > 1 else slice(None)] = value
        return context

    def checked(self, given: Any) -> Context:
        """One episode's context, or a part of it, as a user gave it."""
        self.check_names(given)
        return {
            name: self._homes(value)
            if name == HOUSEHOLDS
            else check_number(f"The context's {name}", value, *self.ranges[name])
            for name, value in given.items()
        }

    def check_names(self, given: Any) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"The context must be a dict by name, not {given!r:.60}.")
        for name in (name for name in given if name not in self._scenario.vary):
            hint = suggest(name, self._scenario.vary) if self.varies else ""
            raise InputError(f"The context has no {name!r}, since vary does not name it.{hint}")

    def _homes(self, given: Any) -> list[int]:
        columns = choosing.columns_of(
            self._scenario, listed_homes("The context's households", given)
        )
        if len(columns) != self._households or not np.isin(columns, self._pool).all():
            raise InputError(
                f"The context's households must be {self._households} of those that vary lists, "
                f"not {given!r:.60}."
            )
        return list(columns.tolist())

    def own_value(self, name: str) -> float:
        """The value that a number has where it does not vary."""
        battery, scenario = self._battery, self._scenario
        values: dict[str, float] = {
            "capacity_kwh": battery.capacity_kwh,
            "power_kw": min(limits_kw(battery)),
            "efficiency": (battery.charge_efficiency * battery.discharge_efficiency) ** 0.5,
            "peak_price": scenario.metering.peak_price,
            "car_share": scenario.cars.share if scenario.cars else 0.0,
        }
        return values.get(name, 1.0)

    def member(self, context: Context) -> Scenario:
        """The plain scenario of one context. Its battery is that of the community as it plays.

        It keeps the family's typical load and price, which are the units of an observation.
        """
        scenario = self._scenario
        if HOUSEHOLDS in context:
            scenario = choosing.with_homes_first(scenario, np.array(context[HOUSEHOLDS]))
        battery, cars = self._battery, scenario.cars
        if "capacity_kwh" in context:
            battery = resized(scenario.battery, context["capacity_kwh"])
        if (kw := context.get("power_kw")) is not None:
            battery = replace(battery, charge_limit_kw=kw, discharge_limit_kw=kw)
        if (kept := context.get("efficiency")) is not None:
            battery = replace(battery, charge_efficiency=kept, discharge_efficiency=kept)
        if cars and "car_share" in context:
            cars = replace(cars, share=context["car_share"])
        source, metering = scenario.source, _metering_in(scenario.metering, context)
        source = source if scales_in(context) == Scales() else source.scaled(scales_in(context))
        return replace(
            scenario, battery=battery, cars=cars, metering=metering, source=source, vary={}
        )


def _metering_in(metering: Metering, context: Context) -> Metering:
    def scaled(charge: DemandCharge) -> DemandCharge:
        factor = max(context["demand_scale"], _NEXT_TO_NOTHING)
        steps = [(kw, money * factor) for kw, money in charge.steps]
        return replace(charge, price=np.multiply(charge.price, factor).tolist(), steps=steps)

    if "peak_price" in context:
        metering = replace(metering, peak_price=max(context["peak_price"], _NEXT_TO_NOTHING))
    if "demand_scale" in context:
        metering = replace(metering, demand_charges=list(map(scaled, metering.demand_charges)))
    return metering


def price_in(context: Context, terms: Any, is_peak_price: bool) -> Number:
    """One charge's price for a kW, in its terms, for NumPy and for JAX."""
    if is_peak_price:
        return terms["part"] * context["peak_price"] if "peak_price" in context else terms["price"]
    return terms["price"] * context.get("demand_scale", 1.0)


def scales_in(context: Context) -> Scales:
    return Scales(*(context.get(f"{name}_scale", 1.0) for name in Scales._fields))


def scale_inputs(window: Window, context: Context) -> None:
    """Multiply the window's loads, solar and prices by the scales of its episodes."""
    if any(f"{name}_scale" in context for name in Scales._fields):
        scales = np.empty((len(window.keys), len(Scales._fields)))
        scales[:, 0], scales[:, 1], scales[:, 2] = scales_in(context)
        _scale(window.homes, window.grid, scales)


@kernel
def _scale(homes: Records, grid: Records, scales: Floats) -> None:
    for t in range(len(grid)):
        for k in range(len(scales)):
            load, solar, price = scales[k, 0], scales[k, 1], scales[k, 2]
            grid[t, k].price *= price
            grid[t, k].export_price *= price
            for i in range(homes.shape[2]):
                home = homes[t, k, i]
                home.demand_max, home.demand_min = home.demand_max * load, home.demand_min * load
                home.pv *= solar

"""Devices from the figures on a label. Each function returns an ordinary `Device`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from essm_env.errors import InputError
from essm_env.model.grid import fraction
from essm_env.model.records import Floats
from essm_env.scenarios import arrays
from essm_env.scenarios.devices import Device, PerHour
from essm_env.scenarios.hot_water import HotWater

_KWH_A_LITRE_AND_DEGREE = 4.186 / 3600
_ZERO_C_IN_KELVIN = 273.15
# A heat pump gets this part of the ideal (Carnot) efficiency for heating its water to this
# temperature. It is taken to lift the heat by so many degrees at the least.
_OF_THE_IDEAL, _FLOW_C, _LEAST_LIFT = 0.45, 45.0, 20.0
_COLDEST_C, _HOTTEST_AIR_C, _BOILING_C = -90.0, 60.0, 100.0


def hot_water_tank(
    litres: ArrayLike = 200,
    power_kw: ArrayLike = 3,
    *,
    hot_c: ArrayLike = 60,
    cold_c: ArrayLike = 10,
    loss_kwh_a_day: ArrayLike = 1.5,
    name: str = "tank",
    **others: Any,
) -> Device:
    """An electric water heater. Its level is the heat in the tank above that of cold water.

    Hot water floats on cold, so all of that heat can be drawn.

    Args:
        litres: The tank's volume. A household with 0 has none.
        power_kw: The electric power of its heater.
        hot_c: The temperature that it heats to, in degrees Celsius.
        cold_c: That of the water that comes in.
        loss_kwh_a_day: The heat that it loses while it is full.
        name: The device's.
        **others: Further arguments of `Device`. `use_kwh` is `HotWater()` if not given.
    """
    volume, loss = _constants(name, 0, 1e9, litres=litres, loss_kwh_a_day=loss_kwh_a_day)
    hot, cold = _constants(name, 0, _BOILING_C, hot_c=hot_c, cold_c=cold_c)
    _check_lengths(name, volume, loss, hot, cold)
    if np.any(hot <= cold):
        raise InputError(f"The device {name!r}: hot_c must be above cold_c.")
    capacity = volume * _KWH_A_LITRE_AND_DEGREE * (hot - cold)
    stated = {"use_kwh": HotWater(), "loss_an_hour": fraction(loss / 24, capacity)}
    return Device(name, capacity, power_kw, **stated | others)


def heat_pump(
    outdoor_c: ArrayLike,
    heat_loss_kw_per_c: ArrayLike = 0.15,
    thermal_mass_kwh_per_c: ArrayLike = 8,
    comfort_c: tuple[ArrayLike, ArrayLike] = (19, 22),
    power_kw: ArrayLike = 3,
    *,
    name: str = "heat_pump",
    **others: Any,
) -> Device:
    """A heat pump and its house. The level is the heat above the lowest comfortable temperature.

    Args:
        outdoor_c: The outdoor temperature in degrees Celsius: one number, or one for each slot.
        heat_loss_kw_per_c: What the house loses for each degree that it is warmer than outdoors.
        thermal_mass_kwh_per_c: The heat that warms it by a degree. A household with 0 has none.
        comfort_c: The lowest and the highest indoor temperature.
        power_kw: The heat pump's electric power.
        name: The device's.
        **others: Further arguments of `Device`. `efficiency` is the coefficient of performance. If
            not given, it is 45% of the ideal one for water at 45 degrees: 3.2 when it freezes.
    """
    its = f"The device {name!r}: "
    outdoor = arrays.kept(f"{its}outdoor_c", outdoor_c, _COLDEST_C, _HOTTEST_AIR_C)
    if outdoor.ndim > 1:
        raise InputError(f"{its}outdoor_c has the shape {outdoor.shape}. Give one for each slot.")
    if not isinstance(comfort_c, tuple | list) or len(comfort_c) != 2:
        raise InputError(f"{its}comfort_c is a lowest and a highest, not {comfort_c!r:.60}.")
    low, high = (_constants(name, 0, _HOTTEST_AIR_C, comfort_c=end)[0] for end in comfort_c)
    loss, mass = _constants(
        name,
        0,
        1e9,
        heat_loss_kw_per_c=heat_loss_kw_per_c,
        thermal_mass_kwh_per_c=thermal_mass_kwh_per_c,
    )
    _check_lengths(name, loss, mass, low, high)
    if np.any(high <= low):
        raise InputError(f"{its}the highest of comfort_c must be above the lowest.")
    if np.any((loss > mass) & (mass > 0)):
        raise InputError(
            f"{its}heat_loss_kw_per_c is above thermal_mass_kwh_per_c, so the house would be cold "
            "within the hour. Is the loss in watts?"
        )
    by_household = np.broadcast(loss, low).ndim > 0
    if by_household and not outdoor.ndim:
        lost_kw = (loss * (low - outdoor))[None]
    else:
        lost_kw = loss * (low - (outdoor[:, None] if by_household else outdoor))
    lift = np.maximum(_FLOW_C - outdoor, _LEAST_LIFT)
    # What the house loses at its lowest temperature is the use. What it loses beyond is the leak.
    stated = {
        "use_kwh": PerHour(np.maximum(lost_kw, 0), "outdoor_c"),
        "gain_kwh": PerHour(np.maximum(-lost_kw, 0), "outdoor_c"),
        "loss_an_hour": fraction(loss, mass),
        "efficiency": _OF_THE_IDEAL * (_FLOW_C + _ZERO_C_IN_KELVIN) / lift,
    }
    return Device(name, mass * (high - low), power_kw, **stated | others)


def home_battery(
    capacity_kwh: ArrayLike = 10,
    power_kw: ArrayLike = 5,
    *,
    round_trip: float = 0.9,
    name: str = "home_battery",
    **others: Any,
) -> Device:
    """A battery in the home, beside the shared one.

    Args:
        capacity_kwh: What it can hold. A household with 0 has none.
        power_kw: The most that goes in, and the most that comes out.
        round_trip: The kWh that come out for each that went in. Half of the loss is on each way.
        name: The device's.
        **others: Further arguments of `Device`, such as `wear_per_kwh`.
    """
    one_way = np.sqrt(_constants(name, 1e-6, 1, round_trip=round_trip)[0])
    stated: dict[str, Any] = {"feed_kw": power_kw, "feed_efficiency": one_way}
    stated["efficiency"] = one_way[None] if one_way.ndim else one_way
    return Device(name, capacity_kwh, power_kw, **stated | others)


def _constants(name: str, low: float, high: float, **given: ArrayLike) -> list[Floats]:
    return [arrays.constant(f"The device {name!r}: {key}", given[key], low, high) for key in given]


def _check_lengths(name: str, *constants: Floats) -> None:
    if len(lengths := sorted({len(values) for values in constants if values.ndim})) > 1:
        raise InputError(
            f"The device {name!r} has lists of {lengths[0]} and of {lengths[1]} values. Each must "
            "have one for each household."
        )

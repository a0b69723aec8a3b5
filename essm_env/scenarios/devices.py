"""A device as users state it, and the checks on that. Its rule is in `model/device.py`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from essm_env.errors import InputError, check_switch
from essm_env.model import entries
from essm_env.model.device import DEVICE, FOR_EVER, UNCONTROLLED
from essm_env.model.entry import named
from essm_env.model.records import Floats, Records
from essm_env.scenarios import arrays
from essm_env.scenarios.hot_water import HotWater

_SHORTFALL_PRICE = 10  # typical prices, unless another is given
_LEAST_EFFICIENCY, _MOST_EFFICIENCY = 1e-3, 1e3
_SERIES = ("use_kwh", "gain_kwh", "efficiency")
_CONSTANTS = {  # with the range of each
    "capacity_kwh": (0, 1e9),
    "power_kw": (0, 1e9),
    "loss_an_hour": (0, 1),
    "initial_soc": (0, 1),
    "shortfall_price": (0, 1e15),
    "feed_kw": (0, 1e9),
    "feed_efficiency": (_LEAST_EFFICIENCY, 1),
    "wear_per_kwh": (0, 1e15),
}
# Results and traces have a NAME_kwh for these too, beside those of `info`.
_IN_RESULTS = (
    "local",
    "drawn",
    "stored",
    "solar",
    "final_soc",
    "idle_car",
    "device",
    "idle_device",
    "fed",
)


class PerHour(NamedTuple):
    """A series in kW, for a device that is made before the length of a slot is known."""

    kw: Floats
    source: str  # the argument that it was made from, for messages


@dataclass(frozen=True, eq=False)
class Device:
    """A leaky store in the households: a tank, a heated house, a battery, or one of your own.

    In each slot its level loses the fraction `loss_an_hour` for each hour, and `use_kwh`. It gains
    `efficiency` for each kWh that the device takes. A policy chooses how much that is.

    A constant is one number, or one for each household. A series is one number, one for each slot
    of the scenario's data, or (slots, households). A generated scenario has no data, so there a
    series is any number of whole days from Monday 00:00, and repeats.

    Attributes:
        name: That of its action entry. `info` gains `NAME_kwh` and `NAME_shortfall_kwh`.
        capacity_kwh: The highest level. A household with 0 has no such device.
        power_kw: The most that it takes.
        use_kwh: A series of what is used from the store in each slot, or `HotWater()`.
        efficiency: A series. A heat pump's is above 1.
        loss_an_hour: The fraction of the level that leaks away in an hour.
        initial_soc: The level at an episode's start, as a fraction of the capacity.
        shortfall_price: The discomfort of each kWh of use that it cannot serve even at full power.
            It is ten typical prices if not given.
        feed_kw: The most that it gives back, which counts as the household's solar does.
        feed_efficiency: The kWh that it gives back for each that leaves the store.
        wear_per_kwh: Money for each kWh that it gives back. This is part of the household's bill.
        gain_kwh: A series of what enters the store for nothing. What does not fit is lost.
        controlled: With False it keeps itself full whatever the action, as a thermostat does.
    """

    name: str
    capacity_kwh: ArrayLike
    power_kw: ArrayLike
    _: KW_ONLY
    use_kwh: Any = 0.0
    efficiency: ArrayLike = 1.0
    loss_an_hour: ArrayLike = 0.0
    initial_soc: ArrayLike = 1.0
    shortfall_price: ArrayLike | None = None
    feed_kw: ArrayLike = 0.0
    feed_efficiency: ArrayLike = 1.0
    wear_per_kwh: ArrayLike = 0.0
    gain_kwh: Any = 0.0
    controlled: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[^\W\d_][\w -]{0,39}", self.name):
            raise InputError(
                "A device's name starts with a letter, and has up to 40 letters, digits, spaces, "
                f"hyphens and underscores. It cannot be {self.name!r:.60}."
            )
        check_switch(self._its("controlled"), self.controlled)
        for key, span in _CONSTANTS.items():
            if key != "shortfall_price" or self.shortfall_price is not None:
                checked = arrays.constant(self._its(key), getattr(self, key), *span)
                object.__setattr__(self, key, checked)
        for key in _SERIES:
            given = getattr(self, key)
            if key == "efficiency":
                span = _LEAST_EFFICIENCY, _MOST_EFFICIENCY
                object.__setattr__(self, key, arrays.kept(self._its(key), given, *span))
            elif not isinstance(given, (PerHour, HotWater) if key == "use_kwh" else PerHour):
                object.__setattr__(self, key, arrays.kept(self._its(key), given, 0, 1e9))

    def __repr__(self) -> str:
        sizes = (np.asarray(value).tolist() for value in (self.capacity_kwh, self.power_kw))
        return "Device({!r}, capacity_kwh={}, power_kw={}, ...)".format(self.name, *sizes)

    def _its(self, key: str) -> str:
        return f"The device {self.name!r}: {key}"


def series_of(device: Device, key: str, slot_hours: float) -> Floats:
    """(slots or 1, households or 1). Generated use is not in it."""
    given = getattr(device, key)
    if isinstance(given, HotWater):
        return np.zeros((1, 1))
    values = given.kw * slot_hours if isinstance(given, PerHour) else np.asarray(given)
    return values.reshape(-1, 1) if values.ndim < 2 else values


def check_devices(
    devices: Any, plugs: Sequence[str], n_households: int, slots: int | None, slots_a_day: int
) -> tuple[Device, ...]:
    """Refuse devices that do not fit a scenario, which has so many `slots` if it is measured."""
    if not isinstance(devices, Sequence) or not all(isinstance(one, Device) for one in devices):
        raise InputError(f"devices must be a list of essm_env.Device, not {devices!r:.60}.")
    for device in devices:
        its = f"The device {device.name!r}: "
        constants = {key: getattr(device, key) for key in _CONSTANTS}
        if isinstance(device.use_kwh, HotWater):
            constants["kwh_a_day"] = device.use_kwh.kwh_a_day
        for key, values in constants.items():
            arrays.check_one_for_each(its + key, values, n_households, "households")
        if np.any((np.asarray(device.capacity_kwh) > 0) & (np.asarray(device.power_kw) == 0)):
            raise InputError(f"{its}power_kw must be above 0 wherever it has a capacity.")
        for key in _SERIES:
            given = getattr(device, key)
            what, values = (given.source, given.kw) if isinstance(given, PerHour) else (key, given)
            if not isinstance(given, HotWater):
                _check_series(its + what, values.shape, n_households, slots, slots_a_day)
    _check_names([device.name for device in devices], plugs)
    return tuple(devices)


def _check_series(what: str, shape: Any, households: int, slots: int | None, a_day: int) -> None:
    if not shape:
        return
    fits = shape[0] == slots if slots else shape[0] > 0 and shape[0] % a_day == 0
    fits |= shape == (1, households)  # One row holds for all slots.
    if not fits or shape[1:] not in ((), (households,)):
        length = f"the data's {slots:,} slots" if slots else f"whole days of {a_day} slots"
        raise InputError(
            f"{what} has the shape {shape}. Give one number, or a row for each of {length}, with "
            f"one value or one for each of {households} households."
        )


def _check_names(names: list[str], plugs: Sequence[str]) -> None:
    """No two entries of an action, an observation, `info` or the results may have one name."""
    blocks = entries.ACTIONS["flows"], entries.ACTIONS["value"], entries.INFO, *entries.OBSERVATION
    for count, name in enumerate(names, 1):
        if name in names[: count - 1]:
            raise InputError(f"Two devices have the name {name!r}. Give each its own.")
        for block in blocks:
            taken = [entry.name for entry in named(block, plugs or ["car"], names[:count])]
            if block is entries.INFO:
                taken += [f"{key}_kwh" for key in (*taken, *_IN_RESULTS)]
                taken += [f"{other}_level_kwh" for other in names[:count]]
            if clash := next((key for key, uses in Counter(taken).items() if uses > 1), None):
                clash = clash if name in clash else f"{name}_kwh"
                raise InputError(
                    f"A device cannot have the name {name!r}, since {clash!r} is already in use. "
                    "Give it another."
                )


def table_of(device: Device, n_households: int, slot_hours: float, price: float) -> Records:
    """(households,): the device before an episode's first slot. `price` is the typical one."""

    def each(values: Any) -> Floats:
        return np.resize(values, n_households)

    table = np.zeros(n_households, DEVICE)
    table["capacity"] = each(device.capacity_kwh)
    has_one = table["capacity"] > 0
    table["power"] = each(device.power_kw) * slot_hours * has_one
    table["feed"] = each(device.feed_kw) * slot_hours * has_one * device.controlled
    table["efficiency"], table["feed_efficiency"] = 1.0, each(device.feed_efficiency)
    table["loss"] = 1 - (1 - each(device.loss_an_hour)) ** slot_hours
    table["wear"] = each(device.wear_per_kwh)
    stated = device.shortfall_price
    table["shortfall_price"] = _SHORTFALL_PRICE * price if stated is None else each(stated)
    table["lacking"] = table["idle_lacking"] = table["capacity"] * (1 - each(device.initial_soc))
    table["slots_left"] = FOR_EVER if device.controlled else UNCONTROLLED
    return table

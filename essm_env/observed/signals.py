"""The option `observation="signals"`: a raw observation, summed up and made relative.

A raw observation has each coming price and each car. What matters is how a price stands to the
present one, and how soon energy is due. The signals say that in the same few dozen numbers for any
number of households. They are for the whole community, or for each household from what it observes.

The arithmetic takes NumPy or JAX as `xp`, so training and playing share it.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from essm_env.config import Config
from essm_env.model import device
from essm_env.model import features as having
from essm_env.observed import profile
from essm_env.observed.known import reach
from essm_env.observed.layout import Layout

Array = Any
_PRICE_WINDOWS = (0, 1, 2, 3, 5, 8, 12, 18, 24)  # their ends, in hours ahead
_LIMIT_WINDOWS = (0, 2, 4, 8, 24)
_DUE_HOURS = (3, 6, 12)
_PRICE_GAIN = 4.0  # Prices differ by a fraction of a typical one, and the signals by about 1.
_AS_THEY_ARE = ("day_sin", "day_cos", "weekend", "soc", "days_known", "period_left", "month_left")
_ENERGIES = ("peak_import", "last_import")


# Devices as the formulas of `model/device.py` read them. Each field is (batch, kinds, households),
# or broadcasts to that. Energies are in a household's typical load of one slot.
Devices = dict[str, Array]
_IN_KWH = ("capacity", "power", "feed")


class Signals:
    """Called with flat observations, it gives (batch, 1 or households, `names`)."""

    def __init__(
        self,
        config: Config,
        layout: Layout,
        per_household: bool,
        sheds: bool,
        members: Sequence[int] | None = None,
    ) -> None:
        """`members` are the households that `layout` has, if it has not all."""
        self._layout, self._per_household, self._features = layout, per_household, config.features
        self._hour, self._reach = config.slots_a_day // 24, reach(config)
        self._plugs, self._devices = config.plug_names, config.device_names
        table = config.devices[:, members or slice(None)].copy()
        for name in _IN_KWH:
            table[name] /= config.typical_slot_kwh
        self._tables = table[: len(self._plugs)], table[len(self._plugs) :]
        self.slots_a_month = 1 / float(layout.scales[0]["slots"])
        self._sheds, self._weekdays = sheds, not config.measured
        self._charges = range(1, len(config.scenario.metering.demand_charges) + 1)
        self.names = list(self.by_name(np.zeros((1, layout.size)), np))

    def __call__(self, obs: Array, xp: Any = np) -> Array:
        shape = len(obs), self._layout.households if self._per_household else 1
        columns = self.by_name(obs, xp).values()
        return xp.stack([xp.broadcast_to(column, shape) for column in columns], axis=-1)

    def read(self, obs: Array, name: str) -> Array:
        """An entry as (batch, households) if each household has it, and otherwise as (batch, 1)."""
        return obs[:, self._layout.span(name)]

    def free_import(self, obs: Array, xp: Any) -> Array:
        """The most that can be imported with no rise in any charge on the peak."""
        names = [f"demand_{k}_room" for k in self._charges]
        names += ["peak_import"] * self._layout.has("peak_import")
        return reduce(xp.minimum, (self.read(obs, name) for name in names))

    def cars(self, obs: Array, xp: Any) -> Devices:
        cars, slots_a_day = _constants(self._tables[0]), 24 * self._hour

        def in_slots(entry: str) -> Array:
            rows = [self.read(obs, f"{plug}_{entry}") for plug in self._plugs]
            return xp.stack(rows, axis=1) * slots_a_day

        cars["need"] = cars["lacking"] = in_slots("need") * cars["power"]
        cars["slots_left"] = xp.round(in_slots("time_left"))
        if having.FEEDING_CARS in self._features:
            cars["level"] = in_slots("spare") * cars["power"]
            cars["capacity"] = xp.where(
                cars["feed"] > 0, cars["need"] + cars["level"], cars["capacity"]
            )
        return _with_its_range(cars)

    def devices(self, obs: Array, xp: Any) -> Devices:
        devices = _constants(self._tables[1])
        for entry in ("soc", "use", "efficiency"):
            rows = [self.read(obs, f"{name}_{entry}") for name in self._devices]
            devices[entry] = xp.stack(rows, axis=1)
        devices["efficiency"] = xp.maximum(devices["efficiency"], 1e-6)
        devices["need"] = (1 - devices["soc"]) * devices["capacity"]
        devices["lacking"] = device.lacking_kwh(devices, devices["need"])
        return _with_its_range(devices)

    def by_name(self, obs: Array, xp: Any) -> dict[str, Array]:
        """Each signal as (batch, households) if it is a household's own, or else as (batch, 1)."""
        signals, own = self.parts(obs, xp)
        if not self._per_household:
            own = {name: values.mean(axis=1, keepdims=True) for name, values in own.items()}
        return signals | {name: xp.arcsinh(values) for name, values in own.items()}

    def parts(self, obs: Array, xp: Any) -> tuple[dict[str, Array], dict[str, Array]]:
        """The signals that all share, and each household's own before their asinh is taken."""
        has, read = self._layout.has, self.read
        # On measured data the weekday mostly lets a network tell its few training days apart.
        plain = (*_AS_THEY_ARE, *(("week_sin", "week_cos") if self._weekdays else ()))
        plain += ("import_limit", "export_limit", *profile.SHARED)
        signals = {name: read(obs, name) for name in plain if has(name)}
        context = self._layout.names[self._layout.context]
        for name in ("price", "export_price", "posted_value", *_ENERGIES, "carbon", *context):
            signals |= {name: xp.arcsinh(read(obs, name))} if has(name) else {}
        for k in self._charges:
            signals[f"window_open_{k}"] = read(obs, f"demand_{k}_open")
            for name in ("opens_in", "so_far", "room"):
                signals[f"{name}_{k}"] = xp.arcsinh(read(obs, f"demand_{k}_{name}"))
        net = read(obs, "demand_max") - read(obs, "pv")
        own = {"surplus": xp.maximum(-net, 0), "deficit": xp.maximum(net, 0)}
        if self._sheds:
            own["flexible"] = read(obs, "demand_max") - read(obs, "demand_min")
            own["allowance"] = xp.tanh(read(obs, "allowance") * 30 * 24 / 10)  # in ten hours' worth
        own |= {name: read(obs, name) for name in ("balance", *profile.GROUP) if has(name)}
        ahead = None
        if having.DAY_AHEAD in self._features:
            ahead = self._prices_ahead(obs, xp)
            signals |= self._of_prices(*ahead, xp)
        if having.TIMETABLE in self._features:
            first = self._layout.place("planned_limit_ahead_1")
            planned = obs[:, first : first + 24 * self._hour]
            signals |= self._means("planned_limit", planned, _LIMIT_WINDOWS)
        if having.CARS in self._features:
            own |= self._of_cars(self.cars(obs, xp), ahead, xp)
        if self._devices:
            own |= self._of_devices(self.devices(obs, xp), xp)
        return signals, own

    def _means(self, name: str, slots: Array, ends: tuple[int, ...]) -> dict[str, Array]:
        hour = self._hour
        return {
            f"{name}_{first + 1}_{last}h": slots[:, first * hour : last * hour].mean(
                axis=1, keepdims=True
            )
            for first, last in pairwise(ends)
        }

    def _prices_ahead(self, obs: Array, xp: Any) -> tuple[Array, Array]:
        """Each coming price less the present one, or 0 if it is unknown, and which are known."""
        first = self._layout.place("price_ahead_1")
        known = xp.arange(self._reach) < xp.round(self.read(obs, "days_known") * 24 * self._hour)
        rise = obs[:, first : first + self._reach] - self.read(obs, "price")
        return xp.arcsinh(_PRICE_GAIN * rise) * known, known

    def _of_prices(self, rise: Array, known: Array, xp: Any) -> dict[str, Array]:
        signals = self._means("price_rise", rise, _PRICE_WINDOWS)
        for hours in (6, 12, 24):
            soon, count = (part[:, : hours * self._hour] for part in (rise, known))
            cheaper, count = ((part).sum(axis=1, keepdims=True) for part in (soon < 0, count))
            signals[f"lowest_rise_{hours}h"] = soon.min(axis=1, keepdims=True)
            signals[f"highest_rise_{hours}h"] = soon.max(axis=1, keepdims=True)
            signals[f"share_cheaper_{hours}h"] = cheaper / xp.maximum(count, 1)
        return signals

    def _of_cars(
        self, cars: Devices, ahead: tuple[Array, Array] | None, xp: Any
    ) -> dict[str, Array]:
        """Each is summed over a household's plugs."""
        need, slots_left, most = cars["need"], cars["slots_left"], cars["most"]
        least = xp.maximum(cars["least"], 0) if "level" in cars else cars["least"]
        signals = {
            "car_least": least,
            "car_most": most,
            "car_evenly": need / xp.maximum(slots_left, 1),
            "car_need": need / (6 * self._hour),
            "car_time_left": slots_left * (need > 1e-6) / (12 * self._hour),
        }
        for hours in _DUE_HOURS:
            slots = hours * self._hour
            due = xp.maximum(need - device.may_lack_kwh(cars, slots), 0)
            signals[f"car_due_{hours}h"] = due / slots
        if ahead is not None:
            is_there = xp.arange(1, self._reach + 1) < slots_left[..., None]
            rise = ahead[0][:, None, None] * is_there
            later = cars["power"] * (rise < 0).sum(axis=-1)
            # What it would take now if it charged in its cheapest hours, at full and at quarter
            # power.
            signals["car_if_cheapest"] = (need - later).clip(least, most)
            signals["car_if_cheapest_slowly"] = (need - later / 4).clip(least, most)
            signals["car_saves_by_waiting"] = -rise.min(axis=-1) * (most - least)
        if "level" in cars:
            signals["car_may_feed"] = least - cars["least"]
            signals["car_spare"] = cars["level"] / (6 * self._hour)
        return {name: values.sum(axis=1) for name, values in signals.items()}

    def _of_devices(self, devices: Devices, xp: Any) -> dict[str, Array]:
        signals = {name: devices[name] for name in ("soc", "least", "most", "use", "efficiency")}
        # A mean of this tells how many are nearly empty.
        signals["low"] = 4 * (devices["capacity"] > 0) * (1 - devices["soc"]) ** 8
        return {
            f"device/{name}/{key}": values[:, kind]
            for kind, name in enumerate(self._devices)
            for key, values in signals.items()
        }


def _constants(table: Array) -> Devices:
    """One that all share is a plain number, which JAX can fold away."""
    fields = {name: table[name] for name in table.dtype.names}
    return {name: own if np.ptp(own) else own.flat[0].item() for name, own in fields.items()}


def _with_its_range(devices: Devices) -> Devices:
    lacking = devices["lacking"]
    least, most = device.least_kwh(devices, lacking), device.most_kwh(devices, lacking)
    return devices | {"least": least, "most": most}

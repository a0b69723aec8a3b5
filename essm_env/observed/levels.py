"""The action mode `levels`: from levels of import to the `flows` action that holds them.

With a peak charge, what matters is the power at the meter, and that is the small difference of many
flows. A network that names the flows must get them all right at once. One that names levels says
"hold the peak" or "use our own solar" with a single number:

    lower       The battery charges until the import has risen to this level.
    upper       It discharges until the import has fallen to this one.
    cars        Cars that could wait charge until the import has risen to this one.
    NAME        The same for each kind of device, of which the emptiest go first.
    NAME feeds  Those that may feed back, and likewise cars, do so until it has fallen to this one.
    cap         With a peak charge, no level is above both this and what can be had for no rise.
    shed_short  Homes in deficit shed as if a kWh were worth this, over the price.
    shed_spare  The same for homes with a surplus.

A level is a mean over the homes behind a meter. Outputs of 0 give self-consumption. One agent holds
the levels at a shared meter, and otherwise each household holds them at its own.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from essm_env.config import Config
from essm_env.model import features as having
from essm_env.model.entries import ACTIONS
from essm_env.observed.layout import Layout
from essm_env.observed.signals import Array, Devices, Signals

# An output of 1 is ten typical loads, and steps are finest near 0. All levels but the battery's
# start higher.
_STRETCH, _OFFSET = 3.0, 1.2
_TINY = 1e-5


def outputs_for(config: Config, sheds: bool, inputs: Collection[str]) -> list[str]:
    """A saved network names no level for a device that its `inputs` do not read."""
    names = ["lower", "upper"]
    names += ["cars"] if config.has_cars else []
    names += ["cap"] if having.PEAK_CHARGE in config.features else []
    names += ["shed_short", "shed_spare"] if sheds else []
    if having.FEEDING_CARS in config.features and (not inputs or "car_may_feed" in inputs):
        names.append("cars/feed")
    for name, own in zip(
        config.device_names, config.devices[len(config.plug_names) :], strict=True
    ):
        if not inputs or f"device/{name}/soc" in inputs:
            names += [f"device/{name}", *[f"device/{name}/feed"] * bool(own["feed"].any())]
    return names


def _part(part: Array, whole: Array, xp: Any) -> Array:
    return _ratio(part, whole, xp).clip(0, 1)


def _ratio(part: Array, whole: Array, xp: Any) -> Array:
    """0 where the whole is a rounding error, since a gradient through that would explode."""
    some = whole > _TINY
    return xp.where(some, part, 0) / xp.where(some, whole, 1)


def _must_take(devices: Devices, xp: Any) -> Array:
    return xp.where(devices["least"] < 0, 0, devices["least"])


class Levels:
    """The signals that such a network reads, and the actions that its outputs stand for."""

    def __init__(
        self,
        config: Config,
        layout: Layout,
        per_household: bool,
        inputs: Collection[str] = (),
        members: Sequence[int] | None = None,
    ) -> None:
        """A saved network's `inputs` tell if it names shedding, even where nothing can be shed."""
        sheds = config.sheds or "flexible" in inputs
        self.signals = Signals(config, layout, per_household, sheds, members)
        self.outputs = outputs_for(config, sheds, inputs)
        self._entries = [entry.name for entry in config.entries(ACTIONS["flows"])]
        self._plugs, self._devices = config.plug_names, config.device_names
        self._one_meter = config.scenario.metering.shared and not per_household
        kwh, scales = config.typical_slot_kwh, layout.scales[0]
        self._kwh = kwh
        self._may_buy = config.battery.may_buy
        # The load that a household sheds at the typical price, if its alpha is the typical one.
        self._shed = float(config.typical.price * config.slot_hours * scales["alpha"] / (2 * kwh))

    def actions(self, obs: Array, outputs: Array, rules: Any, xp: Any = np) -> Array:
        """(batch, households * entries), from `outputs`, (batch, 1 or households, outputs).

        `rules` has the battery's limits, for all of the batch or for each.
        """
        named = {name: outputs[..., at] for at, name in enumerate(self.outputs)}
        levels = {
            name: xp.sinh(_STRETCH * named[name] + _OFFSET * (name not in ("lower", "upper")))
            for name in named
            if not name.startswith("shed")
        }
        if "cap" in levels:
            cap = xp.maximum(levels.pop("cap"), self.signals.free_import(obs, xp))
            levels = {name: xp.minimum(level, cap) for name, level in levels.items()}
        net = self.signals.read(obs, "demand_max") - self.signals.read(obs, "pv")
        parts = {"shed": 0 * net}
        if "shed_short" in named:
            shed, parts["shed"] = self._shedding(obs, net, named, xp)
            net = net - shed
        kinds = self._kinds(obs, xp)
        for _, _, devices in kinds:  # All take what they must, before any takes more.
            net = net + _must_take(devices, xp).sum(axis=1)
        for level, names, devices in kinds:
            least, most, must = devices["least"], devices["most"], _must_take(devices, xp)
            if level in levels:
                more = self._towards(
                    levels[level] - self._at_meter(net), most - must, devices["urge"], xp
                )
            else:
                more = most - must
            if f"{level}/feed" in levels:
                excess = self._at_meter(net) - xp.maximum(levels[f"{level}/feed"], levels[level])
                more = more - self._towards(excess, must - least, must - least, xp)
            net = net + more.sum(axis=1)
            chosen = _part(must - least + more, most - least, xp)
            parts |= {name: chosen[:, kind] for kind, name in enumerate(names)}
        upper = xp.maximum(levels["upper"], levels["lower"])
        parts |= self._battery(net, levels["lower"], upper, rules, xp)
        entries = [parts[n] if n == "buy_or_draw" else 2 * parts[n] - 1 for n in self._entries]
        return xp.stack([xp.broadcast_to(e, net.shape) for e in entries], axis=-1).reshape(
            len(net), -1
        )

    def _at_meter(self, values: Array) -> Array:
        return values.mean(axis=1, keepdims=True) if self._one_meter else values

    def _shedding(
        self, obs: Array, net: Array, named: dict[str, Array], xp: Any
    ) -> tuple[Array, Array]:
        """The load that each home sheds, and that as a fraction of its flexible load."""
        read = self.signals.read
        worth = xp.where(net > 0, 1 + named["shed_short"], 0.5 + named["shed_spare"])
        wanted = self._shed * read(obs, "price") * worth / xp.maximum(read(obs, "alpha"), _TINY)
        flexible = read(obs, "demand_max") - read(obs, "demand_min")
        allowed = (read(obs, "allowance") * self.signals.slots_a_month).clip(0, 1)
        fraction = xp.minimum(_part(wanted, flexible, xp), allowed)
        return fraction * flexible, fraction

    def _kinds(self, obs: Array, xp: Any) -> list[tuple[str, list[str], Devices]]:
        """Those that one level steers, with its name and their entries. `urge` ranks them."""
        kinds = []
        if self._plugs:  # The cars with most to do in their time.
            cars = self.signals.cars(obs, xp)
            urge = cars["need"] / xp.maximum(cars["slots_left"], 1) ** 2
            kinds.append(("cars", self._plugs, cars | {"urge": urge}))
        if self._devices:
            devices = self.signals.devices(obs, xp)
            devices["urge"] = devices["need"] * (1 - devices["soc"]) ** 3
            for kind, name in enumerate(self._devices):
                own = {key: devices[key][:, kind, None] for key in ("least", "most", "urge")}
                kinds.append((f"device/{name}", [name], own))
        return kinds

    def _towards(self, gap: Array, room: Array, urge: Array, xp: Any) -> Array:
        """Share out a `gap` at the meter: first by `urge`, and then to any that has `room`."""
        gap, taken = xp.maximum(gap, 0), 0 * room
        for weights in (urge * (room > _TINY), None):
            weights = room - taken if weights is None else weights
            left = xp.maximum(gap - self._at_meter(taken.sum(axis=1)), 0)
            share = _ratio(weights, self._at_meter(weights.sum(axis=1))[:, None], xp)
            taken = xp.minimum(taken + left[:, None] * share, room)
        return taken

    def _battery(
        self, net: Array, lower: Array, upper: Array, rules: Any, xp: Any
    ) -> dict[str, Array]:
        """Solar goes in before purchases, and loads are served before sales."""
        surplus, deficit = self._at_meter(xp.maximum(-net, 0)), self._at_meter(xp.maximum(net, 0))
        put, taken = (
            xp.maximum(lower - (deficit - surplus), 0),
            xp.maximum(deficit - surplus - upper, 0),
        )
        most_put, most_taken = (
            xp.asarray(rules[name] / self._kwh, net.dtype).reshape(-1, 1)
            for name in ("charge_max", "discharge_max")
        )
        bought = _part(put - surplus, most_put, xp) * self._may_buy
        return {
            "store": _part(put, surplus, xp),
            "buy_or_draw": bought - _part(taken, deficit, xp),
            "sell": _part(taken - deficit, most_taken, xp),
        }

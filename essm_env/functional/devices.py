"""Cars and devices in the functional model. Their formulas are those of `model/device.py`.

A formula reads a device's fields by name. Here it is handed all devices at once, as a dict of
arrays (kinds, households, ...), whose first kinds are the cars' plugs. The state keeps cars and
other devices apart, and has a value for each household of one kind after the other.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from essm_env.config import Config
from essm_env.functional.records import Array, Rules, Slot, State
from essm_env.model import car, device

Devices = dict[str, Array]


def constants_of(config: Config) -> dict[str, Any]:
    """What `Rules` gains."""
    feeding = bool(config.devices["feed"][: len(config.plug_names)].any())
    return {"devices": config.devices, "device_names": config.device_names, "cars_feed": feeding}


def _constant(table: Any, like: Array) -> Array:
    """One that all share stays a plain number, so that JAX can fold it away."""
    if np.ptp(table) == 0:
        return table.flat[0].item()
    kind = like.dtype if table.dtype.kind == "f" else int
    return jnp.asarray(table, kind).reshape(*table.shape, *[1] * like.ndim)


def _group(rules: Rules, state: State, kinds: slice, changing: dict[str, Array]) -> Devices:
    table, like = rules.devices[kinds], state.soc
    shape = len(table), rules.households, *like.shape
    constants = {name: _constant(table[name], like) for name in device.DEVICE.names or ()}
    return constants | {name: values.reshape(shape) for name, values in changing.items()}


def cars_in(rules: Rules, state: State) -> Devices:
    changing = {"need": state.car_need, "slots_left": state.car_slots_left}
    changing |= {"lacking": state.car_need, "idle_lacking": state.idle_car_need}
    changing |= {"capacity": state.devices["car_capacity"]} if rules.cars_feed else {}
    return _group(rules, state, slice(rules.plugs), changing)


def others_in(rules: Rules, state: State) -> Devices:
    changing = {"need": state.devices["need"], "idle_lacking": state.devices["idle_need"]}
    changing |= {"use": state.now.use_kwh, "efficiency": state.now.efficiency}
    others = _group(rules, state, slice(rules.plugs, None), changing)
    others["lacking"] = device.lacking_kwh(others, others["need"])
    others["idle_lacking"] = device.lacking_kwh(others, others["idle_lacking"])
    return others


def each(rules: Rules, state: State, formula: Any, *lacking: str) -> Array:
    """(kinds, households, ...): a formula of a device and of what it lacks, for all of them."""
    groups = [cars_in(rules, state)] if rules.plugs else []
    groups += [others_in(rules, state)] if rules.device_names else []
    found = [formula(group, *(group[name] for name in lacking)) for group in groups]
    return jnp.concatenate([jnp.zeros((0, *state.beta.shape), state.soc.dtype), *found])


def by_kind(rules: Rules, state: State) -> list[Devices]:
    """Each kind of device, with its range in this slot and what else a bid is weighed by."""
    fields = {
        "least": each(rules, state, device.least_kwh, "lacking"),
        "most": each(rules, state, device.most_kwh, "lacking"),
    }
    for name in ("efficiency", "feed", "feed_efficiency", "wear"):
        fields[name] = each(rules, state, lambda group, own: own + 0 * group["need"], name)
    return [dict(zip(fields, own, strict=True)) for own in zip(*fields.values(), strict=True)]


def opening(rules: Rules, state: State) -> State:
    """`state` with its devices in an episode's first slot."""
    now, carried = state.now, {}
    if rules.device_names:
        lacking = rules.devices["lacking"][rules.plugs :].reshape(-1, *[1] * state.soc.ndim)
        need = jnp.zeros_like(now.use_kwh) + jnp.asarray(lacking, now.use_kwh.dtype)
        carried = {"need": need, "idle_need": need}
    if rules.plugs:
        empty = jnp.zeros_like(now.arriving_kwh)
        carried |= {"car_capacity": empty} if rules.cars_feed else {}
        slots_left = jnp.zeros_like(now.arriving_slots)
        state = state._replace(car_need=empty, car_slots_left=slots_left, idle_car_need=empty)
    state = state._replace(devices=carried or None)
    return _with_next_cars(rules, state, now, 0.0, 0.0) if rules.plugs else state


def next_slot(rules: Rules, state: State, coming: Slot, kwh: Array, idle_kwh: Array) -> State:
    """Book what each took, and take in the cars that arrive for the `coming` slot."""
    plugs = rules.plugs
    if rules.device_names:
        others, shape = others_in(rules, state), state.now.use_kwh.shape
        need = device.need_after(others, others["lacking"], kwh[plugs:])
        idle_need = device.need_after(others, others["idle_lacking"], idle_kwh[plugs:])
        carried = {"need": need.reshape(shape), "idle_need": idle_need.reshape(shape)}
        state = state._replace(devices=state.devices | carried)
    return _with_next_cars(rules, state, coming, kwh[:plugs], idle_kwh[:plugs]) if plugs else state


def _with_next_cars(rules: Rules, state: State, coming: Slot, kwh: Array, idle_kwh: Array) -> State:
    cars, flat = cars_in(rules, state), state.car_need.shape
    need = jnp.maximum(cars["need"] - device.stored_kwh(cars, kwh), 0.0)
    arrival = {"kwh": coming.arriving_kwh, "slots": coming.arriving_slots}
    arrival = {name: values.reshape(need.shape) for name, values in arrival.items()}
    plugged = device.after_arrival(cars, need, cars["idle_lacking"] - idle_kwh, arrival)
    need, idle_need, capacity, slots_left = (values.reshape(flat) for values in plugged)
    if rules.cars_feed:
        state = state._replace(devices=state.devices | {"car_capacity": capacity})
    return state._replace(car_need=need, idle_car_need=idle_need, car_slots_left=slots_left)


def costs(rules: Rules, state: State, kwh: Array) -> tuple[Array, Array, Array, dict[str, Array]]:
    """Each household's wear, its discomfort, that with no control, and the keys of `info`."""
    plugs, wear, discomfort, idle_discomfort = rules.plugs, 0.0, 0.0, 0.0
    info = {"car_kwh": kwh[:plugs].sum(0)}
    if rules.cars_feed:
        wear = device.wear_of(cars_in(rules, state), kwh[:plugs]).sum(0)
    if rules.device_names:
        others = others_in(rules, state)
        short = device.shortfall_kwh(others, others["lacking"])
        idle_short = device.shortfall_kwh(others, others["idle_lacking"])
        wear += device.wear_of(others, kwh[plugs:]).sum(0)
        discomfort = (others["shortfall_price"] * short).sum(0)
        idle_discomfort = (others["shortfall_price"] * idle_short).sum(0)
        for kind, name in enumerate(rules.device_names):
            info |= {f"{name}_kwh": kwh[plugs + kind], f"{name}_shortfall_kwh": short[kind]}
    return wear, discomfort, idle_discomfort, info


def entries(config: Config, rules: Rules, state: State) -> dict[str, Array]:
    """What is observed of them, before it is scaled, with each entry's mean over the households."""
    found: dict[str, Array] = {}
    if rules.plugs:
        shown = car.shown(cars_in(rules, state), rules.slot_hours / 24)._asdict()
        for plug, name in enumerate(config.plug_names):
            found |= {key.replace("car", name): own[plug] for key, own in shown.items()}
    if rules.device_names:
        others = others_in(rules, state)
        shown = {"soc": device.soc_of(others), "use": others["use"]}
        shown["efficiency"] = others["efficiency"]
        for kind, name in enumerate(rules.device_names):
            found |= {f"{name}_{key}": own[kind] for key, own in shown.items()}
    return found | {f"mean_{name}": own.mean(0) for name, own in found.items()}

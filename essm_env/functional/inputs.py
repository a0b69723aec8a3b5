"""Making episodes' inputs beforehand, in NumPy, from the sources that `gym.make` reads."""

from collections.abc import Sequence
from itertools import product
from math import prod
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from essm_env.config import Config
from essm_env.engine.starts import Start, opened
from essm_env.family import scales_in
from essm_env.functional.contexts import before_its_scales
from essm_env.functional.records import Inputs, MadeFor, Slot
from essm_env.model.demand import TERMS
from essm_env.model.metering import follows_the_calendar
from essm_env.model.records import HOME, Floats
from essm_env.observed.known import reach
from essm_env.observed.layout import Layout
from essm_env.observed.lookahead import Lookahead, write_outlooks
from essm_env.scenarios.draws import Keys
from essm_env.scenarios.ranges import HOUSEHOLDS, Context, of_episodes

# The sources write records in double precision, which are then copied field by field. So inputs are
# made in pieces of about this many household-slots, which stay in the processor's cache.
_PIECE = 40_000
_ALIGNMENT = 64  # bytes. On a CPU, JAX takes over an array so aligned, and copies any other.


def made_for(config: Config, layout: Layout) -> MadeFor:
    """Models that differ only in their rules of sharing, or in their split, can share inputs."""
    battery, ahead = config.battery, layout.names[layout.forecasts.start : layout.outlook.stop]
    facts: dict[str, Any] = {
        "scenario": layout.scales[0].item(),
        "battery": (battery.capacity_kwh, battery.min_soc, battery.max_soc),
        "charger": tuple(config.devices["power"][: len(config.plug_names)].flat),
        "forecast": (config.options.forecast, len(ahead)),
    }
    if config.device_names:
        has_one = config.devices["capacity"][len(config.plug_names) :] > 0
        facts["list of devices"] = (*config.device_names, *has_one.flat)
    if config.family.varies:
        facts["vary"] = tuple(config.scenario.vary)
    if follows_the_calendar(metering := config.scenario.metering):
        facts["metering"] = metering
    return MadeFor(tuple(facts.items()))


def blank_inputs(config: Config, layout: Layout, episodes: int) -> Inputs:
    """Arrays of the right shapes, in JAX's precision. They take no memory until they are filled."""
    real, whole = jax.dtypes.canonicalize_dtype(float), jax.dtypes.canonicalize_dtype(int)
    n, ahead = config.n_households, layout.outlook.stop - layout.forecasts.start
    plugs, devices = n * len(config.plug_names), n * len(config.device_names)

    def series(*shape: int, kind: Any = real, there: bool = True) -> Floats | None:
        return _aligned((episodes, config.episode_slots + 1, *shape), kind) if there else None

    kinds = {name: bool if TERMS[name].kind == "b" else real for name in TERMS.names or ()}
    terms = {name: series(len(config.demands), kind=kind) for name, kind in kinds.items()}
    slots = Slot(
        **{name: series(n) for name in HOME.names or ()},
        price=series(),
        export_price=series(),
        clock=series(kind=whole),
        import_limit=series(there=config.connected),
        export_limit=series(there=config.connected or config.battery.may_sell),
        arriving_kwh=series(plugs, there=config.has_cars),
        arriving_slots=series(plugs, kind=whole, there=config.has_cars),
        ahead=series(ahead),
        made_for=made_for(config, layout),
        terms=terms if follows_the_calendar(config.scenario.metering) else None,
        use_kwh=series(devices, there=devices > 0),
        efficiency=series(devices, there=devices > 0),
        carbon=series(there=config.scenario.source.has_carbon),
    )
    context = {
        name: np.empty((episodes, n), whole) if name == HOUSEHOLDS else np.empty(episodes, real)
        for name in config.scenario.vary
    }
    return Inputs(slots, np.empty((episodes, n), real), np.empty(episodes, real), context or None)


def _aligned(shape: tuple[int, ...], kind: Any) -> Floats:
    size = prod(shape) * np.dtype(kind).itemsize
    spare = np.empty(size + _ALIGNMENT, np.uint8)
    first = -spare.ctypes.data % _ALIGNMENT
    aligned: Floats = spare[first : first + size].view(kind).reshape(shape)
    return aligned


def make_inputs(config: Config, layout: Layout, keys: Keys, starts: Sequence[Start]) -> Inputs:
    """The episodes that these keys and starts name, as NumPy arrays."""
    inputs = blank_inputs(config, layout, len(keys))
    inputs.soc[:], days, context = opened(config, keys, starts)
    inputs.beta[:] = config.opening_accounts(keys)["beta"]
    for name, values in (inputs.context or {}).items():
        values[:] = context[name]
    plain, slots = before_its_scales(context), config.episode_slots + 1
    length = min(slots, max(_PIECE // config.n_households, 1))
    episodes = max(_PIECE // (length * config.n_households), 1)
    for k, first in product(range(0, len(keys), episodes), range(0, slots, length)):
        which, when = slice(k, k + episodes), slice(first, first + length)
        piece = jax.tree.map(itemgetter((which, when)), inputs.slots)
        _fill(config, piece, keys[which], first, days[which], of_episodes(plain, which))
    if forecast := config.options.forecast:
        _look_ahead(
            config, layout, inputs.slots, (keys, days, context if forecast == "profile" else plain)
        )
    return inputs


def _fill(config: Config, piece: Slot, keys: Keys, first: int, days: Any, context: Context) -> None:
    """Write consecutive slots of some episodes, but for their forecasts."""
    where = keys, first, piece.price.shape[1], days
    window = config.inputs(*where, context=context)
    tables = window.homes, window.grid
    made = {name: table[name] for table in tables for name in table.dtype.names or ()}
    if config.has_cars:
        arrivals = config.arrivals(*where, context=context)
        made |= {"arriving_kwh": arrivals["kwh"], "arriving_slots": arrivals["slots"]}
    if config.device_names:
        uses = config.uses(*where).reshape(*window.grid.shape, -1)
        made |= {"use_kwh": uses["kwh"], "efficiency": uses["efficiency"]}
    for name, series in piece._asdict().items():
        if series is not None and name in made:
            series[:] = made[name].swapaxes(0, 1)
    if piece.terms:
        terms = config.terms(*where)
        for name, series in piece.terms.items():
            series[:] = terms[name]
    if piece.ahead.size:
        grid = config.inputs(keys, first, len(window.grid) + reach(config), days, homes=False).grid
        write_outlooks(config, grid, piece.ahead)


def _look_ahead(
    config: Config, layout: Layout, slots: Slot, episodes: tuple[Keys, Any, Context]
) -> None:
    """Fill in the forecasts. The profile sums up past observations, so it is shown their inputs."""
    count, scale, scales = len(slots.pv), layout.scales[0], scales_in(episodes[2])
    lookahead, obs = Lookahead(config, count), np.zeros((count, layout.size), np.float32)
    for slot in range(config.episode_slots + 1):
        pv = (slots.pv[:, slot].T * scales.solar).T * scale["energy"]
        demand = (slots.demand_max[:, slot].T * scales.load).T * scale["energy"]
        obs[:, layout.span("pv")], obs[:, layout.span("demand_max")] = pv, demand
        obs[:, layout.place("mean_surplus")] = np.maximum(pv - demand, 0).mean(axis=1)
        obs[:, layout.place("mean_deficit")] = np.maximum(demand - pv, 0).mean(axis=1)
        obs[:, layout.place("price")] = slots.price[:, slot] * scales.price * scale["price"]
        clock = slots.clock[:, slot].astype(np.int64)
        lookahead.write(config, layout, obs, episodes, np.full(count, slot), clock)
        made = obs[:, layout.forecasts]
        slots.ahead[:, slot, : made.shape[1]] = made

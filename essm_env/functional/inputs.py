"""Making episodes' inputs beforehand, in NumPy, from the sources that `gym.make` reads."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from essm_env.config import Config
from essm_env.engine.starts import Start
from essm_env.functional.records import Inputs, MadeFor, Slot
from essm_env.model.demand import TERMS
from essm_env.model.metering import follows_the_calendar
from essm_env.model.records import HOME, Floats
from essm_env.observed.known import reach
from essm_env.observed.layout import Layout
from essm_env.observed.lookahead import Lookahead, outlooks
from essm_env.scenarios.draws import Keys

# The sources write double precision, so inputs are made in pieces of about this many
# household-slots. A piece takes 50 MB.
_PIECE = 1_000_000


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
    if follows_the_calendar(metering := config.scenario.metering):
        facts["metering"] = metering
    return MadeFor(tuple(facts.items()))


def blank_inputs(config: Config, layout: Layout, episodes: int) -> Inputs:
    """Arrays of the right shapes, in JAX's precision. They take no memory until they are filled."""
    real, whole = jax.dtypes.canonicalize_dtype(float), jax.dtypes.canonicalize_dtype(int)
    n, ahead = config.n_households, layout.outlook.stop - layout.forecasts.start
    plugs, devices = n * len(config.plug_names), n * len(config.device_names)

    def series(*shape: int, kind: Any = real, there: bool = True) -> Floats | None:
        return np.empty((episodes, config.episode_slots + 1, *shape), kind) if there else None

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
    )
    return Inputs(slots, np.empty((episodes, n), real), np.empty(episodes, real))


def make_inputs(config: Config, layout: Layout, keys: Keys, starts: Sequence[Start]) -> Inputs:
    """The episodes that these keys and starts name, as NumPy arrays."""
    inputs, days = blank_inputs(config, layout, len(keys)), np.array([s.day for s in starts])
    inputs.beta[:] = config.opening_accounts(keys)["beta"]
    inputs.soc[:] = [start.soc_kwh for start in starts]
    slots, length = config.episode_slots + 1, max(_PIECE // (len(keys) * config.n_households), 1)
    for first in range(0, slots, length):
        count = min(length, slots - first)
        window = config.inputs(keys, first, count, days)
        tables = window.homes, window.grid
        made = {name: table[name] for table in tables for name in table.dtype.names or ()}
        if config.has_cars:
            arrivals = config.arrivals(keys, first, count, days)
            made |= {"arriving_kwh": arrivals["kwh"], "arriving_slots": arrivals["slots"]}
        if config.device_names:
            uses = config.uses(keys, first, count, days).reshape(count, len(keys), -1)
            made |= {"use_kwh": uses["kwh"], "efficiency": uses["efficiency"]}
        for name, series in inputs.slots._asdict().items():
            if series is not None and name in made:
                series[:, first : first + count] = made[name].swapaxes(0, 1)
        if inputs.slots.terms:
            terms = config.terms(keys, first, count, days)
            for name, series in inputs.slots.terms.items():
                series[:, first : first + count] = terms[name]
        if entries := layout.outlook.stop - layout.outlook.start:
            grid = config.inputs(keys, first, count + reach(config), days, homes=False).grid
            for slot, outlook in enumerate(outlooks(config, grid), first):
                inputs.slots.ahead[:, slot, -entries:] = outlook
    if config.options.forecast:
        _look_ahead(config, layout, inputs.slots, keys, days)
    return inputs


def _look_ahead(config: Config, layout: Layout, slots: Slot, keys: Keys, days: Any) -> None:
    """Fill in the forecasts. The profile sums up past observations, so it is shown their inputs."""
    lookahead, scale = Lookahead(config, len(keys)), layout.scales[0]
    obs = np.zeros((len(keys), layout.size), np.float32)
    for slot in range(config.episode_slots + 1):
        pv, demand = (series[:, slot] * scale["energy"] for series in (slots.pv, slots.demand_max))
        obs[:, layout.span("pv")], obs[:, layout.span("demand_max")] = pv, demand
        obs[:, layout.place("mean_surplus")] = np.maximum(pv - demand, 0).mean(axis=1)
        obs[:, layout.place("mean_deficit")] = np.maximum(demand - pv, 0).mean(axis=1)
        obs[:, layout.place("price")] = slots.price[:, slot] * scale["price"]
        clock = slots.clock[:, slot].astype(np.int64)
        lookahead.write(config, layout, obs, (keys, days), np.full(len(keys), slot), clock)
        made = obs[:, layout.forecasts]
        slots.ahead[:, slot, : made.shape[1]] = made

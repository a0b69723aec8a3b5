"""A family's context as traced values: what it does to the rules, to a slot and to the inputs."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.family import scales_in
from essm_env.functional.records import Array, Inputs, Rules, Slot
from essm_env.model.grid import fraction
from essm_env.observed.layout import Layout
from essm_env.scenarios.billing import set_most_import
from essm_env.scenarios.cars import is_among
from essm_env.scenarios.ranges import HOUSEHOLDS, Context

_SCALES = ("load_scale", "solar_scale", "price_scale")


def before_its_scales(context: Context) -> Context:
    """The context for which inputs are made. `slot_in` and `price_in` apply the rest."""
    kept = {name: values for name, values in context.items() if name == HOUSEHOLDS}
    if "car_share" in context:
        kept["car_share"] = np.ones_like(context["car_share"])
    return kept


def rules_in(config: Config, rules: Rules, context: Context | None) -> Rules:
    if not context:
        return rules
    charges = [dict(charge) for charge in rules.charges]
    for charge in charges:
        set_most_import(charge, config.most_import_in(context), config.slot_hours)
        scale = context.get("demand_scale", 1.0)
        charge["step_money"] = [money * scale for money in charge["step_money"]]
    return Rules(rules | config.battery_rules(context), charges=charges)


def slot_in(layout: Layout, now: Slot, context: Context | None) -> Slot:
    """A slot as the community of this context meets it."""
    if not context:
        return now

    def by_row(values: Any) -> Array:
        return np.reshape(values, (-1, *[1] * now.price.ndim))

    if any(name in context for name in _SCALES):
        load, solar, price = scales_in(context)
        ahead = layout.entries[layout.forecasts.start : layout.outlook.stop]
        factors = 1.0
        for scale, is_its in (
            (price, [entry.scale == "price" for entry in ahead]),
            (load, [entry.bounds == "forecast_load" for entry in ahead]),
            (solar, [entry.bounds == "forecast_solar" for entry in ahead]),
        ):
            factors = jnp.where(by_row(is_its).astype(bool), scale, factors)
        now = now._replace(
            pv=now.pv * solar,
            demand_max=now.demand_max * load,
            demand_min=now.demand_min * load,
            price=now.price * price,
            export_price=now.export_price * price,
            ahead=now.ahead * factors,
        )
    if "car_share" in context:
        drives = is_among(context["car_share"], by_row(np.arange(layout.households)))
        kwh, slots = now.arriving_kwh * drives, now.arriving_slots * drives
        now = now._replace(arriving_kwh=kwh, arriving_slots=slots)
    return now


def with_context(config: Config, inputs: Inputs, values: Context) -> Inputs:
    config.family.check_names(values)
    for name in values:
        if name == HOUSEHOLDS or (name in _SCALES and config.options.forecast == "profile"):
            raise InputError(
                f"{name} shapes this model's inputs as they are made. Give it to inputs(), as in "
                f"options={{'context': {{{name!r}: ...}}}}."
            )
    soc, old = jnp.asarray(inputs.soc), inputs.context or {}
    for name, value in values.items():
        if jnp.shape(value) not in ((), soc.shape):
            raise InputError(
                f"{name} must have one value for each of the inputs' episodes, {soc.shape}, not "
                f"the shape {jnp.shape(value)}. For several values on one episode, use jax.vmap."
            )
    new = {
        name: jnp.broadcast_to(jnp.asarray(v, soc.dtype), soc.shape) for name, v in values.items()
    }
    if "capacity_kwh" in new:  # The battery starts as full as it did.
        size, battery = old["capacity_kwh"], config.battery
        part = jnp.where(size > 0, fraction(soc, size), config.initial_part)
        soc = part.clip(battery.min_soc, battery.max_soc) * new["capacity_kwh"]
    return inputs._replace(soc=soc, context=(old | new) or None)

"""The observation of a state: each entry by its name, in the order of the one table of entries."""

import jax.numpy as jnp
import numpy as np

from essm_env.config import Config
from essm_env.functional.records import Array, Rules, State
from essm_env.functional.rules import fraction, period_end, positive, posted_value
from essm_env.model import entries as table
from essm_env.observed.layout import Layout

# These blocks depend on no action, so they are made beforehand, with the inputs.
_MADE_BEFOREHAND = (table.FORECASTS, table.OUTLOOK)


def entries(config: Config, layout: Layout, rules: Rules, state: State) -> dict[str, Array]:
    """Every entry but the forecasts and the announcements, already scaled."""
    now, constants, days_a_slot = state.now, config.rules[0], rules.slot_hours / 24
    community_kwh, net = float(constants["community_kwh"]), now.demand_max - now.pv
    slot = jnp.full_like(state.soc, state.slot)
    clock = jnp.asarray(layout.form.clock.T, state.soc.dtype)[:, now.clock]
    found = {entry.name: clock[place] for place, entry in enumerate(table.NOW[: len(clock)])}
    found |= {
        "elapsed": slot,
        "price": now.price,
        "export_price": now.export_price,
        "soc": fraction(state.soc - rules.soc_min, rules.soc_max - rules.soc_min),
        "mean_surplus": positive(-net).mean(0),
        "mean_deficit": positive(net).mean(0),
        "pv": now.pv,
        "demand_max": now.demand_max,
        "demand_min": now.demand_min,
        "alpha": now.alpha,
        "beta": state.beta,
        "allowance": state.allowance,
        "queue": state.queue,
        "credit": state.credit,
        "peak_import": state.peak_kwh / community_kwh,
        "period_left": (period_end(rules, state.slot) - slot) / rules.billing_slots,
        "last_import": state.last_import_kwh / community_kwh,
        "posted_value": posted_value(rules, state.soc),
        "balance": fraction(state.balance, float(constants["share_kwh"])),
    }
    if config.has_cars:
        slots_needed = state.car_need / rules.charger_kwh
        urgency = jnp.minimum(fraction(slots_needed, state.car_slots_left), 1.0)
        found |= {
            "mean_car_need": slots_needed.mean(0) * days_a_slot,
            "mean_car_urgency": urgency.mean(0),
            "car_need": slots_needed * days_a_slot,
            "car_time_left": state.car_slots_left * days_a_slot,
            "car_urgency": urgency,
        }
    blocks = (block for block in table.OBSERVATION if block not in _MADE_BEFOREHAND)
    return {
        entry.name: found[entry.name] * (float(layout.scales[0][entry.scale]) if entry.scale else 1)
        for block in blocks
        for entry in table.present(block, config.features)
    }


def flattened(layout: Layout, named: dict[str, Array], ahead: Array) -> Array:
    """The entries, each at the place that the layout gives it."""
    places = [*map(layout.each, named), np.arange(layout.forecasts.start, layout.outlook.stop)]
    copies = ahead.shape[1:]
    values = jnp.concatenate([*(own.reshape(-1, *copies) for own in named.values()), ahead])
    return values[np.argsort(np.concatenate(places))]

"""The observation of a state: each entry by its name, in the order of the one table of entries."""

import jax.numpy as jnp
import numpy as np

from essm_env.config import Config
from essm_env.functional import devices
from essm_env.functional.billing import charges_in
from essm_env.functional.records import Array, Rules, State
from essm_env.model import entries as table
from essm_env.model.battery import fullness
from essm_env.model.grid import fraction
from essm_env.model.settlement import papers_value
from essm_env.observed.layout import Layout, expanded
from essm_env.observed.observation import demand_entries, demand_so_far

# These blocks depend on no action, so they are made beforehand, with the inputs.
_MADE_BEFOREHAND = (table.FORECASTS, table.OUTLOOK)


def entries(config: Config, layout: Layout, rules: Rules, state: State) -> dict[str, Array]:
    """Every entry but the forecasts and the announcements, already scaled."""
    now, net = state.now, state.now.demand_max - state.now.pv
    slot = jnp.full_like(state.soc, state.slot)
    clock = jnp.asarray(layout.form.clock.T, state.soc.dtype)[:, now.clock]
    found = {entry.name: clock[place] for place, entry in enumerate(table.NOW[: len(clock)])}
    found |= {
        "elapsed": slot,
        "price": now.price,
        "export_price": now.export_price,
        "soc": fullness(rules, state.soc),
        "mean_surplus": jnp.maximum(-net, 0.0).mean(0),
        "mean_deficit": jnp.maximum(net, 0.0).mean(0),
        "pv": now.pv,
        "demand_max": now.demand_max,
        "demand_min": now.demand_min,
        "alpha": now.alpha,
        "beta": state.beta,
        "allowance": state.allowance,
        "queue": state.queue,
        "credit": state.credit,
        "posted_value": papers_value(rules, state.soc),
        "balance": fraction(state.balance, rules.share_kwh),
        "carbon": now.carbon,
    }
    for name, value in (state.context or {}).items():
        found[f"context/{name}"] = value / config.family.unit(name)
    found |= _billing_entries(config, rules, state)
    found |= devices.entries(config, rules, state)
    blocks = (block for block in table.OBSERVATION if block not in _MADE_BEFOREHAND)
    return {
        entry.name: found[entry.name] * (float(layout.scales[0][entry.scale]) if entry.scale else 1)
        for block in blocks
        for entry in expanded(block, config, config.features)
    }


def _billing_entries(config: Config, rules: Rules, state: State) -> dict[str, Array]:
    found = {"last_import": state.last_import_kwh / rules.community_kwh}
    charges = charges_in(rules, state)
    if rules.has_peak_price:
        charge, terms = charges[-1]
        left = terms["left"] + jnp.zeros_like(state.soc)
        found |= {"peak_import": demand_so_far(rules, charge), "period_left": left}
    names = [entry.name for entry in table.BILLING if "{}" in entry.name]
    for k, (charge, terms) in enumerate(charges[: len(config.scenario.metering.demand_charges)], 1):
        values = zip(names, demand_entries(rules, charge, terms), strict=True)
        found |= {name.format(k): value for name, value in values} | {"month_left": terms["left"]}
    return found


def flattened(layout: Layout, named: dict[str, Array], ahead: Array) -> Array:
    """The entries, each at the place that the layout gives it."""
    places = [*map(layout.each, named), np.arange(layout.forecasts.start, layout.outlook.stop)]
    copies = ahead.shape[1:]
    values = jnp.concatenate([*(own.reshape(-1, *copies) for own in named.values()), ahead])
    return values[np.argsort(np.concatenate(places))]

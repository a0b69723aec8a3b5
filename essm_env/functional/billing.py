"""The monthly charges, between a state's arrays and the records that `model/demand.py` books."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from essm_env.config import Config
from essm_env.family import price_in
from essm_env.functional.records import Array, Rules, State
from essm_env.model.demand import CARRIED, IDLE, REAL, demand_kw
from essm_env.model.metering import follows_the_calendar

Fields = dict[str, Any]
# The `peak_price` is the last charge. Its one number is these fields of the state.
_PEAKS = {REAL: "peak_kwh", IDLE: "idle_peak_kwh"}


def constants_of(config: Config) -> Fields:
    """What `Rules` holds of the charges. Terms that are alike in all episodes are no inputs."""
    metering, names = config.scenario.metering, config.demands.dtype.names or ()
    charges = [{name: charge[name].tolist() for name in names} for charge in config.demands]
    for charge in charges:
        charge |= {name: charge[name][: charge[count]] for name, count in CARRIED.items() if count}
    terms = None
    if charges and not follows_the_calendar(metering):
        terms = config.terms(np.zeros(1, np.uint64), 0, config.episode_slots + 1)[0, :, 0]
    return {"charges": charges, "terms": terms, "has_peak_price": metering.peak_price > 0}


def opening(rules: Rules, soc: Array) -> tuple[list[Fields], ...] | None:
    """`State.demands` at the start."""

    def spread(values: Any) -> Any:
        is_list = isinstance(values, list)
        return [spread(one) for one in values] if is_list else jnp.full_like(soc, values)

    charges = rules.charges[: len(rules.charges) - rules.has_peak_price]
    carried = [{name: spread(charge[name]) for name in CARRIED} for charge in charges]
    return (carried, carried) if carried else None


def charges_in(rules: Rules, state: State, which: int = REAL) -> list[tuple[Fields, Fields]]:
    """Each charge, as a record that may be changed, and its terms in the present slot."""
    carried = list(state.demands[which]) if state.demands else []
    if rules.has_peak_price:
        carried.append({"today_kw": getattr(state, _PEAKS[which]) / rules.slot_hours})
    pairs = []
    for c, (constants, own) in enumerate(zip(rules.charges, carried, strict=True)):
        charge = constants | own
        charge |= {name: list(charge[name]) for name, count in CARRIED.items() if count}
        if rules.terms is None:
            terms = {name: values[c] for name, values in (state.now.terms or {}).items()}
        else:
            terms = {
                name: _as_array(rules.terms[name], state.soc)[state.slot]
                for name in rules.terms.dtype.names
            }
        is_peak_price = rules.has_peak_price and c == len(carried) - 1
        terms["price"] = price_in(state.context or {}, terms, is_peak_price)
        pairs.append((charge, terms))
    return pairs


def _as_array(values: Any, soc: Array) -> Array:
    return jnp.asarray(values, bool if values.dtype == bool else soc.dtype)


def carrying(rules: Rules, state: State, which: int, charges: list[Fields]) -> State:
    """The state with these charges in it."""
    if rules.has_peak_price:
        *charges, rolling = charges
        peak: Fields = {_PEAKS[which]: demand_kw(rolling) * rules.slot_hours}
        state = state._replace(**peak)
    if not state.demands:
        return state
    demands = list(state.demands)
    demands[which] = [{name: charge[name] for name in CARRIED} for charge in charges]
    return state._replace(demands=tuple(demands))

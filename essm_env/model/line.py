"""The paper's value of a stored kWh, (theta - charge) / V, by Propositions 1 and 2.

These take numbers, or arrays of NumPy or JAX with a value for each community of a family.
"""

from essm_env.model.battery import charge_lost, swing_kwh, usable_kwh
from essm_env.model.jit import Number, where
from essm_env.model.records import Record


def v_max(rules: Record, price_min: Number, price_max: Number) -> Number:
    """The largest V that the paper allows (equation 23), or 0 where that is not positive."""
    slack, spread = usable_kwh(rules) - swing_kwh(rules), price_max - price_min
    allowed = (slack > 0) & (spread > 0)
    return where(allowed, rules["eta_charge"] * slack / where(allowed, spread, 1.0), 0.0)


def fallback_v(rules: Record, top_price: Number, ordinary_kwh: float) -> Number:
    """The V at which the value falls by the highest price as the battery fills.

    Without a battery V only weighs the shedding queue, so it is that of an ordinary one.
    """
    return where(usable_kwh(rules) > 0, usable_kwh(rules), ordinary_kwh) / top_price


def theta_of(rules: Record, V: Number, top_price: Number) -> Number:
    """The charge at which a stored kWh is worth nothing (equation 22)."""
    return rules["soc_min"] + charge_lost(rules, rules["discharge_max"]) + V * top_price

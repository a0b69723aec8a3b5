"""The paper's value of a stored kWh, (theta - charge) / V, by Propositions 1 and 2."""

from essm_env.model.battery import charge_lost, swing_kwh, usable_kwh
from essm_env.model.records import Record


def v_max(rules: Record, price_min: float, price_max: float) -> float | None:
    """The largest V that the paper allows (equation 23), or None where that is not positive."""
    slack, spread = usable_kwh(rules) - swing_kwh(rules), price_max - price_min
    return float(rules["eta_charge"] * slack / spread) if slack > 0 and spread > 0 else None


def fallback_v(rules: Record, top_price: float, ordinary_kwh: float) -> float:
    """The V at which the value falls by the highest price as the battery fills.

    Without a battery V only weighs the shedding queue, so it is that of an ordinary one.
    """
    return float((usable_kwh(rules) or ordinary_kwh) / top_price)


def theta_of(rules: Record, V: float, top_price: float) -> float:
    """The charge at which a stored kWh is worth nothing (equation 22)."""
    return float(rules["soc_min"] + charge_lost(rules, rules["discharge_max"]) + V * top_price)

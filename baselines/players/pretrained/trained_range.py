"""The communities that `pretrained` was trained on. Its generator draws from these ranges."""

from baselines.declarations import listed
from essm_env.config import Config
from essm_env.model.battery import usable_kwh

HOURS_OF_LOAD = 0.5, 48.0  # the usable capacity, over the community's mean load
LEAST_RATE = 0.05  # either power limit, in usable capacities an hour
LEAST_EFFICIENCY = 0.7  # of each way
MOST_WEAR, MOST_LOCAL_FEE, MOST_LOST_LOAD_PRICE = 0.6, 0.6, 150.0  # in typical prices


def outside_its_range(name: str, config: Config) -> list[str]:
    """The note on a community that is unlike any in training, if it is."""
    rules, battery, price = config.rules[0], config.battery, config.typical.price
    if not (usable := usable_kwh(rules)):
        return []  # There is nothing to decide.
    found = []
    hours, (least, most) = usable * config.slot_hours / rules["community_kwh"], HOURS_OF_LOAD
    # It has seen batteries that only trade, and so those whose homes hardly matter.
    if hours < least or (hours > most and not battery.may_sell):
        found.append(f"a battery of {hours:.3g} hours of load (it knows {least:g} to {most:g})")
    rate = min(rules["charge_max"], rules["discharge_max"]) / config.slot_hours / usable
    if rate < LEAST_RATE:
        found.append(f"a power of {rate:.2g} capacities an hour (it knows {LEAST_RATE:g} and more)")
    efficiency = min(battery.charge_efficiency, battery.discharge_efficiency)
    if efficiency < LEAST_EFFICIENCY:
        found.append(f"an efficiency of {efficiency:g} (it knows {LEAST_EFFICIENCY:g} to 1)")
    for what, field, most in (
        ("wear", "wear", MOST_WEAR),
        ("a local fee", "local_fee", MOST_LOCAL_FEE),
        ("lost load", "lost_load_price", MOST_LOST_LOAD_PRICE),
    ):
        if (ratio := rules[field] / price) > most:
            found.append(f"{what} of {ratio:.3g} typical prices (it knows up to {most:g})")
    if not found:
        return []
    return [
        f"{name} is outside the range that it was trained on, with {listed(found)}. It plays, but "
        "compare it with mpc before you rely on it."
    ]

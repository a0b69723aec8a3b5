"""The scales of an observation's entries, and the ranges that hold them."""

import numpy as np

from essm_env.config import Config
from essm_env.family import scales_in
from essm_env.model.records import Record, Records, record
from essm_env.scenarios.billing import LONGEST_WAIT_DAYS
from essm_env.scenarios.measured import Measured
from essm_env.scenarios.source import Extremes
from essm_env.scenarios.uses import extremes_of

# An entry is its quantity times one of these.
SCALES = record("energy price alpha slots queue credit")
_STEEPEST = 1e12


def scales_of(config: Config) -> Records:
    """Constants of the scenario, which no option but the scenario changes."""
    everyone = config.scenario.source.preferences(config.scenario.n_households)
    units = {
        "energy": config.typical_slot_kwh,
        "price": config.typical.price,
        "alpha": (everyone["alpha_low"] + everyone["alpha_high"]).mean() / 2,
        "slots": 30 * config.slots_a_day,
        "queue": config.slots_a_day,
        "credit": config.typical.load_kw * 30 * 24,
    }
    return np.array([tuple(1 / units[name] for name in SCALES.names or ())], SCALES)


def _extremes(config: Config) -> Extremes:
    """Of all the communities that a family can draw."""
    lowest = {name: low for name, (low, _) in config.family.ranges.items()}
    low, high = (
        scales_in(context).on_extremes(config.scenario.source.extremes)
        for context in (lowest, config.family.highest)
    )
    return high._replace(
        price_min=min(low.price_min, high.price_min), price_max=max(low.price_max, high.price_max)
    )


def most_posted(config: Config) -> float:
    """The largest size of a posted value: far above any price, and above the paper's line."""
    rules, extremes = config.rules[0], _extremes(config)
    line = abs(rules["line_top"]) + rules["line_slope"] * rules["soc_max"]
    if config.family.ranges:  # Some battery of a family may have a line that is all but upright.
        line *= _STEEPEST
    prices = extremes.price_max, -extremes.price_min, config.typical.price, rules["lost_load_price"]
    return float(max(100 * max(prices), line))


def bounds_of(config: Config, scale: Record) -> dict[str, tuple[float, float]]:
    """Each range that an entry may name, after scaling.

    They are the same for every split and every shorter episode, so that those have equal spaces.
    """
    scenario, rules = config.scenario, config.rules[0]
    extremes, family, source = _extremes(config), config.family, scenario.source
    own_length = (scenario.episode_days or 0) * config.slots_a_day
    slots = max(config.episode_slots, own_length, scenario.source.split_slots("all")) + 1
    months = slots * scale["slots"]
    load = extremes.load_kw * config.slot_hours * scale["energy"]
    solar = extremes.solar_kw * config.slot_hours * scale["energy"]
    prices = extremes.price_min * scale["price"], extremes.price_max * scale["price"]
    cheapest, dearest = np.arcsinh(prices)
    largest = config.battery_rules(family.highest)
    credit = (1 + slots * max(largest["charge_max"], largest["discharge_max"])) * scale["credit"]
    noisiest = 1 + 3**0.5 * config.options.forecast_noise
    posted = most_posted(config) / config.typical.price
    gain, use, efficiency = extremes_of(scenario)
    feeding = config.devices[config.devices["feed"] > 0]
    slots_spare = (feeding["spare"] / feeding["power"]).max(initial=0)
    return {
        "fraction": (0, 1),
        "wave": (-1, 1),
        "two_days": (0, 2),
        "week": (0, LONGEST_WAIT_DAYS),
        "elapsed": (0, months),
        "price": prices,
        "export_price": (0, extremes.export_price * scale["price"]),
        "solar": (0, solar),
        "load": (0, load),
        "alpha": (0, config.preferences["alpha_high"].max() * scale["alpha"]),
        "allowance": (-months, months),
        "queue": (0, slots * scale["queue"]),
        "credit": (-credit, credit),
        "forecast_solar": (0, solar * noisiest),
        "forecast_load": (0, load * noisiest),
        "usual_price": (cheapest, dearest),
        "unusual_price": (cheapest - dearest, dearest - cheapest),
        "unusual_demand": (-load - solar, load + solar),
        "imports": (0, config.most_import_kwh / rules["community_kwh"]),
        "stay": (0, slots / config.slots_a_day),
        "spare": (0, (slots + slots_spare) / config.slots_a_day),
        "use": (-gain * scale["energy"], use * scale["energy"]),
        "efficiency": (0, efficiency),
        "posted_value": (-posted, posted),
        "balance": (0, config.n_households * 1.0001),
        "carbon": (0, source.grid["carbon"].max() if isinstance(source, Measured) else 0),
        **{f"context/{name}": (0, top / family.unit(name)) for name, top in family.highest.items()},
    }

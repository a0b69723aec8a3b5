"""The one table of what actions, observations and `info` hold.

Spaces, names, offsets and traces are all made from it. An entry with a `feature` is there only in
environments that have that feature, and those that are there keep the order of this file.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from essm_env.model import features as having

# Whose an entry is. A household observes what is BROADCAST and its OWN. The single agent observes
# those of every household, and the CENTRAL ones too.
BROADCAST, CENTRAL, OWN = "broadcast", "central", "own"


class Entry(NamedTuple):
    """One number.

    Attributes:
        name: `{}` in it stands for each of several hours, slots or windows ahead.
        whose: BROADCAST, CENTRAL or OWN.
        scale: The observation is the quantity times this field of the layout's `scales`.
        bounds: The range that holds it, by its name in `observed/bounds.py`.
        feature: What brings it, if it is not always there.
    """

    name: str
    whose: str = OWN
    scale: str | None = None
    bounds: str = "fraction"
    feature: str | None = None


def present(entries: Iterable[Entry], features: Collection[str]) -> list[Entry]:
    return [entry for entry in entries if entry.feature is None or entry.feature in features]


def places(entries: Iterable[Entry]) -> dict[str, int]:
    return {entry.name: place for place, entry in enumerate(entries)}


# A household's action in each mode. Every entry runs from -1 to 1.
ACTIONS = {
    "flows": (
        Entry("shed"),
        Entry("store"),
        Entry("buy_or_draw"),
        Entry("sell", feature=having.SELLING),
        Entry("car", feature=having.CARS),
    ),
    "value": (Entry("value"), Entry("car", feature=having.CARS)),
}

# An observation is these blocks, in this order. Within a block come the broadcast entries, then the
# central ones, and then each household's own.
NOW = (
    Entry("day_sin", BROADCAST, bounds="wave"),
    Entry("day_cos", BROADCAST, bounds="wave"),
    Entry("week_sin", BROADCAST, bounds="wave"),
    Entry("week_cos", BROADCAST, bounds="wave"),
    Entry("weekend", BROADCAST),
    Entry("elapsed", BROADCAST, "slots", "elapsed"),
    Entry("price", BROADCAST, "price", "price"),
    Entry("export_price", BROADCAST, "price", "export_price"),
    Entry("soc", BROADCAST),
    Entry("mean_surplus", CENTRAL, "energy", "solar"),
    Entry("mean_deficit", CENTRAL, "energy", "load"),
    Entry("pv", OWN, "energy", "solar"),
    Entry("demand_max", OWN, "energy", "load"),
    Entry("demand_min", OWN, "energy", "load"),
    Entry("alpha", OWN, "alpha", "alpha"),
    Entry("beta", OWN),
    Entry("allowance", OWN, "slots", "allowance"),
    Entry("queue", OWN, "queue", "queue"),
    Entry("credit", OWN, "credit", "credit"),
)
FORECASTS = (
    Entry("price_in_{}h", BROADCAST, "price", "price", having.PRICE_FORECAST),
    Entry("pv_in_{}h", OWN, "energy", "forecast_solar", having.HOME_FORECAST),
    Entry("demand_in_{}h", OWN, "energy", "forecast_load", having.HOME_FORECAST),
    # The profile is made from entries that are already scaled.
    Entry("first_day", BROADCAST, feature=having.PROFILE),
    Entry("first_days", BROADCAST, feature=having.PROFILE),
    Entry("usual_price_{}", BROADCAST, None, "usual_price", having.PROFILE),
    Entry("unusual_price_{}", BROADCAST, None, "unusual_price", having.PROFILE),
    Entry("mean_usual_surplus_{}", CENTRAL, None, "solar", having.PROFILE),
    Entry("mean_usual_deficit_{}", CENTRAL, None, "load", having.PROFILE),
    Entry("mean_unusual_demand_{}", CENTRAL, None, "unusual_demand", having.PROFILE),
    Entry("usual_surplus_{}", OWN, None, "solar", having.PROFILE),
    Entry("usual_deficit_{}", OWN, None, "load", having.PROFILE),
    Entry("unusual_demand_{}", OWN, None, "unusual_demand", having.PROFILE),
)
OUTLOOK = (
    Entry("days_known", BROADCAST, None, "two_days", having.DAY_AHEAD),
    Entry("price_ahead_{}", BROADCAST, "price", "price", having.DAY_AHEAD),
    Entry("export_price_ahead_{}", BROADCAST, "price", "export_price", having.DAY_AHEAD_EXPORTS),
    Entry("planned_limit_ahead_{}", BROADCAST, feature=having.TIMETABLE),
    Entry("import_limit", BROADCAST, feature=having.OUTAGES),
    Entry("export_limit", BROADCAST, feature=having.OUTAGES),
)
BILLING = (
    Entry("peak_import", BROADCAST, None, "imports", having.PEAK_CHARGE),
    Entry("period_left", BROADCAST, feature=having.PEAK_CHARGE),
    Entry("last_import", BROADCAST, None, "imports", having.PEAK_CHARGE),
)
CARS = (
    Entry("mean_car_need", CENTRAL, None, "stay", having.CARS),
    Entry("mean_car_urgency", CENTRAL, feature=having.CARS),
    Entry("car_need", OWN, None, "stay", having.CARS),
    Entry("car_time_left", OWN, None, "stay", having.CARS),
    Entry("car_urgency", OWN, feature=having.CARS),
)
SETTLED = (
    Entry("posted_value", BROADCAST, "price", "posted_value", having.MARKET),
    Entry("balance", OWN, None, "balance", having.BALANCES),
)
OBSERVATION = (NOW, FORECASTS, OUTLOOK, BILLING, CARS, SETTLED)

# The keys of `info` that have a value a household, in kWh or money.
INFO = (
    Entry("pv"),
    Entry("demand_max"),
    Entry("demand_min"),
    Entry("alpha"),
    Entry("load"),
    Entry("grid_to_load"),
    Entry("grid_to_battery"),
    Entry("solar_to_battery"),
    Entry("discharge"),
    Entry("spilled"),
    Entry("bill"),
    Entry("discomfort"),
    Entry("credit"),
    Entry("qos_excess"),
    Entry("beta"),
    Entry("shed_excess"),
    Entry("balance", feature=having.BALANCES),
    Entry("transfer", feature=having.TRANSFERS),
    Entry("unserved", feature=having.OUTAGES),
    Entry("exported", feature=having.OUTAGES),
    Entry("from_neighbours", feature=having.SHARED_METER),
    Entry("to_neighbours", feature=having.SHARED_METER),
    Entry("sold", feature=having.SELLING),
    Entry("peak_charge", feature=having.PEAK_CHARGE),
    Entry("car_kwh", feature=having.CARS),
)

# A slot's report has a row for each key that is always there, and one for the reward. If a feature
# brings any further key, it has rows for all of those, and one for what each car would take if
# it charged at once, from which savings are measured.
ALWAYS = [entry.name for entry in present(INFO, ())]
REPORT = (*ALWAYS, "reward", *(entry.name for entry in INFO if entry.feature), "idle_car_kwh")
ROW = {name: row for row, name in enumerate(REPORT)}
SHORT_REPORT = ROW["reward"] + 1

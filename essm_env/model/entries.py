"""The one table of what actions, observations and `info` hold.

Spaces, names, offsets, traces and the manual's reference are all made from it. An entry with a
`feature` is there only in environments that have that feature, and those that are there keep the
order of this file. A device states its own entries, and they take their places here.
"""

from essm_env.model import car, device
from essm_env.model import features as having
from essm_env.model.entry import BROADCAST, CENTRAL, OWN, Entry, present

# A household's action in each mode. Every entry `a` runs from -1 to 1, and `u` is (a + 1) / 2.
ACTIONS = {
    "flows": (
        Entry("shed", meaning="Shed the fraction `u` of the flexible load"),
        Entry("store", meaning="Offer the fraction `u` of the spare solar to the battery"),
        Entry(
            "buy_or_draw",
            meaning="If `a` is positive, buy that fraction of the battery's charging limit from the"
            " grid. If it is negative, draw the fraction `-a` of the home's deficit from "
            "the battery",
        ),
        Entry(
            "sell",
            feature=having.SELLING,
            meaning="Sell the fraction `u` of the battery's discharging limit",
        ),
        car.ACTION["flows"],
        device.ACTION["flows"],
    ),
    "value": (
        Entry("value", meaning="A stored kWh is worth `1 + a` typical prices"),
        car.ACTION["value"],
        device.ACTION["value"],
    ),
}

# An observation is these blocks, in this order. Within a block come the broadcast entries, then the
# central ones, and then each household's own.
NOW = (
    Entry("day_sin", BROADCAST, bounds="wave", meaning="The sine of the local time of day"),
    Entry("day_cos", BROADCAST, bounds="wave", meaning="Its cosine"),
    Entry("week_sin", BROADCAST, bounds="wave", meaning="The sine of the time of the week"),
    Entry("week_cos", BROADCAST, bounds="wave", meaning="Its cosine"),
    Entry("weekend", BROADCAST, meaning="1 on Saturday and Sunday, and otherwise 0"),
    Entry(
        "elapsed",
        BROADCAST,
        "slots",
        "elapsed",
        meaning="The time since the reset, in units of 30 days. In a longer test it passes all "
        "that training saw, so you may want to [leave it out](environment.md#leaving-entries-out)",
    ),
    Entry(
        "price",
        BROADCAST,
        "price",
        "price",
        meaning="What a kWh from the grid costs, in typical prices",
    ),
    Entry(
        "export_price",
        BROADCAST,
        "price",
        "export_price",
        meaning="What an exported kWh earns, in typical prices",
    ),
    Entry("soc", BROADCAST, meaning="The battery's charge, from 0 at its least to 1 at its most"),
    Entry(
        "mean_surplus",
        CENTRAL,
        "energy",
        "solar",
        meaning="The households' mean spare solar, in mean loads",
    ),
    Entry(
        "mean_deficit",
        CENTRAL,
        "energy",
        "load",
        meaning="Their mean demand beyond their solar, in mean loads",
    ),
    Entry("pv", OWN, "energy", "solar", meaning="The household's solar, in mean loads"),
    Entry("demand_max", OWN, "energy", "load", meaning="The load that it prefers, in mean loads"),
    Entry(
        "demand_min", OWN, "energy", "load", meaning="The load that it cannot shed, in mean loads"
    ),
    Entry(
        "alpha", OWN, "alpha", "alpha", meaning="How much it minds shedding, relative to the mean"
    ),
    Entry(
        "beta",
        OWN,
        meaning="Its shedding limit: the mean fraction of flexible load that it may shed",
    ),
    Entry(
        "allowance",
        OWN,
        "slots",
        "allowance",
        meaning="How much more the limit lets it shed, as a sum of shed fractions, divided by "
        "the number of slots in 30 days",
    ),
    Entry(
        "queue",
        OWN,
        "queue",
        "queue",
        meaning="The paper's running measure of its shedding above the limit (equation 18), "
        "divided by the number of slots in a day",
    ),
    Entry(
        "credit",
        OWN,
        "credit",
        "credit",
        meaning="What it has put into the battery less what it has taken, in units of 30 days "
        "of mean load",
    ),
)
FORECASTS = (
    Entry(
        "price_in_{}h",
        BROADCAST,
        "price",
        "price",
        having.PRICE_FORECAST,
        meaning="The price K hours ahead, in typical prices",
    ),
    Entry(
        "pv_in_{}h",
        OWN,
        "energy",
        "forecast_solar",
        having.HOME_FORECAST,
        meaning="Its solar K hours ahead, in mean loads",
    ),
    Entry(
        "demand_in_{}h",
        OWN,
        "energy",
        "forecast_load",
        having.HOME_FORECAST,
        meaning="Its preferred load K hours ahead, in mean loads",
    ),
    # The profile is made from entries that are already scaled.
    Entry(
        "first_day",
        BROADCAST,
        feature=having.PROFILE,
        meaning="Falls from 1 as the first day passes",
    ),
    Entry(
        "first_days",
        BROADCAST,
        feature=having.PROFILE,
        meaning="Falls from 1 as the usual day becomes known",
    ),
    Entry(
        "usual_price_{}",
        BROADCAST,
        None,
        "usual_price",
        having.PROFILE,
        meaning="The usual day's mean price over the coming hours K",
    ),
    Entry(
        "unusual_price_{}",
        BROADCAST,
        None,
        "unusual_price",
        having.PROFILE,
        meaning="How far the price has lately been above the usual, smoothed at the speed K",
    ),
    Entry(
        "mean_usual_surplus_{}",
        CENTRAL,
        None,
        "solar",
        having.PROFILE,
        meaning="The community's usual spare solar over the coming hours K",
    ),
    Entry(
        "mean_usual_deficit_{}",
        CENTRAL,
        None,
        "load",
        having.PROFILE,
        meaning="Its usual deficit over those hours",
    ),
    Entry(
        "mean_unusual_demand_{}",
        CENTRAL,
        None,
        "unusual_demand",
        having.PROFILE,
        meaning="How far its load less its solar has lately been above the usual",
    ),
    Entry(
        "usual_surplus_{}",
        OWN,
        None,
        "solar",
        having.PROFILE,
        meaning="The household's usual spare solar over the coming hours K",
    ),
    Entry(
        "usual_deficit_{}",
        OWN,
        None,
        "load",
        having.PROFILE,
        meaning="Its usual deficit over those hours",
    ),
    Entry(
        "unusual_demand_{}",
        OWN,
        None,
        "unusual_demand",
        having.PROFILE,
        meaning="How far its load less its solar has lately been above the usual",
    ),
)
OUTLOOK = (
    Entry(
        "days_known",
        BROADCAST,
        None,
        "two_days",
        having.DAY_AHEAD,
        meaning="How many days ahead the prices are known",
    ),
    Entry(
        "price_ahead_{}",
        BROADCAST,
        "price",
        "price",
        having.DAY_AHEAD,
        meaning="The price K slots ahead, for 35 hours, in typical prices. It is 0 where not "
        "yet known",
    ),
    Entry(
        "export_price_ahead_{}",
        BROADCAST,
        "price",
        "export_price",
        having.DAY_AHEAD_EXPORTS,
        meaning="The same for the export price",
    ),
    Entry(
        "planned_limit_ahead_{}",
        BROADCAST,
        feature=having.TIMETABLE,
        meaning="The announced import limit K slots ahead, from now and for 24 hours",
    ),
    Entry(
        "import_limit", BROADCAST, feature=having.OUTAGES, meaning="The present limit on imports"
    ),
    Entry(
        "export_limit", BROADCAST, feature=having.OUTAGES, meaning="The present limit on exports"
    ),
)
BILLING = (
    Entry(
        "peak_import",
        BROADCAST,
        None,
        "imports",
        having.PEAK_PRICE,
        meaning="The billing period's highest import so far, over the whole community's mean load",
    ),
    Entry(
        "period_left",
        BROADCAST,
        feature=having.PEAK_PRICE,
        meaning="The fraction of the billing period that is left",
    ),
    Entry(
        "last_import",
        BROADCAST,
        None,
        "imports",
        having.PEAK_CHARGE,
        meaning="The last slot's import, over the whole community's mean load",
    ),
    Entry(
        "month_left",
        BROADCAST,
        feature=having.DEMAND_CHARGES,
        meaning="The fraction of the month that is left to play",
    ),
    Entry(
        "demand_{}_open",
        BROADCAST,
        feature=having.DEMAND_CHARGES,
        meaning="1 if this slot is in the window of demand charge K, and otherwise 0",
    ),
    Entry(
        "demand_{}_opens_in",
        BROADCAST,
        None,
        "week",
        having.DEMAND_CHARGES,
        meaning="The days until that window is open, up to 7",
    ),
    Entry(
        "demand_{}_so_far",
        BROADCAST,
        None,
        "imports",
        having.DEMAND_CHARGES,
        meaning="The month's demand so far, over the whole community's mean load",
    ),
    Entry(
        "demand_{}_room",
        BROADCAST,
        None,
        "imports",
        having.DEMAND_CHARGES,
        meaning="The most that this slot can import before the charge rises, in the same unit. If "
        "it cannot rise, this is the most that the community could import",
    ),
)
DEVICES = (*car.OBSERVED, *device.OBSERVED)
SETTLED = (
    Entry(
        "posted_value",
        BROADCAST,
        "price",
        "posted_value",
        having.MARKET,
        meaning="The value of a stored kWh that the coordinator posts, in typical prices",
    ),
    Entry(
        "local_price",
        BROADCAST,
        "price",
        "posted_value",
        having.LOCAL_PRICE,
        meaning="What a kWh costs behind the shared meter, in typical prices",
    ),
    Entry(
        "local_price_in_{}h",
        BROADCAST,
        "price",
        "posted_value",
        having.LOCAL_PRICE,
        meaning="The coordinator's forecast of that price for the coming hour K, up to 24",
    ),
    Entry(
        "suggested_{}",
        OWN,
        None,
        "wave",
        having.LOCAL_PRICE,
        meaning="What the coordinator suggests for the entry K of its action, which is `shed`, a "
        "car or a device",
    ),
    Entry(
        "balance",
        OWN,
        None,
        "balance",
        having.BALANCES,
        meaning="The stored energy that is its own, in equal shares of the usable capacity",
    ),
)
LOCAL_PRICE_HOURS = 24
CARBON = (
    Entry(
        "carbon",
        BROADCAST,
        bounds="carbon",
        feature=having.CARBON_PRICE,
        meaning="The kg of CO2 for each kWh from the grid",
    ),
)
CONTEXT = (
    Entry(
        "context/{}",
        BROADCAST,
        bounds="context/{}",
        feature=having.CONTEXT,
        meaning="The episode's value of each number K that varies. A capacity is in days of the "
        "community's mean load, a power in its mean loads, and a peak price in hundreds of typical "
        "prices",
    ),
)
OBSERVATION = (NOW, FORECASTS, OUTLOOK, BILLING, DEVICES, SETTLED, CARBON, CONTEXT)

# The keys of `info` that have one value for the community, in the order of a slot's totals.
TOTALS = (
    Entry("price", meaning="What a kWh from the grid cost"),
    Entry("soc", meaning="The battery's charge after the slot, in kWh"),
    Entry("community_import_kwh", meaning="What all homes together took from the grid"),
    Entry(
        "excess_import_kwh",
        feature=having.OUTAGES,
        meaning="How far the import that the granted requests and the loads called for was above "
        "the connection's limit. That much was put off, cut or unserved",
    ),
    Entry("co2_kg", feature=having.CARBON, meaning="The carbon of the community's import"),
    Entry("posted_value", feature=having.MARKET, meaning="The value that was posted for the slot"),
    Entry("local_price", feature=having.LOCAL_PRICE, meaning="The local price of the slot"),
)

# The keys of `info` that have a value a household, in kWh or money.
INFO = (
    Entry("pv", meaning="The household's solar"),
    Entry("demand_max", meaning="The load that it preferred"),
    Entry("demand_min", meaning="The load that it could not shed"),
    Entry("alpha", meaning="The weight of its discomfort"),
    Entry(
        "load",
        meaning="Its load after shedding. This includes load that went unserved, and leaves out"
        " its cars and devices",
    ),
    Entry("grid_to_load", meaning="What its load took through its own meter"),
    Entry("grid_to_battery", meaning="What it bought for the battery"),
    Entry("solar_to_battery", meaning="The solar that it put into the battery"),
    Entry("discharge", meaning="What it drew from the battery for its load"),
    Entry(
        "spilled",
        meaning="Its solar that it neither used nor stored. This is exported where that pays",
    ),
    Entry(
        "bill",
        meaning="Its bill, with any export income, wear, monthly charges and price of "
        "unserved load",
    ),
    Entry("discomfort", meaning="The cost of its shedding, and of its devices' shortfalls"),
    Entry("credit", meaning="Its credit after the slot"),
    Entry(
        "qos_excess",
        meaning="How far the sum of its shed fractions is above what its limit allows so far. "
        "It is 0 unless `qos` is `track`",
    ),
    Entry("beta", meaning="Its shedding limit, which holds for the whole episode"),
    Entry(
        "shed_excess",
        meaning="The fraction of its flexible load that it shed, less `beta`. This is the cost "
        "for constrained RL",
    ),
    Entry(
        "balance",
        feature=having.BALANCES,
        meaning="The stored energy that is its own, after the slot",
    ),
    Entry(
        "transfer",
        feature=having.TRANSFERS,
        meaning="What it paid the other households, less what it got from them",
    ),
    Entry(
        "unserved", feature=having.OUTAGES, meaning="Its load that the connection could not serve"
    ),
    Entry("exported", feature=having.OUTAGES, meaning="What it gave that the grid took"),
    Entry(
        "from_neighbours",
        feature=having.SHARED_METER,
        meaning="What it took that came from neighbours",
    ),
    Entry(
        "to_neighbours", feature=having.SHARED_METER, meaning="What it gave that went to neighbours"
    ),
    Entry("sold", feature=having.SELLING, meaning="What it sold from the battery"),
    Entry(
        "peak_charge",
        feature=having.PEAK_CHARGE,
        meaning="The part of its bill that is the peak charge and the demand charges",
    ),
    Entry(
        "fixed_charge",
        feature=having.FIXED_CHARGE,
        meaning="The part of its bill that is the fixed charges",
    ),
    car.INFO,
    *device.INFO,
)

# A slot's report has a row for each key that is always there, and one for the reward. If a feature
# brings any further key, it has all the rows of `REPORT`. After those come three for each device.
ALWAYS = [entry.name for entry in present(INFO, ())]
REPORT = (
    *ALWAYS,
    "reward",
    *(entry.name for entry in INFO if entry.feature not in (None, having.DEVICES)),
    "device_kwh",  # what a household's cars and devices took together
    "fed_kwh",  # what they fed back
    "device_wear",  # the part of its bill that is their wear
    # With no control: what its cars would take, what they and its devices would, and the cost of
    # the shortfalls. Savings are measured from these.
    "idle_car_kwh",
    "idle_device_kwh",
    "idle_discomfort",
)
OF_A_DEVICE = (*device.INFO, Entry("NAME_level_kwh", feature=having.DEVICES))
ROW = {name: row for row, name in enumerate(REPORT)}
SHORT_REPORT = ROW["reward"] + 1

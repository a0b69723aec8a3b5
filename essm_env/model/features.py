"""What a scenario or an option can add to the paper's model.

A feature may bring entries to actions, observations and `info` (see `entries.py`). Those in
`CHANGING_THE_PROBLEM` also change what is allowed or what it costs, so every policy must declare
how it stands to them.
"""

OUTAGES = "outages"
LIMITS = "limits"
BALANCES = "balances"
SHARED_METER = "shared_meter"
SELLING = "selling"
SOLAR_ONLY = "solar_only"
PEAK_CHARGE = "peak_charge"  # a `peak_price`, or any `DemandCharge`
CARS = "cars"
FEEDING_CARS = "feeding_cars"
DEVICES = "devices"  # any but cars

# Each with the words by which messages name it.
CHANGING_THE_PROBLEM = {
    OUTAGES: "a connection that can fail",
    LIMITS: "a limit on imports or exports",
    BALANCES: "households' balances",
    SHARED_METER: "a shared meter",
    SELLING: "sales from the battery",
    SOLAR_ONLY: "a battery that may not buy",
    PEAK_CHARGE: "a peak charge",
    CARS: "cars",
    FEEDING_CARS: "cars that feed back",
    DEVICES: "devices",
}
# All that a household can charge now or later. A policy that is blind to these keeps them full.
STORES = (CARS, FEEDING_CARS, DEVICES)

# These only tell a policy more, or move money that no action changes or between households.
PEAK_PRICE = "peak_price"
DEMAND_CHARGES = "demand_charges"
FIXED_CHARGE = "fixed_charge"
DAY_AHEAD = "day_ahead"
DAY_AHEAD_EXPORTS = "day_ahead_exports"
TIMETABLE = "timetable"
MARKET = "market"
LOCAL_PRICE = "local_price"
TRANSFERS = "transfers"
PRICE_FORECAST = "price_forecast"
HOME_FORECAST = "home_forecast"
PROFILE = "profile"
CARBON = "carbon"
CARBON_PRICE = "carbon_price"
CONTEXT = "context"  # Some number varies from episode to episode.

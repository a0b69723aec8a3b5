"""`street`: the homes and prices of `day-ahead` behind one meter, with a peak charge and cars."""

import copy
from dataclasses import replace

from essm_env.model.battery import Battery
from essm_env.model.metering import Metering
from essm_env.scenarios import arrays, day_ahead
from essm_env.scenarios.cars import Cars
from essm_env.scenarios.measured import Measured
from essm_env.scenarios.scenario import Scenario


def scenario() -> Scenario:
    homes = day_ahead.scenario()
    source = copy.copy(homes.source)
    assert isinstance(source, Measured)
    # The least demand is the whole of it, and no shedding is allowed.
    source.ranges = arrays.preferences(homes.n_households, source.typical.price, 1.0, None, 0.0)
    return replace(
        homes,
        name="street",
        source=source,
        battery=Battery(90.0, 30.0, 30.0, charge_efficiency=0.95, discharge_efficiency=0.95),
        metering=Metering(shared=True, peak_price=5.0, billing_days=28),
        cars=Cars(charger_kw=7.4),
    )

"""The battery's capacity and power as variables of the programme, each at its price."""

from typing import NamedTuple

import numpy as np

from baselines.planners.programme.algebra import Programme, Variables


class Sizing(NamedTuple):
    """The prices are those of owning the battery for as long as the horizon lasts."""

    kwh_price: float
    kw_price: float
    capacities: tuple[float, float]  # the least and the most, in kWh
    hours: tuple[float, float]  # the same for the capacity over the power

    def add_to(self, programme: Programme, unit_kwh: float, unit_price: float) -> Variables:
        """Returns the capacity, and the energy of an hour at full power, both in `unit_kwh`."""
        size = programme.variables(2)
        capacity, power = size[:1], size[1:]
        programme.at_most(self.capacities[0] / unit_kwh, capacity)
        programme.at_most(capacity, self.capacities[1] / unit_kwh)
        programme.at_most(power * self.hours[0], capacity)
        programme.at_most(capacity, power * self.hours[1])
        programme.pay(size * (np.array([self.kwh_price, self.kw_price]) / unit_price))
        return size

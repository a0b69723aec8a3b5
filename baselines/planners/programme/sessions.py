"""The programme's rows for cars that only charge. They need no level, so they need few rows.

Like the `Stores` of `stores.py`, each kind adds its rows to a programme, in units of `unit_kwh`. It
returns its amounts, and what those add to each of the programme's loads.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.planners.programme.algebra import Linear, Programme
from essm_env.model.records import Floats, Ints, Record

_PATIENCE = 3e-6  # typical prices a kWh and an hour: a reward for waiting that only breaks ties


class Reach(NamedTuple):
    """The most that some cars or devices could do to each of the programme's loads."""

    fed: Any
    added: Any
    forced: Any  # what cannot wait. Only that may go unserved, since the rest is put off.


class Sessions(NamedTuple):
    """Cars that are plugged in. The first two have an entry for each slot of each session."""

    load: Ints  # the row of the programme's loads that it adds to
    session: Ints
    kwh: Floats  # what each session must get
    power: Floats  # the most that each can take in a slot

    def reach(self, loads: int) -> Reach:
        most = np.bincount(self.load, np.minimum(self.kwh, self.power)[self.session], loads)
        return Reach(0.0, most, most)

    def add_to(
        self, programme: Programme, rules: Record, units: tuple[float, float], loads: int
    ) -> tuple[Linear, Linear]:
        slots, unit_kwh = np.bincount(self.session, minlength=len(self.kwh)), units[0]
        kwh = np.minimum(self.kwh, self.power * slots)  # Rounding must not ask for more.
        most = np.minimum(kwh, self.power)[self.session]
        charging = programme.variables(len(self.load), most / unit_kwh)
        programme.equal(charging.summed(self.session, len(kwh)), kwh / unit_kwh)
        prefer_waiting(programme, rules, charging, slots_waited(self.session))
        return charging, charging.summed(self.load, loads)

    def on(self, rows: Ints) -> "Sessions":
        """The same in a programme that has only these rows of the loads, which are in order."""
        return self._replace(load=np.searchsorted(rows, self.load))


class Pools(NamedTuple):
    """Sessions in a tree of futures, of which those that are alike may be one.

    What a car takes in the present slot counts towards a pool in every future.
    """

    load: Ints  # These two have an entry for each amount that is to be chosen.
    most: Floats
    amount: Ints  # These two say which amounts count towards which pool.
    pool: Ints
    kwh: Floats  # what each pool must get

    def reach(self, loads: int) -> Reach:
        most = np.bincount(self.load, self.most, loads)
        return Reach(0.0, most, most)

    def add_to(
        self, programme: Programme, rules: Record, units: tuple[float, float], loads: int
    ) -> tuple[Linear, Linear]:
        charging = programme.variables(len(self.load), self.most / units[0])
        kwh = np.minimum(self.kwh, np.bincount(self.pool, self.most[self.amount], len(self.kwh)))
        programme.equal(charging[self.amount].summed(self.pool, len(kwh)), kwh / units[0])
        return charging, charging.summed(self.load, loads)


class Fleet(NamedTuple):
    """Cars that are only expected, as one. Each has a value a slot."""

    power: Floats  # the most kWh in that slot
    least: Floats  # kWh by the end of that slot
    most: Floats

    def add_to(self, programme: Programme, unit_kwh: float) -> Linear:
        """Hold the fleet to its bounds, and return what it takes in each slot."""
        so_far = programme.variables(len(self.power), self.most / unit_kwh, signed=True)
        charging = so_far - so_far.previous()
        programme.at_most(self.least / unit_kwh, so_far)
        programme.at_most(0.0, charging)
        programme.at_most(charging, self.power / unit_kwh)
        return charging


def prefer_waiting(programme: Programme, rules: Record, charging: Linear, waited: Ints) -> None:
    """Of plans that tie, only the latest lets no car that could wait go unserved."""
    if rules["connected"]:
        programme.pay(charging * (-_PATIENCE * waited * rules["slot_hours"]))


def slots_waited(session: Ints) -> Ints:
    """For each entry of `Sessions.session`, how many slots of its session come before it."""
    return np.asarray(np.arange(len(session)) - np.searchsorted(session, session))

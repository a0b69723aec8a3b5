"""The programme's rows for devices, and for cars that feed back: the rule of `model/device.py`.

They are a relaxation, so they keep the programme's cost a lower bound. A store may take and feed in
one step, sharing its time between the two, which pays only at a negative price. And it may fall
short while it has some power or level left, which pays only where a shortfall costs less than a
kWh.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.planners.programme.algebra import Linear, Programme
from baselines.planners.programme.sessions import Reach, Sessions, prefer_waiting, slots_waited
from essm_env.model.grid import fraction
from essm_env.model.records import Floats, Ints, Record, Records, record

CONSTANTS = (
    "capacity",
    "power",
    "feed",
    "efficiency",
    "feed_efficiency",
    "wear",
    "shortfall_price",
)
_PIECES = (np.arange(4) + 0.5) / 4 - 0.5  # the middles of a range's equal parts, from its own
# One store in one step. Its energies are for the whole step.
STEP = record(
    f"{' '.join(CONSTANTS)} loss use most_forced most_shortfall "
    # It starts with `opening` beside what earlier steps leave, and must end on `floor` or more.
    "opening floor "
    # Its costs count by its `chance`. Each kWh of the level that it leaves earns `worth`, and each
    # of the first `reserve` kWh above the floor earns `reserve_worth` more.
    "chance worth reserve reserve_worth "
    # A kWh that it takes costs this much more at its full power than at its full feed.
    "levelling",
    # The rows of the programme's loads that it adds to, and that it feeds. A car has `waited` so
    # many slots since it arrived.
    "load fed_load waited",
)


class Stores(NamedTuple):
    steps: Records
    source: Ints  # The level that each `source` step leaves is part of what its `target` gets.
    target: Ints

    @property
    def load(self) -> Ints:
        return np.asarray(self.steps["load"])

    def reach(self, loads: int) -> Reach:
        fed = np.bincount(self.steps["fed_load"], self.steps["feed"], loads)
        added, forced = (
            np.bincount(self.load, self.steps[n], loads) for n in ("power", "most_forced")
        )
        return Reach(fed, added, forced)

    def add_to(
        self, programme: Programme, rules: Record, units: tuple[float, float], loads: int
    ) -> tuple[Linear, Linear]:
        """Returns what each step takes less what it feeds, and what that adds to each load."""
        (unit_kwh, unit_price), steps, count = units, self.steps, len(self.steps)

        def kwh(name: str) -> Floats:
            return np.asarray(steps[name] / unit_kwh)

        def pay(amounts: Linear, prices: Floats) -> None:
            programme.pay(amounts * (prices * steps["chance"] / unit_price))

        taken, fed, short = (
            programme.variables(count, kwh(most)) for most in ("power", "feed", "most_shortfall")
        )
        lost_gain = programme.variables(count, -kwh("use"))
        parts = [
            programme.variables(count, most)
            for most in (kwh("reserve"), kwh("capacity") - kwh("floor") - kwh("reserve"))
        ]
        level = parts[0] + parts[1] + kwh("floor")
        left = parts[0][self.source] + parts[1][self.source] + kwh("floor")[self.source]
        kept = (left.summed(self.target, count) + kwh("opening")) * (1 - steps["loss"])
        stored = taken * steps["efficiency"] - fed / steps["feed_efficiency"]
        programme.equal(level, kept + stored - kwh("use") + short - lost_gain)

        # These hold whenever it does one thing at a time, and falls short only at full power.
        part_taken = taken * fraction(1.0, kwh("power"))
        part_short = short * fraction(1.0, kwh("most_shortfall"))
        if (feeds := steps["feed"] > 0).any():
            programme.at_most(part_taken + fed * fraction(1.0, kwh("feed")), _only(feeds, 1.0))
        if (falls_short := steps["most_shortfall"] > 0).any():
            programme.at_most(part_short - part_taken, _only(falls_short, 0.0))
            programme.at_most(
                level + part_short * kwh("capacity"), _only(falls_short, kwh("capacity"))
            )

        pay(fed, steps["wear"])
        pay(short, steps["shortfall_price"])
        pay(level, -steps["worth"])
        pay(parts[0], -steps["reserve_worth"])
        if len(rows := np.flatnonzero(steps["levelling"])):
            widths = ((kwh("power") + kwh("feed"))[rows] / len(_PIECES)).repeat(len(_PIECES))
            pieces = programme.variables(len(widths), widths)
            sums = pieces.summed(np.arange(len(rows)).repeat(len(_PIECES)), len(rows))
            programme.equal(sums, taken[rows] - fed[rows] + kwh("feed")[rows])
            programme.pay(pieces * np.outer(steps["levelling"][rows] / unit_price, _PIECES).ravel())
        prefer_waiting(programme, rules, stored, steps["waited"])
        return taken - fed, taken.summed(self.load, loads) - fed.summed(steps["fed_load"], loads)

    def on(self, rows: Ints) -> "Stores":
        """The same in a programme that has only these rows of the loads, which are in order."""
        steps = self.steps.copy()
        for name in ("load", "fed_load"):
            steps[name] = np.searchsorted(rows, steps[name])
        return self._replace(steps=steps)


def _only(where: Any, bound: Any) -> Floats:
    """A row with an infinite bound is left out."""
    return np.where(where, bound, np.inf)


def steps_of(devices: Records, load: Ints) -> Records:
    """A step of one slot for each of some `devices`, which adds to these loads."""
    steps = np.zeros(devices.shape, STEP)
    for name in (*CONSTANTS, "loss"):
        steps[name] = devices[name]
    steps["chance"], steps["load"], steps["fed_load"] = 1.0, load, load
    return steps


def note_the_worst(steps: Records) -> None:
    """What a device must take, and falls short by, if it starts the step empty."""
    steps["most_forced"] = (steps["use"] / steps["efficiency"]).clip(0, steps["power"])
    steps["most_shortfall"] = (steps["use"] - steps["efficiency"] * steps["power"]).clip(0)


def in_chains(steps: Records, chain: Ints) -> Stores:
    """Steps that are listed chain by chain, and within each in the order of time."""
    source = np.flatnonzero(chain[1:] == chain[:-1])
    return Stores(steps, source, source + 1)


def rows_of_cars(sessions: Sessions, cars: Records) -> Sessions | Stores:
    """`cars` has the plug of each session. Its `spare` is the level that the car starts from."""
    if not cars["feed"].any():
        return sessions
    chain, waited = sessions.session, slots_waited(sessions.session)
    slots = np.bincount(chain, minlength=len(cars))
    spare = cars["spare"] * (cars["feed"] > 0)
    full = spare + np.minimum(sessions.kwh, sessions.power * slots)  # Rounding asks for no more.
    steps = steps_of(cars[chain], sessions.load)
    steps["capacity"], steps["waited"] = full[chain], waited
    steps["opening"] = spare[chain] * (waited == 0)
    steps["floor"] = full[chain] * (waited == slots[chain] - 1)
    later_kwh = steps["power"] * (slots[chain] - 1 - waited)
    steps["most_forced"] = (steps["capacity"] - later_kwh).clip(0, steps["power"])
    return in_chains(steps, chain)

"""The forecast of `mpc-lp`: for each time of day, the mean of the last days."""

import numpy as np

from baselines.planners.programme.formulation import Loads
from essm_env.config import Config
from essm_env.model.grid import fraction
from essm_env.model.records import GRID, Floats, Record, Records, record
from essm_env.scenarios.source import Days

# What is kept of a slot. Future homes are planned as two groups, those in deficit and those in
# surplus. Each has its net demand, its load, and its number of homes.
_GROUPS = ("short", "spare")
_PRICES, _LIMITS = ("price", "export_price"), ("import_limit", "export_limit")
_SLOT = record(
    " ".join(
        [*_PRICES, *_LIMITS, *(f"{g}_{of}" for g in _GROUPS for of in ("net", "load", "homes"))]
    )
)


class MeanDay:
    """The last `days` of one episode's households `members`. Days count from its first slot."""

    def __init__(self, config: Config, days: int, members: list[int]) -> None:
        self._day, self._members = config.slots_a_day, members
        self._slots = np.zeros((days, self._day), _SLOT)  # a ring over the days
        self._seen = np.zeros((days, self._day), bool)
        self._clock = 0
        usual = config.preferences[members]
        self._flexible_share = 1 - float((usual["least_low"] + usual["least_high"]).mean()) / 2
        alpha = float((usual["alpha_low"] + usual["alpha_high"]).mean()) / 2
        self._stiffness = alpha / config.slot_hours

    def recall(self, before: Days) -> None:
        """Take in the whole days before the episode."""
        load, solar = before.load_kwh[:, self._members], before.solar_kwh[:, self._members]
        self._keep(np.arange(-len(load), 0), load, solar, before.grid)

    def note(self, slot: int, homes: Records, grid: Record) -> None:
        self._clock = int(grid["clock"])
        self._keep(np.array([slot]), homes["demand_max"][None], homes["pv"][None], grid)

    def grid_ahead(self, slot: int, slots: int) -> Records:
        """The present slot and those after it. A limit that did not always hold is not expected."""
        grid, times = np.zeros(slots, GRID), self._times(slot, slots)
        grid["clock"] = self._clock + np.arange(slots)
        for name in _PRICES:
            grid[name] = self._mean(name)[times]
        for name in _LIMITS:
            grid[name] = self._slots[name].max(axis=0, where=self._seen, initial=0.0)[times]
        return grid

    def loads_ahead(self, slot: int, slots: int, sheddable: float) -> list[Loads]:
        """The slots after the present one, in which homes may shed so much of what is flexible."""
        times, groups = self._times(slot, slots)[1:], []
        for group in _GROUPS:
            net, load, homes = (
                self._mean(f"{group}_{of}")[times] for of in ("net", "load", "homes")
            )
            most_shed = load * self._flexible_share * sheddable
            most_shed = np.where(net > 0, np.minimum(most_shed, net), most_shed)
            # Homes that shed equally have the discomfort of one, divided by their number.
            stiffness = fraction(self._stiffness, homes)
            groups.append(Loads(np.arange(1, slots), net, most_shed, stiffness))
        return groups

    def _keep(self, slots: np.ndarray, load: Floats, solar: Floats, grid: Records) -> None:
        where = slots // self._day % len(self._slots), slots % self._day
        self._seen[where] = True
        for name in (*_PRICES, *_LIMITS):
            self._slots[name][where] = grid[name]
        for group, chosen in zip(_GROUPS, (load > solar, load <= solar), strict=True):
            for of, values in (("net", load - solar), ("load", load), ("homes", 1.0)):
                self._slots[f"{group}_{of}"][where] = (values * chosen).sum(axis=1)

    def _times(self, slot: int, slots: int) -> np.ndarray:
        """Each coming slot's time of day. For one that was never seen, the present stands in."""
        times = (slot + np.arange(slots)) % self._day
        return np.where(self._seen[:, times].any(axis=0), times, times[0])

    def _mean(self, name: str) -> Floats:
        return np.asarray(fraction(self._slots[name].sum(axis=0), self._seen.sum(axis=0)))

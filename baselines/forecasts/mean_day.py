"""The forecaster of `mpc-lp`: one future, in which each time of day is its mean of the last days.

Future homes are planned as two groups, those in deficit and those in surplus. Cars are expected as
they usually arrive, and devices as they are usually used.
"""

from typing import Any

import numpy as np

from baselines.forecasts.forecaster import Brief, Forecaster, Futures
from baselines.forecasts.usual_cars import UsualCars
from baselines.policy import View
from essm_env.model.device import USE
from essm_env.model.grid import fraction
from essm_env.model.household import LOAD
from essm_env.model.records import GRID, Floats, Ints, Records
from essm_env.observed.known import lay_over_all
from essm_env.scenarios.source import Days

# What is kept of a slot. Each of the two groups has its net demand, its load and its size.
_PRICES, _LIMITS = ("price", "export_price"), ("import_limit", "export_limit")
_SLOT = np.dtype(
    [(name, "f8") for name in (*_PRICES, *_LIMITS)]
    + [(name, "f8", (2,)) for name in ("net", "load", "homes")]
)


class MeanDay(Forecaster[Futures]):
    """Days count from an episode's first slot, so a row of `loads` is a time of such a day."""

    def __init__(self, brief: Brief, days: int) -> None:
        super().__init__(brief)
        config, batch, members, slots, _ = brief
        self._day = config.slots_a_day
        self._kept = np.zeros((batch, days, self._day), _SLOT)  # a ring over the days
        self._seen = np.zeros(self._kept.shape, bool)
        self._cars = UsualCars(config, batch, members, slots) if config.has_cars else None
        self._uses = np.zeros((*self._kept.shape, len(config.device_names), len(members)), USE)
        usual = config.preferences[members]
        self._flexible_share = 1 - float((usual["least_low"] + usual["least_high"]).mean()) / 2
        alpha = float((usual["alpha_low"] + usual["alpha_high"]).mean()) / 2
        self._stiffness = alpha / config.slot_hours

    def _start(self, view: View, k: int, before: Days | None) -> None:
        self._kept[k], self._seen[k], self._uses[k] = 0, False, 0
        if self._cars:
            self._cars.start(view, k)
        if before:
            load, solar = before.load_kwh[:, self._members], before.solar_kwh[:, self._members]
            self._keep(k, np.arange(-len(load), 0), load, solar, before.grid)
            if before.uses is not None:
                self._uses[self._where(k, np.arange(-len(load), 0))] = before.uses[
                    ..., self._members
                ]

    def _where(self, episodes: Any, slots: Ints) -> tuple[Any, ...]:
        return episodes, slots // self._day % self._kept.shape[1], slots % self._day

    def _keep(self, episodes: Any, slots: Ints, load: Floats, solar: Floats, grid: Records) -> None:
        where = self._where(episodes, slots)
        self._seen[where] = True
        for name in (*_PRICES, *_LIMITS):
            self._kept[name][where] = grid[name]
        groups = np.stack([load > solar, load <= solar], axis=1)
        for name, values in (("net", load - solar), ("load", load), ("homes", np.ones_like(load))):
            self._kept[name][where] = (values[:, None] * groups).sum(axis=2)

    def _foresee(self, view: View, known: Records) -> Futures:
        slot, batch = view.stores["slot"], np.arange(len(known))
        self._keep(batch, slot, view.homes["demand_max"], view.homes["pv"], view.grid)
        days = self._seen.sum(axis=1)
        # For a time of day that was never seen, the present stands in.
        times = (slot[:, None] + np.arange(self._slots)) % self._day
        times = np.where(days[batch[:, None], times] > 0, times, times[:, :1])

        usual = np.zeros(days.shape, GRID)
        for name in _PRICES:
            usual[name] = fraction(self._kept[name].sum(axis=1), days)
        for name in _LIMITS:  # A limit that did not always hold is not expected.
            usual[name] = self._kept[name].max(axis=1, where=self._seen, initial=0.0)
        usual["planned_limit"] = usual["import_limit"]
        grid = usual[batch[:, None], times][:, None].copy()
        grid["clock"][:, 0] = known["clock"][:, : self._slots]
        lay_over_all(grid, known)
        grid[:, 0, 0] = view.grid

        fleets = None
        if self._cars:
            left = (self._config.episode_slots - slot).clip(1, self._slots).tolist()
            fleets = [self._cars.fleet(view, k, slots) for k, slots in enumerate(left)]
        return Futures(
            weights=np.ones((len(batch), 1)),
            grid=grid,
            rows=times[:, None],
            loads=self._loads(view, days),
            revised=np.ones(days.shape, bool),
            renewed=np.ones(len(batch), bool),
            departure=np.zeros((len(batch), 1)),
            known=known,
            fleets=fleets,
            uses=self._mean_uses(view, days) if self._uses.size else None,
        )

    def _mean_uses(self, view: View, days: Ints) -> Records:
        """Note the present use, and give each time of day's mean."""
        where = self._where(np.arange(len(days)), view.stores["slot"])
        means = np.empty(self._uses[:, 0].shape, USE)
        for name, now in (("kwh", "use"), ("efficiency", "efficiency")):
            self._uses[name][where] = view.others[now]
            means[name] = fraction(self._uses[name].sum(axis=1), days[..., None, None])
        return means

    def _loads(self, view: View, days: Ints) -> Records:
        net, load, homes = (
            fraction(self._kept[name].sum(axis=1), days[..., None])
            for name in ("net", "load", "homes")
        )
        # Homes shed no more in a slot than they earn, plus a day's part of their savings.
        may_shed = (view.accounts["beta"] + view.accounts["allowance"] / self._day).clip(0, 1)
        most_shed = load * self._flexible_share * may_shed.mean(axis=1)[:, None, None]
        loads = np.zeros(net.shape, LOAD)
        loads["net"] = net
        loads["most_shed"] = np.where(net > 0, np.minimum(most_shed, net), most_shed)
        # Homes that shed equally have the discomfort of one, divided by their number.
        loads["stiffness"] = self._stiffness / np.where(homes > 0, homes, 1.0)
        return loads

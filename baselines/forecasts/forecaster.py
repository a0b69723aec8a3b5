"""What every forecaster does, and the futures that planners get from one.

A planner never forecasts for itself. In each slot it shows its forecaster the present, and plans on
what comes back. Whatever is published has by then replaced the forecaster's own guess.
"""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from baselines.forecasts.reader import KnownReader
from baselines.history import History
from baselines.planners.programme.sessions import Fleet
from baselines.policy import View
from essm_env.config import Config
from essm_env.model.records import Floats, Ints, Records
from essm_env.scenarios.source import Days

_Forecast = TypeVar("_Forecast")


class Futures(NamedTuple):
    """Some weighted courses of each of a batch of episodes. Slot 0 is the present one.

    Futures share their households' loads, as rows of one table. So a planner can keep what it has
    worked out for a row, until that row is revised.
    """

    weights: Floats  # (batch, futures): in proportion to their chances, and 0 for those not in use
    grid: Records  # (batch, futures, slots)
    rows: Ints  # (batch, futures, slots): each slot's row of `loads`
    loads: Records  # (batch, rows, homes or groups of them), as `LOAD` in `model/household.py`
    revised: NDArray[np.bool_]  # (batch, rows): whether a row has changed since the last slot
    # (batch,): whether these are other futures, and not just those of the last slot moved on.
    renewed: NDArray[np.bool_]
    # (batch, futures): how far the present price is above each future's own. This fades by `FADING`
    # an hour, and is already part of its prices.
    departure: Floats
    known: Records  # (batch, slots): see `essm_env/observed/known.py`
    fleets: list[Fleet] | None = None  # (batch,): the cars that are expected, if any are
    uses: Records | None = None  # (batch, rows, devices, households), if there are devices


FADING = 0.9


class Brief(NamedTuple):
    """What a forecaster is asked for."""

    config: Config
    batch: int  # of episodes, which it follows from slot to slot
    members: list[int]  # the households that are observed
    slots: int  # how far it looks ahead
    history: History | None  # of the days before an episode, if it is to start from them


class Forecaster(ABC, Generic[_Forecast]):
    _trusts_any_tariff = True  # even while its prices are not those that are seen

    def __init__(self, brief: Brief) -> None:
        self._config, batch, self._members, self._slots, self._history = brief
        self._reader = KnownReader(
            brief.config, batch, 1 + brief.slots, not self._trusts_any_tariff
        )
        self._has_begun = False

    def __call__(self, view: View) -> _Forecast:
        """The forecast, once the present slot is noted. The next call may overwrite it."""
        slots = view.stores["slot"]
        if not (self._has_begun and slots.all()):
            for k in np.flatnonzero((slots == 0) | (not self._has_begun)).tolist():
                self._start(view, k, self._history.before(view, k) if self._history else None)
            self._has_begun = True
        return self._foresee(view, self._reader(view))

    @abstractmethod
    def _start(self, view: View, k: int, before: Days | None) -> None:
        """Forget episode k's past, and take in the days `before` it."""

    @abstractmethod
    def _foresee(self, view: View, known: Records) -> _Forecast:
        """Note the present slot, and forecast those after it."""

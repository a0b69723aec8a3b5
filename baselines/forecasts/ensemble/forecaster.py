"""The forecaster as the planner meets it: an `Outlook` for each episode."""

import copy

import numpy as np

from baselines.forecasts.ensemble import users
from baselines.forecasts.ensemble.like_days import LikeDays
from baselines.forecasts.ensemble.past import Past
from baselines.forecasts.ensemble.series import Ensemble, as_records
from baselines.forecasts.forecaster import Brief, Forecaster
from baselines.policy import View
from essm_env.model.records import GRID, Records
from essm_env.observed.known import COUNTS, lay_over_all
from essm_env.scenarios.source import Days


class Outlook:
    """One episode's futures, which are made only when they are asked for."""

    def __init__(self, past: Past, days: LikeDays, own: users.UsersForecaster | None) -> None:
        self.past, self._days, self._own = past, days, own
        self.known: Records = np.empty(0)  # from the present slot on

    def ahead(self, futures: int, slots: int) -> Ensemble:
        ensemble = self._days.ahead(futures, slots)
        if self._own:
            forecast = users.asked(self._own, self.past.by_home(), self.past.device_names, slots)
            ensemble = users.in_place_of(ensemble, forecast, self.past.device_names)
        return self._with_the_known(ensemble)

    def weeks(self, futures: int, slots: int) -> Ensemble:
        return self._with_the_known(self._days.weeks(futures, slots))

    def _with_the_known(self, ensemble: Ensemble) -> Ensemble:
        later, slots = self.known[1:].copy(), as_records(ensemble.series)
        for count in COUNTS:
            later[count][0] = self.known[count][0] - 1
        lay_over_all(slots[None], later[None])
        for name in ("load", "solar", "export_price"):  # Moving them may have gone too far.
            np.maximum(slots[name], 0, out=slots[name])
        slots["overlap"] = np.minimum(slots["overlap"], np.minimum(slots["load"], slots["solar"]))
        return ensemble


class Ensembles(Forecaster[list[Outlook]]):
    """From the last `days`, or the user's `own` forecaster. A tariff is known for a week ahead."""

    _trusts_any_tariff = False

    def __init__(self, brief: Brief, days: int, own: users.UsersForecaster | None) -> None:
        super().__init__(brief._replace(slots=max(brief.slots, 7 * brief.config.slots_a_day)))
        self._days, self._ahead, self._own = days, brief.slots, own
        self._outlooks: dict[int, Outlook] = {}

    def _start(self, view: View, k: int, before: Days | None) -> None:
        self._reader.recall(k, before.grid if before else np.empty(0, GRID))
        own = self._own
        if hasattr(own, "reset"):  # It has a memory, so each episode needs its own.
            own = copy.deepcopy(own)
            own.reset()  # type: ignore[union-attr]
        past = Past(self._config, view, k, before, self._members, by_home=own is not None)
        self._outlooks[k] = Outlook(
            past, LikeDays(self._config, past, self._days, self._ahead), own
        )

    def _foresee(self, view: View, known: Records) -> list[Outlook]:
        for k, outlook in self._outlooks.items():
            outlook.past.note(view, k)
            outlook.known = known[k]
        return list(self._outlooks.values())

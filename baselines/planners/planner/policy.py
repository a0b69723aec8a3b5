"""The policy itself: it follows a batch of episodes, and turns their plans into actions."""

import warnings
from typing import Any

import numpy as np

from baselines.forecasts.ensemble.forecaster import Ensembles, Outlook
from baselines.forecasts.forecaster import Brief
from baselines.history import History
from baselines.planners.mpc_lp import MpcLp
from baselines.planners.planner.episode import Episode, Orders, Settings, needs_the_programme
from baselines.planners.planner.local_price import posted_by
from baselines.planners.planner.month import Month
from baselines.planners.posting import postings
from baselines.planners.recursion import decisions
from baselines.players import references
from baselines.policy import Policy, View
from baselines.wrappers import copies_of
from essm_env.engine.local_price import Posted
from essm_env.errors import InputError, check_count
from essm_env.model import features as having
from essm_env.model.records import Floats

_BY_PROGRAMME, _BY_RECURSION = (8, 36), (10, 48)  # the usual futures, and hours of horizon
_OVER_THE_PEAK = 100.0  # typical prices, for a kWh beyond the import that was planned
# With no allowance in hand, shedding a whole flexible load costs this part of a slot's typical
# bill. That falls by e for each so many hours of shedding that a household has saved up.
_ALLOWANCES_PRICE, _AMPLE_HOURS = 0.15, 6.0


class Planner(Policy):
    """Plans on some `futures` of `horizon_hours`, from the last `history_days` or a `forecaster`.

    It plans anew after `replan_minutes` at the latest, and sooner if it is surprised.

    Attributes:
        failed_solves: In how many slots the programme could not be solved.
    """

    plays = MpcLp.plays  # Both solve the one programme.

    def __init__(
        self,
        env: Any,
        *,
        forecaster: Any = None,
        futures: int | None = None,
        horizon_hours: int | None = None,
        history_days: int = 28,
        replan_minutes: int = 60,
    ) -> None:
        super().__init__(env)
        config = self._config
        if isinstance(forecaster, str):
            forecaster = references.load(forecaster, "forecaster")
        if forecaster is not None and not callable(forecaster):
            raise InputError(
                "forecaster must be a function of (past, slots), or module:callable, not the "
                f"{type(forecaster).__name__} that was given."
            )
        self._forecaster, self._days = forecaster, check_count("history_days", history_days, 1, 366)
        self._history, self.failed_solves = History(env, self._days), 0
        served = copies_of(env)[0][0].config  # Only the programme gives a local price.
        by_programme = needs_the_programme(config) or served.has_local_price
        usual = _BY_PROGRAMME if by_programme else _BY_RECURSION
        hours = check_count(
            "horizon_hours", usual[1] if horizon_hours is None else horizon_hours, 1, 168
        )
        minutes = check_count("replan_minutes", replan_minutes, 1, 360)
        self._settings = Settings(
            check_count("futures", usual[0] if futures is None else futures, 1, 366),
            hours * config.slots_a_day // 24,
            max(minutes // config.scenario.slot_minutes, 1),
            by_programme,
        )
        # It keeps the shedding limit even where nothing makes it.
        self._rules["enforce_qos"] = True

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view, worth, _ = self._appraised(obs, members, obey=True)
        return decisions(view, worth, queue_weight=1.0)

    def post(self, obs: Floats) -> Floats:
        view, worth, _ = self._appraised(obs, self._everyone, obey=False)
        return postings(view, worth)

    def post_local_price(self, obs: Floats) -> Posted:
        view, worth, orders = self._appraised(obs, self._everyone, obey=True)
        return posted_by(self._config, view, decisions(view, worth, queue_weight=1.0), orders)

    def _appraised(
        self, obs: Floats, members: list[int], obey: bool
    ) -> tuple[View, Floats, list[Orders]]:
        """The slot to solve, the value of the charge that it leaves, and the plans' orders."""
        view = self._look(obs, members)
        brief = Brief(self._config, len(obs), members, self._settings.horizon, self._history)
        made = self._memory(obs, members, lambda: Ensembles(brief, self._days, self._forecaster))
        episodes: dict[int, Episode] = self._memory(obs, members, dict, "episodes")
        if self._config.sheds:
            view.accounts["queue"] = self._price_of_allowance(view)
        orders = []
        for k, outlook in enumerate(made(view)):
            if k not in episodes or episodes[k].outlook is not outlook:
                episodes[k] = self._begin(view, k, outlook, members)
            orders.append(episodes[k].orders(view, k, obey))
            if failure := episodes[k].failure:
                self.failed_solves += 1
                warnings.warn(
                    f"planner planned a slot for the battery alone. {failure}", stacklevel=4
                )
        levels = max(len(order.worth) for order in orders)  # The two methods' curves differ.
        worth = np.array([order.worth.repeat(levels // len(order.worth)) for order in orders])
        if having.PEAK_CHARGE not in self._config.features:
            return view, worth, orders
        # To the slot's optimum, the most that is to be imported is a limit of the connection.
        rules = view.rules.copy()
        rules["connected"] = True
        rules["lost_load_price"] = max(
            rules["lost_load_price"][0], _OVER_THE_PEAK * self._config.typical.price
        )
        most = [order.most_import for order in orders]
        view.grid["import_limit"] = np.minimum(view.grid["import_limit"], most)
        return view._replace(rules=rules), worth, orders

    def _begin(self, view: View, k: int, outlook: Outlook, members: list[int]) -> Episode:
        config, month = self._config, None
        if having.PEAK_CHARGE in config.features:
            charges = config.scenario.metering.demand_charges
            names = [f"demand_{number}_so_far" for number in range(1, len(charges) + 1)]
            names += ["peak_import"] * (having.PEAK_PRICE in config.features)
            places = [self._layout_of(view.obs, members).place(name) for name in names]
            month = Month(config, self._history.terms(k), np.array(places))
        return Episode(config, self._settings, outlook, month, config.preferences[members])

    def _price_of_allowance(self, view: View) -> Floats:
        """Money for each whole flexible load that a household sheds. It falls as it saves up."""
        config = self._config
        slots_left = (config.episode_slots - view.stores["slot"][:, None]).clip(1)
        hours_left = slots_left * config.slot_hours
        held = view.accounts["allowance"].clip(0) * config.slot_hours
        typical_bill = config.typical.price * config.typical_slot_kwh
        ample = np.minimum(_AMPLE_HOURS, hours_left / 4)  # What is left at the end is lost.
        return np.asarray(_ALLOWANCES_PRICE * typical_bill * np.exp(-held / ample))

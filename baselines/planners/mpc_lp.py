"""The textbook model-predictive controller: one forecast, and the programme solved in every slot.

The forecast is the mean day of the last weeks, from the environment's `history` and the episode so
far (`forecasts/mean_day.py`). Only the first slot of each solution is played.
"""

from typing import Any

import numpy as np

from baselines.answer import fitting_the_limits
from baselines.declarations import WITHIN_A_SLOT, Plays
from baselines.forecasts.forecaster import Futures
from baselines.forecasts.mean_day import MeanDay
from baselines.planners.merit_order import Flows, on_one_side
from baselines.planners.programme import formulation
from baselines.planners.programme.demand import Aims
from baselines.planners.programme.expected import in_a_tree, is_controlled, uncontrolled
from baselines.planners.programme.formulation import Horizon, Loads, Solution, joined, slot_by_slot
from baselines.planners.programme.sessions import Sessions, slots_waited
from baselines.planners.programme.stores import rows_of_cars
from baselines.planners.programme.tree import one_future
from baselines.planners.receding import Receding
from baselines.planners.sharing_out import as_actions, flows_for
from baselines.policy import View
from essm_env.errors import InputError, check_count
from essm_env.model import features as having
from essm_env.model.demand import Billing, step_of
from essm_env.model.device import entry_for
from essm_env.model.grid import grid_cost
from essm_env.model.household import loads_of
from essm_env.model.records import Floats, Records

# A forecast may be wrong. So of plans that cost the same, it takes the one that exports last and
# buys last. With a peak charge it buys first, since only a charged battery can meet a surprise.
# This is the weight of that preference, in typical prices.
_TIE_BREAK = 1e-3
_ROUNDING = 1e-4  # of a household's typical load: what the solver leaves in place of 0


class MpcLp(Receding):
    """Plans `horizon_hours` ahead, on the mean of the last `history_days`."""

    plays = Plays((*WITHIN_A_SLOT, having.PEAK_CHARGE, *having.STORES), blind_to=(having.BALANCES,))
    _forecaster = MeanDay

    def __init__(self, env: Any, *, horizon_hours: int = 48, history_days: int = 30) -> None:
        days = check_count("history_days", history_days, 1, 366)
        super().__init__(env, horizon_hours, days, history=True)

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view = self._look(obs, members)
        futures, actions = self._futures(view, members), view.blank_actions()
        for k in range(len(obs)):
            actions[k] = self._first_action(view, k, self._horizon_of(view, k, futures)).ravel()
        return fitting_the_limits(view, actions) if members == self._everyone else actions

    def _horizon_of(self, view: View, k: int, futures: Futures) -> Horizon:
        """The present slot as it is, and then the likeliest future, up to the episode's end."""
        config, rules, store = self._config, self._rules[0], view.stores[k]
        slots = max(min(self._horizon, config.episode_slots - store["slot"]), 1)
        future = futures.weights[k].argmax()
        now = loads_of(rules, view.homes[k : k + 1], view.accounts["allowance"][k].clip(0, 1))
        later = futures.loads[k, futures.rows[k, future, 1:slots]]
        stores = None
        if futures.uses is not None:
            uses = futures.uses[k, futures.rows[k, future, 1:slots]][None]
            devices = view.others[k]
            fixed_now, fixed_later = uncontrolled(devices, uses)
            now["net"] += fixed_now
            later["net"][:, 0] += fixed_later[0]
            # Later loads come in twos. Devices feed the homes in deficit, and draw on the others.
            short = now.size + 2 * np.arange(slots - 1)
            stores = in_a_tree(config, one_future(slots), devices, uses, (short + 1, short), 0.0)
        loads = joined(slot_by_slot(now), slot_by_slot(later, first=1))

        importing = np.bincount(loads.slot, loads.net, slots) > 0
        cost = on_one_side(grid_cost(rules, futures.grid[k, future, :slots]), importing)
        small = _TIE_BREAK * config.typical.price
        tie_breaks = -small if having.PEAK_CHARGE in config.features else small, small
        billing = self._billing(view, k, slots)
        state = store["soc"], billing, Aims([step_of(charge) for charge in billing.demands])
        fleet = futures.fleets[k] if futures.fleets else None
        horizon = Horizon(loads, cost, *state, fleet=fleet, tie_breaks=tie_breaks)
        horizon = horizon._replace(stores=stores and stores.stores)
        return _with_cars(horizon, view.cars[k], now.size) if config.has_cars else horizon

    def _billing(self, view: View, k: int, slots: int) -> Billing:
        """An observation tells all about a `peak_price`, and too little about a calendar."""
        config = self._config
        if having.DEMAND_CHARGES in config.features:
            if self._history and (billing := self._history.billing(view, k, slots)):
                return billing
            raise InputError(
                "Under demand charges mpc-lp reads the calendar and the meter of the environment "
                "that it was made for, and this observation is not that one's."
            )
        terms = config.terms(np.zeros(1, np.uint64), view.stores["slot"][k], slots)[0]
        demands = config.demands.copy()
        if having.PEAK_PRICE in config.features:
            peak = view.obs[k, view.places[0]["peak_import"]] * self._rules[0]["community_kwh"]
            demands["today_kw"][-1] = peak / config.slot_hours
        return Billing(terms, demands)

    def _solved(self, horizon: Horizon) -> Solution:
        """Each charge is held in the lowest step that the forecast allows."""
        while True:
            try:
                found = formulation.solve(self._config, horizon, "rough")
            except InputError:  # Very unequal prices or sizes can need the careful way.
                found = formulation.solve(self._config, horizon)
            passed = [bool(months.any()) for months in found.unheld]
            if not (horizon.aims and any(passed)):
                return found
            horizon = horizon._replace(aims=Aims(np.add(horizon.aims.steps, passed).tolist()))

    def _first_action(self, view: View, k: int, horizon: Horizon) -> Floats:
        config, one, found = self._config, slice(k, k + 1), self._solved(horizon)
        homes, grid, n = view.homes[one], view.grid[one], view.homes.shape[1]
        devices, cars, others = view.devices[one], view.cars[k], view.others[k]
        if horizon.cars:  # The present slot's loads come first.
            cars["charging"][_have_a_choice(cars)] = found.of_cars[horizon.cars.load < n]
        if horizon.stores:
            others["charging"][is_controlled(others)] = found.of_stores[horizon.stores.load < n]
        devices["charging"] = devices["charging"].clip(devices["least"], devices["most"])
        entries = entry_for(devices["charging"], devices["least"], devices["most"])

        shed, first = found.shed[None, :n], Flows(*(flow[:1] for flow in found.flows))
        net = view.net_demand()[one] - shed
        flows = flows_for(config, grid, net, first, _ROUNDING * config.typical_slot_kwh)
        return as_actions(config, homes, shed, net, flows, entries)


def _have_a_choice(cars: Records) -> Any:
    return (cars["need"] > 0) | (cars["least"] < 0)


def _with_cars(horizon: Horizon, cars: Records, homes: int) -> Horizon:
    """Each car that is here adds to its home's load now, and is a load of its own later."""
    slots, here = len(horizon.grid.price), np.flatnonzero(_have_a_choice(cars))
    stay = cars["slots_left"][here].clip(1, slots)
    session = np.arange(len(here)).repeat(stay)
    slot = slots_waited(session)
    later = Loads(slot[slot > 0], *np.zeros((3, np.count_nonzero(slot))))
    rows = np.where(
        slot == 0, here[session] % homes, len(horizon.loads.slot) + np.cumsum(slot > 0) - 1
    )
    # One that stays beyond the horizon gets its part by then.
    kwh = cars["need"][here] * stay / cars["slots_left"][here].clip(1)
    plugs = cars[here]
    plugs["spare"] = plugs["capacity"] - plugs["need"]
    of_cars = rows_of_cars(Sessions(rows, session, kwh, plugs["power"]), plugs)
    return horizon._replace(loads=joined(horizon.loads, later), cars=of_cars)

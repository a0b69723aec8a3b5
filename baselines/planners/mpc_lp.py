"""The textbook model-predictive controller: one forecast, and the programme solved in every slot.

The forecast is the mean day of the last weeks, from the environment's `history` and the episode so
far. Whatever is published replaces it, and cars are expected as they usually arrive. Only the first
slot of each solution is played.
"""

from typing import Any

import numpy as np

from baselines.declarations import Plays
from baselines.history import History
from baselines.planners.mean_day import MeanDay
from baselines.planners.merit_order import Flows, Storage, cheapest_flows, on_one_side
from baselines.planners.programme import formulation
from baselines.planners.programme.formulation import (
    Horizon,
    Loads,
    Sessions,
    joined,
    loads_of,
    slots_waited,
)
from baselines.planners.sharing_out import as_actions, one_way
from baselines.planners.usual_cars import UsualCars, expected_fleet, usual_cars
from baselines.policy import Policy, View
from baselines.prices import Prices
from essm_env.errors import InputError, check_count
from essm_env.model import features as having
from essm_env.model.grid import grid_cost
from essm_env.model.records import Floats, Records
from essm_env.observed.outlook import read_outlook

# A forecast may be wrong. So of plans that cost the same, it takes the one that exports last and
# buys last. With a peak charge it buys first, since only a charged battery can meet a surprise.
# This is the weight of that preference, in typical prices.
_TIE_BREAK = 1e-3
_ROUNDING = 1e-4  # of a household's typical load: what the solver leaves in place of 0


class MpcLp(Policy):
    """Plans `horizon_hours` ahead, on the mean of the last `history_days`."""

    plays = Plays(
        plans_for=(
            having.OUTAGES,
            having.LIMITS,
            having.SHARED_METER,
            having.SELLING,
            having.SOLAR_ONLY,
            having.PEAK_CHARGE,
            having.CARS,
        ),
        blind_to=(having.BALANCES,),
    )

    def __init__(self, env: Any, *, horizon_hours: int = 48, history_days: int = 30) -> None:
        super().__init__(env)
        day = self._config.slots_a_day
        self._horizon = check_count("horizon_hours", horizon_hours, 1, 168) * day // 24
        self._days = check_count("history_days", history_days, 1, 366)
        self._history = History(env, self._days)
        self._usual_cars: dict[tuple[int, ...], UsualCars] = {}  # by the households

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view, config = self._look(obs, members), self._config
        prices, days = self._memory(obs, members, lambda: (Prices(config, len(obs)), {}))
        prices.note(view.stores["slot"], view.grid)
        announced = self._outlook(obs, members)
        coming = read_outlook(config, announced) if announced.size else None
        actions = view.blank_actions()
        if config.has_cars:
            view.homes["demand_max"] = view.cars["home_max"]  # It plans the charging itself.
            view.homes["demand_min"] = view.cars["home_min"]
        for k, slot in enumerate(view.stores["slot"].tolist()):
            if slot == 0 or k not in days:
                days[k] = self._past_of(view, k, members)
            days[k].note(slot, view.homes[k], view.grid[k])
            slots = max(min(self._horizon, config.episode_slots - slot), 1)
            grid = days[k].grid_ahead(slot, slots)
            if prices.published:
                grid["price"] = prices.tariff()[k].take(grid["clock"], mode="wrap")
            if coming is not None:
                _lay_over(grid, coming[k, :slots])
            grid[0] = view.grid[k]
            horizon = self._horizon_of(view, k, days[k], grid)
            if config.has_cars:
                horizon = self._with_cars(horizon, view.cars[k], members, int(grid["clock"][0]))
            actions[k] = self._first_action(view, k, horizon).ravel()
        return actions

    def _past_of(self, view: View, k: int, members: list[int]) -> MeanDay:
        day = MeanDay(self._config, self._days, members)
        if before := self._history.before(view, k):
            day.recall(before)
        return day

    def _horizon_of(self, view: View, k: int, day: MeanDay, grid: Records) -> Horizon:
        config, homes, store = self._config, view.homes[k : k + 1], view.stores[k]
        allowance, beta = view.accounts["allowance"][k], view.accounts["beta"][k]
        now = loads_of(config, homes, allowance.clip(0, 1))
        # Later, homes shed no more in a slot than they earn, plus a day's part of their savings.
        sheddable = float(np.mean((beta + allowance / config.slots_a_day).clip(0, 1)))
        later = day.loads_ahead(int(store["slot"]), len(grid), sheddable)
        loads = joined(now, *later)

        importing = np.bincount(loads.slot, loads.net, len(grid)) > 0
        cost = on_one_side(grid_cost(self._rules[0], grid), importing)
        small = _TIE_BREAK * config.typical.price
        tie_breaks = -small if having.PEAK_CHARGE in config.features else small, small
        state = store["soc"], store["slot"], store["peak_kwh"]
        return Horizon(loads, cost, *state, tie_breaks=tie_breaks)

    def _first_action(self, view: View, k: int, horizon: Horizon) -> Floats:
        config, rules, one = self._config, self._rules[0], slice(k, k + 1)
        try:
            found = formulation.solve(config, horizon, rough=True)
        except InputError:  # Very unequal prices or sizes can need the careful way.
            found = formulation.solve(config, horizon)
        homes, grid, n, car = view.homes[one], view.grid[one], view.homes.shape[1], None
        if config.has_cars:
            own = view._replace(homes=homes, cars=view.cars[one])
            own.set_charging(found.charging[:n])
            car = own.car_entries()

        shed = found.shed[None, :n]
        net = homes["demand_max"] - shed - homes["pv"]
        surplus, deficits = (-net).clip(0).sum(), net.clip(0)
        solar, buy, draw, sell = (flow[:1] for flow in found.flows)
        storage = Storage(np.inf, np.inf, rules["may_buy"], rules["may_sell"])
        totals = solar + buy, draw + sell
        flows = cheapest_flows(grid_cost(rules, grid), storage, *totals, surplus, deficits.sum())
        flows = Flows(*(flow * (flow > _ROUNDING * config.typical_slot_kwh) for flow in flows))
        flows = one_way(config, grid, flows, deficits.sum() - deficits.min(), n)
        return as_actions(config, homes, shed, flows, car)

    def _with_cars(
        self, horizon: Horizon, cars: Records, members: list[int], clock: int
    ) -> Horizon:
        """Each car that is here is a load of its own in later slots. The others are one fleet."""
        slots, here = len(horizon.grid.price), np.flatnonzero(cars["need"] > 0)
        stay = cars["slots_left"][here].clip(1, slots)
        session = np.arange(len(here)).repeat(stay)
        slot = slots_waited(session)
        later = Loads(slot[slot > 0], *np.zeros((3, np.count_nonzero(slot))))
        rows = np.where(slot == 0, here[session], len(horizon.loads.slot) + np.cumsum(slot > 0) - 1)
        # One that stays beyond the horizon gets its part by then.
        kwh = cars["need"][here] * stay / cars["slots_left"][here].clip(1)
        if (key := tuple(members)) not in self._usual_cars:
            self._usual_cars[key] = usual_cars(self._config, members, self._horizon)
        fleet = expected_fleet(self._usual_cars[key], clock, slots)
        loads = joined(horizon.loads, later)
        return horizon._replace(loads=loads, sessions=Sessions(rows, session, kwh), fleet=fleet)


def _lay_over(grid: Records, announced: Records) -> None:
    known = grid[: len(announced)]
    for name in ("price", "export_price"):
        known[name] = np.where(np.isnan(announced[name]), known[name], announced[name])
    timetabled = ~np.isnan(announced["planned_limit"])
    known["import_limit"] = np.where(timetabled, announced["planned_limit"], known["import_limit"])
    known["export_limit"][known["import_limit"] == 0] = 0

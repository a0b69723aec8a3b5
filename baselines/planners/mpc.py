"""Receding-horizon control, with forecasts from the past and whatever is published.

Each of the last days is one forecast of the next two, weighted by how like today it was. For each,
the horizon's optimum is found by dynamic programming, which for one battery is a recursion on the
charge at which a stored kWh has a given marginal value. The present slot is then solved against the
mean of those marginal values.

At slots shorter than an hour, the far part of each forecast is solved once an hour and kept, and
only the next few hours are solved in every slot.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.history import History
from baselines.planners.posting import postings
from baselines.planners.recursion import (
    BY_THE_VALUE_OF_CHARGE,
    decisions,
    needs_at,
    needs_over,
    rows_of_needs,
    step_back,
)
from baselines.policy import Policy, View, community_in
from baselines.prices import Prices
from essm_env.errors import check_count, check_switch
from essm_env.model.battery import usable_kwh
from essm_env.model.jit import called, inlined, kernel
from essm_env.model.records import CAR, GRID, HOME, Community, Floats, Record, Records
from essm_env.observed.outlook import read_outlook
from essm_env.scenarios.source import Days

# Marginal values, in typical prices: fine where tariffs are, and coarse up to spot price spikes.
_VALUES = np.concatenate([np.linspace(0, 2.5, 126), np.geomspace(2.6, 50, 18)])
_CHARGE_STEPS = 128
# A past day counts less the older it is, and the more its last hours' net demand differs.
_LIKENESS_HOURS, _LIKENESS_WIDTH, _DAILY_DECAY = 6, 0.5, 0.8
# The hours that are solved in every slot. More are needed where every slot brings news of the
# price.
_NEAR_HOURS, _NEAR_HOURS_ON_SPOT_PRICES = 2, 6
# A spot price's departure from a past day's fades by this factor an hour. The far part's values
# follow its prices of about so many hours in.
_FADING, _DECISIVE_HOURS = 0.9, 5


class _Memory(NamedTuple):
    """Rings over the past slots of each episode, and scratch space."""

    values: Floats  # (values,)
    needs: Floats  # (batch, slots, rows, values): see `needs_at`
    net: Floats  # (batch, slots): net demand, in typical loads
    grid: Records  # (batch, slots)
    expected: Records  # (1,): the grid in one slot of one forecast
    charge: Floats  # (values,): the charge that has each marginal value
    far_charge: Floats  # (batch, days, values): that after the slot `far_slot`, in each forecast
    far_slot: Any  # (batch,)
    far_departure: Floats  # (batch, days): that with which it was solved
    recalled: Any  # (batch,): the slots of history, after which the episode's own are counted
    worth: Floats  # (batch, charge steps): the marginal value of the charge left after this slot


class _Known(NamedTuple):
    """What is published, for each episode. Either may be empty."""

    tariff: Floats  # (batch, slots of a week)
    coming: Records  # (batch, the present slot and those after it), with NaN for the unknown


class Mpc(Policy):
    """Plans `horizon_hours` ahead, with the last `history_days` as its forecasts.

    They are days of the episode itself, and with `history` also the days before it.
    """

    plays = BY_THE_VALUE_OF_CHARGE

    def __init__(
        self, env: Any, *, horizon_hours: int = 48, history_days: int = 10, history: bool = False
    ) -> None:
        super().__init__(env)
        day = self._config.slots_a_day
        self._horizon = check_count("horizon_hours", horizon_hours, 1, 168) * day // 24
        self._ring = (check_count("history_days", history_days, 1, 60) + 1) * day
        check_switch("history", history)
        self._history = History(env, history_days) if history else None

    def _blank(self, batch: int) -> tuple[Prices, _Memory]:
        rows, days = rows_of_needs(self._rules[0]), self._ring // self._config.slots_a_day
        return Prices(self._config, batch), _Memory(
            _VALUES * self._config.typical.price,
            np.zeros((batch, self._ring, rows, len(_VALUES))),
            np.zeros((batch, self._ring)),
            np.zeros((batch, self._ring), GRID),
            np.zeros(1, GRID),
            np.zeros(len(_VALUES)),
            np.zeros((batch, days, len(_VALUES))),
            np.zeros(batch, np.int64),
            np.zeros((batch, days)),
            np.zeros(batch, np.int64),
            np.zeros((batch, _CHARGE_STEPS)),
        )

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        return decisions(*self._appraise(obs, members))

    def post(self, obs: Floats) -> Floats:
        return postings(*self._appraise(obs, self._everyone))

    def _appraise(self, obs: Floats, members: list[int]) -> tuple[View, Floats]:
        view, config, batch = self._look(obs, members), self._config, len(obs)
        prices, memory = self._memory(obs, members, lambda: self._blank(batch))
        if self._history:
            for k in np.flatnonzero(view.stores["slot"] == 0).tolist():
                self._recall(memory, view, k, self._history.before(view, k), members)
        prices.note(view.stores["slot"], view.grid)
        tariff = prices.tariff() if prices.published else np.empty((batch, 0))
        coming = np.empty((batch, 0), GRID)
        if (announced := self._outlook(obs, members)).size:
            coming = read_outlook(config, announced)
        _plan(
            view,
            memory,
            _Known(tariff, coming),
            self._horizon,
            config.typical_slot_kwh * len(members),
        )
        return view, memory.worth

    def _recall(
        self, memory: _Memory, view: View, k: int, days: Days | None, members: list[int]
    ) -> None:
        """Start episode k's rings with these days, on which homes had their usual preferences."""
        slots = memory.recalled[k] = len(days.grid) if days else 0
        if days is None:
            return
        config, homes = self._config, np.empty((slots, len(members)), HOME)
        usual, load = config.preferences[members], days.load_kwh[:, members]
        homes["pv"], homes["demand_max"] = days.solar_kwh[:, members], load
        homes["demand_min"] = load * (usual["least_low"] + usual["least_high"]) / 2
        homes["alpha"] = (usual["alpha_low"] + usual["alpha_high"]) / 2
        memory.net[k, :slots] = (load - homes["pv"]).mean(axis=1) / config.typical_slot_kwh
        grid, memory.far_slot[k] = memory.grid[k, :slots], -1
        grid[:] = days.grid
        if config.typical.timetable:  # Only an unannounced limit is expected again.
            grid["import_limit"][grid["import_limit"] >= 0.999 * grid["planned_limit"]] = np.inf
        others = view.accounts[k], np.empty(0, CAR)
        needs_over(view.rules, grid, homes, *others, memory.values, 0.0, memory.needs[k])


@kernel
def _plan(view: View, memory: _Memory, known: _Known, horizon: int, unit: float) -> None:
    for k in range(len(memory.worth)):
        community = community_in(view, k)
        slot, net = view.stores[k].slot + memory.recalled[k], 0.0
        at = slot % memory.net.shape[1]
        needs_at(community, memory.values, 0.0, memory.needs[k, at])
        for home in community.homes:
            net += home.demand_max - home.pv
        memory.net[k, at], memory.grid[k, at] = net / unit, view.grid[k]
        if (
            known.coming.shape[1]
            and view.grid[k].import_limit >= 0.999 * known.coming[k, 0].planned_limit
        ):
            memory.grid[k, at].import_limit = np.inf  # Only an unannounced limit is expected again.
        _look_ahead(community, memory, known, k, slot, horizon)


@inlined
def _take_announced(grid: Record, announced: Record) -> None:
    if not np.isnan(announced.price):
        grid.price = announced.price
    if not np.isnan(announced.export_price):
        grid.export_price = announced.export_price
    if announced.planned_limit < grid.import_limit:
        grid.import_limit = announced.planned_limit


@inlined
def _departure(community: Community, seen: Records, slot: int, lag: int) -> float:
    """How far the price stands above that of `lag` slots ago, up to a typical price."""
    rise, most = (
        community.grid.price - seen[max(slot - lag, 0) % len(seen)].price,
        community.rules.value_scale,
    )
    return float(min(max(rise, -most), most))


@called
def _solve_stretch(
    community: Community, memory: _Memory, known: _Known, k: int, slot: int, lag: int, ahead: range
) -> None:
    """Step `memory.charge` back through the slots `ahead`, as they were `lag` slots ago."""
    rules, seen, ring = community.rules, memory.grid[k], memory.net.shape[1]
    tariff, coming = known.tariff[k], known.coming[k]
    departure = _departure(community, seen, slot, lag)
    for step in ahead:
        past = slot - lag + (step - 1) % lag + 1
        then = (past if past >= 0 else slot) % ring  # The first day has only the present.
        memory.expected[0] = seen[then]
        grid = memory.expected[0]
        if len(tariff):
            grid.price = tariff[(community.grid.clock + step) % len(tariff)]
        else:
            grid.price += departure * _FADING ** (step * rules.slot_hours)
        if step < len(coming):
            _take_announced(grid, coming[step])
        step_back(rules, grid, memory.values, memory.needs[k, then], memory.charge)


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for v in range(len(source)):
        target[v] = source[v]


@inlined
def _shift(values: Floats, source: Floats, by: float, charge: Floats) -> None:
    """`source` with every value raised `by` so much."""
    above = 1
    for v in range(len(values)):
        while above < len(values) - 1 and values[above] < values[v] - by:
            above += 1
        along = (values[v] - by - values[above - 1]) / (values[above] - values[above - 1])
        along = min(max(along, 0.0), 1.0)
        charge[v] = source[above - 1] + along * (source[above] - source[above - 1])


@called
def _look_ahead(
    community: Community, memory: _Memory, known: _Known, k: int, slot: int, horizon: int
) -> None:
    rules, values, charge, worth = community.rules, memory.values, memory.charge, memory.worth[k]
    hour, usable = round(1 / rules.slot_hours), usable_kwh(rules)
    day, ring = 24 * hour, memory.net.shape[1]
    announced = known.coming.shape[1] > 1 and not np.isnan(known.coming[k, 1].price)
    is_spot = known.tariff.shape[1] == 0 and not announced
    near = min((_NEAR_HOURS_ON_SPOT_PRICES if is_spot else _NEAR_HOURS) * hour, horizon)
    # The far part is also solved anew in an episode's first day, and when another day is known.
    renew = community.grid.clock % hour == 0 or slot < day or (slot + 1) % day == 0
    if renew or not 0 <= memory.far_slot[k] - slot < near:
        renew, memory.far_slot[k] = True, slot + near
    near = memory.far_slot[k] - slot
    for step in range(len(worth)):
        worth[step] = 0.0
    weights = 0.0
    for days_ago in range(1, max(min((slot + 1) // day, ring // day - 1), 1) + 1):
        lag, far_charge = days_ago * day, memory.far_charge[k, days_ago]
        departure = _departure(community, memory.grid[k], slot, lag)
        if renew:
            # At the horizon, the value falls from a typical price to 0.
            for v in range(len(values)):
                charge[v] = usable * max(1.0 - values[v] / rules.value_scale, 0.0)
            _solve_stretch(community, memory, known, k, slot, lag, range(horizon, near, -1))
            _copy(charge, far_charge)
            memory.far_departure[k, days_ago] = departure
        else:  # Spot prices have moved since, and the far part's values with them.
            moved = departure - memory.far_departure[k, days_ago] if is_spot else 0.0
            _shift(values, far_charge, moved * _FADING ** (near / hour + _DECISIVE_HOURS), charge)
        _solve_stretch(community, memory, known, k, slot, lag, range(near, 0, -1))
        weight = _likeness(memory.net[k], slot, lag, day) * _DAILY_DECAY**days_ago
        weights += weight
        v = 0
        for step in range(len(worth) - 1, -1, -1):
            level = usable * (step + 0.5) / len(worth)
            while v < len(values) - 1 and charge[v] > level:
                v += 1
            worth[step] += weight * (values[v] + values[max(v - 1, 0)]) / 2
    for step in range(len(worth)):
        worth[step] /= weights


@inlined
def _likeness(net: Floats, slot: int, lag: int, day: int) -> float:
    slots, gap = min(_LIKENESS_HOURS * day // 24, slot - lag + 1), 0.0
    for back in range(slots):
        gap += net[(slot - back) % len(net)] - net[(slot - lag - back) % len(net)]
    return 1.0 / (1.0 + (gap / max(slots, 1) / _LIKENESS_WIDTH) ** 2)

"""The player: it keeps each episode's past, asks the network for a curve, and acts as `fitted`."""

from typing import Any, NamedTuple

import numpy as np

from baselines.history import History
from baselines.planners.recursion import BY_THE_VALUE_OF_CHARGE
from baselines.players.fitted import ValuePlayer
from baselines.players.pretrained.editions import EDITIONS
from baselines.players.pretrained.expected import HORIZON_HOURS, Announced
from baselines.players.pretrained.inputs import Described, blank_scratch, describe
from baselines.players.pretrained.network import GeneralNetwork
from baselines.players.pretrained.usual import blank_pasts, note, note_all, site_of, totals_of
from baselines.policy import View
from essm_env.config import Config
from essm_env.errors import check_switch
from essm_env.model.jit import inlined, kernel
from essm_env.model.records import Floats, Record, Records, record
from essm_env.observed.layout import Layout
from essm_env.observed.outlook import reach

# A very large community's days are smooth, and dear to hold, so it warms up on fewer.
_HISTORY_DAYS, _LEAST_HISTORY_DAYS, _MOST_HOUSEHOLD_SLOTS = 30, 2, 4_000_000
_SAME_PRICE = 1e-4  # in typical prices
# Where each announced series starts in an observation, or -1, and how many slots of prices fit.
_PLACES = record("", "days_known price export_price import_limit reach")


class _Memory(NamedTuple):
    site: Records
    places: Records
    pasts: Records  # (batch,)
    last_slots: Any  # (batch,): the slot last noted, or -1
    matched: Floats  # (batch, weeks): for how many slots each known week of a tariff has fitted
    steps: Records  # scratch space, as the next
    curves: Floats
    inputs: Floats  # This and the next three are a `Described`.
    plan: Floats
    rise: Floats
    fall: Floats


def history_days(config: Config) -> int:
    affordable = _MOST_HOUSEHOLD_SLOTS // (config.n_households * config.slots_a_day)
    return min(max(affordable, _LEAST_HISTORY_DAYS), _HISTORY_DAYS)


class Pretrained(ValuePlayer):
    """With `history`, it knows the community's usual day from the first slot of an episode."""

    plays = BY_THE_VALUE_OF_CHARGE

    def __init__(self, env: Any, network: GeneralNetwork, *, history: bool = True) -> None:
        super().__init__(env)
        config, self._network = self._config, network
        self._edition = EDITIONS[network.edition]
        self._no_past = blank_pasts(config, 1, self._edition)
        check_switch("history", history)
        self._history = History(env, history_days(config)) if history else None
        # Each week is followed by its own start, so that the coming prices are one slice.
        weeks = config.typical.tariff_weeks / config.typical.price
        ahead = (HORIZON_HOURS + 1) * config.slots_a_day // 24
        self._tariffs = np.hstack([weeks, weeks[:, : ahead + 1]]).astype(np.float32, order="C")

    def _blank(self, obs: Floats, members: list[int]) -> _Memory:
        config, batch = self._config, len(obs)
        return _Memory(
            site_of(config, len(members), self._edition),
            _places_in(self._layout_of(obs, members), config),
            blank_pasts(config, batch, self._edition),
            np.full(batch, -1),
            np.zeros((batch, len(self._tariffs))),
            *blank_scratch(),
            *Described.blank(batch),
        )

    def _curves(self, obs: Floats, members: list[int], view: View) -> Floats:
        memory = self._memory(obs, members, lambda: self._blank(obs, members))
        slots = view.stores["slot"]
        if not slots.all() or memory.last_slots[0] < 0:
            for k in np.flatnonzero((slots == 0) | (memory.last_slots < 0)).tolist():
                self._start(memory, view, k, members)
        # Numba checks loose arrays much sooner than it checks a tuple of them.
        observed = view.rules, view.grid, view.stores, view.homes
        _describe_each(obs, self._tariffs, *observed, *memory)
        curves = self._network(Described(memory.inputs, memory.plan, memory.rise, memory.fall))
        return np.multiply(curves, self._config.typical.price, dtype=np.float64)

    def _start(self, memory: _Memory, view: View, k: int, members: list[int]) -> None:
        memory.pasts[k : k + 1] = self._no_past
        memory.last_slots[k], memory.matched[k] = -1, 0
        if self._history and (days := self._history.before(view, k)):
            totals = totals_of(days.load_kwh[:, members], days.solar_kwh[:, members])
            grid = np.ascontiguousarray(days.grid)
            note_all(view.rules, memory.site, memory.pasts[k : k + 1], grid, totals)
            fits = abs(self._tariffs[:, grid["clock"]] - grid["price"] / self._config.typical.price)
            memory.matched[k] = (fits[:, ::-1] <= _SAME_PRICE).cumprod(axis=1).sum(axis=1)


def _places_in(layout: Layout, config: Config) -> Records:
    firsts = "days_known", "price_ahead_1", "export_price_ahead_1", "planned_limit_ahead_1"
    places = (layout.place(name) if layout.has(name) else -1 for name in firsts)
    return np.array([(*places, reach(config))], _PLACES)


@inlined
def _week_in_force(rules: Record, grid: Record, tariffs: Floats, matched: Floats) -> int:
    """An observation has no date, so it is the known week that has fitted longest, or else -1."""
    best = 0
    for week in range(len(matched)):
        fits = abs(tariffs[week, grid.clock] - grid.price / rules.value_scale) <= _SAME_PRICE
        matched[week] = matched[week] + 1 if fits else 0
        best = week if matched[week] > matched[best] else best
    return best if len(matched) and matched[best] else -1


@kernel
def _describe_each(
    obs: Floats,
    tariffs: Floats,
    all_rules: Records,
    grids: Records,
    stores: Records,
    homes: Records,
    sites: Records,
    all_places: Records,
    pasts: Records,
    last_slots: Any,
    matched: Floats,
    steps: Records,
    curves: Floats,
    inputs: Floats,
    plan: Floats,
    rise: Floats,
    fall: Floats,
) -> None:
    rules, site, places = all_rules[0], sites[0], all_places[0]
    day, described = 24 * site.slots_an_hour, Described(inputs, plan, rise, fall)
    for k in range(len(obs)):
        slot, grid = stores[k].slot, grids[k]
        if slot == last_slots[k]:  # Its description is there already.
            continue
        last_slots[k], load, solar, deficit = slot, 0.0, 0.0, 0.0
        for home in homes[k]:
            load, solar = load + home.demand_max, solar + home.pv
            deficit += max(home.demand_max - home.pv, 0.0)
        note(rules, site, pasts[k], grid, (load, solar, deficit))

        price, export_price, import_limit = obs[k, :0], obs[k, :0], obs[k, :0]
        week = _week_in_force(rules, grid, tariffs, matched[k])
        if week >= 0:
            price = tariffs[week, grid.clock + 1 :]
        if places.days_known >= 0:
            known = min(round(obs[k, places.days_known] * day), places.reach)
            price = obs[k, places.price : places.price + known]
            if places.export_price >= 0:
                export_price = obs[k, places.export_price : places.export_price + known]
        if places.import_limit >= 0:
            import_limit = obs[k, places.import_limit : places.import_limit + day]
        announced = Announced(price, export_price, import_limit)
        slots_left = max(rules.episode_slots - 1 - slot, 0)
        describe(rules, site, pasts[k], grid, slots_left, announced, (steps, curves), described, k)

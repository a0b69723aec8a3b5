"""The kernels that move a whole batch of communities, and the arrays that they work on."""

from typing import NamedTuple

import numpy as np

from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.model.car import close_slot, plug_in
from essm_env.model.coordinator import plan_in
from essm_env.model.entries import ROW
from essm_env.model.jit import inlined, kernel, pasted, threaded
from essm_env.model.records import (
    ACCOUNT,
    ARRIVAL,
    CAR,
    GRID,
    HOME,
    STORE,
    Community,
    Floats,
    Records,
)
from essm_env.model.slot import WORK_ROWS, ask, play_slot
from essm_env.model.spin import Signals, drop_baton, take_baton
from essm_env.observed import observation
from essm_env.observed.layout import Layout

NOT_FINITE = -1
REWARD, PRICE, SOC, POSTED = TOTALS = range(4)
FLOWS = ("solar", "purchases", "draws", "sales")  # that are rationed
# Inputs are generated ahead, for about this many household-slots: few enough to stay in cache.
_WINDOW_VALUES = 50_000
_MOST_HOUSEHOLDS = 20_000_000  # over all copies; each takes about 0.5 kB


class State(NamedTuple):
    rules: Records
    form: observation.Format
    homes: Records  # (window, environments, households)
    grid: Records  # (window, environments)
    stores: Records  # (environments,)
    accounts: Records  # (environments, households)
    arrivals: Records  # (window, environments, households), with no households if there are no cars
    cars: Records  # (environments, households), likewise
    actions: Floats  # (environments, numbers)
    grants: Floats  # (environments, FLOWS, households) by the user's allocation, or empty
    work: Floats


def blank_state(config: Config, layout: Layout, size: int, action_size: int) -> State:
    n = config.n_households
    if size * n > _MOST_HOUSEHOLDS:
        raise InputError(
            f"{size:,} copies times {n:,} households is above the limit of "
            f"{_MOST_HOUSEHOLDS:,} in one process. Lower num_envs or n_households."
        )
    window = 1 + min(max(_WINDOW_VALUES // (size * n), 8), 168)
    return State(
        config.rules,
        layout.form,
        np.zeros((window, size, n), HOME),
        np.zeros((window, size), GRID),
        np.zeros(size, STORE),
        np.zeros((size, n), ACCOUNT),
        np.zeros((window, size, n if config.has_cars else 0), ARRIVAL),
        np.zeros((size, n if config.has_cars else 0), CAR),
        np.zeros((size, action_size)),
        np.zeros((size, len(FLOWS), n if callable(config.options.allocation) else 0)),
        np.zeros((WORK_ROWS, n)),
    )


class Outcome(NamedTuple):
    """What a step returns. The arrays are fresh."""

    obs: Floats  # (environments, entries)
    totals: Floats  # (TOTALS, environments)
    report: Floats  # (environments, REPORT, households), or empty if not asked for
    finished: int  # how many episodes stand at their end

    def row(self, name: str) -> Floats:
        """One of the report's rows, (environments, households)."""
        return self.report[:, ROW[name]]


@pasted
def _community(state: State, row: int, k: int) -> Community:
    inputs = state.grid[row, k], state.homes[row, k]
    return Community(state.rules[0], inputs[0], inputs[1], state.accounts[k], state.cars[k])


@kernel
def observe_all(state: State, row: int, obs: Floats) -> None:
    for k in range(len(obs)):
        observation.write(_community(state, row, k), state.stores[k], state.form, obs[k])


@inlined
def _advance(
    state: State,
    given: Floats,
    span: tuple[int, int],
    row: int,
    obs: Floats,
    totals: Floats,
    report: Floats,
) -> int:
    """Play one slot in every episode of `span` that has one left, and observe the next.

    The actions are `given`, which is `state.actions` or, in single precision, is copied there.
    """
    finite, first, last = True, np.uint64(span[0]), np.uint64(span[1])
    for number in given.flat:  # Every thread checks all, so none plays a slot that another refuses.
        finite &= bool(abs(number) < np.float32(np.inf))
    if not finite:
        return NOT_FINITE
    if given.itemsize == 4:
        for k in range(first, last):
            for j in range(given.shape[1]):
                state.actions[k, j] = given[k, j]
    rules, detailed, finished = state.rules[0], len(report) > 0, 0
    for k in range(first, last):
        store, reward = state.stores[k], 0.0
        if store.slot < rules.episode_slots:
            now, action, grants = _community(state, row, k), state.actions[k], state.grants[k]
            reward = play_slot(now, store, action, grants, state.work, report[k], detailed)
            if len(now.cars):
                plug_in(now.cars, state.arrivals[row + 1, k])
        totals[REWARD, k], totals[SOC, k] = reward, store.soc
        totals[PRICE, k], totals[POSTED, k] = state.grid[row, k].price, store.posted_value
        store.posted_value = rules.line_top - rules.line_slope * store.soc
        observation.write(_community(state, row + 1, k), store, state.form, obs[k])
        finished += store.slot == rules.episode_slots
    return finished


@kernel
def advance_alone(state: State, row: int, obs: Floats, totals: Floats, report: Floats) -> int:
    return _advance(state, state.actions, (0, len(obs)), row, obs, totals, report)


@threaded
def advance_beside_others(
    state: State,
    given: Floats,
    span: tuple[int, int],
    signals: Signals,
    row: int,
    obs: Floats,
    totals: Floats,
    report: Floats,
) -> int:
    drop_baton(signals)
    finished = _advance(state, given, span, row, obs, totals, report)
    take_baton(signals)
    return finished


@kernel
def ask_all(state: State, row: int, limits: Floats) -> None:
    """Put the requests in `state.grants`, for the user's allocation to cut."""
    plan = plan_in(state.work)
    for k in range(len(limits)):
        now = _community(state, row, k)
        limits[k, 0], limits[k, 1] = ask(now, state.stores[k], state.actions[k], state.work)
        close_slot(now)
        for i in range(len(plan.draw)):
            requests = state.grants[k, :, i]
            requests[0], requests[1] = plan.solar[i], plan.buy[i]
            requests[2], requests[3] = plan.draw[i], plan.sell[i]

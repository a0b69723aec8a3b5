"""The kernels that move a whole batch of communities, and the arrays that they work on."""

from typing import NamedTuple

import numpy as np

from essm_env import observation
from essm_env.model.coordinator import plan_in
from essm_env.model.jit import inlined, kernel, threaded
from essm_env.model.records import Community, Floats, Records
from essm_env.model.slot import ROW, ask, play_slot

NOT_FINITE = -1
REWARD, PRICE, SOC, POSTED = TOTALS = range(4)


class State(NamedTuple):
    rules: Records
    scales: Records
    clock: Floats
    homes: Records  # (window, environments, households)
    grid: Records  # (window, environments)
    stores: Records  # (environments,)
    accounts: Records  # (environments, households)
    actions: Floats  # (environments, numbers)
    grants: Floats  # (environments, FLOWS, households) by the user's allocation, or empty
    work: Floats


class Outcome(NamedTuple):
    """What a step returns. The arrays are fresh."""

    obs: Floats  # (environments, entries)
    totals: Floats  # (TOTALS, environments)
    report: Floats  # (environments, REPORT, households), or empty if not asked for
    finished: int  # how many episodes stand at their end

    def row(self, name: str) -> Floats:
        """One of the report's rows, (environments, households)."""
        return self.report[:, ROW[name]]


@kernel
def observe_all(state: State, row: int, obs: Floats) -> None:
    for k in range(len(obs)):
        now = Community(state.rules[0], state.grid[row, k], state.homes[row, k], state.accounts[k])
        observation.write(now, state.stores[k], state.scales[0], state.clock, obs[k])


@kernel
def advance_all(state: State, row: int, obs: Floats, totals: Floats, report: Floats) -> int:
    """Play one slot in every episode that has one left, and observe the next."""
    if not _all_finite(state.actions):
        return NOT_FINITE
    return _advance(state, row, obs, totals, report, 0, len(obs))


@threaded
def advance_some(
    state: State,
    given: Floats,
    row: int,
    obs: Floats,
    totals: Floats,
    report: Floats,
    first: int,
    last: int,
) -> int:
    """One thread's part of that, with the actions `given`. Each has a `state.work` of its own."""
    if not _all_finite(given):  # All check all, so that none plays a slot that another refuses.
        return NOT_FINITE
    for k in range(first, last):
        for j in range(given.shape[1]):
            state.actions[np.uint64(k), j] = given[np.uint64(k), j]
    return _advance(state, row, obs, totals, report, first, last)


@inlined
def _all_finite(actions: Floats) -> bool:
    finite = True
    for number in actions.flat:
        finite &= bool(abs(number) < np.float32(np.inf))
    return finite


@inlined
def _advance(
    state: State, row: int, obs: Floats, totals: Floats, report: Floats, first: int, last: int
) -> int:
    rules, detailed, finished = state.rules[0], len(report) > 0, 0
    for k in range(np.uint64(first), np.uint64(last)):
        store, accounts, reward = state.stores[k], state.accounts[k], 0.0
        if store.slot < rules.episode_slots:
            now = Community(rules, state.grid[row, k], state.homes[row, k], accounts)
            action, grants = state.actions[k], state.grants[k]
            reward = play_slot(now, store, action, grants, state.work, report[k], detailed)
        totals[REWARD, k], totals[SOC, k] = reward, store.soc
        totals[PRICE, k], totals[POSTED, k] = state.grid[row, k].price, store.posted_value
        store.posted_value = rules.line_top - rules.line_slope * store.soc
        then = Community(rules, state.grid[row + 1, k], state.homes[row + 1, k], accounts)
        observation.write(then, store, state.scales[0], state.clock, obs[k])
        finished += store.slot == rules.episode_slots
    return finished


@kernel
def ask_all(state: State, row: int, limits: Floats) -> None:
    """Put the requests in `state.grants`, for the user's allocation to cut."""
    plan = plan_in(state.work)
    for k in range(len(limits)):
        now = Community(state.rules[0], state.grid[row, k], state.homes[row, k], state.accounts[k])
        limits[k, 0], limits[k, 1] = ask(now, state.stores[k], state.actions[k], state.work)
        for i in range(len(plan.draw)):
            requests = state.grants[k, :, i]
            requests[0], requests[1], requests[2] = plan.solar[i], plan.buy[i], plan.draw[i]

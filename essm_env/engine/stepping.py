"""The kernels that move a whole batch of communities, and the arrays that they work on."""

from typing import NamedTuple

import numpy as np

from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.model import device, entries
from essm_env.model.coordinator import plan_in
from essm_env.model.demand import DEMAND, TERMS, Billing
from essm_env.model.entries import ROW
from essm_env.model.jit import inlined, kernel, pasted, threaded
from essm_env.model.records import (
    ACCOUNT,
    GRID,
    HOME,
    STORE,
    Community,
    Floats,
    Records,
)
from essm_env.model.settlement import papers_value
from essm_env.model.slot import WORK_ROWS, ask, play_slot
from essm_env.model.spin import Signals, drop_baton, take_baton
from essm_env.observed import observation
from essm_env.observed.known import KNOWN, reach
from essm_env.observed.layout import Layout

NOT_FINITE = -1
REWARD, PRICE, SOC, IMPORT, EXCESS, CARBON, POSTED = TOTALS = range(7)
# The row of each key of `info` that is the community's. The last two keys share a row.
TOTALS_ROW = {entry.name: min(row, POSTED) for row, entry in enumerate(entries.TOTALS, PRICE)}
FLOWS = ("solar", "purchases", "draws", "sales")  # that are rationed
# Inputs are made ahead, for a short window. Announcements look further, and a car's arrival depends
# on the days before. So those are made for a longer stretch, the schedule, of so many values.
_SCHEDULE_VALUES, _LONGEST_SCHEDULE = 2_250_000, 672
_MOST_HOUSEHOLDS = 20_000_000  # over all copies; each takes about 0.5 kB


class State(NamedTuple):
    rules: Records  # (environments,)
    form: observation.Format
    homes: Records  # (window, environments, households)
    grid: Records  # (window, environments)
    stores: Records  # (environments,)
    accounts: Records  # (environments, households)
    known: Records  # (environments, schedule and reach), with no slots if nothing is announced
    arrivals: Records  # (schedule, environments, plugs of all households)
    uses: Records  # (schedule, environments, devices, households)
    devices: Records  # (environments, kinds, households)
    terms: Records  # (schedule, environments, charges)
    demands: Records  # (environments, REAL and IDLE, charges)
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
    window = 1 + min(max(config.scenario.source.window_values // (size * n), 8), 168)
    a_slot = size * n * max(len(config.devices), 1)
    schedule = 1 + min(max(_SCHEDULE_VALUES // a_slot, 8), _LONGEST_SCHEDULE)
    schedule = min(schedule, config.episode_slots + 2)
    announces = config.typical.day_ahead or config.typical.timetable
    return State(
        config.rules.repeat(size),
        layout.form,
        np.zeros((window, size, n), HOME),
        np.zeros((window, size), GRID),
        np.zeros(size, STORE),
        np.zeros((size, n), ACCOUNT),
        np.zeros((size, schedule + reach(config) if announces else 0), KNOWN),
        np.zeros((schedule, size, len(config.plug_names) * n), device.ARRIVAL),
        np.zeros((schedule, size, len(config.device_names), n), device.USE),
        np.zeros((size, *config.devices.shape), device.DEVICE),
        np.zeros((schedule, size, len(config.demands)), TERMS),
        np.zeros((size, 2, len(config.demands)), DEMAND),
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
    return Community(state.rules[k], inputs[0], inputs[1], state.accounts[k], state.devices[k])


@inlined
def _billing(state: State, page: int, k: int) -> Billing:
    return Billing(state.terms[page, k], state.demands[k])


@inlined
def _observe(state: State, row: int, page: int, k: int, obs: Floats) -> None:
    now, store, place = _community(state, row, k), state.stores[k], state.form.places[0]
    observation.write(now, store, state.known[k], page, state.form, obs)
    if place.last_import >= 0:
        observation.write_billing(now.rules, store, _billing(state, page, k), place, obs)


@kernel
def observe_all(state: State, row: int, page: int, obs: Floats) -> None:
    """The present slot is at `row` in the window of inputs, and at `page` in the schedule."""
    for k in range(len(obs)):
        _observe(state, row, page, k, obs[k])


@inlined
def _advance(
    state: State,
    given: Floats,
    span: tuple[int, int],
    row: int,
    page: int,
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
    detailed, finished = len(report) > 0, 0
    for k in range(first, last):
        rules, store, grid, reward = state.rules[k], state.stores[k], state.grid[row, k], 0.0
        if store.slot < rules.episode_slots:
            now, action, grants = _community(state, row, k), state.actions[k], state.grants[k]
            billing, work = _billing(state, page, k), state.work
            reward = play_slot(now, store, billing, action, grants, work, report[k], detailed)
            if len(now.devices):
                arrivals, uses = state.arrivals[page + 1, k], state.uses[page + 1, k]
                cost, idle_cost = device.next_slot(now.devices, arrivals, uses)
                reward += rules.saving_reward * idle_cost - cost
        totals[REWARD, k], totals[SOC, k] = reward, store.soc
        totals[PRICE, k], totals[POSTED, k] = grid.price, store.posted_value
        totals[IMPORT, k], totals[EXCESS, k] = store.last_import_kwh, store.last_excess_kwh
        totals[CARBON, k] = store.last_import_kwh * grid.carbon
        store.posted_value = papers_value(rules, store.soc)
        _observe(state, row + 1, page + 1, k, obs[k])
        finished += store.slot == rules.episode_slots
    return finished


@kernel
def advance_alone(
    state: State, row: int, page: int, obs: Floats, totals: Floats, report: Floats
) -> int:
    return _advance(state, state.actions, (0, len(obs)), row, page, obs, totals, report)


@threaded
def advance_beside_others(
    state: State,
    given: Floats,
    span: tuple[int, int],
    signals: Signals,
    row: int,
    page: int,
    obs: Floats,
    totals: Floats,
    report: Floats,
) -> int:
    drop_baton(signals)
    finished = _advance(state, given, span, row, page, obs, totals, report)
    take_baton(signals)
    return finished


@kernel
def ask_all(state: State, row: int, limits: Floats) -> None:
    """Put the requests in `state.grants`, for the user's allocation to cut."""
    plan = plan_in(state.work)
    for k in range(len(limits)):
        now = _community(state, row, k)
        limits[k, 0], limits[k, 1] = ask(now, state.stores[k], state.actions[k], state.work)
        for i in range(len(plan.draw)):
            requests = state.grants[k, :, i]
            requests[0], requests[1] = plan.solar[i], plan.buy[i]
            requests[2], requests[3] = plan.draw[i], plan.sell[i]

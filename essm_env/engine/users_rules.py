"""Calling the user's own allocation, settlement and coordinator, and checking what they return."""

import copy
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from essm_env.config import Config
from essm_env.engine.stepper import Advance
from essm_env.engine.stepping import FLOWS, NOT_FINITE, PRICE, SOC, Outcome, State, ask_all
from essm_env.errors import InputError
from essm_env.model.records import Floats
from essm_env.options import rule_name

_ROUNDING = 1e-6  # of the largest number in play


def play(
    config: Config, state: State, row: int, page: int, advance: Advance, outcome: Outcome
) -> int:
    """Play a slot by the user's rules, as `advance` does. If a rule fails, it is not played."""
    allocation, settlement = config.options.allocation, config.options.settlement
    if not np.isfinite(state.actions).all():
        return NOT_FINITE
    if callable(allocation):
        ask_all(state, row, limits := np.empty((len(state.stores), 2)))
        allocate(allocation, state.grants, limits, state.accounts["credit"])
    carried = state.stores, state.accounts, state.devices, state.demands
    before = [table.copy() for table in carried]
    finished = advance(row, page, outcome.obs, outcome.totals, outcome.report)
    if callable(settlement):
        outcome.report[before[0]["slot"] == config.episode_slots] = 0
        rows = dict(zip(config.report_rows, outcome.report.swapaxes(0, 1), strict=False))
        slot = {key: rows[key] for key in config.info_keys if key != "transfer"}
        slot |= {"price": outcome.totals[PRICE], "soc": outcome.totals[SOC]}
        slot["export_price"] = state.grid["export_price"][row]
        try:
            transfers = settle(settlement, slot)
        except BaseException:
            for table, kept in zip(carried, before, strict=True):
                table[:] = kept
            raise
        outcome.row("transfer")[:] = transfers
        outcome.row("reward")[:] -= transfers
    return finished


def _result(who: str, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except Exception as error:
        raise InputError(f"{who} failed: {error!r}.") from error


def as_numbers(who: str, result: Any, shape: tuple[int, ...], endless: bool = False) -> Floats:
    """What a user's function returned, if it is numbers in this shape, finite unless `endless`."""
    try:
        array = np.array(result, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{who} must return numbers, not {result!r:.60}.") from error
    if array.shape != shape and not (shape == () and array.size == 1):
        raise InputError(f"{who} must return the shape {shape}, not {array.shape}.")
    if (np.isnan(array) if endless else ~np.isfinite(array)).any():
        raise InputError(f"{who} returned None, NaN or infinity.")
    return array.reshape(shape)


def allocate(rule: Callable[..., Any], requests: Floats, limits: Floats, credit: Floats) -> None:
    """Cut `requests`, (batch, FLOWS, households), to `limits`, (batch, 2), by the user's rule."""
    who = f"The allocation rule {rule_name(rule)!r}"
    told = "flow" in inspect.signature(rule).parameters
    for row, flow in enumerate(FLOWS):
        # Two flows share each limit, and the second gets what the first leaves.
        shared, second = divmod(row, 2)
        limit = limits[:, shared]
        if second:
            limit = np.maximum(limit - requests[:, row - 1].sum(axis=1), 0)
        requests[limit == 0, row] = 0
        over = requests[:, row].sum(axis=1) > limit
        if not over.any():
            continue
        asked, limit = requests[over, row], limit[over]
        call = partial(
            rule, asked.copy(), limit.copy(), credit[over], **{"flow": flow} if told else {}
        )
        grants, slack = (
            as_numbers(who, _result(who, call), asked.shape),
            _ROUNDING * asked.sum(axis=1),
        )
        for broken, fault in (
            (grants.min(axis=1) < -slack, "a household less than nothing"),
            ((grants - asked).max(axis=1) > slack, "a household more than it asked for"),
            (grants.sum(axis=1) > limit + slack, "more than the limit of the battery"),
        ):
            if broken.any():
                k = broken.argmax()
                raise InputError(
                    f"{who} granted {fault}. For {flow} of {_some(asked[k])} and a limit of "
                    f"{limit[k]:.4g}, it gave {_some(grants[k])}."
                )
        grants = grants.clip(0, asked)
        requests[over, row] = grants * (limit / np.maximum(grants.sum(axis=1), limit))[:, None]


def _some(values: Floats) -> str:
    return f"[{', '.join(f'{value:.4g}' for value in values[:12])}{', ...' * (len(values) > 12)}]"


def settle(rule: Callable[..., Any], slot: dict[str, Floats]) -> Floats:
    """The transfers, (batch, households), that the user's rule sets for the slot just played."""
    who = f"The settlement rule {rule_name(rule)!r}"
    result = _result(who, partial(rule, {k: v.copy() for k, v in slot.items()}))
    transfers = as_numbers(who, result, slot["bill"].shape)
    net, size = transfers.sum(axis=1), abs(transfers).sum(axis=1) + abs(slot["bill"]).sum(axis=1)
    if (broken := abs(net) > _ROUNDING * size + 1e-12).any():
        raise InputError(
            f"{who} creates or destroys money: a slot's transfers sum to "
            f"{net[broken.argmax()]:.4g}, not 0. Subtract their mean to return the takings."
        )
    return np.asarray(transfers - transfers.mean(axis=1, keepdims=True))


class UsersCoordinator:
    """Asks the user's coordinator, a copy at a time. One with `reset` is copied for each."""

    def __init__(self, coordinator: Any, size: int, read: Callable[[str, Any], Any]) -> None:
        """`read` checks what it returned, and makes a tuple of arrays of that."""
        self._who, self._read = f"The coordinator {rule_name(coordinator)!r}", read
        remembers = hasattr(coordinator, "reset")
        self._each = [copy.deepcopy(coordinator) if remembers else coordinator for _ in range(size)]

    def __call__(self, states: Floats, due: Any, starting: bool) -> list[Floats]:
        """Each part of what it posts, with a row for each of the communities `due`."""
        posted = []
        for k in due:
            if starting and hasattr(self._each[k], "reset"):
                self._each[k].reset()
            result = _result(self._who, partial(self._each[k], states[k].copy()))
            posted.append(self._read(self._who, result))
        return [np.array(part) for part in zip(*posted, strict=True)]

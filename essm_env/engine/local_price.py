"""The settlement `local-price`: one price for every kWh behind a shared meter.

A slot has four stages.

1. The coordinator posts the price and its forecast, and suggests what each household should do.
2. The households shed, and charge their cars and devices.
3. The battery makes the flow that the coordinator planned. If the community's import would then
   leave the range that the coordinator set, the battery makes up the difference, as far as it can.
4. Each household pays the price for its load less its solar. What those payments lack of the real
   bill, or have left over, is shared by ownership of the battery. Fixed charges are equal.

The kernel plays the slot as it does with no settlement. This module only writes the battery's
entries of the actions before it, and the transfers after it.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from essm_env.config import Config
from essm_env.engine.posting import check_posted
from essm_env.engine.stepper import Advance
from essm_env.engine.stepping import NOT_FINITE, Outcome, State
from essm_env.engine.users_rules import UsersCoordinator, as_numbers
from essm_env.errors import InputError, suggest
from essm_env.model.actions import BUY_OR_DRAW, SELL, STORE, part_shed
from essm_env.model.battery import limits_at
from essm_env.model.device import kwh_for
from essm_env.model.entries import LOCAL_PRICE_HOURS
from essm_env.model.grid import fraction
from essm_env.model.records import Floats, Records
from essm_env.observed.bounds import most_posted
from essm_env.options import rule_name

_KEYS = ("price", "forecast", "suggested", "battery_kwh", "import_kwh")


class Posted(NamedTuple):
    """What a coordinator gives for the coming slot. Each has the communities first."""

    prices: Floats  # (..., 1 + LOCAL_PRICE_HOURS): money for a kWh now, and in each coming hour
    suggested: Floats  # (..., households, choices), as entries of an action
    battery_kwh: Floats  # what is to go in, or below 0 to come out
    import_kwh: Floats  # (..., 2): the least and the most. An export is below 0.


def blank_posted(config: Config, *shape: int) -> Posted:
    choices = config.n_households, len(config.choices)
    return Posted(*(np.zeros(shape + own) for own in ((1 + LOCAL_PRICE_HOURS,), choices, (), (2,))))


class LocalPrice:
    """The coordinator of a batch of communities, and what it has `posted` for them."""

    def __init__(self, world: Any) -> None:
        """One of our own controllers may warm up on the history of `world`, a `World`."""
        self._config, layout = world.config, world.layout
        coordinator = self._config.options.coordinator
        self._ask: Any
        if hasattr(coordinator, "attach"):
            self._ask = coordinator.attach(world)
        else:
            self._ask = UsersCoordinator(coordinator, world.size, partial(_read, self._config))
        self._name, self._most = rule_name(coordinator), most_posted(self._config)
        self.posted = blank_posted(self._config, world.size)
        self._entries, self._scale = layout.settled, layout.scales["price"].item()

    def post(self, obs: Floats, stores: Records, due: Any, starting: bool) -> None:
        """Ask what it posts for the communities `due`, and show that."""
        obs[:, self._entries] = 0
        posted = self._ask(obs, due, starting)
        check_posted(self._name, posted[0], self._most)
        for kept, new in zip(self.posted, posted, strict=True):
            kept[due] = new
        stores["posted_value"] = self.posted.prices[:, 0]
        self.show(obs)

    def show(self, obs: Floats) -> None:
        suggested = self.posted.suggested.reshape(len(obs), -1)
        obs[:, self._entries] = np.hstack([self.posted.prices * self._scale, suggested])

    def play(
        self, config: Config, state: State, row: int, page: int, advance: Advance, outcome: Outcome
    ) -> int:
        """Play a slot, as `advance` does."""
        if not np.isfinite(state.actions).all():
            return NOT_FINITE
        is_over = state.stores["slot"] == config.episode_slots
        self._run_the_battery(state, row)
        finished = advance(row, page, outcome.obs, outcome.totals, outcome.report)
        outcome.report[is_over] = 0
        self._settle(outcome)
        return finished

    def _run_the_battery(self, state: State, row: int) -> None:
        """Replace the battery's entries of the actions with the coordinator's."""
        rules, grid, posted = state.rules, state.grid[row], self.posted
        actions = state.actions.reshape(len(grid), self._config.n_households, -1)
        net = _net_demand(state, row, actions.clip(-1, 1))
        deficit, surplus = net.clip(0).sum(axis=1), (-net).clip(0).sum(axis=1)
        wanted = (deficit - surplus + posted.battery_kwh).clip(*posted.import_kwh.T)
        flow = wanted.clip(-grid["export_limit"], grid["import_limit"]) - (deficit - surplus)
        limits = limits_at(rules, state.stores["soc"])
        put, taken = flow.clip(0, limits.charge), (-flow).clip(0, limits.draw)

        # Solar goes in before purchases, and loads are served before sales. All are pro rata.
        solar, drawn = np.minimum(put, surplus), np.minimum(taken, deficit)
        bought = fraction((put - solar) / net.shape[1], rules["charge_max"])
        actions[..., STORE] = 2 * fraction(solar, surplus)[:, None] - 1
        actions[..., BUY_OR_DRAW] = (bought - fraction(drawn, deficit))[:, None]
        if self._config.battery.may_sell:
            sold = fraction((taken - drawn) / net.shape[1], rules["discharge_max"])
            actions[..., SELL] = 2 * sold[:, None] - 1

    def _settle(self, outcome: Outcome) -> None:
        """Write the transfers, which turn each household's own bill into what it owes."""
        config, row, owners = self._config, outcome.row, self._config.owners
        served = row("load") + row("device_kwh") - row("pv") - row("unserved")
        owed = self.posted.prices[:, :1] * served + owners.evened(row("fixed_charge"))
        owed += row("device_wear") + config.rules[0]["lost_load_price"] * row("unserved")
        owed += owners.battery * (row("bill") - owed).sum(axis=1, keepdims=True)
        row("transfer")[:] = (owed + owners.of_common(owed)) * owners.is_member - row("bill")
        row("reward")[:] -= row("transfer")


def _net_demand(state: State, row: int, actions: Floats) -> Floats:
    """(communities, households): the load that these actions leave, less the solar."""
    homes, devices = state.homes[row], state.devices
    part = part_shed(state.rules[0], state.accounts["allowance"], actions[..., 0])
    entries = actions[..., actions.shape[2] - devices.shape[1] :].swapaxes(1, 2)
    taken = kwh_for(entries, devices["least"], devices["most"]).sum(axis=1)
    shed = part * (homes["demand_max"] - homes["demand_min"])
    return np.asarray(homes["demand_max"] - shed + taken - homes["pv"])


def _read(config: Config, who: str, given: Any) -> Posted:
    """From what a user's coordinator returned, which is a price or a dict."""
    given = given if isinstance(given, Mapping) else {"price": given}
    suggestions = given.get("suggested", {})
    if not isinstance(suggestions, Mapping):
        raise InputError(f"{who} must give suggested as a dict, by the entries of an action.")
    for keys, known in ((given, _KEYS), (suggestions, config.choices)):
        for key in (key for key in keys if key not in known):
            raise InputError(f"{who} returned the unknown key {key!r}.{suggest(key, known)}")

    def numbers(table: Mapping[str, Any], key: str, usual: Any, *shape: int) -> Floats:
        value = table.get(key, usual)
        value = np.full(shape, value) if np.isscalar(value) else value
        return as_numbers(f"{who}, for {key},", value, shape, endless=key == "import_kwh")

    price = numbers(given, "price", None)
    forecast = numbers(given, "forecast", float(price), LOCAL_PRICE_HOURS)
    suggested = [  # Unless it is told otherwise, nobody sheds and everything takes the most.
        numbers(suggestions, name, -1 if name == "shed" else 1, config.n_households)
        for name in config.choices
    ]
    imports = numbers(given, "import_kwh", (-np.inf, np.inf) if "battery_kwh" in given else 0, 2)
    if imports[0] > imports[1]:
        raise InputError(f"{who} must give import_kwh as the least and then the most.")
    planned = numbers(given, "battery_kwh", 0)
    return Posted(np.append(price, forecast), np.transpose(suggested).clip(-1, 1), planned, imports)

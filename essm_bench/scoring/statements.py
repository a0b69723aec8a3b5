"""Each member's part of a month's bill, item by item.

Energy is priced at the local price where there is one. Elsewhere it has the price that it would
have behind the same meters with no battery. What the bill then differs by is the battery's doing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from essm_bench.scoring.dividing import LEAST, RATCHET, Demand, DemandMeter
from essm_bench.scoring.months import Month
from essm_env.config import Config
from essm_env.model.grid import Exchange, grid_cost, rates_for
from essm_env.model.records import Floats


class Part(NamedTuple):
    """One item, with a value for each column of the scenario."""

    item: str
    amounts: Floats
    quantities: Floats | None = None
    unit: str = ""
    why: str = ""  # `{share}` in it stands for a member's share
    shares: Floats | None = None


class Divided(NamedTuple):
    demands: list[Demand]
    parts: list[Part]  # Their values for common things are 0.

    def totals(self, config: Config) -> Floats:
        """Each member's."""
        return np.asarray(sum(part.amounts for part in self.parts))[config.owners.is_member]


class Divider:
    """One episode's months in turn.

    With no settlement, the battery's gain goes `by_ownership`, or else to whoever drew from it.
    """

    def __init__(self, config: Config, by_ownership: bool = True) -> None:
        self._config, self._meter = config, DemandMeter(config)
        self._is_owned = config.has_local_price or (
            by_ownership and config.options.settlement == "none"
        )

    def month(self, month: Month) -> Divided:
        config, owners = self._config, self._config.owners
        imported = month.rates().imported_kwh
        demands = self._meter.month(month.terms, month.dates, imported, month.net())
        parts = list(self._of_its_own(month))
        paid, fixed = month.row("bill") + month.row("transfer"), month.row("fixed_charge")
        for_energy = (paid - month.row("peak_charge") - fixed).sum(axis=0)
        battery = self._battery(for_energy - sum(part.amounts for part in parts))
        parts += map(self._demand, demands)
        if fixed.any() and config.scenario.metering.shared:
            parts.append(
                Part("Fixed charges", owners.evened(fixed.sum(axis=0)), why="An equal part.")
            )
        elif fixed.any():
            parts.append(Part("Fixed charges", fixed.sum(axis=0), why="Those of your own meter."))
        parts += [battery] if config.battery.capacity_kwh or config.has_transfer else []
        names = config.scenario.source.household_names(config.n_households)
        totals, net = np.sum([part.amounts for part in parts], axis=0), month.net().sum(axis=0)
        parts = [part._replace(amounts=part.amounts * owners.is_member) for part in parts]
        for at in np.flatnonzero(~owners.is_member):
            why = f"Your {{share}} of what it {'earned' if totals[at] < 0 else 'cost'}."
            money, kwh = totals[at] * owners.common, net[at] * owners.common
            parts.append(Part(f"Common: {names[at]}", money, kwh, "kWh", why, owners.common))
        return Divided(demands, parts)

    def _of_its_own(self, month: Month) -> Iterator[Part]:
        config, row, price = self._config, month.row, self._prices(month)
        why = "At the local price of each hour." if config.has_local_price else ""
        used: dict[str, Floats] = {"Energy": month.net() - row("device_kwh")}
        used |= {"Car": row("car_kwh")} if config.has_cars else {}
        for name in config.device_names:
            used[f"Device: {name.replace('_', ' ')}"] = row(f"{name}_kwh")
        whose = {"Energy": "Your home's use, less its solar.", "Car": "What your car charged."}
        for item, kwh in used.items():
            own_why = f"{whose.get(item, 'What it took.')} {why}"
            yield Part(item, (price * kwh).sum(axis=0), kwh.sum(axis=0), "kWh", own_why.strip())
        wear, fed, unserved = (row(n).sum(axis=0) for n in ("device_wear", "fed_kwh", "unserved"))
        if wear.any():
            yield Part("Wear of cars and devices", wear, fed, "kWh", "Your own, from feeding back.")
        if unserved.any():
            lost = config.rules[0]["lost_load_price"] * unserved
            yield Part("Unserved load", lost, unserved, "kWh", "What going without cost you.")

    def _prices(self, month: Month) -> Floats:
        """Of a kWh, for each slot and household."""
        if self._config.has_local_price:
            return np.asarray(month.posted[:, None])
        rules, net = self._config.rules[0], month.net()
        flows = Exchange(net.clip(0).sum(axis=1), 0.0, (-net).clip(0).sum(axis=1), 0.0)
        cost = grid_cost(rules, month.grid)._replace(import_limit=np.inf)  # All of it was served.
        rates = rates_for(cost, flows, rules["sellers_share"])
        return np.asarray(np.where(net > 0, rates.bought[:, None], rates.given[:, None]))

    def _battery(self, rest: Floats) -> Part:
        shares = self._config.owners.battery
        if not self._is_owned:
            return Part("Battery", rest, why="What storing and drawing changed your bill by.")
        if not self._config.has_local_price:
            why = "Your {share} of what it saved on energy, after its losses and wear."
            return Part("Battery", rest.sum() * shares, why=why, shares=shares)
        why = (
            "Your {share} of the difference between the grid's bill for energy and what members "
            "paid at the local price. It holds what the battery earned."
        )
        return Part("Battery and local price", rest.sum() * shares, why=why, shares=shares)

    def _demand(self, demand: Demand) -> Part:
        if self._config.has_local_price:
            shares = self._config.owners.battery
            why = "Your {share} by ownership. Your use near the peak is paid in the local price."
            return Part(demand.name, demand.money * shares, why=why, shares=shares)
        if demand.set_at == LEAST:
            why = "An equal part, since the demand was below the least that is billed."
        elif demand.use_kw.sum() > 1e-9:
            earlier = ", which a ratchet still bills" * (demand.set_at == RATCHET)
            why = f"Your {{share}} of all use at {demand.times}{earlier}."
            if self._config.battery.capacity_kwh:
                why += " What the battery took or gave then is nobody's use."
        else:
            why = "An equal part, since nobody's use set it."
        shares = demand.parts / (demand.money or 1)
        return Part(demand.name, demand.parts, demand.use_kw, "kW", why, shares)


def in_cents(amounts: Floats) -> Floats:
    """Rounded so that they sum to their rounded sum. The largest remainders are rounded up."""
    cents = 100 * amounts.ravel()
    whole = np.floor(cents + 1e-6)
    missing = round(100 * round(float(amounts.sum()), 2) - whole.sum())
    whole[np.argsort(whole - cents, kind="stable")[: max(missing, 0)]] += 1
    return np.asarray(whole.reshape(amounts.shape) / 100 + 0.0)

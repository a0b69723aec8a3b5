"""A policy's bill for each month, item by item, and each member's statement."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.registry import runs_the_battery
from essm_bench.reporting.bills import Bills, Item
from essm_bench.reporting.statements import Line, Statement
from essm_bench.scoring.doing_nothing import DoingNothing
from essm_bench.scoring.entry import entrant
from essm_bench.scoring.months import Month, by_month
from essm_bench.scoring.play import (
    Game,
    Options,
    blaming,
    one_community,
    prepare,
    stretches,
)
from essm_bench.scoring.statements import Divided, Divider, Part, in_cents
from essm_env import load_scenario
from essm_env.engine.world import episode_keys, seeded
from essm_env.errors import InputError
from essm_env.model.grid import fraction
from essm_env.model.metering import has_fixed_charge
from essm_env.model.records import LOCAL_PRICE, Floats


def bills(policy: Any = "no-battery", seed: int = 0, **options: Any) -> Bills:
    """Each calendar month's bill, item by item, and each member's statement.

    The items sum to the `bill` of `compare`. With separate meters they are sums over the homes.

    Args:
        policy: Anything that `compare` takes as one. Under the local price, `follow` is loyal.
        seed: The episode.
        **options: The environment's. All of measured data is played, unless `split` is given.
    """
    who, options = entrant(policy), options_for_bills(options)
    if options.get("settlement") == LOCAL_PRICE and runs_the_battery(who.target):
        raise InputError(
            f"Under the local price the coordinator runs the battery, and not {who.label}. For "
            "loyal households, give the policy follow."
        )
    scenario = options["scenario"]
    items, statements = blaming(who, lambda: _books(prepare(who, options, [seed])))
    return Bills(scenario.name, who.label, scenario.currency, items, scenario.notes, statements)


def options_for_bills(options: Options) -> Options:
    scenario = load_scenario(options.get("scenario", "paper"))
    split = options.get("split") or ("all" if scenario.source.measured else None)
    return one_community(options | {"scenario": scenario, "split": split}, "A bill")


def _books(game: Game) -> tuple[list[Item], list[Statement]]:
    config, key = game.world.config, episode_keys(map(seeded, game.seeds))[0]
    today, divider = config.scenario.today, Divider(config)
    items: list[Item] = []
    statements: list[Statement] = []
    alone = DoingNothing(config, key, True, None if today and today.shared else today)
    together = DoingNothing(config, key, False)
    for month in by_month(config, key, stretches(game)):
        divided = divider.month(month)
        items += _items(month, divided)
        statements += _statements(
            month, divided, alone.month(month).bills, together.month(month).bills
        )
    return items, statements


def _items(month: Month, divided: Divided) -> Iterator[Item]:
    rules, grid, total, rates = month.config.rules[0], month.grid, month.total, month.rates()
    by_the_kwh = {
        "Imports": (rates.imported_kwh, grid["price"]),
        "Exports": ((total("spilled") + total("sold")) * rates.exported, -grid["export_price"]),
        "Fee between neighbours": (total("from_neighbours"), rules["local_fee"]),
        "Unserved load": (total("unserved"), rules["lost_load_price"]),
        "Battery wear": (total("discharge") + total("sold"), rules["wear"]),
        "Wear of cars and devices": (
            total("fed_kwh"),
            fraction(total("device_wear"), total("fed_kwh")),
        ),
    }
    for name, (kwh, price) in by_the_kwh.items():
        if name == "Imports" or (kwh * price).any():
            yield Item(month.name, name, float(kwh.sum()), "kWh", "", float((kwh * price).sum()))
    for demand in divided.demands:
        yield Item(month.name, demand.name, demand.kw, "kW", demand.set_at, demand.money)
    if has_fixed_charge(month.config.scenario.metering):
        fixed = float(total("fixed_charge").sum())
        yield Item(month.name, "Fixed charges", month.days, "days", "", fixed)


def _statements(
    month: Month, divided: Divided, alone: Floats, uncontrolled: Floats
) -> Iterator[Statement]:
    owners, parts = month.config.owners, divided.parts
    columns = np.flatnonzero(owners.is_member).tolist()
    amounts = in_cents(np.array([part.amounts[columns] for part in parts]))
    for member, (name, at) in enumerate(zip(owners.names, columns, strict=True)):
        lines = [
            _line(part, at, float(amount))
            for part, amount in zip(parts, amounts[:, member], strict=True)
            if amount or part is parts[0] or (part.quantities is not None and part.unit == "kW")
        ]
        others = (round(float(bill[member]), 2) for bill in (alone, uncontrolled))
        yield Statement(month.name, name, lines, *others)


def _line(part: Part, at: int, amount: float) -> Line:
    quantity = None if part.quantities is None else float(part.quantities[at])
    why = part.why if part.shares is None else part.why.format(share=f"{part.shares[at]:.1%}")
    return Line(part.item, quantity, part.unit, why, amount)

"""What a battery is worth over its life. `essm size` and `essm sweep capacity` both use this."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np

from essm_bench.scoring.summary import by_policy
from essm_env.config import Config
from essm_env.errors import InputError, check_money, check_number, check_switch
from essm_env.scenarios.scenario import Scenario

# A battery that was played: `capacity`, `power_kw`, `days`, `drawn_kwh` and `saving_a_year`.
Row = dict[str, Any]
# A policy that gets less than this share of the oracle's saving undervalues a battery.
LITTLE_USED = 0.75
_MONTHS_OF_A_YEAR = 11


@dataclass(frozen=True, kw_only=True)
class Finance:
    """What a battery costs, and how it ages.

    Attributes:
        battery_price: The price of a kWh of capacity. The other flags here need it.
        power_price: The price of a kW of the larger power limit.
        fixed_price: The part of the price that is the same for any size, such as installation.
        upkeep: The yearly cost of keeping a battery of any size.
        lifetime_years: The time over which a battery must earn its price.
        discount_rate: The yearly rate at which later savings are discounted, such as 0.05.
        fade_by_age: The fraction of its first capacity that it loses a year, such as 0.015.
        fade_by_cycles: The fraction of its first capacity that it loses in 1,000 full cycles.
        wear_is_cash: Count the scenario's wear_per_kwh as money paid besides the battery's price.
            Otherwise it only steers the policy.
    """

    battery_price: float | None = None
    power_price: float = 0
    fixed_price: float = 0
    upkeep: float = 0
    lifetime_years: float = 10
    discount_rate: float = 0
    fade_by_age: float = 0
    fade_by_cycles: float = 0
    wear_is_cash: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            flag = f"--{name.replace('_', '-')}"
            if name == "wear_is_cash":
                check_switch(flag, value)
            elif name in ("discount_rate", "fade_by_age", "fade_by_cycles"):
                check_number(f"{flag}, a fraction,", value, 0, 1)
            elif name == "lifetime_years":
                check_number(flag, value, 0, 1000)
            elif value is not None or name != "battery_price":
                check_money(flag, value)
            if value and self.battery_price is None and name != "lifetime_years":
                raise InputError(f"{flag} has no effect without --battery-price.")

    @property
    def pays_for_wear(self) -> bool:
        """Whether wear is a cost. With the battery's price as well, it would be paid for twice."""
        return self.wear_is_cash or self.battery_price is None

    def outlay(self, row: Row) -> float:
        parts = (self.battery_price or 0) * row["capacity"] + self.power_price * row["power_kw"]
        return float(parts + self.fixed_price) if row["capacity"] else 0.0

    def years(self) -> list[tuple[float, float]]:
        """For each year: the part of it within the lifetime, and what 1 at its end is worth now."""
        return [
            (min(self.lifetime_years - year, 1), (1 + self.discount_rate) ** -(year + 1))
            for year in range(math.ceil(self.lifetime_years))
        ]

    def annuity_factor(self) -> float:
        """What 1 a year over the lifetime is worth now."""
        return sum(part * worth for part, worth in self.years())


def starting_empty(scenario: Scenario) -> Scenario:
    """An opening charge is spent once. Scaled up to a year, it would seem to come back."""
    return replace(scenario, battery=replace(scenario.battery, initial_soc=None))


def delivered_kwh(row: Row) -> float:
    """Sales wear and age a battery as draws do."""
    return float(row["drawn_kwh"] + row.get("sold_kwh", 0))


def appraise(rows: list[Row], finance: Finance, wear_per_kwh: float = 0) -> None:
    """Add to a sweep's rows the yearly saving and, given a price, what follows from it."""
    not_paid = 0 if finance.pays_for_wear else wear_per_kwh
    for own in by_policy(rows).values():
        for row in own:
            saving = own[0]["total_cost"] - row["total_cost"] + not_paid * delivered_kwh(row)
            row["saving_a_year"] = saving * 365 / row["days"]
        if finance.battery_price is None:
            continue
        for row, before in zip(own, [own[0], *own], strict=False):
            row["payback_years"] = payback_years(row, own[0], finance)
            row["step_payback_years"] = payback_years(row, before, finance)
            row |= over_its_life(row, own, finance)


def payback_years(row: Row, smaller: Row, finance: Finance) -> float | None:
    """What `row` costs more than `smaller`, over what it saves more in its first year."""
    gain = row["saving_a_year"] - smaller["saving_a_year"]
    if not smaller["capacity"]:
        gain -= finance.upkeep
    return (finance.outlay(row) - finance.outlay(smaller)) / gain if gain > 0 else None


def incomes(row: Row, ladder: list[Row], finance: Finance) -> list[float]:
    """What the battery in `row` saves in each year of its life, less its upkeep.

    As it fades, its saving falls as that of the `ladder` does: batteries of rising capacity, from
    none upwards, between which we interpolate. A last short year is given as if it were whole.
    """
    size, sizes = row["capacity"], [other["capacity"] for other in ladder]

    def faded(figure: Callable[[Row], float], capacity: float) -> float:
        now, new = np.interp([capacity, size], sizes, [figure(other) for other in ladder])
        return float(figure(row) * now / new) if new else float(now)

    capacity, found = size, []
    for _ in finance.years() if size else []:
        found.append(faded(itemgetter("saving_a_year"), capacity) - finance.upkeep)
        delivered = faded(delivered_kwh, capacity) * 365 / row["days"]
        worn = finance.fade_by_age * size + finance.fade_by_cycles * delivered / 1000
        capacity = max(capacity - worn, 0)
    return found


def over_its_life(row: Row, ladder: list[Row], finance: Finance) -> Row:
    """The net present value and the discounted payback of those `incomes`."""
    value, payback = 0 - finance.outlay(row), None
    yearly = zip(incomes(row, ladder, finance), finance.years(), strict=False)
    for year, (cash, (part, discount)) in enumerate(yearly):
        income = cash * discount
        if payback is None and income > 0 and value + part * income >= 0:
            payback = year - value / income
        value += part * income
    return {"net_present_value": value, "discounted_payback_years": payback}


def notes_on_savings(config: Config, finance: Finance) -> Iterator[str]:
    """How a year's saving was made from an episode's."""
    days = config.episode_slots // config.slots_a_day
    if (months := config.scenario.source.months(config.options.split, days)) is None:
        yield f"A year's saving is scaled from generated episodes of {days} days."
    elif months < _MONTHS_OF_A_YEAR:
        yield (
            f"The days of the data fall in {months} of a year's 12 months, so they cover only some "
            "seasons. A year's saving is scaled up from them, and may be far off."
        )
    battery = config.battery
    if (battery.initial_soc or 0) > battery.min_soc:
        yield "Savings are those of a battery that starts empty: an opening charge does not recur."
    if battery.wear_per_kwh and not finance.pays_for_wear:
        yield (
            f"Wear of {battery.wear_per_kwh:g} a kWh steers the controller, but is not taken "
            f"from the "
            "saving, since the battery's price already pays for it. If it is a payment of its own, "
            "give --wear-is-cash."
        )

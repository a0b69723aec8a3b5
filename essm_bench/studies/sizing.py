"""What a battery of each size is worth over its life, from a sweep over capacity."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from essm_bench.reporting.tables import amount
from essm_bench.studies.sweeps import Row, series
from essm_env.config import Config
from essm_env.errors import InputError, check_number

_LITTLE_USED, _MONTHS_OF_A_YEAR = 0.75, 11


@dataclass(frozen=True, kw_only=True)
class Finance:
    """What a battery costs, and how it ages.

    Attributes:
        battery_price: The price of a kWh of capacity. The other flags here need it.
        power_price: The price of a kW of the larger power limit.
        fixed_price: What any battery costs besides, such as its installation.
        upkeep: What any battery costs a year.
        lifetime_years: The time over which a battery must earn its price.
        discount_rate: A fraction a year, such as 0.05.
        fade_by_age: The fraction of its first capacity that it loses a year, such as 0.015.
        fade_by_cycles: The fraction that it loses in delivering 1,000 times that capacity.
    """

    battery_price: float | None = None
    power_price: float = 0
    fixed_price: float = 0
    upkeep: float = 0
    lifetime_years: float = 10
    discount_rate: float = 0
    fade_by_age: float = 0
    fade_by_cycles: float = 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            flag = f"--{name.replace('_', '-')}"
            if name in ("discount_rate", "fade_by_age", "fade_by_cycles"):
                check_number(f"{flag}, a fraction,", value, 0, 1)
            elif value is not None:
                check_number(flag, value, 0, 1000 if name == "lifetime_years" else math.inf)
            if value and self.battery_price is None and name != "lifetime_years":
                raise InputError(f"{flag} has no effect without --battery-price.")

    def outlay(self, row: Row) -> float:
        parts = (self.battery_price or 0) * row["capacity"] + self.power_price * row["power_kw"]
        return float(parts + self.fixed_price) if row["capacity"] else 0.0


def appraise(rows: list[Row], finance: Finance) -> None:
    """Add the yearly saving against no battery and, given a price, what follows from it."""
    for own in series(rows).values():
        for row in own:
            row["saving_a_year"] = (own[0]["total_cost"] - row["total_cost"]) * 365 / row["days"]
        if finance.battery_price is None:
            continue
        for row, before in zip(own, [own[0], *own], strict=False):
            for key, base in (("payback_years", own[0]), ("step_payback_years", before)):
                gain = row["saving_a_year"] - base["saving_a_year"]
                gain -= finance.upkeep * (not base["capacity"])
                row[key] = (finance.outlay(row) - finance.outlay(base)) / gain if gain > 0 else None
            row |= _over_its_life(row, own, finance)


def _over_its_life(row: Row, own: list[Row], finance: Finance) -> Row:
    """Each year it saves what a new battery of its faded size would, between the sizes swept."""
    size, sizes = row["capacity"], [other["capacity"] for other in own]
    savings = [other["saving_a_year"] for other in own]
    delivered = [other["drawn_kwh"] * 365 / other["days"] for other in own]
    capacity, value, payback = size, 0 - finance.outlay(row), None
    for year in range(math.ceil(finance.lifetime_years) if size else 0):
        income = float(np.interp(capacity, sizes, savings)) - finance.upkeep
        income /= (1 + finance.discount_rate) ** (year + 1)
        part = min(finance.lifetime_years - year, 1)
        if payback is None and income > 0 and value + part * income >= 0:
            payback = year - value / income
        value += part * income
        worn = finance.fade_by_cycles * float(np.interp(capacity, sizes, delivered)) / 1000
        capacity = max(capacity - finance.fade_by_age * size - worn, 0)
    return {"net_present_value": value, "discounted_payback_years": payback}


def verdicts(rows: list[Row], finance: Finance, config: Config) -> Iterator[str]:
    """The best size under each policy, and why a reader might doubt it."""
    rate = f"at {finance.discount_rate:.1%}" if finance.discount_rate else "undiscounted"
    for policy, own in series(rows).items():
        if finance.battery_price is not None:
            best = max(own, key=lambda row: row["net_present_value"])
            verdict = "none of these sizes earns its price"
            if best["capacity"]:
                gain = amount(best["net_present_value"])
                verdict = f"{best['capacity']:g} kWh earns the most, {gain} above its price"
                verdict += ", and a larger one may earn more" * (best is own[-1])
            yield f"Under {policy}, over {finance.lifetime_years:g} years and {rate}, {verdict}."
        if (shares := _shares_used(own)) and min(shares) < _LITTLE_USED:
            advice = " Size with --policies mpc." * (policy != "mpc")
            span = " to ".join(
                dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares)))
            )
            yield (
                f"{policy} leaves much of the saving unused: it gets {span} of what these "
                f"batteries would save the oracle, so it undervalues them.{advice}"
            )
    days = config.episode_slots // config.slots_a_day
    if (months := config.scenario.source.months(config.options.split, days)) is None:
        yield f"A year's saving is scaled up from generated episodes of {days} days."
    elif months < _MONTHS_OF_A_YEAR:
        yield (
            f"The days played fall in {months} of a year's 12 months, so they cover only some "
            "seasons. A year's saving is scaled up from them, and may be far off."
        )


def _shares_used(own: list[Row]) -> list[float]:
    if own[0]["optimum"] is None:
        return []
    noise = 1e-3 * abs(own[0]["optimum"])
    savings = [[own[0][key] - row[key] for key in ("total_cost", "optimum")] for row in own]
    return [saved / most for saved, most in savings if most > noise]

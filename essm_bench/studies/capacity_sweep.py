"""A sweep over capacity, with what each size saves and the best of them under each policy."""

from collections.abc import Iterator, Sequence
from typing import Any

from essm_bench.reporting.tables import amount
from essm_bench.scoring.play import Options
from essm_bench.scoring.summary import by_policy
from essm_bench.studies import sizing
from essm_bench.studies.sizing import Finance, Row
from essm_bench.studies.sweeps import sweep
from essm_bench.workers import Workers
from essm_env.config import Config


def sweep_capacity(
    values: Sequence[float] | None,
    policies: Sequence[Any],
    seeds: range,
    options: Options,
    workers: Workers,
    finance: Finance,
) -> tuple[list[Row], list[str]]:
    """The rows, and notes. Costs are the scenario's own, and savings are from an empty start."""
    config = Config(**options)
    battery = config.battery
    rows = appraised = sweep("capacity", values, policies, seeds, options, workers, True)
    if (battery.initial_soc or 0) > battery.min_soc:
        empty = options | {"scenario": sizing.starting_empty(config.scenario)}
        appraised = sweep("capacity", values, policies, seeds, empty, workers, True)
    sizing.appraise(appraised, finance, battery.wear_per_kwh)
    notes = [*_verdicts(appraised, finance), *sizing.notes_on_savings(config, finance)]
    if config.n_households > 1 and not config.scenario.metering.shared:
        notes.append(
            "Each home has its own meter here, so the saving includes solar that a shared meter "
            "would pass between neighbours with no battery. essm size tells the two apart."
        )
    stated = {(row["policy"], row["capacity"]): row for row in rows}
    return [row | stated[row["policy"], row["capacity"]] for row in appraised], notes


def _verdicts(rows: list[Row], finance: Finance) -> Iterator[str]:
    """The best size under each policy, and whether the policy does the batteries justice."""
    rate = f"at {finance.discount_rate:.1%}" if finance.discount_rate else "undiscounted"
    for policy, own in by_policy(rows).items():
        if finance.battery_price is not None:
            best = max(own, key=lambda row: row["net_present_value"])
            verdict = "none of these sizes earns its price"
            if best["capacity"]:
                gain = amount(best["net_present_value"])
                verdict = f"{best['capacity']:g} kWh earns the most, {gain} above its price"
                verdict += ", and a larger one may earn more" * (best is own[-1])
            yield f"Under {policy}, over {finance.lifetime_years:g} years and {rate}, {verdict}."
        if (shares := _shares_used(own)) and min(shares) < sizing.LITTLE_USED:
            advice = " Size with --policies planner." * (policy != "planner")
            span = " to ".join(
                dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares)))
            )
            yield (
                f"{policy} leaves much of the saving unused: it gets {span} of what these "
                f"batteries would save the oracle, so it undervalues them.{advice}"
            )


def _shares_used(own: list[Row]) -> list[float]:
    if own[0]["optimum"] is None:
        return []
    noise = 1e-3 * abs(own[0]["optimum"])
    savings = [[own[0][key] - row[key] for key in ("total_cost", "optimum")] for row in own]
    return [saved / most for saved, most in savings if most > noise]

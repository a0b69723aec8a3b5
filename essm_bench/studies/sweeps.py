"""One setting varied, with the same policies and seeds at each value."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from essm_bench.reporting.tables import Table, amount, curtailed, percent
from essm_bench.scoring.entry import Entrant, entrant
from essm_bench.scoring.play import Options, evaluation_options
from essm_bench.scoring.summary import by_policy, mean_and_interval, summarise
from essm_bench.studies.matches import arrange, play_matches
from essm_bench.workers import Workers
from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.model.battery import limits_kw
from essm_env.model.records import ALLOCATIONS

Row = dict[str, Any]
# What each sweep sets: an option of the environment, or for V an argument of the policy.
SETTINGS = {
    "capacity": "capacity_kwh",
    "V": "V",
    "households": "n_households",
    "allocation": "allocation",
}
LABELS = {
    "capacity": "capacity, kWh",
    "V": "V",
    "households": "households",
    "allocation": "allocation",
}


def default_values(over: str, config: Config) -> list[Any]:
    if over == "allocation":
        return list(ALLOCATIONS)
    if over == "households":
        n = config.n_households
        more = [] if config.measured else [2 * n, 4 * n]
        return sorted({1, max(n // 4, 1), max(n // 2, 1), n, *more})
    if over == "V":
        return [float(f"{(config.v_max or 100) * 2.0**power:.3g}") for power in range(-3, 4)]
    return [
        float(f"{config.battery.capacity_kwh * sixths / 6:.4g}")
        for sixths in (0, 1, 2, 3, 4, 6, 9, 12)
    ]


def sweep(
    over: str,
    values: Sequence[Any] | None,
    policies: Sequence[Any],
    seeds: range,
    options: Options,
    workers: Workers,
    oracle: bool = False,
) -> list[Row]:
    """A summary row for each value and policy, with the value and some constants added."""
    if options.get(SETTINGS[over]) is not None:
        raise InputError(f"{SETTINGS[over]} is what this sweep varies. Give it in --values.")
    options = evaluation_options(options)
    values = list(dict.fromkeys(values or default_values(over, Config(**options))))
    if over == "capacity":
        values = sorted({0.0, *values})  # A battery's saving is measured against none.
    entrants = [entrant(policy) for policy in policies]
    if over == "V" and not any(map(_has_v, entrants)):
        raise InputError("None of these policies has a V. Sweep credit, central or private.")
    if over == "V":
        teams = (
            [replace(who, arguments={"V": V}) if _has_v(who) else who for who in entrants]
            for V in values
        )
        matches = [arrange(team, seeds, oracle, options) for team in teams]
    else:
        matches = [arrange(entrants, seeds, oracle, options | {SETTINGS[over]: v}) for v in values]
    return [
        {over: value}
        | row
        | {
            "households": match.config.n_households,
            "days": match.config.episode_slots / match.config.slots_a_day,
            "power_kw": max(limits_kw(match.config.battery)),
            "optimum": mean_and_interval([r["optimum"] for r in result.results])[0],
        }
        for value, match, result in zip(
            values, matches, play_matches(matches, workers), strict=True
        )
        for row in summarise(result)
    ]


def _has_v(who: Entrant) -> bool:
    return who.target in ("credit", "credit-literal", "proportional", "central", "private")


def _unused(rows: list[Row]) -> str:
    return "curtailed" if any(row["export_rate"] for row in rows) else "spilled"


def table(over: str, rows: list[Row]) -> Table:
    def years(key: str) -> Any:
        return lambda r: (
            "-" if not r["capacity"] else "never" if r[key] is None else f"{r[key]:.1f}"
        )

    size = rows[0]["total_cost"]
    columns = {
        "policy": ("policy", lambda r: r["policy"]),
        over: (
            LABELS[over].replace(" ", "\n"),
            lambda r: r[over] if over == "allocation" else f"{r[over]:g}",
        ),
        "total_cost": ("total cost", lambda r: amount(r["total_cost"], r["total_cost_ci"], size)),
        "gap_to_oracle": ("above the\noptimum", lambda r: percent(r["gap_to_oracle"], decimals=2)),
        "cost_per_kwh": ("bill\nper kWh", lambda r: f"{r['cost_per_kwh']:.3f}"),
        "curtailment_rate": (f"solar\n{_unused(rows)}", lambda r: percent(curtailed(r))),
        "unserved_kwh": ("unserved\nkWh", lambda r: f"{r['unserved_kwh']:,.1f}"),
        "saving_a_year": ("saving\na year", lambda r: amount(r["saving_a_year"], like=size)),
        "payback_years": ("payback,\nyears", years("payback_years")),
        "step_payback_years": ("payback\nof the\nlast step", years("step_payback_years")),
        "discounted_payback_years": ("payback\nwith\ninterest", years("discounted_payback_years")),
        "net_present_value": (
            "net present\nvalue",
            lambda r: amount(r["net_present_value"], like=size),
        ),
    }
    if not any(row["unserved_kwh"] for row in rows):
        del columns["unserved_kwh"]
    priced = "net_present_value" in rows[0]
    for key in ("cost_per_kwh", "curtailment_rate") if priced else ():  # to fit a terminal
        del columns[key]
    used = [
        column
        for key, column in columns.items()
        if any(row.get(key) is not None for row in rows) or (priced and "payback" in key)
    ]
    ordered = [row for own in by_policy(rows).values() for row in own]
    return Table(
        [header for header, _ in used], [[cell(row) for _, cell in used] for row in ordered]
    )


def picture(over: str, rows: list[Row], top: str = "total_cost") -> bytes:
    from essm_bench.reporting import plots

    figure, (cost, spill) = plots.panels(2, 5)
    each = over == "households"
    for policy, own in by_policy(rows).items():
        x, size = (
            [row[over] for row in own],
            np.array([row["households"] if each else 1 for row in own]),
        )
        style = "o" if over == "allocation" else "o-"
        errors = [row[f"{top}_ci"] or 0 for row in own] / size
        cost.errorbar(
            x, [row[top] for row in own] / size, errors, fmt=style, ms=4, label=plots.short(policy)
        )
        spill.plot(x, [100 * curtailed(row) for row in own], style, ms=4)
    name = {"total_cost": "total cost", "cost_per_kwh": "bill per kWh served"}[top]
    cost.set_ylabel(name + (" a household" if each else ""))
    spill.set(xlabel=LABELS[over], ylabel=f"solar {_unused(rows)}, %")
    if over == "V":
        spill.set_xscale("log")
        spill.set_xticks(x, [f"{value:g}" for value in x])
        spill.minorticks_off()
    plots.legend(cost)
    figure.align_ylabels()
    return plots.png(figure)

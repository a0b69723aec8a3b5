"""What one household gains by leaving the controller, and who pays for it."""

from typing import Any

from baselines.rules.deviation import FREE_RIDING
from essm_bench.reporting.tables import Table, amount, percent
from essm_bench.scoring.play import Options
from essm_bench.scoring.summary import mean_and_interval
from essm_bench.studies.deviations import Deviations
from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.options import rule_name

RULES = ("credit", "proportional")


def study(
    options: Options, rule: Any, household: int, seeds: range, steps: int
) -> list[dict[str, Any]]:
    """A row for the scripted free rider and, if `steps`, one for a trained best response."""
    config, rows = Config(**options | {"allocation": rule}), []
    if config.has_local_price:
        raise InputError(
            "Nobody can ride free under the local price, where the coordinator runs the battery. "
            "essm sharing --rules local-price tries the deviations that there are."
        )
    played = Deviations(config, seeds)
    loyal, riding = played.scripted([household], [FREE_RIDING])
    strategies = {"scripted": riding[0, 0]}
    if steps:
        strategies["trained"] = played.trained([household], steps)[0]
    for name, costs in strategies.items():
        change = costs - loyal
        gain, interval = mean_and_interval(-change[:, household])
        rows.append(
            {
                "allocation": rule_name(rule),
                "strategy": name,
                "household": household,
                "gain": gain,
                "gain_ci": interval,
                "loyal_costs": loyal.mean(axis=0).tolist(),
                "cost_changes": change.mean(axis=0).tolist(),
            }
        )
    return rows


def gains(rows: list[dict[str, Any]]) -> Table:
    cells = []
    for row in rows:
        loyal, change = row["loyal_costs"][row["household"]], sum(row["cost_changes"])
        cells.append(
            [
                f"{row['allocation']}, {row['strategy']}",
                amount(loyal),
                amount(row["gain"], row["gain_ci"], loyal),
                percent(row["gain"] / abs(loyal) if loyal else None),
                amount(change + row["gain"], like=loyal),
                amount(change, like=loyal),
            ]
        )
    headers = [
        "rule, deviation",
        "its cost\nif loyal",
        "it gains",
        "of its\ncost",
        "the others\npay",
        "the community\nloses",
    ]
    return Table(headers, cells)


def payers(rows: list[dict[str, Any]], names: list[str]) -> Table:
    size = max(rows[0]["loyal_costs"])
    cells = [
        [
            name + (" (deviates)" if i == rows[0]["household"] else ""),
            *(amount(row["cost_changes"][i], like=size) for row in rows),
        ]
        for i, name in enumerate(names)
    ]
    headers = ["household", *(f"{row['allocation']},\n{row['strategy']}" for row in rows)]
    return Table(headers, cells, "Who pays: the change in each household's cost")

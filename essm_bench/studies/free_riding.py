"""What one household gains by leaving the controller, and who pays for it."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from agents.settings import Settings
from baselines.players.network import FILE_NAME
from baselines.players.saved import load_policy
from baselines.rules.deviation import Deviation, free_ride
from essm_bench.reporting.tables import Table, amount, percent
from essm_bench.scoring.comparison import mean_and_interval
from essm_bench.scoring.play import Options, game_of, score
from essm_env.config import Config
from essm_env.model.records import Floats
from essm_env.world import World

RULES = ("credit", "proportional")


def _costs(options: Options, household: int, strategy: Any, seeds: range) -> Floats:
    """(seeds, households): bill plus discomfort."""
    world = World(Config(**options), len(seeds))
    results = score(game_of(world, Deviation(world, household, strategy), seeds))
    return np.array([np.add(r["household_bills"], r["household_discomfort"]) for r in results])


def _best_response(options: Options, household: int, steps: int) -> Any:
    from agents.sb3.tasks import best_response_task
    from agents.sb3.trainer import train

    shared = {name: options[name] for name in Settings().environment() if name in options}
    settings = Settings(action_mode="flows", steps=steps, **shared)
    with tempfile.TemporaryDirectory() as folder:
        train(settings, best_response_task(settings, options["scenario"], household), Path(folder))
        return load_policy(Path(folder) / FILE_NAME)


def study(
    options: Options, rule: str, household: int, seeds: range, steps: int
) -> list[dict[str, Any]]:
    """A row for the scripted free rider and, if `steps`, one for a trained best response."""
    options = options | {"allocation": rule}
    strategies: dict[str, Any] = {"scripted": free_ride}
    if steps:
        strategies["trained"] = _best_response(options, household, steps)
    loyal, rows = _costs(options, household, None, seeds), []
    for name, strategy in strategies.items():
        change = _costs(options, household, strategy, seeds) - loyal
        gain, interval = mean_and_interval(-change[:, household])
        rows.append(
            {
                "allocation": rule,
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
        "",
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

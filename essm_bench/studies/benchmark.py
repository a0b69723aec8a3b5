"""`benchmark`: a fixed protocol over the built-in scenarios, for any policies beside ours."""

import glob
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np

import essm_env
from agents import run
from baselines.players.network import FILE_NAME
from baselines.registry import check, is_ours
from essm_bench.reporting.comparison import Comparison
from essm_bench.scoring.entry import Entrant, entrant, options_for
from essm_bench.scoring.play import Options, evaluation_options
from essm_bench.scoring.summary import by_policy, summarise
from essm_bench.studies.headline import Savings, headline
from essm_bench.studies.matches import Match, arrange, play_matches
from essm_bench.studies.tracks import HOUSEHOLDS, ONE_AGENT, track_of
from essm_bench.workers import Workers
from essm_env.config import Config
from essm_env.engine.digest import data_digest
from essm_env.errors import InputError
from essm_env.scenarios.fetched import NotFetchedError

# Each scenario with its default options, on its test split, and on this many seeds from 0. Any
# change to these, or to a scenario, is a new protocol.
PROTOCOL = 1
SEEDS = {"paper": 10, "fontana": 10, "volatile": 30, "day-ahead": 10, "load-shedding": 10}
OURS = ("fitted", "mpc", "credit", "greedy", "self-consumption", "no-battery")
# Protocol 2 has fewer seeds, since `mpc-lp` solves a programme in every slot of each.
SEEDS_2 = {
    "paper": 4,
    "fontana": 3,
    "volatile": 15,
    "day-ahead": 3,
    "load-shedding": 5,
    "street": 8,
}
OURS_2 = ("fitted", "mpc", "mpc-lp", "cheapest-hours", *OURS[2:])
FIGURES = ("gap_to_oracle", "saving_captured")
_SPREAD = ("median", "low", "high")
_PLACEHOLDER = "{scenario}"


def benchmark(words: Sequence[str], workers: Workers, protocol: int = PROTOCOL) -> dict[str, Any]:
    """The document that `--json` writes. Each word is a policy, or `label=policy`."""
    if protocol not in (1, 2):
        raise InputError(f"--protocol must be 1 or 2, not {protocol}.")
    seeds_of, ours = (SEEDS, OURS) if protocol == 1 else (SEEDS_2, OURS_2)
    teams, notes = _teams(words, ours), list[str]()
    matches: dict[str, tuple[Match, dict[str, list[Entrant]]]] = {}
    for scenario, seeds in seeds_of.items():
        try:
            options = evaluation_options({"scenario": scenario})
        except NotFetchedError as error:
            notes.append(f"{scenario} is left out, and so are the means. {error}")
            continue
        fielded = {label: _fielded(label, team, options, notes) for label, team in teams.items()}
        entrants = [who for team in fielded.values() for who in team]
        matches[scenario] = arrange(entrants, range(seeds), True, options), fielded
    for label in teams:
        if label not in ours and not any(fielded[label] for _, fielded in matches.values()):
            reason = next(note for note in notes if note.startswith(f"{label} "))
            raise InputError(f"{label} can play no scenario. {reason}")
    played = play_matches([match for match, _ in matches.values()], workers)
    cells: dict[str, dict[str, Any]] = {label: {} for label in teams}
    savings: dict[str, list[Savings]] = {label: [] for label in teams}
    scenarios, tracks = {}, dict.fromkeys(teams, HOUSEHOLDS)
    for (scenario, (match, fielded)), comparison in zip(matches.items(), played, strict=True):
        scenarios[scenario] = _described(match, comparison)
        notes += [f"{scenario}: {note}" for note in comparison.notes]
        rows = {row["policy"]: row for row in summarise(comparison)}
        for label, team in fielded.items():
            if team:
                cells[label][scenario] = _cell([rows[who.label] for who in team])
            if team and protocol == 2:
                savings[label].append(_savings(comparison, team))
                for who, played_run in zip(team, cells[label][scenario]["runs"], strict=True):
                    played_run["training"] = _effort(who)
                    if track_of(who, match.options) == ONE_AGENT:
                        tracks[label] = ONE_AGENT
    policies = [
        {
            "policy": label,
            "saw_future": _saw_future(own),
            "scenarios": own,
            "mean": _mean(own, seeds_of),
        }
        for label, own in cells.items()
    ]
    for row, label in zip(policies, teams, strict=True) if protocol == 2 else ():
        row |= {
            "track": tracks[label],
            "headline": headline(savings[label]) if row["mean"] else None,
        }
    return {
        "protocol": protocol,
        "essm_version": essm_env.__version__,
        "scenarios": scenarios,
        "policies": policies,
        "notes": notes,
    }


def _teams(words: Sequence[str], ours: Sequence[str]) -> dict[str, list[str]]:
    """Each label's targets. Several are training seeds of one method."""
    teams: dict[str, list[str]] = {}
    for word in words:
        labelled = re.fullmatch(r"([^=/]+)=(.+)", word) if not os.path.exists(word) else None
        label, target = labelled.groups() if labelled else (word, word)
        if label in ours and target != label:
            raise InputError(f"{label!r} is one of our policies. Give yours another label.")
        teams.setdefault(label, []).append(target)
    return teams | {name: [name] for name in ours}


def _fielded(label: str, team: list[str], options: Options, notes: list[str]) -> list[Entrant]:
    """The team's entrants in one scenario: all of them, or none and a note."""
    scenario, targets = options["scenario"].name, list[str]()
    for written in team:
        target = written.replace(_PLACEHOLDER, scenario)
        if os.path.exists(target) or (":" in target and not glob.glob(target)):
            targets.append(target)
        elif found := sorted(glob.glob(target)):
            targets += found
        elif target == written and not glob.has_magic(target):
            targets.append(target)
        else:
            notes.append(f"{label} does not play {scenario}: there is no {target}.")
            return []
    targets = list(dict.fromkeys(targets))
    entrants = [entrant(t, label if len(targets) == 1 else f"{label}: {t}") for t in targets]
    entrants = [replace(who, source=target) for who, target in zip(entrants, targets, strict=True)]
    try:
        for who in (who for who in entrants if is_ours(who.target)):
            check(who.target, Config(**options_for(who, options)))
    except InputError as error:
        notes.append(f"{label} does not play {scenario}. {error}")
        return []
    return entrants


def _described(match: Match, comparison: Comparison) -> dict[str, Any]:
    first = comparison.results[: len(match.seeds)]
    return {
        "seeds": len(match.seeds),
        "data_digest": data_digest(match.config.scenario),
        "currency": match.config.scenario.currency,
    } | {key: fmean(row[key] for row in first) for key in ("optimum", "no_battery_cost")}


def _savings(comparison: Comparison, team: list[Entrant]) -> Savings:
    groups = by_policy(comparison.results)
    rows = [groups[who.label] for who in team]
    captured = [[row["no_battery_cost"] - row["total_cost"] for row in own] for own in rows]
    possible = [row["no_battery_cost"] - row["optimum"] for row in rows[0]]
    return Savings(np.array(captured), np.array(possible))


def _effort(who: Entrant) -> dict[str, float | None] | None:
    """What training took, for a policy from a run's folder."""
    path = Path(who.source)
    folder = path.parent if path.name == FILE_NAME else path
    return run.effort(folder) if (folder / run.SETTINGS).is_file() else None


def _spread(values: list[float]) -> dict[str, Any]:
    return dict(zip(_SPREAD, (median(values), min(values), max(values)), strict=True))


def _cell(rows: list[dict[str, Any]]) -> dict[str, Any]:
    keys = (
        "policy",
        "total_cost",
        "unserved_kwh",
        "saw_future",
        *FIGURES,
        *(f"{key}_ci" for key in FIGURES),
    )
    runs = [{key: row[key] for key in keys} for row in rows]
    return {key: _spread([one[key] for one in runs]) for key in FIGURES} | {"runs": runs}


def _saw_future(cells: dict[str, Any]) -> bool:
    return any(one["saw_future"] for cell in cells.values() for one in cell["runs"])


def _mean(cells: dict[str, Any], scenarios: Collection[str]) -> dict[str, Any] | None:
    """Over the scenarios, of each one's median, lowest and highest. It needs them all."""
    if len(cells) < len(scenarios):
        return None
    return {
        key: {end: fmean(cell[key][end] for cell in cells.values()) for end in _SPREAD}
        for key in FIGURES
    }

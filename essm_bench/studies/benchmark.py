"""`benchmark`: a fixed protocol over the built-in scenarios, for any policies beside ours."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean, median
from typing import Any

import essm_env
from agents import run
from baselines.players.network import FILE_NAME
from baselines.registry import check, is_ours
from essm_bench.reporting.benchmark import Benchmark, savings_of
from essm_bench.reporting.benchmark_tables import FIGURES
from essm_bench.reporting.comparison import Comparison
from essm_bench.scoring.aggregates import Estimate, Savings, headline, interquartile_mean, saved_in
from essm_bench.scoring.entry import Entrant, options_for
from essm_bench.scoring.methods import NotThereError, entrants_of, methods_in
from essm_bench.scoring.play import Options, blaming, evaluation_options, prepare
from essm_bench.scoring.summary import by_policy, summarise
from essm_bench.studies.matches import Match, arrange, play_matches
from essm_bench.studies.tracks import ONE_AGENT, TRACKS, track_of
from essm_bench.workers import Workers
from essm_env.config import Config
from essm_env.engine.digest import data_digest
from essm_env.errors import InputError, check_choice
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
# In protocol 3 each seed is another community, in another month.
SEEDS_3 = {"estate": 32}
OURS_3 = ("planner", "gradient", "mpc-lp", "levels", "cheapest-hours", *OURS[2:])
# The best on its validation split, by benchmarks/families.py.
TUNED_3 = {"mpc-lp": {"horizon_hours": 72, "history_days": 10}}
_OF_A_RUN = (
    *("policy", "total_cost", "unserved_kwh", "saw_future"),
    *(*FIGURES, *(f"{key}_ci" for key in FIGURES)),
)
_SPREAD = ("median", "low", "high")


def benchmark(
    policies: Sequence[Any] | Mapping[str, Any] = (),
    *,
    protocol: int = PROTOCOL,
    scenarios: Sequence[str] | None = None,
    jobs: int = 1,
    ray: str | None = None,
) -> Benchmark:
    """Score your policies beside ours, by a fixed protocol over the built-in scenarios.

    Args:
        policies: As for `compare`. In a name or a pattern, `{scenario}` stands for each scenario.
        protocol: 1, 2 or 3.
        scenarios: Play only these of the protocol's scenarios. The means are then over these.
        jobs: The number of local processes.
        ray: A Ray cluster's address, or "local".
    """
    workers = Workers(jobs=jobs, ray=ray)
    if protocol not in (1, 2, 3):
        raise InputError(f"The protocol must be 1, 2 or 3, not {protocol!r}.")
    all_seeds, ours = ((SEEDS, OURS), (SEEDS_2, OURS_2), (SEEDS_3, OURS_3))[int(protocol) - 1]
    seeds_of, methods, notes = _chosen(all_seeds, scenarios), _methods(policies, ours), list[str]()
    for name in TUNED_3.keys() & methods.keys() if protocol == 3 else ():
        methods[name] = [Entrant(name, name, TUNED_3[name])]
    matches: dict[str, tuple[Match, dict[str, list[Entrant]]]] = {}
    for scenario, seeds in seeds_of.items():
        try:
            options = evaluation_options({"scenario": scenario})
        except NotFetchedError as error:
            if scenarios is not None or len(seeds_of) == 1:
                raise
            notes.append(f"{scenario} is left out, and so are the means. {error}")
            continue
        fielded = {label: _fielded(label, own, options, notes) for label, own in methods.items()}
        entrants = [who for team in fielded.values() for who in team]
        match = arrange(entrants, range(seeds), True, options)
        timed = [cell._replace(timed=protocol == 3) for cell in match.cells]
        matches[scenario] = match._replace(cells=timed), fielded
    for label in methods:
        if label not in ours and not any(fielded[label] for _, fielded in matches.values()):
            reason = next(note for note in notes if note.startswith(f"{label} "))
            raise InputError(f"{label} can play no scenario. {reason}")
    played = play_matches([match for match, _ in matches.values()], workers)

    described: dict[str, dict[str, Any]] = {}
    cells: dict[str, dict[str, Any]] = {label: {} for label in methods}
    for (scenario, (match, fielded)), comparison in zip(matches.items(), played, strict=True):
        described[scenario] = _described(match, comparison)
        described[scenario] |= {"chosen": True} if len(seeds_of) < len(all_seeds) else {}
        notes += [f"{scenario}: {note}" for note in comparison.notes]
        summary = {row["policy"]: row for row in summarise(comparison)}
        results = by_policy(comparison.results)
        for label, team in fielded.items():
            if team:
                cells[label][scenario] = _cell(team, summary, results, with_effort=protocol > 1)
    rows = [_row(label, own, described, seeds_of, notes) for label, own in cells.items()]
    for row in rows if protocol > 1 else ():
        tracks = [
            track_of(who, match.options)
            for match, fielded in matches.values()
            for who in fielded[row["policy"]]
        ]
        row["track"] = min(tracks, key=TRACKS.index, default=ONE_AGENT)
        row["headline"] = _share(headline, row["scenarios"], described) if row["mean"] else None
    return Benchmark(protocol, essm_env.__version__, described, rows, notes)


def _chosen(seeds_of: dict[str, int], scenarios: Sequence[str] | None) -> dict[str, int]:
    if scenarios is None:
        return seeds_of
    names = [scenarios] if isinstance(scenarios, str) else list(scenarios)
    if not names:
        raise InputError("Name at least one scenario.")
    for name in names:
        check_choice("scenario of this protocol", name, seeds_of)
    return {name: seeds for name, seeds in seeds_of.items() if name in names}


def _methods(policies: Any, ours: Sequence[str]) -> dict[str, list[Any]]:
    """The user's and then ours, each with its policies."""
    methods: dict[str, list[Any]] = {}
    for label, own in methods_in(policies):
        if label in ours and own != [label]:
            raise InputError(f"{label!r} is one of our policies. Give yours another label.")
        if label in methods and not all(isinstance(policy, str) for policy in own):
            raise InputError(f"Two policies are called {label!r}. Give each once, or label them.")
        methods.setdefault(label, []).extend(own)
    return methods | {name: [name] for name in ours}


def _fielded(label: str, policies: list[Any], options: Options, notes: list[str]) -> list[Entrant]:
    """A method's entrants in one scenario: all of them, or none and a note."""
    scenario = options["scenario"].name
    try:
        entrants = entrants_of(label, policies, scenario)
    except NotThereError as error:
        notes.append(f"{label} does not play {scenario}: there is no {error.target}.")
        return []
    try:
        for who in entrants:
            if is_ours(who.target):
                check(who.target, Config(**options_for(who, options)))
            else:
                blaming(who, partial(_play_one_slot, who, options))
    except InputError as error:
        notes.append(f"{label} does not play {scenario}. {error}")
        return []
    return entrants


def _play_one_slot(who: Entrant, options: Options) -> None:
    """Only trying tells whether a user's own policy fits a scenario."""
    next(prepare(who, options, [0]).steps)


def _described(match: Match, comparison: Comparison) -> dict[str, Any]:
    first = comparison.results[: len(match.seeds)]
    return {
        "seeds": len(match.seeds),
        "data_digest": data_digest(match.config.scenario),
        "currency": match.config.scenario.currency,
        **{key: fmean(row[key] for row in first) for key in ("optimum", "no_battery_cost")},
        "possible_savings": saved_in(first, by="optimum"),
    }


def _effort(who: Entrant) -> dict[str, float | None] | None:
    """What training took, for a policy from a run's folder."""
    path = Path(who.source)
    folder = path.parent if path.name == FILE_NAME else path
    return run.effort(folder) if who.source and (folder / run.SETTINGS).is_file() else None


def _spread(values: list[float]) -> dict[str, Any]:
    return dict(zip(_SPREAD, (median(values), min(values), max(values)), strict=True))


def _cell(
    team: list[Entrant], summary: dict[str, Any], results: dict[str, Any], with_effort: bool
) -> dict[str, Any]:
    """A method's figures in one scenario, from each policy's summary and results there."""
    runs = []
    for who in team:
        own = {key: summary[who.label][key] for key in _OF_A_RUN}
        own["savings"] = saved_in(results[who.label])
        if with_effort:
            own["training"] = _effort(who)
        if "decision_seconds" in results[who.label][0]:
            own["decision_seconds"] = median(row["decision_seconds"] for row in results[who.label])
        runs.append(own)
    return {key: _spread([one[key] for one in runs]) for key in FIGURES} | {"runs": runs}


def _row(
    label: str,
    cells: dict[str, Any],
    described: dict[str, Any],
    scenarios: Collection[str],
    notes: list[str],
) -> dict[str, Any]:
    """A method's figures over the scenarios."""
    mean, iqm = _mean(cells, scenarios), None
    if mean and len({len(cell["runs"]) for cell in cells.values()}) > 1:
        notes.append(
            f"{label} has no interquartile mean, since it has more training seeds in some "
            "scenarios than in others."
        )
    elif mean:
        iqm = _share(interquartile_mean, cells, described)
    saw = any(one["saw_future"] for cell in cells.values() for one in cell["runs"])
    return {"policy": label, "saw_future": saw, "scenarios": cells, "mean": mean, "iqm": iqm}


def _share(
    aggregate: Callable[[list[Savings]], Estimate], cells: dict[str, Any], described: dict[str, Any]
) -> dict[str, float]:
    found = aggregate([savings_of(described[name], cell) for name, cell in cells.items()])
    return dict(zip(("saving_captured", "low", "high"), found, strict=True))


def _mean(cells: dict[str, Any], scenarios: Collection[str]) -> dict[str, Any] | None:
    """Over the scenarios, of each one's median, lowest and highest. It needs them all."""
    if len(cells) < len(scenarios):
        return None
    return {
        key: {end: fmean(cell[key][end] for cell in cells.values()) for end in _SPREAD}
        for key in FIGURES
    }

"""`compare`: policies on paired seeds, against the optimum and the paper's bound."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import essm_env
from baselines.declarations import blindness, listed
from baselines.planners.optimum import too_large
from baselines.players.actors import unbound
from baselines.players.training_setup import overlap_with_training
from baselines.registry import (
    check,
    declaration,
    fits,
    is_ours,
    mpc_for,
    range_notes,
    runs_the_battery,
)
from baselines.rules.lyapunov import NO_POSITIVE_V, paper_bound
from essm_bench.reporting.comparison import Comparison
from essm_bench.scoring.cells import Cell, cells_for, play_cells
from essm_bench.scoring.entry import Entrant, entrant, options_for
from essm_bench.scoring.methods import entrants_of, methods_in
from essm_bench.scoring.notes import knowing_the_days_played, notes_on, shedding_and_the_battery
from essm_bench.scoring.play import Options, Result, context_of, evaluation_options, unsettled
from essm_bench.workers import Workers
from essm_env.config import Config, member
from essm_env.errors import InputError, check_count
from essm_env.model.metering import as_json
from essm_env.options import rule_name

DEFAULT_SEEDS = 3
_DEFAULT_POLICIES = (
    "no-battery",
    "greedy",
    "self-consumption",
    "private",
    "proportional",
    "credit",
)


def compare(
    policies: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    seeds: int = DEFAULT_SEEDS,
    first_seed: int = 0,
    oracle: bool | None = None,
    jobs: int = 1,
    ray: str | None = None,
    **options: Any,
) -> Comparison:
    """Play each policy on the same episodes, on the test split where there is one.

    Args:
        policies: A list, or a dict by label. Each is a name that `make_policy` takes, a function
            from an observation to an action, a model with `predict`, a torch module, a function
            whose first parameter is `env` and that returns one of those, or an `Entry`. A method
            with several training seeds is a `TrainingSeeds`, or a pattern such as "runs/seed-*".
        seeds: How many episodes.
        first_seed: The seed of the first episode. The others follow it.
        oracle: False skips solving for the optimum, unless `oracle` is among the policies. The
            results then have no gaps to it.
        jobs: The number of local processes.
        ray: A Ray cluster's address, or "local".
        **options: The environment's, such as `scenario`. `action_mode` and `observation` are for
            your own policies.
    """
    match = arrange(policies, seed_range(seeds, first_seed), oracle, options)
    return play_comparison(match, Workers(jobs=jobs, ray=ray))


def seed_range(seeds: int, first_seed: int) -> range:
    first = check_count("first_seed", first_seed, 0)
    return range(first, first + check_count("seeds", seeds, 1, 100_000))


class Match(NamedTuple):
    """A comparison that is checked, and not yet played."""

    entrants: list[Entrant]
    options: Options
    config: Config
    seeds: range
    cells: list[Cell]
    notes: list[str]


def arrange(
    policies: Any,
    seeds: range,
    oracle: bool | None,
    options: Options,
    forecaster: str | None = None,
) -> Match:
    """With a `forecaster`, `planner` also plays on its forecasts."""
    options = evaluation_options(options)
    config, notes = Config(**options), []
    entrants = _entrants(policies, config)
    if forecaster is not None:
        entrants.append(
            Entrant(f"planner with {forecaster}", "planner", {"forecaster": forecaster})
        )
    if reason := too_large(config):
        if oracle is not False or any(who.target == "oracle" for who in entrants):
            notes.append(f"{reason} It is left out.")
        entrants, oracle = [who for who in entrants if who.target != "oracle"], False
        if not entrants:
            raise InputError(reason)
    playing = list(entrants)
    if oracle is not False and not any(who.target == "oracle" for who in entrants):
        playing.append(Entrant("", "oracle"))
    for who in entrants:  # A wrong policy is refused before any work is done.
        own = Config(**options_for(who, options))
        check(who.target, own)
        notes += range_notes(who.target, who.label, own)
        if overlap := overlap_with_training(unbound(who.target), own, seeds):
            notes.append(
                f"{who.label} was trained on {overlap}, on which it is scored here too. Its cost "
                "may be lower than it would be on episodes that it has not seen."
            )
        notes += knowing_the_days_played(who, own)
        if own.options.forecast == "noisy" and not who.is_ours:
            notes.append(f"{who.label} sees the true future with noise, through forecast='noisy'.")
    notes += _blindness_notes(entrants, config)
    running = [who.label for who in entrants if runs_the_battery(who.target)]
    if config.has_local_price and running:
        notes.append(
            f"Under the local price the coordinator runs the battery, so {listed(running)} played "
            "with no settlement."
        )
    members = (member(config, context_of(config, seed)) for seed in seeds)
    if any(one.v_max is None and one.battery.capacity_kwh for one in members):
        where = " in such a community" if config.family.varies else ""
        notes.append(f"{NO_POSITIVE_V} So there is no bound to compare with{where}.")
    cells = [cell for who in playing for cell in cells_for(who, options, seeds, config)]
    return Match(entrants, options, config, seeds, cells, notes)


def _blindness_notes(entrants: list[Entrant], config: Config) -> list[str]:
    """One note for each group of our policies that play without regard to the same features."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for who in (who for who in entrants if is_ours(who.target)):
        if unheeded := declaration(who.target, config).unheeded(config.features):
            groups.setdefault(tuple(unheeded), []).append(who.label)
    return [blindness(labels, features) for features, labels in groups.items()]


def _entrants(policies: Any, config: Config) -> list[Entrant]:
    if policies is None:
        policies = [
            *_DEFAULT_POLICIES,
            mpc_for(config),
            "planner",
            *(["follow"] if config.posted_key else []),
            *(["cheapest-hours"] if config.has_cars else []),
            *[name for name in ("learned", "gradient") if fits(name, config)],
            # A policy that was fitted to this scenario if one is shipped, or else the general one.
            *[name for name in ("fitted", "pretrained") if fits(name, config)][:1],
            "oracle",
        ]
    methods = [entrants_of(*method, config.scenario.name) for method in methods_in(policies)]
    entrants = [who for runs in methods for who in runs]
    labels = [who.label for who in entrants]
    labels += [runs[0].method for runs in methods if len(runs) > 1]
    if not labels:
        raise InputError("Name at least one policy.")
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"Two policies are called {label!r}. Give each once, or label them.")
    return entrants


def play_matches(matches: list[Match], workers: Workers) -> list[Comparison]:
    played = iter(play_cells([cell for match in matches for cell in match.cells], workers))
    return [_collect(match, [next(played) for _ in match.cells]) for match in matches]


def play_comparison(match: Match, workers: Workers) -> Comparison:
    """One match. Where homes shed, it is also played with no battery, to tell the savings apart."""
    config, alone = match.config, []
    if config.sheds and config.capacity_in(config.family.highest):
        name = "oracle" if any(cell.who.target == "oracle" for cell in match.cells) else "shed-only"
        options = unsettled(match.options) | {"capacity_kwh": 0}
        alone = cells_for(entrant(name), options, match.seeds, config)
    played = play_cells([*match.cells, *alone], workers)
    comparison = _collect(match, played[: len(match.cells)])
    if without_battery := [row for rows in played[len(match.cells) :] for row in rows]:
        at = len(comparison.notes) - len(config.scenario.source.notes)  # Those may be many.
        comparison.notes[at:at] = shedding_and_the_battery(
            comparison.results, without_battery, config
        )
    return comparison


def _collect(match: Match, played: list[list[Result]]) -> Comparison:
    rows = [(cell.who, row) for cell, rows in zip(match.cells, played, strict=True) for row in rows]
    optima = {row["seed"]: row for who, row in rows if who.target == "oracle"}
    config = match.config
    contexts = {seed: context_of(config, seed) for seed in match.seeds if config.family.varies}
    members = {seed: member(config, context) for seed, context in contexts.items()}
    results: list[Result] = [
        {"policy": who.label}
        | row
        | ({"context": contexts[row["seed"]]} if contexts else {})
        | _against(row, optima.get(row["seed"]), members.get(row["seed"], config))
        for who, row in rows
        if any(who is named for named in match.entrants)
    ]
    setting: dict[str, Any] = {
        "essm_version": essm_env.__version__,
        "scenario": config.scenario.name,
        "split": config.options.split if config.measured else None,
        "currency": config.scenario.currency,
        "slot_minutes": config.scenario.slot_minutes,
        "capacity_kwh": config.battery.capacity_kwh,
        "allocation": rule_name(config.options.allocation),
        "settlement": rule_name(config.options.settlement),
        "coordinator": rule_name(config.options.coordinator) if config.posted_key else None,
        "qos": config.options.qos,
        "prices_published": config.typical.published,
        "prices_day_ahead": config.typical.day_ahead,
        "lost_load_price": config.typical.lost_load_price,
        "metering": as_json(config.scenario.metering),
        "may_sell": config.battery.may_sell,
        "may_buy": config.battery.may_buy,
        "cars": _cars(config),
        **({"devices": _devices(config)} if config.device_names else {}),
        **({"vary": {k: list(v) for k, v in config.scenario.vary.items()}} if contexts else {}),
        "households": config.scenario.source.household_names(config.n_households),
    }
    for who in (who for who in match.entrants if who.method):
        setting.setdefault("training_seeds", {}).setdefault(who.method, []).append(who.label)
    return Comparison(
        results, setting, match.notes + notes_on(results, config, list(optima.values()))
    )


def _cars(config: Config) -> dict[str, Any] | None:
    if (cars := config.scenario.cars) is None:
        return None
    count = int(cars.owners(config.n_households).sum())
    kw = np.unique(cars.charger_kw)
    found = {"count": count, "charger_kw": float(kw[-1]), "generated": cars.table is None}
    found |= {"least_charger_kw": float(kw[kw > 0][0])} if np.count_nonzero(kw) > 1 else {}
    found |= {"feed_kw": float(np.max(cars.feed_kw))} if cars.feeds else {}
    return found | ({"plugs": len(cars.plug_names)} if len(cars.plug_names) > 1 else {})


def _devices(config: Config) -> dict[str, int]:
    """How many households have each."""
    counts = np.count_nonzero(config.devices["capacity"][len(config.plug_names) :], axis=1)
    return dict(zip(config.device_names, counts.tolist(), strict=True))


def _against(row: Result, best: Result | None, config: Config) -> Result:
    V = config.v_max
    bound = paper_bound(config, np.array(row["household_betas"]), V) if V else None
    above = row["total_cost"] - best["optimum"] if best else None
    # An optimum within the solver's precision of 0 gives no meaningful ratio.
    typical = config.typical.price * config.typical_slot_kwh
    noise = 1e-6 * typical * config.n_households * config.episode_slots
    most = row["no_battery_cost"] - best["optimum"] if best else 0.0
    figures = {
        "optimum": best and best["optimum"],
        "optimum_is_exact": best and best["optimum_is_exact"],
        "optimum_width": best and best["optimum_width"],
        "gap_to_oracle": above / abs(best["optimum"])
        if best and abs(best["optimum"]) > noise
        else None,
        "saving_captured": 1 - above / most if above is not None and most > noise else None,
    }
    for kind in ("printed", "corrected"):
        figures[f"bound_{kind}"] = limit = getattr(bound, kind, None)
        known = limit is not None and above is not None
        figures[f"within_bound_{kind}"] = above <= limit * row["slots"] if known else None
    return figures

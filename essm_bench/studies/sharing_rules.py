"""`sharing`: how well each rule serves loyal households, and how well it stands selfish ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.responses import deviating
from baselines.coordinators import is_plain
from baselines.players import references
from baselines.registry import fits
from baselines.rules.deviation import Conduct
from baselines.rules.price_deviation import OF_DEVICES
from essm_bench.reporting.sharing_study import SharingStudy
from essm_bench.scoring.entry import entrant
from essm_bench.scoring.months import by_month
from essm_bench.scoring.play import (
    Game,
    Options,
    evaluation_options,
    game_of,
    one_community,
    prepare,
    score,
    stretches,
)
from essm_bench.scoring.statements import Divider
from essm_bench.scoring.summary import by_policy, mean_and_interval, ratio_and_interval
from essm_bench.scoring.traces import trace, trace_of
from essm_bench.studies.deviations import CHASING, SEARCHES, Deviations, scripts_in
from essm_bench.studies.fairness import fairness_of
from essm_bench.studies.matches import arrange, play_matches, seed_range
from essm_bench.terminal import progress
from essm_bench.workers import Workers
from essm_env.config import Config
from essm_env.engine.world import World, episode_keys, seeded
from essm_env.errors import InputError, check_choice, check_count
from essm_env.model import features as having
from essm_env.model.records import ALLOCATIONS, LOCAL_PRICE, MARKETS, Floats
from essm_env.options import rule_name

DEFAULT_SEEDS = 3
DEFAULT_STEPS = 300_000
_DEFAULT_RULES = ("credit", "proportional", "accounts", "market-lyapunov", *MARKETS)
_NAMED: dict[str, Options] = {name: {"allocation": name} for name in ALLOCATIONS} | {
    "accounts": {"settlement": "accounts"},
    "market": {"settlement": "market"},
    "firm-market": {"settlement": "firm-market"},
    "market-lyapunov": {"settlement": "market", "coordinator": "lyapunov"},
    LOCAL_PRICE: {"settlement": LOCAL_PRICE},
}
_PARTS = ("allocation", "settlement", "coordinator")
_MOST_HOUSEHOLDS = 100


def sharing(
    rules: Sequence[str] | Mapping[str, Any] | None = None,
    *,
    seeds: int = DEFAULT_SEEDS,
    first_seed: int = 0,
    steps: int = DEFAULT_STEPS,
    coordinator: Any = None,
    jobs: int = 1,
    **options: Any,
) -> SharingStudy:
    """Play each rule with loyal households, with one that deviates, and with selfish learners.

    Args:
        rules: A list of names, or a dict by label. A name is an allocation's, "accounts",
            "market", "firm-market", "market-lyapunov" or "local-price". Your own rule is a dict of
            `allocation`, `settlement` and `coordinator`, or "module:name" for such a dict.
        seeds: How many episodes.
        first_seed: The seed of the first episode. The others follow it.
        steps: The slots that each household learns from. With 0, no deviation is trained.
        coordinator: Who posts in "market" and "firm-market": the first of `fitted`, `mpc` and
            `lyapunov` that can play the scenario. In "local-price" it is `planner`.
        jobs: The number of local processes.
        **options: The environment's, such as `scenario`.
    """
    for part in (part for part in _PARTS if options.get(part) is not None):
        raise InputError(f"{part} is part of a rule, and the rules are what this study varies.")
    episodes, workers = seed_range(seeds, first_seed), Workers(jobs=jobs)
    check_count("steps", steps, 0)
    options = one_community(options, "The study of sharing")
    config = Config(**options)
    if config.n_households > _MOST_HOUSEHOLDS:
        raise InputError(f"Each household deviates in turn, so the limit is {_MOST_HOUSEHOLDS}.")
    chosen = {
        label: evaluation_options(options | rule)
        for label, rule in _rules(rules, coordinator, config).items()
    }
    (outside,) = play_matches([arrange(["private", "shed-only"], episodes, True, options)], workers)
    results = by_policy(outside.results)
    alone = {
        key: config.owners.by_member(
            [np.add(row["household_bills"], row["household_discomfort"]) for row in results[policy]]
        )
        for key, policy in (("private_cost", "private"), ("no_battery_cost", "shed-only"))
    }
    alone["no_control_cost"] = np.array([_with_no_control(options, seed) for seed in episodes])
    optimum = [result["optimum"] for result in results["private"]]
    private = trace("private", episodes[0], **options)
    done: dict[str, dict[str, Any]] = {}
    with progress() as bar:
        task = bar.add_task("learning" if steps else "playing", total=len(chosen))
        # The user's own code stays in this process, as in a comparison. The local price shares out
        # its episodes, and the other rules are shared out whole.
        whole = [label for label, own in chosen.items() if is_plain(own) and not _is_local(own)]
        for runner, labels in (
            (Workers(), [x for x in chosen if x not in whole]),
            (workers, whole),
        ):
            work = {
                label: (
                    *(chosen[label], episodes, steps, optimum, alone, private),
                    workers if is_plain(chosen[label]) and label not in whole else Workers(),
                )
                for label in labels
            }
            for label, row in runner.run(_examine, work):
                done[label] = {"rule": label} | row
                bar.advance(task)
    setting = outside.setting | {"seeds": list(episodes), "steps": steps}
    setting |= {"days": config.episode_slots / config.slots_a_day}
    notes = [n for n in outside.notes if "private" not in n or n in config.scenario.notes]
    if rules is None and config.scenario.metering.shared:
        notes.append(
            "The rule local-price is made for a shared meter. It is studied only if you name it, "
            "since it needs a planner for every deviation, and so takes long."
        )
    setting["households"] = config.owners.names
    return SharingStudy(
        [done[label] for label in chosen],
        {k: v for k, v in setting.items() if k not in _PARTS},
        notes,
    )


def _rules(rules: Any, coordinator: Any, config: Config) -> dict[str, Options]:
    if not isinstance(rules, Mapping):
        # Only the first two of those go with unequal shares of the battery.
        usual = _DEFAULT_RULES[: 2 if config.scenario.ownership.battery_shares else None]
        names = usual if rules is None else [rules] if isinstance(rules, str) else rules
        if not all(isinstance(name, str) for name in names):
            raise InputError(
                "Give your own rule a label, as in {'mine': {'allocation': function}}."
            )
        rules = {name: name for name in names}
    elif rules and set(rules) <= set(_PARTS):
        rules = {"mine": rules}
    found = {}
    for label, rule in rules.items():
        if isinstance(rule, str) and ":" in rule:
            rule = references.load(rule, "rule")
        elif isinstance(rule, str):
            check_choice("rule", rule, _NAMED)
            rule = _NAMED[rule]
        if not isinstance(rule, Mapping) or not set(rule) <= set(_PARTS):
            raise InputError(
                f"The rule {label!r} must be a dict of {', '.join(_PARTS)}, such as "
                f"{{'allocation': function}}, not {rule!r:.60}."
            )
        found[str(label)] = dict(rule)
    if not found:
        raise InputError("Name at least one rule.")
    posting = (*MARKETS, LOCAL_PRICE)
    markets = [
        r for r in found.values() if r.get("settlement") in posting and "coordinator" not in r
    ]
    if coordinator is not None and not markets:
        raise InputError(
            "coordinator has no effect without the rule market, firm-market or local-price."
        )
    best = next((name for name in ("fitted", "mpc") if fits(name, config)), "lyapunov")
    for rule in markets:
        usual_one = "planner" if _is_local(rule) else best
        rule["coordinator"] = usual_one if coordinator is None else coordinator
    return found


def _is_local(rule: Options) -> bool:
    return rule.get("settlement") == LOCAL_PRICE


def _examine(
    options: Options,
    seeds: range,
    steps: int,
    optimum: list[Any],
    alone: dict[str, Floats],
    private: Any,
    workers: Workers,
) -> dict[str, Any]:
    config = Config(**options)
    played, scripts, folded = (
        Deviations(config, seeds, workers),
        scripts_in(config),
        config.owners.by_member,
    )
    members = np.flatnonzero(config.owners.is_member).tolist()
    each = np.arange(len(members))
    loyal, costs = map(folded, played.scripted(members, list(scripts.values())))
    own = {how: costs[each, at, :, each] for at, how in enumerate(scripts)}
    searched = folded(played.searching(members))
    own |= {how: searched[at, each, :, each] for at, how in enumerate(SEARCHES)}
    selfish = None
    if steps:
        own["trained"] = folded(played.trained(members, steps))[each, :, each]
        selfish = played.all_selfish(steps)
    fair = fairness_of(trace_of(_loyal_game(config, seeds[:1])), private, config, seeds[0])
    households = [
        {"household": name}
        | _household(loyal[:, i], {how: cost[i] for how, cost in own.items()})
        | {key: costs_alone[:, i].mean() for key, costs_alone in alone.items()}
        | {key: float(fair[key].iloc[i]) for key in ("saving", "above_shapley")}
        for i, name in enumerate(fair.index)
    ]
    for key, values in _of_loyal_households(config, seeds).items():
        for household, value in zip(households, folded(values), strict=True):
            household[key] = float(value)
    if config.has_cars:
        changes = (costs[:, list(scripts).index(CHASING)] - loyal).mean(axis=1)
        for i, household in enumerate(households):
            household["cost_to_others_of_chasing"] = float(changes[i].sum() - changes[i, i])
    total = float(loyal.sum(axis=1).mean())
    gains = sum(household["best_gain"] for household in households)
    return (
        {part: rule_name(getattr(config.options, part)) for part in _PARTS}
        | ({} if config.posted_key else {"coordinator": None})
        | _community("loyal", loyal, optimum)
        | _community("selfish", selfish, optimum)
        | {
            "exploitability": gains / abs(total) if total else None,
            "better_off_private": _better_off(households, "private_cost"),
            "better_off_with_none": _better_off(households, "no_battery_cost"),
            "better_off_with_no_control": _better_off(households, "no_control_cost"),
            "all_at_once": _all_at_once(played, scripts, optimum),
            "jain_index": fair.attrs["jain_index"],
            "households": households,
        }
    )


def _all_at_once(played: Deviations, scripts: dict[str, int], optimum: list[Any]) -> dict[str, Any]:
    """The community's cost and gap when every car and device departs in the same way."""
    ways = {how: script for how, script in scripts.items() if how in OF_DEVICES}
    costs: Any = played.all_at_once(list(ways.values())) if ways else []
    found = (_community("", cost, optimum) for cost in costs)
    return {
        how: {key.lstrip("_"): value for key, value in figures.items()}
        for how, figures in zip(ways, found, strict=True)
    }


def _loyal_game(config: Config, seeds: range) -> Game:
    world = World(config, len(seeds))
    loyal = Conduct(np.zeros((len(seeds), config.n_households), int))
    return game_of(world, deviating(world, loyal), seeds)


def _with_no_control(options: Options, seed: int) -> Floats:
    """Each member's cost with no battery and no control, with demand charges divided by use."""
    game = prepare(entrant("no-battery"), options, [seed])
    config, key = game.world.config, episode_keys([seeded(seed)])[0]
    divider, folded = Divider(config), config.owners.by_member
    months = [
        divider.month(month).totals(config) + folded(month.row("discomfort").sum(axis=0))
        for month in by_month(config, key, stretches(game))
    ]
    return np.asarray(np.sum(months, axis=0))


def _of_loyal_households(config: Config, seeds: range) -> dict[str, Floats]:
    """Each household's mean over the seeds, of those figures that the scenario has."""
    wanted = {
        "unserved_kwh": ("household_unserved_kwh", having.OUTAGES),
        "peak_charge": ("household_peak_charges", having.PEAK_CHARGE),
        "car_kwh": ("household_car_kwh", having.CARS),
    }
    if config.has_local_price:  # Transfers replace that part of a bill.
        del wanted["peak_charge"]
    keys = {name: key for name, (key, feature) in wanted.items() if feature in config.features}
    results = score(_loyal_game(config, seeds)) if keys else []
    return {name: np.mean([row[key] for row in results], axis=0) for name, key in keys.items()}


def _community(name: str, costs: Floats | None, optimum: list[Any]) -> dict[str, float | None]:
    cost = gap = interval = None
    if costs is not None:
        cost = float(costs.sum(axis=1).mean())
        if None not in optimum and abs(np.mean(optimum)) > 1e-6 * abs(cost):
            wholes = np.array(optimum) * np.sign(np.mean(optimum))
            gap, interval = ratio_and_interval(costs.sum(axis=1) - optimum, wholes)
    return {f"{name}_cost": cost, f"{name}_gap": gap, f"{name}_gap_ci": interval}


def _household(loyal: Floats, deviating: dict[str, Floats]) -> dict[str, Any]:
    """From its costs on each seed. It may also stay loyal, so no best gain is below 0."""
    gains = {how: mean_and_interval(loyal - cost) for how, cost in deviating.items()}
    means = {how: float(mean or 0) for how, (mean, _) in gains.items()}
    best = max(means, key=means.__getitem__)
    pays = means[best] > 1e-6 * abs(loyal.mean())
    return {
        "loyal_cost": float(loyal.mean()),
        "gains": means,
        "best_deviation": best if pays else None,
        "best_gain": means[best] if pays else 0.0,
        "best_gain_ci": gains[best][1] if pays else None,
    }


def _better_off(households: list[dict[str, Any]], key: str) -> list[str]:
    return [
        h["household"] for h in households if h[key] < h["loyal_cost"] - 1e-6 * abs(h["loyal_cost"])
    ]

"""What a reader of a comparison's figures should be told."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from baselines.players.saved import Saved
from baselines.registry import SHIPPED_NAMES
from essm_bench.scoring.entry import Entrant
from essm_bench.scoring.summary import by_policy
from essm_env.config import Config

Results = list[dict[str, Any]]
_MOST_NAMED = 4


def shedding_too_much(results: Results) -> list[str]:
    """The policies under which some household broke its shedding limit, on any seed."""
    return list(dict.fromkeys(row["policy"] for row in results if row["qos_margin"] < -1e-4))


def notes_on(results: Results, config: Config, optima: Results | None = None) -> list[str]:
    """`optima` are the oracle's results, even where it was played only to be measured from."""
    groups = by_policy(results)
    notes = []
    if inexact := [row for row in results if row["optimum_is_exact"] is False]:
        width, optimum = max((row["optimum_width"], row["optimum"]) for row in inexact)
        share = f", or {100 * width / abs(optimum):.2g}%" if optimum else ""
        cheap = ", a cheap shortfall" * bool(config.device_names)
        notes.append(
            f"The optimum is a lower bound here, as negative prices, paid exports{cheap} or a rule "
            "that cuts the oracle's plan can cause. "
            f"Gaps are measured from it, and the oracle's own plan costs at most {width:.3g} "
            f"more{share}."
        )
    if breakers := shedding_too_much(results):
        notes.append(
            f"Under {', '.join(breakers)}, some households shed more load than their shedding "
            "limit allows. The oracle keeps to that limit, so such a policy can cost less than it."
        )
    for label, rows in groups.items():
        if failed := sum(row.get("failed_solves", 0) for row in rows):
            notes.append(
                f"The solver failed in {failed:,} of the slots of {label}, which then planned for "
                "the battery alone."
            )
    notes += _both_ways_at_once(groups | ({"oracle": optima} if optima else {}), config)
    if len(config.typical.tariff_weeks) and not config.typical.published:
        notes.append(
            "Prices are not stated as published, so policies know only the tariff that the "
            "training split shows. If it is published, say published = true."
        )
    if config.has_balance or config.options.coordinator != "lyapunov":
        notes.append(
            "Balances or the coordinator's quotas can cut a plan, the oracle's too. The optimum is "
            "that of the battery without them."
        )
    if swaps := list(_swaps(groups)):
        notes.append(
            f"If the charge left at the end is counted, the order changes: {_some(swaps)}."
        )
    if carried := list(_carried(groups)):
        notes.append(
            f"A few seeds carry the mean cost above the optimum: half of it comes from "
            f"{_some(carried)}. The intervals are then too narrow, so use more seeds."
        )
    return [*notes, *config.scenario.notes]


def shedding_and_the_battery(
    results: Results, without_battery: Results, config: Config
) -> Iterator[str]:
    """Split the oracle's saving or, if there is no oracle, that of the best policy that sheds."""
    if results[0]["optimum"] is not None:
        who, cost, alone = (
            "the oracle",
            _mean(results, "optimum"),
            _mean(without_battery, "optimum"),
        )
    else:
        costs = {
            label: _mean(rows, "total_cost")
            for label, rows in by_policy(results).items()
            if _mean(rows, "shed_rate") > 0
        }
        if not costs:
            return
        who = min(costs, key=costs.__getitem__)
        cost, alone = costs[who], _mean(without_battery, "total_cost")
    idle = _mean(without_battery, "no_battery_cost")
    if (saving := idle - cost) > 1e-6 * abs(idle):
        timed = " and ".join(["cars"] * config.has_cars + ["devices"] * bool(config.device_names))
        means = f"shedding load and timing the {timed}" if timed else "shedding load"
        decimals = 0 if saving >= 100 else 2
        whole, shedding = round(saving, decimals), round(idle - alone, decimals)  # So they add up.
        yield (
            f"Of the {whole:,.{decimals}f} that {who} saves over no-battery, {means} would "
            f"save {shedding:z,.{decimals}f} with no battery at all, and the battery adds "
            f"{whole - shedding:z,.{decimals}f} ({(alone - cost) / saving:z.0%})."
        )


def _both_ways_at_once(groups: dict[str, Results], config: Config) -> Iterator[str]:
    noticeable = (
        1e-4 * config.typical.price * config.rules[0]["community_kwh"] * config.episode_slots
    )
    gains = {
        label: gain
        for label, rows in groups.items()
        if (gain := _mean(rows, "two_way_gain")) > noticeable
    }
    if gains:
        named = _some(
            [f"{gain:,.{0 if gain >= 100 else 2}f} for {label}" for label, gain in gains.items()]
        )
        yield (
            "Here it pays for one home to buy for the battery while another sells or draws from "
            "it. The model lets both happen at full power at once, which no real battery does. "
            f"That accounts for this much of the saving: {named}."
        )


def _mean(rows: Results, key: str) -> float:
    return float(np.mean([row[key] for row in rows]))


def _some(parts: list[str]) -> str:
    more = len(parts) - _MOST_NAMED
    return "; ".join(parts[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")


def _swaps(groups: dict[str, Results]) -> Iterator[str]:
    cost, left = (
        {label: np.mean([row[key] for row in rows]) for label, rows in groups.items()}
        for key in ("total_cost", "leftover_value")
    )
    for ahead, behind in combinations(sorted(cost, key=cost.__getitem__), 2):
        if cost[behind] - left[behind] < cost[ahead] - left[ahead] - 1e-6 * abs(cost[ahead]):
            yield f"{behind} is cheaper than {ahead}"


def _carried(groups: dict[str, Results]) -> Iterator[str]:
    """Where a fifth of the seeds hold half the excess, or one far more than its share."""
    for label, rows in groups.items():
        if len(rows) < 3 or any(row["gap_to_oracle"] is None for row in rows):
            continue
        excess = np.sort([abs(row["total_cost"] - row["optimum"]) for row in rows])[::-1]
        if excess.sum() < 1e-3 * abs(sum(row["optimum"] for row in rows)):
            continue
        seeds = int((excess.cumsum() < excess.sum() / 2).sum()) + 1
        if 5 * seeds <= len(rows) or excess[0] > min(4 / len(rows), 2 / 3) * excess.sum():
            yield f"{seeds} of {len(rows)} seeds for {label}"


def knowing_the_days_played(who: Entrant, config: Config) -> Iterator[str]:
    """For our policies that were fitted to the training split, where the episode is part of it."""
    if config.measured and config.options.split in ("train", "all"):
        name = config.scenario.name
        is_saved = isinstance(who.target, Saved) and who.target.scenario == name
        fitted_here = {"tuned", *SHIPPED_NAMES} - {"pretrained"}
        if is_saved or (isinstance(who.target, str) and who.target in fitted_here):
            yield (
                f"{who.label} was fitted to the training split, whose days are played here too. "
                "Its cost may be lower than it would be on days that it has not seen."
            )

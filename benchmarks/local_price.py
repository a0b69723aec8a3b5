"""The local price against deviating households, and with selfish learners.

Usage: python benchmarks/local_price.py [--only street|sales|learners] [--jobs N] [--json OUT]

It needs `essm data fetch day-ahead`, and about an hour and a half of one core.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from figures import Figures, parser_for

from essm_bench import compare, sharing
from essm_bench.scoring.play import evaluation_options
from essm_bench.studies.benchmark import SEEDS_2
from essm_bench.studies.deviations import Deviations
from essm_bench.studies.sharing_rules import DEFAULT_STEPS
from essm_bench.workers import Workers
from essm_env import Metering, load_scenario
from essm_env.config import Config

COMMAND = "python benchmarks/local_price.py --only"
SEEDS, DAYS, TRAINING_SEEDS = 2, 28, 3


def studied(name: str, scenario: Any, jobs: int) -> Iterator[Figures]:
    rules = ["credit", "firm-market", "local-price"]
    study = sharing(rules, seeds=SEEDS, jobs=jobs, scenario=scenario, episode_days=DAYS)
    print(study.rules[-1])
    rows = [
        [
            f"`{rule['rule']}`",
            *(rule[key] for key in ("loyal_gap", "selfish_gap", "exploitability")),
            len(rule["better_off_with_no_control"]),
        ]
        for rule in study.rules
    ]
    columns = {"Rule": None, "Loyal: above the optimum": "{:.2%}"}
    columns |= {"Selfish: above the optimum": "{:.2%}", "Exploitability, at least": "{:.2%}"}
    columns |= {"Homes that pay more than with no control": "{}"}
    note = f"Means of {SEEDS} seeds over {DAYS} days."
    yield Figures(f"local-price-{name}", f"{COMMAND} {name}", columns, rows, note)
    if together := study.rules[-1]["all_at_once"]:
        rows = [[how.capitalize(), found["gap"]] for how, found in together.items()]
        columns = {"Every driver is": None, "Above the optimum": "{:.1%}"}
        yield Figures("local-price-together", f"{COMMAND} {name}", columns, rows, note)


def street(jobs: int) -> Iterator[Figures]:
    return studied("street", "street", jobs)


def sales(jobs: int) -> Iterator[Figures]:
    paper = load_scenario("paper")
    selling = replace(paper.battery, may_sell=True)
    return studied("sales", replace(paper, battery=selling, metering=Metering(shared=True)), jobs)


def learners(jobs: int) -> Iterator[Figures]:
    """Over the whole test, on the seeds on which `gradient-marl` is scored."""
    seeds, options = SEEDS_2["street"], {"scenario": "street", "settlement": "local-price"}
    scores = compare(["planner", "follow"], seeds=seeds, jobs=jobs, **options)  # type: ignore[arg-type]
    gaps, optimum = (
        scores.summary()["gap_to_oracle"],
        np.mean([r["optimum"] for r in scores.results]),
    )
    played = Deviations(Config(**evaluation_options(options)), range(seeds), Workers(jobs=jobs))
    costs = [
        played.all_selfish(DEFAULT_STEPS, seed).sum(axis=1).mean() for seed in range(TRAINING_SEEDS)
    ]
    selfish = np.array(costs) / optimum - 1
    rows = [
        ["`planner`", gaps["planner"]],
        ["Loyal households", gaps["follow"]],
        ["Selfish learners", float(np.median(selfish))],
    ]
    note = (
        f"Means of {seeds} seeds over the 13 test weeks. The learners' is the median of "
        f"{TRAINING_SEEDS} training seeds, which range from {selfish.min():.2%} to "
        f"{selfish.max():.2%}."
    )
    columns = {"On `street`": None, "Above the optimum": "{:.2%}"}
    yield Figures("local-price-learners", f"{COMMAND} learners", columns, rows, note)


if __name__ == "__main__":
    parts = {"street": street, "sales": sales, "learners": learners}
    parser = parser_for(__doc__, parts)
    parser.add_argument("--jobs", type=int, default=1)
    flags = parser.parse_args()
    for part in flags.parts:
        for figures in parts[part](flags.jobs):
            figures.show(flags.json)

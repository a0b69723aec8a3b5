"""Runs the reproduction, and writes its page, pictures and tables."""

from pathlib import Path

import essm_env
from baselines.rules.lyapunov import Credit
from essm_bench.reporting import plots
from essm_bench.reporting.page import Page
from essm_bench.reporting.tables import Table
from essm_bench.scoring.stored import write_csv
from essm_bench.scoring.traces import trace
from essm_bench.studies import sweeps
from essm_bench.studies.matches import arrange, play_matches
from essm_bench.studies.reproduction import appliances, bound, figures, table2
from essm_bench.studies.reproduction.printed import MEASURES, METHODS
from essm_bench.workers import Workers
from essm_env.config import Config
from essm_env.engine.world import World
from essm_env.files import write_whole

CAUSES = (
    "Greedy curtails far less than printed. Ours draws whenever the price is above off-peak, so "
    "the morning peak makes room for the day's solar, and it spills mostly at weekends. "
    "The printed figure needs a battery that stays nearly full by day, which the paper's greedy "
    "rule (equation 31) does not give.",
    "The controller sheds less than printed, and most of its higher bill is the price of that "
    "load. With quadratic discomfort, every hour in which an appliance runs sheds about the same "
    "energy whatever the appliance's size. So the rate moves with the number of busy hours in a "
    "day, which the paper does not state and its no-battery rows do not reveal.",
)


def reproduce(folder: Path, seeds: range, workers: Workers) -> list[Table]:
    """Write everything into `folder`, and return the tables of claims and of appliances."""
    (comparison,) = play_matches([arrange(METHODS, seeds, False, {})], workers)
    ours = table2.measured(comparison)
    claims = table2.claims(ours, comparison)
    capacities = sweeps.sweep(
        "capacity", [15.0 * k for k in range(11)], ["credit"], seeds, {}, workers
    )
    bounds = bound.study(90, workers)
    counts = appliances.study(seeds, workers)
    traces = {method: trace(method, seeds[0]) for method in METHODS}
    rivals = {name: traces[name] for name in ("no-battery", "greedy-no-shed", "credit")}
    paper = [
        (figures.profiles(traces["credit"]), "Solar and load of a household of each type."),
        (
            sweeps.picture("capacity", capacities, "cost_per_kwh"),
            "Bill and curtailment against capacity.",
        ),
        (plots.week(traces["credit"], 90, 4), "States and decisions under credit."),
        (plots.week(traces["greedy-no-shed"], 90, 4), "States and decisions under greedy-no-shed."),
        (figures.accumulated(rivals), "Accumulated bills and load."),
        (figures.decisions(traces["credit"]), "Three households' flows under credit."),
        (figures.decisions(traces["proportional"]), "The same under proportional."),
        (
            figures.bills_by_type(traces),
            "Who pays more, and who less, under credit than under proportional.",
        ),
    ]
    tests = {over: figures.bound(bounds, over) for over in ("V", "capacity")}

    page = Page("Zhu and Ouahada's results, regenerated")
    page.paragraph(
        "Credit-based Distributed Real-time Energy Storage Sharing Management, Section V, as "
        f"essm {essm_env.__version__} reads it. Means over seeds {seeds[0]} to {seeds[-1]}. "
        "The load generator is fitted to the no-battery rows alone; the others are predictions."
    )
    page.heading("What holds, and what does not")
    page.table(claims)
    for cause in CAUSES:
        page.paragraph(cause)
    page.table(appliances.table(counts))
    page.heading("Table 2")
    for measure in MEASURES:
        page.table(table2.side_by_side(ours, measure))
    page.heading("Figures 1 to 8")
    page.pictures(
        (png, f"Figure {n}. {caption}") for n, (png, caption) in enumerate(paper, start=1)
    )
    page.heading("Proposition 2")
    page.paragraph(_verdict(bounds))
    page.pictures(
        [
            (tests["V"], "Against V, up to V_max, at 90 kWh."),
            (tests["capacity"], "Against capacity, at V_max."),
        ]
    )
    page.paragraph(_counter_example())

    for number, (png, _) in enumerate(paper, start=1):
        write_whole(folder / f"figure{number}.png", png)
    for over, png in tests.items():
        write_whole(folder / f"bound-{over}.png", png)
    write_csv(folder / "table2.csv", table2.cells(ours))
    write_csv(folder / "figure2.csv", capacities)
    write_csv(folder / "bound.csv", bounds)
    write_csv(folder / "appliances.csv", counts)
    write_whole(folder / "index.html", page.html())
    return [claims, appliances.table(counts)]


def _verdict(rows: list[dict[str, float]]) -> str:
    within = sum(row["central"] - row["oracle"] <= row["bound_printed"] for row in rows)
    return (
        "The paper's bound (equation 25) assumes that inputs are independent from slot to slot. So "
        "here each slot is drawn at random from the paper's scenario, and the power limits are "
        f"held at {bound.RATE_KW} kW. The bound is on a long-run mean, so the energy that a "
        "controller holds at the end counts at the least it would save. The paper's controller, "
        "solved for all households at once (central), lies within the printed bound B/V of the "
        f"optimum at {within} of {len(rows)} points."
    )


def _counter_example() -> str:
    controller = Credit(World(Config(), 1))
    return (
        "The paper claims that its controller keeps the charge within bounds by itself (equation "
        f"24). That is false. In its own setup theta is {controller.theta:.1f} kWh, so a stored "
        "kWh still has a value when the 90 kWh battery is full. The controller then stores spare "
        "solar, and under the power limits alone the battery would overflow. Our controllers also "
        "keep to the room and the stock that the battery has."
    )

"""A comparison as one HTML page."""

from typing import TYPE_CHECKING

from essm_bench.reporting import methods, plots, tables
from essm_bench.reporting.comparison import Comparison
from essm_bench.reporting.page import Page
from essm_bench.scoring.summary import summarise
from essm_bench.scoring.worth import Worth

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 4
_SETTLED = {
    "balance": "A household's balance is the stored energy that it may draw.",
    "transfer": "What each household has paid the others, net of its rebates.",
}


def shown_policies(comparison: Comparison) -> list[str]:
    """The policies that get pictures of their own: the cheapest, and the paper's controller."""
    labels = [row["policy"] for row in summarise(comparison)]
    chosen = sorted(labels, key=lambda label: label != "credit")[:_MOST_SHOWN]
    return [label for label in labels if label in chosen]


def report(
    comparison: Comparison,
    traces: dict[str, "pd.DataFrame"],
    fairness: dict[str, "pd.DataFrame"],
    learned: dict[str, Worth],
) -> str:
    setting, seed = comparison.setting, comparison.results[0]["seed"]
    page = Page(f"Policies compared on {setting['scenario']}")
    page.paragraph(f"{tables.describe(comparison)}. Made by essm {setting['essm_version']}.")
    page.heading("Ranking")
    pictures = [(plots.costs(comparison), "Total cost, with 95% intervals.")]
    if summarise(comparison)[0]["gap_to_oracle"] is not None:
        pictures.append((plots.gaps(comparison), "The gap to the optimum, and the paper's bound."))
    page.pictures(pictures)
    if "training_seeds" in comparison.setting:
        page.table(methods.table(comparison))
    page.table(tables.ranking(comparison))
    page.table(tables.details(comparison))
    if trade := tables.trade(comparison):
        page.table(trade)
    for note in tables.footnotes(comparison):
        page.paragraph(note)

    if setting.get("lost_load_price"):
        key = "household_unserved_kwh"
        kwh = {label: tables.mean_by_household(comparison, label, key) for label in traces}
        page.table(tables.unserved_by_household(setting["households"], kwh))
    if trade:
        _add_trade(page, comparison, traces)

    for label, worth in learned.items():
        page.heading(f"What {label} has learned")
        page.paragraph(
            f"The value of one more stored kWh, averaged over the days of seed {seed}. The paper's "
            "controller uses one straight line at every hour."
        )
        page.pictures(
            [
                (
                    plots.worth_by_charge(worth),
                    "By charge, at some hours, beside the paper's line.",
                ),
                (plots.worth_by_hour(worth), "By hour and charge."),
            ]
        )

    page.heading("A week of prices, flows and charge")
    page.paragraph(f"The whole community, on seed {seed}.")
    capacity = (setting | comparison.results[0].get("context", {}))["capacity_kwh"]
    page.pictures((plots.week(trace, capacity), label) for label, trace in traces.items())
    page.heading("Credits")
    taken = "drawn or sold" if setting["may_sell"] else "drawn"
    page.paragraph(
        f"A household's credit is what it has put into the battery, less what it has {taken}."
    )
    page.pictures(
        (plots.credits(trace, setting["households"]), label) for label, trace in traces.items()
    )

    for column, meaning in _SETTLED.items():
        if all(column in trace for trace in traces.values()):
            page.heading(f"{column.title()}s")
            page.paragraph(meaning)
            names = setting["households"]
            page.pictures((plots.credits(t, names, column), label) for label, t in traces.items())

    page.heading("Fairness")
    page.paragraph(
        f"On seed {seed}. Savings count discomfort, and are from no battery and no shedding. "
        "Jain's index of the savings is 1 when all save alike. A fair (Shapley) bill is the mean "
        "of what a household adds to the bill of each coalition that it could join."
    )
    if setting["metering"]["shared"] or setting["cars"]:
        page.paragraph(
            "With no battery, and under private, the metering stays as it is and any cars charge "
            "at once. So a saving leaves out what a shared meter alone would save."
        )
    page.table(tables.fairness_overview(fairness))
    shown = {label: fairness[label] for label in traces}
    page.pictures([(plots.savings(shown), "Each household's saving beside its contribution.")])
    for label, frame in fairness.items():
        page.table(tables.fairness_by_household(frame), folded_under=f"Households under {label}")
    return page.html()


def _add_trade(page: Page, comparison: Comparison, traces: dict[str, "pd.DataFrame"]) -> None:
    """The peak and who pays for it, and each household's trade and car."""
    first = comparison.results[0]
    if "peak_charge" in first:
        page.heading("The peak")
        page.paragraph(
            f"The community's import on seed {first['seed']}, and the highest so far in each "
            "billing period. Each rise of that line is charged when it happens."
        )
        top = max(trace["community_import_kw"].max() for trace in traces.values())
        page.pictures((plots.peaks(trace, top), label) for label, trace in traces.items())
        page.table(tables.peak_by_household(comparison, list(traces)))
    own = " and car" if "car_kwh" in first else ""
    page.heading(
        "Each household's trade" + (" and devices" if comparison.setting.get("devices") else own)
    )
    page.paragraph("In an episode, as a mean of the seeds.")
    for row in summarise(comparison):
        if table := tables.trade_by_household(comparison, row["policy"]):
            page.table(table, folded_under=f"Under {row['policy']}")

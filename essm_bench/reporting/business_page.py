"""The page of a business case, and its pictures. It is written for a board, and can be printed."""

import re
from collections.abc import Iterable

import numpy as np

from essm_bench.reporting import board, plots
from essm_bench.reporting import business_text as text
from essm_bench.reporting.business_text import Figures
from essm_bench.reporting.page import Page

_MOST_HOUSEHOLDS_SHOWN, _MOST_MONTHS_NAMED = 40, 13
_WITH_COMMAS = "{x:z,.10g}"
_COLOURS = {board.TODAY: plots.GREY, board.WITHOUT: plots.ORANGE, board.WITH: plots.BLUE}


def page(case: Figures) -> str:
    report, ranking = Page(f"What pays for {case.setting['scenario']}?"), board.ranking(case)
    report.lead(board.decision(case))
    report.table(ranking.table._replace(title=ranking.heading))
    report.small_print(ranking.key)
    cautions, guesses = _without_flags(case.notes), _without_flags(case.guesses)
    report.paragraph(
        f"{text.describe(case, 'a controller that does not know the future')} Before you decide, "
        f"read the {len(cautions) + len(guesses)} cautions at the end."
    )
    few = len(case.households) <= _MOST_HOUSEHOLDS_SHOWN
    sources, sizes, households, what_ifs = text.sections(case)
    sizes = sizes._replace(finding=f"{text.verdict(case)} {sizes.finding}")
    sections = [(sources, _steps(case), "What each step saves")]
    if case.months:
        sections += [
            (board.monthly_bills(case), _months(case, "bill", _in_money(case, "bill")), "Bills"),
            (board.monthly_peaks(case), _months(case, "peak_kw", "peak, kW"), "Peaks"),
            (board.cash_flow(case), _cash(case), "How far each choice is ahead of doing nothing"),
        ]
    sections += [
        (households, _gains(case, few), "Each one's gain on today, after its part of the battery"),
        (sizes, _worth_by_size(case), "Net present value and simple payback by size"),
        (what_ifs, _what_ifs(case), "Net present value under each change"),
    ]
    for section, *picture in sections:
        report.heading(section.heading)
        report.paragraph(section.finding)
        report.table_and_picture(section.table, *picture)  # type: ignore[arg-type]
        report.small_print(*_without_flags([section.key]))
    report.heading("Cautions")
    report.items(cautions)
    report.heading("What was guessed or mended in the data")
    report.items(guesses or ["Nothing."])
    report.heading("What was assumed")
    report.table(text.assumptions(case))
    report.small_print(f"Made by essm {case.setting['essm_version']}.")
    return report.html()


def _without_flags(texts: Iterable[str]) -> list[str]:
    """Less the flags in brackets, and any sentence that names one. A board runs no command."""
    bare = (re.sub(r" \(--[^)]*\)", "", one).split(". ") for one in texts)
    kept = (". ".join(part for part in parts if not re.search(" --[a-z]", part)) for parts in bare)
    return [one if one[-1] in ".?" else f"{one}." for one in kept if one]


def _months(case: Figures, key: str, label: str) -> bytes:
    (figure, (axes,)), options = plots.panels(1, 3.2), board.options(case)
    x, width = np.arange(len(case.months)), 0.8 / len(options)
    for at, option in enumerate(options):
        heights, name = [month[option.key][key] for month in case.months], _label(option)
        axes.bar(
            x + (at + 0.5) * width - 0.4, heights, width, color=_COLOURS[option.key], label=name
        )
    named = x[:: -(-len(x) // _MOST_MONTHS_NAMED)]
    axes.set_xticks(named, [case.months[at]["month"] for at in named], rotation=60, fontsize=9)
    axes.set_ylabel(label)
    axes.grid(axis="x", visible=False)
    axes.yaxis.set_major_formatter(_WITH_COMMAS)
    plots.legend(axes)
    return plots.png(figure)


def _label(option: board.Option) -> str:
    return option.heading.replace("\n", " ")


def _cash(case: Figures) -> bytes:
    (figure, (axes,)), so_far = plots.panels(1, 3.2), board.cash_so_far(case)
    for option in board.options(case)[1:]:
        axes.plot(so_far[option.key], "o-", ms=4, color=_COLOURS[option.key], label=_label(option))
    axes.axhline(0, color="black", lw=0.8)
    axes.set(xlabel="years", ylabel=_in_money(case, "cash so far"))
    axes.locator_params(axis="x", integer=True)
    axes.yaxis.set_major_formatter(_WITH_COMMAS)
    plots.legend(axes)
    return plots.png(figure)


def _in_money(case: Figures, label: str) -> str:
    return ", ".join(filter(None, [label, plots.short(case.setting["currency"])]))


def _bars(names: list[str], values: list[float], colours: list[str], label: str) -> bytes:
    figure, (axes,) = plots.panels(1, 1.0 + 0.24 * len(names))
    axes.barh(range(len(names)), values, color=colours, height=0.7)
    axes.set_yticks(range(len(names)), names, fontsize=9)
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=label)
    axes.axvline(0, color="black", lw=0.8)
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(_WITH_COMMAS)
    return plots.png(figure)


def _by_sign(values: list[float]) -> list[str]:
    return [plots.BLUE if value > 0 else plots.RED for value in values]


def _steps(case: Figures) -> bytes:
    return _bars(
        [text.label_of(case, row["source"]) for row in case.sources],
        [row["saving_a_year"] for row in case.sources],
        [plots.BLUE if row["of_battery"] else plots.GREY for row in case.sources],
        _in_money(case, "saving a year"),
    )


def _worth_by_size(case: Figures) -> bytes:
    figure, (worth, payback) = plots.panels(2, 4.6, height_ratios=[3, 2])
    lifetime = case.finance["lifetime_years"]
    for hours in sorted({row["hours"] for row in case.sizes}):
        own = [row for row in case.sizes if row["hours"] == hours]
        x, label = [row["capacity"] for row in own], f"{hours:g} hour{'s' * (hours != 1)}"
        worth.plot(x, [row["net_present_value"] for row in own], "o-", ms=4, label=label)
        payback.plot(x, [row["payback_years"] or float("nan") for row in own], "o-", ms=4)
    best = case.best["capacity"], case.best["net_present_value"]
    worth.plot(*best, "o", ms=11, mfc="none", color="black")
    worth.yaxis.set_major_formatter(_WITH_COMMAS)
    worth.axhline(0, color="black", lw=0.8)
    worth.set_ylabel(_in_money(case, "net present value"))
    # The losses of far too large a battery would flatten the part that matters.
    reach = max(2 * abs(best[1]), 2 * case.best["outlay"])
    if worth.get_ylim()[0] < -reach:
        worth.set_ylim(-reach, max(best[1], 0) + 0.15 * reach)
    payback.axhline(lifetime, color=plots.GREY, ls="--", label="the lifetime")
    payback.legend(frameon=False, fontsize=9, loc="lower right")
    payback.set(xscale="log", xlabel="capacity, kWh", ylabel="payback, years")
    payback.set_ylim(0, min(payback.get_ylim()[1] * 1.1, 4 * lifetime))
    capacities = sorted({row["capacity"] for row in case.sizes})
    payback.set_xticks(capacities, [f"{capacity:g}" for capacity in capacities], fontsize=9)
    payback.minorticks_off()
    plots.legend(worth)
    figure.align_ylabels()
    return plots.png(figure)


def _gains(case: Figures, by_name: bool) -> bytes:
    gains, label = [text.gain(home) for home in case.households], _in_money(case, "gain a year")
    if by_name:
        names = [plots.short(home["household"]) for home in case.households]
        return _bars(names, gains, _by_sign(gains), label)
    figure, (axes,) = plots.panels(1, 3.6)
    axes.hist(gains, bins=20)
    axes.axvline(0, color="black", lw=0.8)
    axes.set(xlabel=label, ylabel="households")
    return plots.png(figure)


def _what_ifs(case: Figures) -> bytes:
    names = ["As given", *(row["change"] for row in case.what_ifs)]
    values = [row["net_present_value"] for row in (case.best, *case.what_ifs)]
    return _bars(names, values, _by_sign(values), _in_money(case, "net present value"))

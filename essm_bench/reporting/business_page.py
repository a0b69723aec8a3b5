"""The HTML report of a business case, and its pictures."""

from essm_bench.reporting import business_text as text
from essm_bench.reporting import plots
from essm_bench.reporting.business_text import Figures
from essm_bench.reporting.page import Page

_MOST_HOUSEHOLDS_SHOWN = 40
_WITH_COMMAS = "{x:z,.10g}"


def page(case: Figures) -> str:
    report = Page(f"Does a battery pay for {case.setting['scenario']}?")
    report.lead(text.verdict(case))
    report.paragraph(
        f"{text.describe(case)} Before you decide, read the {len(case.notes) + len(case.guesses)} "
        "cautions at the end."
    )
    few = len(case.households) <= _MOST_HOUSEHOLDS_SHOWN
    pictures = [
        (_steps(case), "What each step saves"),
        (_worth_by_size(case), "Net present value and simple payback by size"),
        (_gains(case, few), "Each household's gain on today, after its part of the battery"),
        (_what_ifs(case), "Net present value under each change"),
    ]
    for section, picture in zip(text.sections(case), pictures, strict=True):
        report.heading(section.heading)
        report.paragraph(section.finding)
        report.table_and_picture(section.table, *picture)
        report.small_print(section.key)
    report.heading("Cautions")
    report.items(case.notes)
    report.heading("What was guessed or mended in the data")
    report.items(case.guesses or ["Nothing."])
    report.heading("What was assumed")
    report.table(text.assumptions(case))
    report.small_print(f"Made by essm {case.setting['essm_version']}.")
    return report.html()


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

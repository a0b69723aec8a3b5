"""The pictures that only the reproduction draws."""

from typing import TYPE_CHECKING, Any

from essm_bench.reporting import plots
from essm_env.scenarios.paper import TYPES

if TYPE_CHECKING:
    import pandas as pd

_NUMERALS = ("I", "II", "III")


def _one_of_each_type(trace: "pd.DataFrame") -> dict[str, "pd.DataFrame"]:
    firsts = (TYPES.tolist().index(kind) for kind in range(3))
    return {
        f"type {numeral} (H{i + 1})": trace[trace["household"] == i]
        for numeral, i in zip(_NUMERALS, firsts, strict=True)
    }


def profiles(trace: "pd.DataFrame") -> bytes:
    figure, (solar, load) = plots.panels(2, 4.4)
    for label, own in _one_of_each_type(plots.some_days(trace, 2)).items():
        solar.step(own["day"], own["pv"], where="post", label=label)
        load.step(own["day"], own["demand_max"], where="post")
    solar.set_ylabel("solar, kW")
    load.set(ylabel="preferred load, kW", xlabel="day")
    plots.legend(solar)
    figure.align_ylabels()
    return plots.png(figure)


def accumulated(traces: dict[str, "pd.DataFrame"]) -> bytes:
    figure, (bill, load) = plots.panels(2, 4.8)
    for (label, trace), style in zip(traces.items(), ("-", "--", "-"), strict=True):
        sums = trace.groupby("slot")[["bill", "load"]].sum().cumsum() / 1000
        bill.plot(sums.index / 24, sums["bill"], style, label=label)
        load.plot(sums.index / 24, sums["load"], style)
    bill.set_ylabel("bills, R thousand")
    load.set(ylabel="load served, MWh", xlabel="day")
    plots.legend(bill)
    return plots.png(figure)


def decisions(trace: "pd.DataFrame") -> bytes:
    figure, panels = plots.panels(3, 5.4, sharey=True)
    for axes, (label, own) in zip(
        panels, _one_of_each_type(plots.some_days(trace, 3)).items(), strict=True
    ):
        day, solar = own["day"], own["solar_to_battery"]
        area = {"step": "post", "lw": 0}
        axes.fill_between(day, solar, color=plots.ORANGE, label="solar in", **area)
        axes.fill_between(
            day, solar, solar + own["grid_to_battery"], color=plots.PINK, label="bought in", **area
        )
        axes.fill_between(day, -own["discharge"], color=plots.BLUE, label="drawn", **area)
        axes.step(
            day, own["grid_to_load"], where="post", color=plots.GREY, lw=0.8, label="grid to load"
        )
        axes.set_ylabel(f"{label}\nkW")
    panels[-1].set_xlabel("day")
    plots.legend(panels[0], 4)
    return plots.png(figure)


def bills_by_type(traces: dict[str, "pd.DataFrame"]) -> bytes:
    figure, (axes,) = plots.panels(1, 4)
    credit, proportional = (_one_of_each_type(traces[name]) for name in ("credit", "proportional"))
    for label, own in credit.items():
        extra = own["bill"].to_numpy() - proportional[label]["bill"].to_numpy()
        axes.plot(own["slot"] / 24, extra.cumsum(), label=label)
    axes.axhline(0, color="black", lw=0.6)
    axes.set(xlabel="day", ylabel="bill so far: credit less proportional, R")
    plots.legend(axes)
    return plots.png(figure)


def bound(rows: list[dict[str, Any]], over: str) -> bytes:
    figure, (axes,) = plots.panels(1, 3.8)
    own = [row for row in rows if row["over"] == over]
    x = [row[over] for row in own]
    for name, style in (("central", "o-"), ("credit", "x")):
        axes.plot(x, [row[name] for row in own], style, ms=5, label=name)
    axes.plot(x, [row["oracle"] for row in own], color="black", label="oracle")
    for kind, style in (("printed", "--"), ("corrected", ":")):
        ceiling = [row["oracle"] + row[f"bound_{kind}"] for row in own]
        axes.plot(x, ceiling, style, color=plots.RED, label=f"optimum + {kind} bound")
    axes.set(xscale="log", xlabel="V" if over == "V" else "capacity, kWh", ylabel="cost a slot, R")
    axes.set_xticks(x, [f"{value:.3g}" for value in x])
    axes.minorticks_off()
    plots.legend(axes)
    return plots.png(figure)

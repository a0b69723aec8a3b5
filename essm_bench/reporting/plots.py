"""Pictures of comparisons and traces. Each function returns a PNG file's bytes."""

import io
import warnings
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text

from essm_bench.reporting.comparison import Comparison
from essm_bench.reporting.tables import marked
from essm_bench.scoring.summary import summarise
from essm_bench.scoring.worth import Worth
from essm_env.errors import plain

if TYPE_CHECKING:
    import pandas as pd

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, RED, SKY, GREY = COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#d55e00",
    "#56b4e9",
    "#777777",
)
YELLOW = "#f0e442"  # too pale for a line
Layer = tuple[Any, str, str]  # of a stacked picture: its heights, its label and its colour


def panels(count: int, height: float, width: float = 5.6, **options: Any) -> tuple[Figure, Any]:
    """A figure with `count` axes above one another, sharing their x axis."""
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(count, sharex=True, squeeze=False, **options)[:, 0]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.set_prop_cycle(color=COLOURS)
        one.set_axisbelow(True)
        one.grid(alpha=0.25)
    return figure, axes


def legend(axes: Any, columns: int = 3) -> None:
    axes.legend(
        ncols=columns,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        frameon=False,
        fontsize=9,
        borderaxespad=0,
        columnspacing=1,
    )


def short(name: object, most: int = 26) -> str:
    """A user's name as a label: not too long, and never hidden from a legend by a leading _."""
    text = plain(name)
    text = text if len(text) <= most else f"…{text[1 - most :]}"
    return f" {text}" if text.startswith("_") else text


def png(figure: Figure) -> bytes:
    for text in figure.findobj(Text):
        text.set_parse_math(False)  # A $ in a name is a dollar sign.
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The page's own text still shows such names.
        figure.savefig(picture, format="png", dpi=150)
    return picture.getvalue()


def bars(axes: Any, summary: list[dict[str, Any]], key: str, factor: float, form: str) -> None:
    """A bar with its interval and its value for each policy, the first on top."""
    values = [factor * row[key] for row in summary]
    errors = [factor * (row[f"{key}_ci"] or 0) for row in summary]
    colours = [ORANGE if row["policy"] == "credit" else BLUE for row in summary]
    drawn = axes.barh(range(len(summary)), values, xerr=errors, color=colours, height=0.65)
    axes.bar_label(drawn, [form.format(value) for value in values], padding=4, fontsize=9)
    axes.set_yticks(range(len(summary)), [short(marked(row)) for row in summary])
    axes.set_ylim(len(summary) - 0.5, -0.5)
    axes.margins(x=0.18)
    axes.grid(axis="y", visible=False)


def costs(comparison: Comparison) -> bytes:
    summary = summarise(comparison)
    figure, (axes,) = panels(1, 1.2 + 0.33 * len(summary))
    bars(axes, summary, "total_cost", 1, "{:,.0f}")
    axes.set_xlabel(", ".join(filter(None, ["total cost", short(comparison.setting["currency"])])))
    return png(figure)


def gaps(comparison: Comparison) -> bytes:
    summary, results = summarise(comparison), comparison.results
    figure, (axes,) = panels(1, 1.2 + 0.33 * len(summary))
    bars(axes, summary, "gap_to_oracle", 100, "{:z.1f}%")
    axes.set_xlabel("cost above the optimum, %")
    if summary[0]["bound_printed"] is not None:
        to_percent = 100 * results[0]["slots"] / abs(np.mean([r["optimum"] for r in results]))
        limits = axes.get_xlim()
        for kind, style in (("printed", "--"), ("corrected", ":")):
            bound = summary[0][f"bound_{kind}"] * to_percent
            axes.axvline(bound, color=RED, linestyle=style, label=f"{kind} bound: {bound:,.0f}%")
            if limits[1] < bound < 3 * limits[1]:  # Further out it would flatten the bars.
                limits = limits[0], 1.05 * bound
        axes.set_xlim(limits)
        legend(axes, 2)
    return png(figure)


def some_days(trace: "pd.DataFrame", days: int) -> "pd.DataFrame":
    """The days after the first week if there are so many, when the empty start is forgotten."""
    day = trace["slot"] * trace["hours"] / 24
    first = 7 if day.max() >= 6 + days else 0
    return trace.assign(day=day)[(day >= first) & (day < first + days)]


def week(trace: "pd.DataFrame", capacity_kwh: float, days: int = 7) -> bytes:
    slots = some_days(trace, days).groupby("day")
    level, kw = slots.first(), slots.sum(numeric_only=True) / trace["hours"].iloc[0]
    day = level.index.to_numpy()
    heights = [1, 2, 2, 1.6, *([2] if "community_import_kw" in level else [])]
    figure, every = panels(len(heights), 6.4 * sum(heights) / 6.6, height_ratios=heights)
    price, homes, flows, charge = every[:4]
    price.step(day, level["price"], where="post", color=GREY)
    price.set_ylabel("price")
    for key in {"posted_value", "local_price"} & set(level):
        price.step(day, level[key], where="post", color=GREEN, label=key.replace("_", " "))
    homes.fill_between(day, kw["pv"], step="post", color=ORANGE, alpha=0.6, lw=0, label="solar")
    cars, taken = (kw.get(key, 0 * kw["load"]) for key in ("car_kwh", "device_kwh"))
    load, preferred = kw["load"] + taken, kw["demand_max"] + taken
    served = load - kw.get("unserved", 0)
    if "car_kwh" in kw:
        homes.fill_between(day, load - cars, load, step="post", color=SKY, lw=0, label="cars")
    if any(column.endswith("_level_kwh") for column in kw):
        style: dict[str, Any] = {"step": "post", "color": GREEN, "alpha": 0.6, "lw": 0}
        homes.fill_between(day, kw["load"], load - cars, label="devices", **style)
    homes.step(day, preferred, where="post", color=GREY, lw=0.7, label="preferred load")
    homes.step(day, served, where="post", color="black", lw=0.9, label="served load")
    if "import_limit" in level:
        homes.fill_between(day, served, load, step="post", color=RED, lw=0, label="unserved")
        out = np.repeat(level["import_limit"].to_numpy() == 0, 2)
        edges = np.repeat(day, 2) + np.tile([0, trace["hours"].iloc[0] / 24], len(day))
        for axes in every if out.any() else ():
            band = axes.get_xaxis_transform()
            label = "outage" if axes is price else None
            axes.fill_between(
                edges, 0, 1, out, transform=band, color=GREY, alpha=0.2, lw=0, label=label
            )
    if price.get_legend_handles_labels()[0]:
        legend(price)
    _stack(flows, day, _solar_and_purchases(kw, level["export_price"] > 0))
    sold = [(-kw["sold"], "sold", SKY)] if "sold" in kw else []
    _stack(flows, day, [(-kw["discharge"], "drawn", BLUE), *sold])
    for axes in every[4:]:
        _imports(axes, day, level, kw.get("from_neighbours"))
    for axes in (homes, flows, *every[4:]):
        axes.set_ylabel("kW")
        legend(axes, 5 if len(every) == 4 and not sold else 4)
    charge.fill_between(
        day + trace["hours"].iloc[0] / 24, level["soc"], color=GREEN, alpha=0.7, lw=0
    )
    charge.set(ylabel="charge, kWh", ylim=(0, capacity_kwh or 1))
    every[-1].set_xlabel("day")
    figure.align_ylabels()
    return png(figure)


def _stack(axes: Any, day: Any, layers: list[Layer]) -> None:
    low = np.zeros(len(day))
    for kw, label, colour in layers:
        axes.fill_between(day, low, low := low + kw, step="post", color=colour, lw=0, label=label)


def _solar_and_purchases(kw: "pd.DataFrame", exports_pay: Any) -> list[Layer]:
    """What enters the battery, and where the rest of the homes' surplus goes."""
    layers = [
        (kw["solar_to_battery"], "solar in", ORANGE),
        (kw["grid_to_battery"], "bought in", PINK),
    ]
    # What neighbours and the grid take is solar and sales, pro rata.
    solar_part = (kw["spilled"] / (kw["spilled"] + kw.get("sold", 0))).fillna(0)
    unused = kw["spilled"] - solar_part * kw.get("to_neighbours", 0)
    if "to_neighbours" in kw:
        layers.append((kw["spilled"] - unused, "to neighbours", YELLOW))
    exported = solar_part * kw["exported"] if "exported" in kw else unused * exports_pay
    if (exported > 1e-9).any():
        return [*layers, (exported, "exported", GREEN), (unused - exported, "curtailed", RED)]
    return [*layers, (unused, "spilled", RED)]


def _imports(axes: Any, day: Any, slots: "pd.DataFrame", from_neighbours: Any = None) -> None:
    layers = [(slots["community_import_kw"], "import", GREY)]
    if from_neighbours is not None:
        layers.append((from_neighbours, "from neighbours", YELLOW))
    _stack(axes, day, layers)
    peaks_so_far = [column for column in slots.columns if column.endswith("_so_far_kw")]
    for column, line in zip(peaks_so_far, cycle(("-", "--", ":", "-."))):
        label = column.removesuffix("_kw").replace("_", " ")
        axes.step(day, slots[column], line, where="post", color=RED, label=label)


def peaks(trace: "pd.DataFrame", top_kw: float) -> bytes:
    """The whole episode's import and running peak. Give each policy the same `top_kw`."""
    slots = trace[trace["household"] == 0]
    figure, (axes,) = panels(1, 2.8)
    _imports(axes, (slots["slot"] * slots["hours"] / 24).to_numpy(), slots)
    axes.set(xlabel="day", ylabel="kW", ylim=(0, 1.05 * top_kw or 1))
    legend(axes)
    return png(figure)


def credits(trace: "pd.DataFrame", names: list[str], column: str = "credit") -> bytes:
    n = len(names)
    figure, (axes,) = panels(1, 3.6)
    day = (trace["slot"] * trace["hours"] / 24).to_numpy()[::n]
    values, paid = trace[column].to_numpy().reshape(-1, n), column == "transfer"
    for i, credit in enumerate((values.cumsum(axis=0) if paid else values).T):
        style = {"color": COLOURS[i % 7], "linestyle": "-" if i < 7 or n > 14 else "--"}
        axes.plot(day, credit, lw=1, label=short(names[i], 14), **style)
    axes.set(xlabel="day", ylabel="transfers paid so far" if paid else f"{column}, kWh")
    if n <= 14:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return png(figure)


def savings(frames: dict[str, "pd.DataFrame"]) -> bytes:
    figure, (axes,) = panels(1, 3.8)
    for (label, frame), marker in zip(frames.items(), "osD^v", strict=False):
        axes.plot(
            frame["solar_stored_kwh"], frame["saving"], marker, alpha=0.75, label=short(label, 18)
        )
    axes.set(xlabel="solar that the household stored, kWh", ylabel="its saving")
    legend(axes)
    return png(figure)


def worth_by_charge(worth: Worth) -> bytes:
    figure, (axes,) = panels(1, 3.8)
    for hour in range(2, 24, 4):
        axes.plot(worth.charge_kwh, worth.by_hour[hour], label=f"{hour:02}:00")
    low, high = axes.get_ylim()
    axes.plot(worth.charge_kwh, worth.line, "k--", label="the paper")
    if worth.line.max() > 4 * high:  # Price spikes make the paper's line far steeper.
        axes.set_ylim(min(low, 0), 2 * high)
    axes.set(xlabel="charge, kWh", ylabel="value of a stored kWh")
    legend(axes, 4)
    return png(figure)


def worth_by_hour(worth: Worth) -> bytes:
    figure, (axes,) = panels(1, 3.8)
    axes.grid(visible=False)
    mesh = axes.pcolormesh(np.arange(24) + 0.5, worth.charge_kwh, worth.by_hour.T)
    figure.colorbar(mesh, label="value of a stored kWh")
    axes.set(xlabel="hour of the day", ylabel="charge, kWh", xticks=range(0, 25, 6))
    return png(figure)

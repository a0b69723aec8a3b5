"""The picture of `essm data inspect --plot`: each series' usual day, and its whole span."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from essm_bench.reporting.plots import BLUE, GREY, SKY, png, short
from essm_env.data.notes import Doubt
from essm_env.data.spelling.dates import DAY, HOUR
from essm_env.data.stage3_series.series import Series
from essm_env.data.stage3_series.zones import utc_offsets

MOST_SERIES = 24
_MOST_POINTS = 800
_UNITS = {"energy": "kW", "price": "price of a kWh", "carbon": "kg a kWh"}


def picture(named: list[tuple[str, Series]]) -> bytes:
    """A PNG with a row for each series, which comes with the name of its file."""
    figure = Figure(figsize=(11, 0.5 + 2.1 * len(named)), layout="constrained")
    rows = figure.subplots(len(named), 2, squeeze=False, width_ratios=(1, 2.4))
    for (day, span), (file, series) in zip(rows, named, strict=True):
        lengths = series.ends - series.starts
        local = series.starts + utc_offsets(series.starts, series.zone)
        level = series.values * HOUR / lengths if series.unit.kind == "energy" else series.values
        _draw_usual_day(day, pd.Series(level, local), series.step)
        _draw_span(span, pd.Series(level, local), lengths)
        doubted = ", UNSETTLED" if any(isinstance(note, Doubt) for note in series.notes) else ""
        title = f"{short(series.name, 44)} in {short(Path(file).name, 36)}{doubted}"
        span.set_title(title, loc="left", fontsize=10)
        first, last = (f"{series.moment(t):%Y-%m-%d}" for t in (series.start, series.end - 1))
        span.set_xlabel(f"{first} to {last}", fontsize=9)
        day.set_title("The usual day", loc="left", fontsize=10)
        day.set_ylabel(_UNITS[series.unit.kind])
        for axes in (day, span):
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.25)
            axes.axhline(0, color=GREY, linewidth=0.5, zorder=1)  # It also keeps zero in view.
    figure.supxlabel(
        "The lines are means. The bands hold 80% of the days on the left, and every reading on the "
        "right. Times are on the file's clock, or in the zone that you name.",
        fontsize=9,
    )
    return png(figure)


def _draw_usual_day(axes: Any, level: "pd.Series[float]", step: int) -> None:
    axes.set(
        xlim=(0, 24), xticks=range(0, 25, 6), xticklabels=[f"{h:02}:00" for h in range(0, 25, 6)]
    )
    if step >= DAY:
        axes.set(ylim=(0, 1), yticks=[])
        axes.text(0.5, 0.5, "one value a day or fewer", ha="center", transform=axes.transAxes)
        return
    width = max(step, HOUR // 4)
    slots = np.arange(-(-DAY // width) + 1)
    by_slot = level.groupby(level.index.to_numpy() % DAY // width)
    mean, low, high = (
        one.reindex(slots) for one in (by_slot.mean(), by_slot.quantile(0.1), by_slot.quantile(0.9))
    )
    _draw_steps(axes, slots * width / HOUR, mean, low, high)


def _draw_span(axes: Any, level: "pd.Series[float]", lengths: Any) -> None:
    """Long series are drawn by the hour or the day. A time without readings stays empty."""
    starts = level.index.to_numpy()
    first, duration = starts.min(), starts.max() + lengths[-1] - starts.min()
    width = max(int(np.median(lengths)), 1)
    if duration > _MOST_POINTS * width:
        unit = HOUR if duration <= _MOST_POINTS * HOUR else DAY
        width = unit * -(-duration // (_MOST_POINTS * unit))
    slots = np.arange(-(-duration // width) + 1)
    # A day of 23 hours, or a short month, still falls into its own slot.
    by_slot = level.groupby((starts - first + np.minimum(lengths, width) // 2) // width)
    mean, low, high = (one.reindex(slots) for one in (by_slot.mean(), by_slot.min(), by_slot.max()))
    _draw_steps(axes, (first + slots * width).astype("M8[s]"), mean, low, high)
    axes.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
    axes.margins(x=0)


def _draw_steps(axes: Any, edges: Any, mean: Any, low: Any, high: Any) -> None:
    """Each value holds from its edge to the next. The last only closes the one before it."""
    x = np.repeat(edges, 2)[1:-1]
    mean, low, high = (np.repeat(one.to_numpy()[:-1], 2) for one in (mean, low, high))
    axes.fill_between(x, low, high, color=SKY, alpha=0.4, linewidth=0)
    axes.plot(x, mean, color=BLUE, linewidth=1)

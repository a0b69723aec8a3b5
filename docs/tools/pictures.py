"""Pictures of stored figures. Each file records the numbers that it shows, so drift is noticed."""

import io
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from blocks import results
from matplotlib.figure import Figure
from PIL import Image
from stored import DOCS

from essm_bench.reporting.plots import BLUE, GREY, ORANGE
from essm_env.files import write_whole


class Picture(NamedTuple):
    name: str
    numbers: Callable[[], Any]
    figure: Callable[[Any], Figure]

    def is_current(self) -> bool:
        if not (DOCS / self.name).exists():
            return False
        with Image.open(DOCS / self.name) as image:
            return bool(image.info.get("Description") == json.dumps(self.numbers()))

    def draw(self) -> None:
        numbers, png = self.numbers(), io.BytesIO()
        metadata = {"Description": json.dumps(numbers)}
        self.figure(numbers).savefig(png, format="png", dpi=130, metadata=metadata)
        write_whole(DOCS / self.name, png.getvalue())


def _headline(gaps: dict[str, dict[str, float]]) -> Figure:
    figure = Figure((9, 4.6), layout="constrained")
    for axes, (scenario, own) in zip(figure.subplots(2, 3).flat, gaps.items(), strict=True):
        names = sorted(own, key=own.__getitem__)
        colours = [
            ORANGE if name == "credit" else BLUE if name in results.LEARNED else GREY
            for name in names
        ]
        bars = axes.barh(names, [own[name] for name in names], color=colours, height=0.7)
        axes.bar_label(bars, [results.percent(own[name]) for name in names], padding=3)
        axes.set_title(scenario, loc="left", fontweight="bold")
        axes.set(xticks=[], xlim=(0, 1.3 * max(own.values())))
        axes.invert_yaxis()
        axes.tick_params(length=0)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.supxlabel(
        "Cost above the optimum; less is better. Blue is learned, and orange is the paper's "
        "controller.",
        fontsize=10,
    )
    return figure


PICTURES = [Picture("results.png", results.headline_gaps, _headline)]


def outdated() -> list[Picture]:
    return [picture for picture in PICTURES if not picture.is_current()]

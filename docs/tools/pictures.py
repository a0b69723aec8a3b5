"""Pictures of stored figures. Each file records the numbers that it shows, so drift is noticed."""

import io
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from blocks import results
from matplotlib.figure import Figure
from PIL import Image
from PIL.PngImagePlugin import PngInfo
from stored import DOCS, load

from essm_bench.reporting import sharing_study
from essm_bench.reporting.plots import BLUE, GREY, ORANGE, png
from essm_env.files import write_whole


class Picture(NamedTuple):
    name: str
    numbers: Callable[[], Any]
    png: Callable[[Any], bytes]

    def is_current(self) -> bool:
        if not (DOCS / self.name).exists():
            return False
        with Image.open(DOCS / self.name) as image:
            return bool(image.info.get("Description") == json.dumps(self.numbers()))

    def draw(self) -> None:
        numbers, drawn, metadata = self.numbers(), io.BytesIO(), PngInfo()
        metadata.add_text("Description", json.dumps(numbers))
        Image.open(io.BytesIO(self.png(numbers))).save(drawn, "png", pnginfo=metadata)
        write_whole(DOCS / self.name, drawn.getvalue())


def _headline(gaps: dict[str, dict[str, float]]) -> bytes:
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
        for label, name in zip(axes.get_yticklabels(), names, strict=True):
            label.set_color(BLUE if name in results.LEARNED else "black")
        axes.tick_params(length=0)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.supxlabel(
        "Cost above the optimum; less is better. Blue is learned, and orange is the paper's "
        "controller.",
        fontsize=10,
    )
    return png(figure)


def _rules_on_paper() -> list[dict[str, Any]]:
    rows = [row[1:5] for row in load("sharing.json")["rows"] if row[0] == "`paper`"]
    return [
        {
            "rule": rule.strip("`"),
            "loyal_gap": loyal / 100,
            "selfish_gap": selfish / 100,
            "exploitability": exploitability / 100,
        }
        for rule, loyal, selfish, exploitability in rows
    ]


def _sharing(rules: list[dict[str, Any]]) -> bytes:
    return sharing_study.picture(sharing_study.SharingStudy(rules, {}, []))


PICTURES = [
    Picture("results.png", results.headline_gaps, _headline),
    Picture("sharing.png", _rules_on_paper, _sharing),
]


def outdated() -> list[Picture]:
    return [picture for picture in PICTURES if not picture.is_current()]

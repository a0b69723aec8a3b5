"""Draws the README's picture: each policy's cost above the oracle's, on `paper` and `fontana`."""

from pathlib import Path

from matplotlib.figure import Figure

from essm_bench import compare
from essm_bench.reporting import plots
from essm_bench.scoring.comparison import summarise
from essm_env.files import write_whole

POLICIES = ["no-battery", "greedy", "self-consumption", "credit", "tuned", "learned", "mpc"]
TITLES = {"paper": "The paper's setup", "fontana": "13 measured homes, held-out weeks"}

if __name__ == "__main__":
    figure = Figure(figsize=(9, 3.1), layout="constrained")
    for axes, (scenario, title) in zip(figure.subplots(1, 2), TITLES.items(), strict=True):
        summary = summarise(compare(POLICIES, scenario=scenario, seeds=10))
        plots.bars(axes, summary, "gap_to_oracle", 100, "{:.1f}%")
        axes.set(title=title, xlabel="cost above perfect foresight, %")
        axes.spines[["top", "right"]].set_visible(False)
    write_whole(Path(__file__).parent.parent / "docs" / "results.png", plots.png(figure))

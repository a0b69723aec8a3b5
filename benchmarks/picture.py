"""Draws the manual's pictures: the benchmark's gaps, and the values that `fitted` has learned."""

from pathlib import Path

from matplotlib.figure import Figure

from essm_bench.reporting import plots
from essm_bench.scoring.entry import entrant
from essm_bench.scoring.play import evaluation_options
from essm_bench.scoring.worth import learned_worth
from essm_bench.studies.benchmark import benchmark
from essm_bench.workers import Workers
from essm_env.files import write_whole

DOCS = Path(__file__).parent.parent / "docs"

if __name__ == "__main__":
    document, figure = benchmark([], Workers(jobs=2)), Figure((11, 2.7), layout="constrained")
    scenarios = list(document["scenarios"])
    for axes, name in zip(figure.subplots(1, len(scenarios), sharey=True), scenarios, strict=True):
        runs = [policy["scenarios"][name]["runs"][0] for policy in document["policies"]]
        plots.bars(axes, runs, "gap_to_oracle", 100, "{:.1f}%")
        axes.set(title=name, xticks=[], xlim=(0, 1.2 * axes.get_xlim()[1]))
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.supxlabel("cost above perfect foresight", fontsize=10)
    write_whole(DOCS / "results.png", plots.png(figure))
    if worth := learned_worth(entrant("fitted"), evaluation_options({"scenario": "fontana"}), 0):
        write_whole(DOCS / "worth.png", plots.worth_by_charge(worth))

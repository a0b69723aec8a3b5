"""Draws the manual's pictures: each policy's gap, and the values that `fitted` has learned."""

from pathlib import Path

from matplotlib.figure import Figure

from essm_bench import compare
from essm_bench.reporting import plots
from essm_bench.scoring.comparison import summarise
from essm_bench.scoring.entry import entrant
from essm_bench.scoring.play import evaluation_options
from essm_bench.scoring.worth import learned_worth
from essm_env.files import write_whole

DOCS = Path(__file__).parent.parent / "docs"
POLICIES = [
    "no-battery",
    "greedy",
    "self-consumption",
    "credit",
    "tuned",
    "learned",
    "mpc",
    "fitted",
]
TITLES = {"paper": "The paper's setup", "fontana": "13 measured homes, held-out weeks"}

if __name__ == "__main__":
    figure = Figure(figsize=(9, 3.1), layout="constrained")
    for axes, (scenario, title) in zip(figure.subplots(1, 2), TITLES.items(), strict=True):
        summary = summarise(compare(POLICIES, scenario=scenario, seeds=10))
        plots.bars(axes, summary, "gap_to_oracle", 100, "{:.1f}%")
        axes.set(title=title, xlabel="cost above perfect foresight, %")
        axes.spines[["top", "right"]].set_visible(False)
    write_whole(DOCS / "results.png", plots.png(figure))
    if worth := learned_worth(entrant("fitted"), evaluation_options({"scenario": "fontana"}), 0):
        write_whole(DOCS / "worth.png", plots.worth_by_charge(worth))

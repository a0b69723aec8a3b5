"""Draws `docs/worth.png`: what the shipped `fitted` has learned that a stored kWh is worth."""

from pathlib import Path

from essm_bench.reporting import plots
from essm_bench.scoring.entry import entrant
from essm_bench.scoring.play import evaluation_options
from essm_bench.scoring.worth import learned_worth
from essm_env.files import write_whole

DOCS = Path(__file__).parent.parent / "docs"

if __name__ == "__main__":
    worth = learned_worth(entrant("fitted"), evaluation_options({"scenario": "fontana"}), 0)
    assert worth is not None
    write_whole(DOCS / "worth.png", plots.worth_by_charge(worth))

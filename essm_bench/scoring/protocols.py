"""The benchmark's protocols. Any change to one, or to one of its scenarios, is a new protocol."""

from typing import Any, NamedTuple

from essm_bench.scoring.entry import Entrant


class Protocol(NamedTuple):
    """Each scenario is played with its default options, on its test split.

    Attributes:
        seeds: For each scenario, how many seeds from 0.
        ours: The policies that play beside the user's.
        arguments: For those of ours that were tuned on the scenario's validation split.
        ranks: Whether it has tracks, a headline, and what training took.
        times: Whether it says how long a decision takes.
    """

    seeds: dict[str, int]
    ours: tuple[str, ...]
    arguments: dict[str, dict[str, Any]]
    ranks: bool = True
    times: bool = False

    def entrant(self, name: str) -> Any:
        tuned = self.arguments.get(name)
        return Entrant(name, name, tuned) if tuned else name


_RULES = ("credit", "greedy", "self-consumption", "no-battery")
PROTOCOLS = {
    1: Protocol(
        {"paper": 10, "fontana": 10, "volatile": 30, "day-ahead": 10, "load-shedding": 10},
        ("fitted", "mpc", *_RULES),
        {},
        ranks=False,
    ),
    # It has fewer seeds, since `mpc-lp` solves a programme in every slot of each.
    2: Protocol(
        {"paper": 4, "fontana": 3, "volatile": 15, "day-ahead": 3, "load-shedding": 5, "street": 8},
        ("fitted", "mpc", "mpc-lp", "cheapest-hours", *_RULES),
        {},
    ),
    # Each seed is another community, in another month.
    3: Protocol(
        {"estate": 32},
        ("planner", "gradient", "mpc-lp", "levels", "cheapest-hours", *_RULES),
        {"mpc-lp": {"horizon_hours": 48, "history_days": 30}},  # by benchmarks/families.py
        times=True,
    ),
}

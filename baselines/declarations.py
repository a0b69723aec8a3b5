"""How a policy stands to each feature that changes the problem.

It plans for the feature. Or it is blind to it by design, and plays with a note that says so. Or it
does not name the feature, and refuses it. So a planner that was forgotten when the model grew fails
loudly, and does not plan for the old physics.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from essm_env.errors import InputError
from essm_env.model import features as having

EVERYTHING = tuple(having.CHANGING_THE_PROBLEM)
# These change a slot's costs or limits, and carry nothing over to the next.
WITHIN_A_SLOT = (
    having.OUTAGES,
    having.LIMITS,
    having.SHARED_METER,
    having.SELLING,
    having.SOLAR_ONLY,
)


class Plays(NamedTuple):
    plans_for: Collection[str] = ()
    blind_to: Collection[str] = ()

    def refused(self, features: Collection[str]) -> list[str]:
        named = {*self.plans_for, *self.blind_to}
        return [name for name in EVERYTHING if name in features and name not in named]

    def unheeded(self, features: Collection[str]) -> list[str]:
        return [name for name in EVERYTHING if name in features and name in self.blind_to]

    def check(self, features: Collection[str], who: str) -> None:
        if refused := self.refused(features):
            raise InputError(
                f"{who} cannot play a scenario with {in_words(refused)}. The policy planner can."
            )

    def without(self, features: Collection[str]) -> "Plays":
        """The same, but blind to those of `features` that it planned for."""
        lost = [name for name in self.plans_for if name in features]
        kept = [name for name in self.plans_for if name not in features]
        return Plays(kept, (*self.blind_to, *lost))

    def planning_for(self, feature: str) -> "Plays":
        return Plays(
            (*self.plans_for, feature), [name for name in self.blind_to if name != feature]
        )


def listed(parts: Iterable[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def in_words(features: Iterable[str]) -> str:
    return listed(having.CHANGING_THE_PROBLEM[name] for name in features)


def blindness(policies: list[str], features: Iterable[str]) -> str:
    """The note on policies that play without regard to these features."""
    verb = "does" if len(policies) == 1 else "do"
    return f"{listed(policies)} {verb} not plan for {in_words(features)}."


# A household that answers a value weighs the grid's prices of the moment, and its own balance. It
# does not see what its neighbours ask for, so it cannot weigh what depends on the community's sums.
# Its cars and devices take the most, as they do under every policy that is blind to them.
ANSWERING_A_VALUE = Plays(
    plans_for=(having.OUTAGES, having.BALANCES, having.SELLING, having.SOLAR_ONLY),
    blind_to=(having.LIMITS, having.SHARED_METER, having.PEAK_CHARGE, *having.STORES),
)

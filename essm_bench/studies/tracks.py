"""The benchmark's tracks, from the one that sees most to the one that sees least."""

from baselines.players.actors import unbound
from baselines.players.network import Network
from essm_bench.scoring.entry import Entrant, options_for
from essm_bench.scoring.play import Options
from essm_bench.scoring.staging import plays_as_households

ONE_AGENT, MESSAGES, HOUSEHOLDS = TRACKS = "one agent", "households with messages", "households"
# Under these, a household decides from its own observation and what the coordinator grants it.
_DISTRIBUTED = (
    *("no-battery", "shed-only", "random", "greedy", "greedy-no-shed", "private"),
    *(
        "credit",
        "credit-literal",
        "proportional",
        "tuned",
        "follow",
        "learned-marl",
        "gradient-marl",
    ),
)


def track_of(who: Entrant, options: Options) -> str:
    if who.messages:
        return MESSAGES
    target = unbound(who.target)
    if isinstance(target, str):
        alone = target in _DISTRIBUTED
    elif isinstance(target, Network):
        alone = target.per_household and not any(name.startswith("mean_") for name in target.inputs)
    else:
        alone = not who.is_ours and plays_as_households(who, options_for(who, options))
    return HOUSEHOLDS if alone else ONE_AGENT

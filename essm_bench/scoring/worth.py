"""What `fitted` or `pretrained` holds a stored kWh to be worth, beside the paper's line."""

import warnings
from typing import NamedTuple

import numpy as np

from baselines.players.fitted import ValueNetwork, ValuePlayer
from baselines.players.pretrained.network import GeneralNetwork
from baselines.rules.lyapunov import Credit
from essm_bench.scoring.entry import Entrant
from essm_bench.scoring.play import Options, prepare
from essm_env.model.records import Floats


class Worth(NamedTuple):
    charge_kwh: Floats  # (levels,)
    by_hour: Floats  # (24, levels): the mean over an episode, of the charge left after that hour
    line: Floats  # (levels,): (theta - charge) / V


def learned_worth(who: Entrant, options: Options, seed: int) -> Worth | None:
    """None for any other policy, and where there is no battery."""
    is_saved = isinstance(who.target, ValueNetwork | GeneralNetwork)
    if not (who.is_ours and (is_saved or who.target in ("fitted", "pretrained"))):
        return None
    game = prepare(who, options, [seed])
    config, rules = game.world.config, game.world.config.rules[0]
    if not isinstance(policy := game.policy, ValuePlayer) or rules["soc_max"] == rules["soc_min"]:
        return None
    clock: list[int] = []
    game.world.watcher = lambda _: clock.append(game.world.grid_now()["clock"][0])
    curves = np.array([policy.worth[0] for _ in game.steps])
    hours = np.array(clock) % config.slots_a_day * 24 // config.slots_a_day
    counts = np.bincount(hours, minlength=24)[:, None]
    by_hour = (hours == np.arange(24)[:, None]) @ curves / np.where(counts, counts, np.nan)
    middles = (np.arange(curves.shape[1]) + 0.5) / curves.shape[1]
    charge = rules["soc_min"] + middles * (rules["soc_max"] - rules["soc_min"])
    with warnings.catch_warnings(action="ignore"):  # The results' notes say where V falls back.
        paper = Credit(game.world)
    return Worth(charge, by_hour, (paper.theta - charge) / paper.V)

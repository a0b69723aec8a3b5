"""An episode slot by slot, as a DataFrame."""

from typing import TYPE_CHECKING, Any

import numpy as np

from essm_bench.scoring.entry import entrant
from essm_bench.scoring.play import blaming, evaluation_options, prepare, stretches
from essm_env.gym_env import INFO_KEYS
from essm_env.model.slot import ROW

if TYPE_CHECKING:
    import pandas as pd


def trace(policy: Any, seed: int = 0, **options: Any) -> "pd.DataFrame":
    """A row for each slot and household, from which every figure of `compare` follows.

    The columns are `slot`, `household`, `hours` (the slot's length), `hour_of_week`, `price`,
    `export_price`, `carbon`, `soc` (after the slot), `beta`, and the household's keys of `info`.

    Args:
        policy: Anything that `compare` takes as one.
        seed: The episode.
        **options: The environment's. The split is the test split where there is one.
    """
    import pandas as pd

    who, options = entrant(policy), evaluation_options(options)
    game = blaming(who, lambda: prepare(who, options, [seed]))
    world, played = game.world, blaming(who, lambda: list(stretches(game)))
    reports, soc, grid = (np.concatenate(part)[:, 0] for part in zip(*played, strict=True))
    slots, n, hours = len(soc), world.config.n_households, world.config.slot_hours
    by_slot = {"hour_of_week": grid["clock"] * hours, "soc": soc}
    by_slot |= {name: grid[name] for name in ("price", "export_price", "carbon")}
    return pd.DataFrame(
        {
            "slot": np.arange(slots).repeat(n),
            "household": np.tile(np.arange(n), slots),
            "hours": hours,
        }
        | {name: values.repeat(n) for name, values in by_slot.items()}
        | {key: reports[:, ROW[key]].ravel() for key in ("beta", *INFO_KEYS)}
    )

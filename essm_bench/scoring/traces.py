"""An episode slot by slot, as a DataFrame."""

from typing import TYPE_CHECKING, Any

import numpy as np

from essm_bench.scoring.entry import entrant
from essm_bench.scoring.play import Game, blaming, evaluation_options, prepare, stretches
from essm_env.engine.stepping import POSTED, SOC
from essm_env.model.entries import ROW

if TYPE_CHECKING:
    import pandas as pd


def trace(policy: Any, seed: int = 0, **options: Any) -> "pd.DataFrame":
    """A row for each slot and household, from which every figure of `compare` follows.

    The columns are `slot`, `household`, `hours` (the slot's length), `hour_of_week`, `price`,
    `export_price`, `carbon`, `soc` (after the slot), `beta`, and the other keys of `info`. With a
    connection, `import_limit` and `export_limit` are in kWh a slot.

    Args:
        policy: Anything that `compare` takes as one.
        seed: The episode.
        **options: The environment's. The split is the test split where there is one.
    """
    who, options = entrant(policy), evaluation_options(options)
    frame: pd.DataFrame = blaming(who, lambda: trace_of(prepare(who, options, [seed])))
    return frame


def trace_of(game: Game) -> "pd.DataFrame":
    import pandas as pd

    reports, totals, grid = (np.concatenate(part) for part in zip(*stretches(game), strict=True))
    world, reports, soc, grid = game.world, reports[:, 0], totals[:, SOC, 0], grid[:, 0]
    slots, n, hours = len(soc), world.config.n_households, world.config.slot_hours
    by_slot = {"hour_of_week": grid["clock"] * hours, "soc": soc}
    by_slot |= {name: grid[name] for name in ("price", "export_price", "carbon")}
    by_slot |= {
        name: grid[name] for name in ("import_limit", "export_limit") if world.config.connected
    }
    by_slot |= {"posted_value": totals[:, POSTED, 0]} if world.config.has_market else {}
    return pd.DataFrame(
        {
            "slot": np.arange(slots).repeat(n),
            "household": np.tile(np.arange(n), slots),
            "hours": hours,
        }
        | {name: values.repeat(n) for name, values in by_slot.items()}
        | {key: reports[:, ROW[key]].ravel() for key in ("beta", *dict(world.info_rows))}
    )

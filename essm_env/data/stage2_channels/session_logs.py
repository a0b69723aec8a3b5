"""Telling a car charger's log of sessions from a meter's file."""

import numpy as np

from essm_env.data.spelling.dates import DAY
from essm_env.data.stage1_cells.table import Table
from essm_env.data.stage2_channels.side_by_side import rough_times
from essm_env.data.stage2_channels.stamp_columns import is_dated
from essm_env.data.stage2_channels.stamps import Stamps
from essm_env.errors import InputError


class SessionLogError(InputError):
    """The rows are charging sessions, which a scenario file takes under [cars.sessions]."""


def refuse_sessions(table: Table, stamps: Stamps) -> None:
    """A meter's intervals have one length or follow one another. Sessions do neither."""
    if stamps.length is not None:
        starts, lengths = stamps.wall.astype(float), stamps.length.astype(float)
    elif len(dated := list(filter(is_dated, table.columns))) > 1:
        starts, ends = map(rough_times, dated[:2])
        starts, lengths = starts[ends > 0], np.nan_to_num(ends - starts)[ends > 0]
    else:
        return
    if len(lengths) < 3 or not 0 < (usual := np.median(lengths)) < 5 * DAY:
        return
    steps = np.diff(np.unique(stamps.wall))
    regular = len(steps) > 9 and np.mean(steps == np.median(steps)) > 0.5
    alike = np.mean(np.abs(lengths - usual) <= 60) > 0.5
    adjoining = np.mean(np.isin((starts + lengths + 30) // 60, (starts + 30) // 60)) > 0.5
    if not (regular or alike or adjoining):
        raise SessionLogError(
            f"{table.label} looks like a car charger's log, and not a meter's file: each row is a "
            "session with its own start and end. Declare it in the scenario file under "
            "[cars.sessions], with the keys file, plug_in, plug_out, energy and household."
        )

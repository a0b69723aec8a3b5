"""What both methods leave for the slots until the next plan."""

from typing import NamedTuple

import numpy as np

from essm_env.model.records import Floats, Ints


class Plan(NamedTuple):
    """Each has a row for each slot, from the one in which the plan was made."""

    worth: Floats  # (slots, levels): the marginal value of the charge that the slot leaves
    # The rest come only from the programme.
    soc: Floats | None = None  # (slots,): the charge that the slot is to leave
    imported: Floats | None = None  # (slots,)
    charging: Floats | None = None  # (slots, cars + 1): the last is for those still to come


def slot_by_slot(values: Floats, lengths: Ints, slots: int) -> Floats:
    """A row for each step, repeated for each of its slots, up to so many."""
    return np.repeat(values[:slots], lengths[:slots], axis=0)[:slots]

"""What both methods leave for the slots until the next plan."""

from typing import NamedTuple

import numpy as np

from essm_env.model.records import Floats, Ints


class DevicePlan(NamedTuple):
    """For the controlled devices. `programme/expected.py` says how they are grouped."""

    first: Floats  # what each takes in the slot in which the plan was made
    group: Ints
    coming_kwh: Floats
    later: Floats  # (slots, groups): what each group takes in the slots after that


class Plan(NamedTuple):
    """Each has a row for each slot, from the one in which the plan was made."""

    worth: Floats  # (slots, levels): the marginal value of the charge that the slot leaves
    # The rest come only from the programme.
    soc: Floats | None = None  # (slots,): the charge that the slot is to leave
    imported: Floats | None = None  # (slots,)
    charging: Floats | None = None  # (slots, cars + 1): the last is for those still to come
    devices: DevicePlan | None = None
    value: Floats | None = None  # (slots,): the marginal value at that charge
    local_price: Floats | None = None  # for every slot of the horizon


def slot_by_slot(values: Floats, lengths: Ints, slots: int) -> Floats:
    """A row for each step, repeated for each of its slots, up to so many."""
    return np.repeat(values[:slots], lengths[:slots], axis=0)[:slots]

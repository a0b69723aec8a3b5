"""The named records that kernels read and write.

Energies are kWh a slot and prices are money a kWh. Numbers in brackets, here and in the rest of
the model, are the paper's equations.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.int64]
Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any


def record(floats: str, integers: str = "") -> np.dtype[np.void]:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype(fields, align=True)


# What never changes in an episode.
RULES = record(
    # The battery, in kWh and kWh a slot. `eta_charge` <= 1 <= `eta_discharge`, as in the paper.
    "slot_hours soc_min soc_max charge_max discharge_max eta_charge eta_discharge wear "
    # The grid's constant terms; see `Connection` and `Metering`.
    "lost_load_price local_fee sellers_share "
    # Units: the typical price, a household's equal part of the usable capacity, and all households'
    # typical load.
    "value_scale share_kwh community_kwh "
    # The paper's value of a stored kWh, (theta - charge) / V, is top - slope * charge.
    "line_top line_slope",
    "allocation settlement enforce_qos value_actions saving_reward episode_slots households "
    "may_sell may_buy shared connected "
    # Whether households' bills or flows depend on each other's through the grid, or on the month.
    "coupled "
    # How many entries a household's `flows` action has, and how many of them are for cars.
    "flow_entries plugs",
)
# What a slot reveals of one household, and of the grid. `clock` counts slots from Monday 00:00.
# The connection's limits are infinite where there is none, and `planned_limit` is the import limit
# that a timetable announced.
HOME = record("pv demand_max demand_min alpha")
GRID = record("price export_price carbon import_limit export_limit planned_limit", "clock")
# What is carried from slot to slot. `allowance` is the fraction that the coming slot may shed
# within the shedding limit. `queue` and `credit` are the paper's (equations 18 and 30). `balance`
# is the stored kWh that are the household's own.
ACCOUNT = record("beta allowance queue credit balance")
# A market's coordinator posts a value for the coming slot, and may cut the limits to quotas.
STORE = record("soc posted_value charge_quota draw_quota last_import_kwh last_excess_kwh", "slot")

# Flows that fill a limit exactly come back from a float32 action this much off, as a part of it.
ROUNDING = 1e-5
# A request of fewer kWh than this is what a subtraction left over, and claims no share.
NO_CLAIM = 1e-9

ALLOCATIONS = ("credit", "proportional", "equal", "credit-literal")
CREDIT, PROPORTIONAL, EQUAL, CREDIT_LITERAL = range(len(ALLOCATIONS))
MARKETS = ("market", "firm-market")
LOCAL_PRICE = "local-price"  # The kernels play it as they do "none"; see `engine/local_price.py`.
SETTLEMENTS = ("none", "accounts", *MARKETS, LOCAL_PRICE)
UNSETTLED, ACCOUNTS, MARKET, FIRM_MARKET, _ = range(len(SETTLEMENTS))
USERS_RULE = -1  # of either kind


class Community(NamedTuple):
    """One environment in one slot."""

    rules: Record
    grid: Record
    homes: Records
    accounts: Records
    devices: Records  # (kinds, households), with no rows if there are none; see `device.py`


class Limits(NamedTuple):
    """The most that may go into the battery, and come out of it, in this slot."""

    charge: Any
    draw: Any  # for loads and sales together


class Plan(NamedTuple):
    """Each household's choice: first its request and then, rationed in place, its grant."""

    shed: Floats
    solar: Floats
    buy: Floats
    draw: Floats
    sell: Floats
    asked: Floats  # the first round's flows together
    weights: Floats  # scratch space for rationing

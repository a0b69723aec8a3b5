"""The named records of the functional model. All but `Rules` are pytrees of arrays.

Energies are kWh a slot, and prices are money a kWh. A field has one value for each household,
unless its description says that it is the community's.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax

Array = Any


class Rules(dict[str, Any]):
    """The fields of `RULES` in `model/records.py`, as plain numbers, which JAX compiles in.

    Those that a family's context changes are arrays, which JAX traces.
    """

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


@jax.tree_util.register_static
@dataclass(frozen=True)
class MadeFor:
    """What of a model its inputs depend on, in words. It has no arrays, so it survives `jit`."""

    facts: tuple[tuple[str, Any], ...]


class Slot(NamedTuple):
    """What one slot reveals. None of it depends on any action.

    Attributes:
        pv: Solar energy.
        demand_max: The load that the household prefers, without its cars and devices.
        demand_min: The least load that it can do with.
        alpha: How much it minds shedding.
        price: The community's price for imports.
        export_price: The community's price for exports.
        clock: The community's time, in slots from 00:00 on Monday.
        import_limit: The community's limit, which may be infinite. None without a connection.
        export_limit: The same for exports, which is 0 at a negative export price. None without a
            connection, unless the battery may sell.
        arriving_kwh: The need of a car that plugs in at the slot's start. None without cars. If
            households have second plugs, values for those follow, and so on.
        arriving_slots: For how many slots that car stays, or 0 if none arrives.
        ahead: The observation's forecasts and announcements, as they are shown.
        made_for: A label by which a model refuses inputs that suit only another. None is no label.
        terms: What the calendar says of the monthly charges, by name, with a value for each charge.
            None without demand charges or fixed charges.
        use_kwh: What is used from the first device, less any gain. Values for the second follow,
            and so on. None without devices.
        efficiency: The devices', in the same order.
        carbon: The community's kg of CO2 for an imported kWh. None where it is not known.
    """

    pv: Array
    demand_max: Array
    demand_min: Array
    alpha: Array
    price: Array
    export_price: Array
    clock: Array
    import_limit: Array
    export_limit: Array
    arriving_kwh: Array
    arriving_slots: Array
    ahead: Array
    made_for: MadeFor | None = None
    terms: dict[str, Array] | None = None
    use_kwh: Array = None
    efficiency: Array = None
    carbon: Array = None


class Inputs(NamedTuple):
    """All of an episode that no action changes. It holds the future, so show it to no policy.

    Attributes:
        slots: Each field has time as its first axis, with one more slot than is played.
        beta: The fraction of its flexible load that a household may shed, on average.
        soc: The community's charge at the start, in kWh.
        context: In a family, the episode's value of all that varies, by name. `slots` are from
            before its scales and its share of cars are applied, so that those can still change.
    """

    slots: Slot
    beta: Array
    soc: Array
    context: dict[str, Array] | None = None


class State(NamedTuple):
    """What is carried from slot to slot.

    Attributes:
        now: The inputs of the slot that is played next.
        slot: How many slots the community has played.
        soc: The community's charge, in kWh.
        peak_kwh: The community's highest import in a slot of this billing period.
        idle_peak_kwh: The same, had there been no battery. Savings are measured from it.
        last_import_kwh: The community's import in the last slot.
        beta: As in `Inputs`.
        allowance: The fraction of its flexible load that a household may shed now.
        queue: The paper's virtual queue of shed load.
        credit: All that a household has put into the battery, less all that it has taken out.
        balance: The stored kWh that are its own, under `settlement="accounts"`.
        car_need: What its car still needs.
        idle_car_need: The same, had it charged at once. Savings are measured from it.
        car_slots_left: For how many slots the car stays, the present one included.
        demands: How each demand charge stands, and how it would with no battery. Its contents are
            internal, so read the observation for the demand so far.
        devices: How the devices stand, and cars that feed back. Its contents are internal too.
        context: In a family, the community's value of each number that varies.
    """

    now: Slot
    slot: Array
    soc: Array
    peak_kwh: Array
    idle_peak_kwh: Array
    last_import_kwh: Array
    beta: Array
    allowance: Array
    queue: Array
    credit: Array
    balance: Array
    car_need: Array
    idle_car_need: Array
    car_slots_left: Array
    demands: Any = None
    devices: Any = None
    context: dict[str, Array] | None = None


class Plan(NamedTuple):
    """Each household's flows: first as it asks for them, and then as they are granted."""

    shed: Array
    devices: Array  # (kinds, households): what each car and device takes
    solar: Array  # into the battery
    buy: Array  # for the battery
    draw: Array  # from the battery, for the household's load
    sell: Array  # from the battery

"""The shared battery: its parameters, what a flow does to its charge, and its limits in a slot.

A flow is measured outside the battery. Less than is put in arrives, and more than is taken out
leaves. The functions of `rules` take numbers in a kernel, and whole arrays in NumPy and JAX.
"""

from dataclasses import dataclass, replace

from essm_env.errors import InputError, check_money, check_number, check_switch
from essm_env.model.grid import fraction
from essm_env.model.jit import Number, greater, inlined, lesser
from essm_env.model.records import Limits, Record

_PAPER_RATE = 0.15


@dataclass(frozen=True)
class Battery:
    """A battery. The defaults are the paper's.

    Attributes:
        capacity_kwh: Its size. 0 is a community without a battery.
        charge_limit_kw: The most power that may go in; 0.15 of the capacity an hour if not given.
        discharge_limit_kw: The most power that may come out, with the same default.
        charge_efficiency: kWh stored for each kWh put in.
        discharge_efficiency: kWh delivered for each kWh taken from the store. This is the
            inverse of the paper's eta_dis.
        min_soc: The least charge, as a fraction of the capacity.
        max_soc: The most charge, as a fraction of the capacity.
        initial_soc: The fraction that an episode starts from; `min_soc` if not given.
        wear_per_kwh: Money for each kWh delivered, billed to the household that draws or sells it.
        may_sell: Whether stored energy may be exported.
        may_buy: Whether it may be charged from the grid. If not, it takes solar only.
    """

    capacity_kwh: float
    charge_limit_kw: float | None = None
    discharge_limit_kw: float | None = None
    charge_efficiency: float = 0.8
    discharge_efficiency: float = 0.8
    min_soc: float = 0.1
    max_soc: float = 1.0
    initial_soc: float | None = None
    wear_per_kwh: float = 0.0
    may_sell: bool = False
    may_buy: bool = True

    def __post_init__(self) -> None:
        check_number("capacity_kwh", self.capacity_kwh, 0, 1e12)
        check_money("wear_per_kwh", self.wear_per_kwh)
        check_switch("may_sell", self.may_sell)
        check_switch("may_buy", self.may_buy)
        for name in ("charge_limit_kw", "discharge_limit_kw"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0, 1e12)
        for name in ("charge_efficiency", "discharge_efficiency"):
            check_number(name, getattr(self, name), 0.01, 1)
        if check_number("min_soc", self.min_soc, 0, 1) > check_number(
            "max_soc", self.max_soc, 0, 1
        ):
            raise InputError(f"min_soc ({self.min_soc}) is above max_soc ({self.max_soc}).")
        if self.initial_soc is not None:
            check_number("initial_soc", self.initial_soc, self.min_soc, self.max_soc)


def limits_kw(battery: Battery, capacity_kwh: Number = None) -> tuple[Number, Number]:
    """The charging and discharging limits, with defaults filled in, at its own or another size."""
    size = battery.capacity_kwh if capacity_kwh is None else capacity_kwh
    ratio = size / battery.capacity_kwh if battery.capacity_kwh else 1.0
    charge, discharge = (
        _PAPER_RATE * size if limit is None else limit * ratio
        for limit in (battery.charge_limit_kw, battery.discharge_limit_kw)
    )
    return charge, discharge


def resized(battery: Battery, capacity_kwh: float) -> Battery:
    """The same cells in another number: the power limits keep their ratio to the capacity."""
    check_number("capacity_kwh", capacity_kwh, 0)
    charge_kw, discharge_kw = limits_kw(battery, capacity_kwh)
    return replace(
        battery,
        capacity_kwh=float(capacity_kwh),
        charge_limit_kw=battery.charge_limit_kw and charge_kw,
        discharge_limit_kw=battery.discharge_limit_kw and discharge_kw,
    )


@inlined
def usable_kwh(rules: Record) -> Number:
    return rules["soc_max"] - rules["soc_min"]


@inlined
def charge_gained(rules: Record, put: Number) -> Number:
    return rules["eta_charge"] * put


@inlined
def charge_lost(rules: Record, taken: Number) -> Number:
    return rules["eta_discharge"] * taken


@inlined
def charge_change(rules: Record, put: Number, taken: Number) -> Number:
    """What the flows of a slot add to the charge (equation 7)."""
    return charge_gained(rules, put) - charge_lost(rules, taken)


@inlined
def put_to_gain(rules: Record, charge: Number) -> Number:
    return charge / rules["eta_charge"]


@inlined
def taken_to_lose(rules: Record, charge: Number) -> Number:
    return charge / rules["eta_discharge"]


@inlined
def soc_after(rules: Record, soc: Number, put: Number, taken: Number) -> Number:
    """The charge after a slot. Rounding must not take it past a bound (equation 9)."""
    moved = soc + charge_change(rules, put, taken)
    return lesser(greater(moved, rules["soc_min"]), rules["soc_max"])


@inlined
def fullness(rules: Record, soc: Number) -> Number:
    """The charge, from 0 at its least to 1 at its most."""
    return fraction(soc - rules["soc_min"], usable_kwh(rules))


@inlined
def limits_at(rules: Record, soc: Number) -> Limits:
    """What may go in and come out (equation 10). Room and stock must be there at the start."""
    return Limits(
        greater(lesser(rules["charge_max"], put_to_gain(rules, rules["soc_max"] - soc)), 0.0),
        greater(lesser(rules["discharge_max"], taken_to_lose(rules, soc - rules["soc_min"])), 0.0),
    )


@inlined
def worth_of_putting(rules: Record, value: Number) -> Number:
    """What a kWh put in is worth, if a kWh of charge is worth `value`."""
    return value * rules["eta_charge"]


@inlined
def cost_of_taking(rules: Record, value: Number) -> Number:
    """What a kWh taken out costs, with its wear, if a kWh of charge is worth `value`."""
    return value * rules["eta_discharge"] + rules["wear"]


@inlined
def value_to_put_at(rules: Record, price: Number) -> Number:
    """The value of charge above which it pays to put in a kWh that costs `price`."""
    return price / rules["eta_charge"]


@inlined
def value_to_take_at(rules: Record, price: Number) -> Number:
    """The value of charge below which it pays to take out a kWh that saves `price`."""
    return (price - rules["wear"]) / rules["eta_discharge"]


def swing_kwh(rules: Record) -> Number:
    """The most that the charge can rise in a slot, plus the most that it can fall."""
    rise = charge_gained(rules, rules["charge_max"])
    return rise + charge_lost(rules, rules["discharge_max"])

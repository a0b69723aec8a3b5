"""The shared battery's parameters."""

from dataclasses import dataclass, replace

from essm_env.errors import InputError, check_number, check_switch

_PAPER_RATE = 0.15


@dataclass(frozen=True)
class Battery:
    """A battery. The defaults are the paper's.

    Attributes:
        capacity_kwh: Size; 0 is a community without a battery.
        charge_limit_kw: R_ch of (8); 0.15 of the capacity an hour if not given.
        discharge_limit_kw: R_dis of (8); the same default.
        charge_efficiency: kWh stored for each kWh put in.
        discharge_efficiency: kWh delivered for each kWh taken from the store; 1 / eta_dis of (7).
        min_soc: S_min of (9), as a fraction of the capacity.
        max_soc: S_max of (9), as a fraction of the capacity.
        initial_soc: The fraction that an episode starts from; `min_soc` if not given.
        wear_per_kwh: Money for each kWh delivered, billed to the household that draws it.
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
        check_number("wear_per_kwh", self.wear_per_kwh, 0)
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


def limits_kw(battery: Battery) -> tuple[float, float]:
    """The charging and discharging limits, with defaults filled in."""
    default = _PAPER_RATE * battery.capacity_kwh
    charge, discharge = battery.charge_limit_kw, battery.discharge_limit_kw
    return default if charge is None else charge, default if discharge is None else discharge


def resized(battery: Battery, capacity_kwh: float) -> Battery:
    """The same cells in another number: the power limits keep their ratio to the capacity."""
    check_number("capacity_kwh", capacity_kwh, 0)

    def scaled(limit: float | None) -> float | None:
        if limit is None or battery.capacity_kwh == 0:
            return limit
        return limit * (capacity_kwh / battery.capacity_kwh)

    return replace(
        battery,
        capacity_kwh=float(capacity_kwh),
        charge_limit_kw=scaled(battery.charge_limit_kw),
        discharge_limit_kw=scaled(battery.discharge_limit_kw),
    )

"""An episode's figures, summed from the slots' reports."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from essm_env.config import Config
from essm_env.model import features as having
from essm_env.model.demand import Billing, rates_over
from essm_env.model.device import INFO
from essm_env.model.entry import named
from essm_env.model.grid import Exchange, Rates, community_bill, fraction, grid_cost
from essm_env.model.records import Floats, Record, Records
from essm_env.model.report import idle_bill
from essm_env.scenarios.devices import series_of
from essm_env.scenarios.ranges import Context

# The figures that a feature brings: each household's sum of a row of the report.
_OF_EACH = {
    "household_transfers": ("transfer", having.TRANSFERS),
    "household_unserved_kwh": ("unserved", having.OUTAGES),
    "household_from_neighbours_kwh": ("from_neighbours", having.SHARED_METER),
    "household_to_neighbours_kwh": ("to_neighbours", having.SHARED_METER),
    "household_sold_kwh": ("sold", having.SELLING),
    "household_peak_charges": ("peak_charge", having.PEAK_CHARGE),
    "household_car_kwh": ("car_kwh", having.CARS),
}
# The same for the whole community.
_OF_ALL = {
    "local_kwh": ("from_neighbours", having.SHARED_METER),
    "sold_kwh": ("sold", having.SELLING),
    "peak_charge": ("peak_charge", having.PEAK_CHARGE),
    "fixed_charge": ("fixed_charge", having.FIXED_CHARGE),
    "car_kwh": ("car_kwh", having.CARS),
}


class Tally:
    """Running sums for a batch of episodes."""

    def __init__(self, config: Config, batch: int) -> None:
        self._config, self._slots = config, 0
        self._sums = np.zeros((batch, len(config.report_rows), config.n_households))
        self._fractions = np.zeros((batch, config.n_households))
        self._co2_kg, self._peak_kwh, self._idle_cost = np.zeros((3, batch))
        self._idle_demands = np.tile(config.demands, (batch, 1))
        # Solar that the street does not use, and the part of it that is exported.
        self._unused_kwh, self._exported_kwh = np.zeros((2, batch))
        self._two_way_gain = np.zeros(batch)

    def add(self, reports: Floats, soc: Floats, grid: Records, terms: Records) -> None:
        """Add slots. Each argument has the slots on its first axis, and the batch on its second."""
        config, rows = self._config, reports.shape[2]
        slot = dict(zip(config.report_rows, np.moveaxis(reports, 2, 0), strict=False))
        total = defaultdict(float, {key: values.sum(axis=2) for key, values in slot.items()})
        shed, flexible = slot["demand_max"] - slot["load"], slot["demand_max"] - slot["demand_min"]
        idle_net = slot["demand_max"] + slot.get("idle_device_kwh", 0.0) - slot["pv"]
        idle = idle_bills(config, idle_net, grid, Billing(terms, self._idle_demands))
        self._idle_cost += (idle + slot.get("idle_discomfort", 0.0)).sum(axis=(0, 2))
        self._levels = [slot[f"{name}_level_kwh"][-1] for name in config.device_names]
        self._slots, self._soc, self._betas = self._slots + len(reports), soc[-1], slot["beta"][-1]

        imported = total["grid_to_load"] + total["grid_to_battery"] - total["from_neighbours"]
        solar_part = fraction(total["spilled"], total["spilled"] + total["sold"])
        unused = total["spilled"] - solar_part * total["to_neighbours"]
        # With no connection, solar that earns nothing counts as curtailed.
        paid = grid["export_price"] > 0
        exported = solar_part * total["exported"] if config.connected else unused * paid
        self._unused_kwh += unused.sum(axis=0)
        self._exported_kwh += exported.sum(axis=0)
        self._sums[:, :rows] += reports.sum(axis=0)
        self._fractions += np.divide(shed, flexible, out=0 * shed, where=flexible > 0).sum(axis=0)
        self._two_way_gain += two_way_gain(config.rules[0], grid, total).sum(axis=0)
        self._co2_kg += (imported * grid["carbon"]).sum(axis=0)
        self._peak_kwh = np.maximum(self._peak_kwh, imported.max(axis=0))

    def figures(self, k: int) -> dict[str, Any]:
        """Episode k's figures, as plain numbers and lists."""
        each = dict(zip(self._config.report_rows, self._sums[k], strict=True))
        total = {key: float(values.sum()) for key, values in each.items()}
        betas, mean_shed = self._betas[k], self._fractions[k] / self._slots
        features = self._config.features
        figures = {
            "slots": self._slots,
            "total_cost": total["bill"] + total["discomfort"],
            "bill": total["bill"],
            "discomfort": total["discomfort"],
            "cost_per_kwh": _ratio(total["bill"], total["load"] + total["device_kwh"]),
            "curtailment_rate": _ratio(float(self._unused_kwh[k]), total["pv"]),
            "export_rate": _ratio(float(self._exported_kwh[k]), total["pv"]),
            "unserved_kwh": total["unserved"],
            "drawn_kwh": total["discharge"],
            "shed_rate": _ratio(total["demand_max"] - total["load"], total["demand_max"]),
            "qos_margin": float((betas - mean_shed).min()),
            "peak_import_kw": float(self._peak_kwh[k] / self._config.slot_hours),
            "co2_kg": None if np.isnan(self._co2_kg[k]) else float(self._co2_kg[k]),
            "final_soc_kwh": float(self._soc[k]),
            "leftover_value": leftover_value(self._config, float(self._soc[k]))
            + float(left_in_devices(self._config, [own[k] for own in self._levels])),
            "no_battery_cost": float(self._idle_cost[k]),
            "two_way_gain": float(self._two_way_gain[k]),
            "household_bills": each["bill"].tolist(),
            "household_discomfort": each["discomfort"].tolist(),
            "household_load_kwh": each["load"].tolist(),
            "household_solar_kwh": each["pv"].tolist(),
            "household_spilled_kwh": each["spilled"].tolist(),
            "household_stored_kwh": (each["solar_to_battery"] + each["grid_to_battery"]).tolist(),
            "household_drawn_kwh": each["discharge"].tolist(),
            "household_betas": betas.tolist(),
        }
        for key in device_keys(self._config.device_names):
            figures |= {key: total[key], f"household_{key}": each[key].tolist()}
        figures |= {key: total[row] for key, (row, needs) in _OF_ALL.items() if needs in features}
        return figures | {
            key: each[row].tolist() for key, (row, needs) in _OF_EACH.items() if needs in features
        }


def idle_bills(config: Config, net: Floats, grid: Records, billing: Billing) -> Floats:
    """The bills with no battery for `net`, which is (slots, ..., households)."""
    deficit, surplus = np.maximum(net, 0).sum(axis=-1), np.maximum(-net, 0).sum(axis=-1)
    rates = rates_over(config.rules[0], grid, Exchange(deficit, 0.0, surplus, 0.0), billing)
    return np.asarray(idle_bill(Rates._make(np.expand_dims(rate, -1) for rate in rates), net))


def two_way_gain(rules: Record, grid: Records, total: Mapping[str, Floats]) -> Floats:
    """What each slot gains by buying for the battery and taking from it, beyond a real battery.

    A real one does one at a time, so its parts of the two limits on power sum to at most 1. Beyond
    that, purchases are cancelled against sales and then draws, which leaves the charge as it is.
    `total` has the households' sums, by the keys of `info`.
    """
    bought, sold, drawn = total["grid_to_battery"], total["sold"], total["discharge"]
    per_put, per_taken = fraction(1.0, rules["charge_max"]), fraction(1.0, rules["discharge_max"])
    put_for_a_kwh = rules["eta_discharge"] / rules["eta_charge"]
    busy = (bought + total["solar_to_battery"]) * per_put + (sold + drawn) * per_taken
    too_much = fraction(np.maximum(busy - 1, 0), put_for_a_kwh * per_put + per_taken)
    cancelled = np.minimum(too_much, np.minimum(bought / put_for_a_kwh, sold + drawn))
    unsold, cost = np.minimum(cancelled, sold), grid_cost(rules, grid)
    load, spilled = total["grid_to_load"] + total["unserved"], total["spilled"]
    real = Exchange(
        load + cancelled - unsold, bought - cancelled * put_for_a_kwh, spilled, sold - unsold
    )
    dearer = community_bill(cost, real) - community_bill(
        cost, Exchange(load, bought, spilled, sold)
    )
    return np.asarray(np.maximum(dearer - rules["wear"] * cancelled, 0))


def leftover_value(config: Config, soc: Any, context: Context | None = None) -> Any:
    """What the charge gained since the start would save, drawn at the scenario's typical price."""
    battery, context = config.battery, context or {}
    kept = context.get("efficiency", battery.discharge_efficiency)
    a_kwh = kept * max(config.typical.price - battery.wear_per_kwh, 0.0)
    return (soc - config.initial_part * config.capacity_in(context)) * a_kwh


def left_in_devices(config: Config, levels: Iterable[Any]) -> Any:
    """The same for the devices: what it would cost to store what their levels have gained.

    `levels` has those of each device, with the households on the last axis.
    """
    openings, kwh = config.devices[len(config.plug_names) :], 0.0
    for device, opening, level in zip(config.scenario.devices, openings, levels, strict=True):
        efficiency = float(series_of(device, "efficiency", config.slot_hours).mean())
        kwh = kwh + (level - (opening["capacity"] - opening["lacking"])).sum(axis=-1) / efficiency
    return kwh * config.typical.price


def device_keys(names: Iterable[str]) -> list[str]:
    """The keys that these devices add to `info`, and to an episode's figures."""
    return [entry.name for name in names for entry in named(INFO, (), [name])]


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0

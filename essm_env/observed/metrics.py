"""An episode's figures, summed from the slots' reports."""

from typing import Any

import numpy as np

from essm_env.config import Config
from essm_env.model.records import Floats, Records
from essm_env.model.slot import REPORT


class Tally:
    """Running sums for a batch of episodes."""

    def __init__(self, config: Config, batch: int) -> None:
        self._config, self._slots = config, 0
        self._sums = np.zeros((batch, len(REPORT), config.n_households))
        self._fractions = np.zeros((batch, config.n_households))
        self._co2_kg, self._peak_kwh, self._idle_cost, self._exported_kwh = np.zeros((4, batch))

    def add(self, reports: Floats, soc: Floats, grid: Records) -> None:
        """Add slots: `reports` is (slots, batch, REPORT, households), the rest (slots, batch)."""
        slot = dict(zip(REPORT, np.moveaxis(reports, 2, 0), strict=True))
        imported = (slot["grid_to_load"] + slot["grid_to_battery"]).sum(axis=2)
        shed, flexible = slot["demand_max"] - slot["load"], slot["demand_max"] - slot["demand_min"]
        self._slots, self._soc = self._slots + len(reports), soc[-1]
        self._betas, net = slot["beta"][-1], slot["demand_max"] - slot["pv"]
        self._idle_cost += idle_bills(self._config, net, grid).sum(axis=(0, 2))
        # With no connection, solar that earns nothing counts as curtailed.
        sold = self._config.connected | (grid["export_price"] > 0)
        self._exported_kwh += (slot["exported"].sum(axis=2) * sold).sum(axis=0)
        self._sums += reports.sum(axis=0)
        self._fractions += np.divide(shed, flexible, out=0 * shed, where=flexible > 0).sum(axis=0)
        self._co2_kg += (imported * grid["carbon"]).sum(axis=0)
        self._peak_kwh = np.maximum(self._peak_kwh, imported.max(axis=0))

    def figures(self, k: int) -> dict[str, Any]:
        """Episode k's figures, as plain numbers and lists."""
        each = dict(zip(REPORT, self._sums[k], strict=True))
        total = {key: float(values.sum()) for key, values in each.items()}
        betas, mean_shed = self._betas[k], self._fractions[k] / self._slots
        optional = {
            "household_transfers": ("transfer", self._config.has_transfer),
            "household_unserved_kwh": ("unserved", self._config.connected),
        }
        return {
            "slots": self._slots,
            "total_cost": total["bill"] + total["discomfort"],
            "bill": total["bill"],
            "discomfort": total["discomfort"],
            "cost_per_kwh": _ratio(total["bill"], total["load"]),
            "curtailment_rate": _ratio(total["spilled"], total["pv"]),
            "export_rate": _ratio(float(self._exported_kwh[k]), total["pv"]),
            "unserved_kwh": total["unserved"],
            "drawn_kwh": total["discharge"],
            "shed_rate": _ratio(total["demand_max"] - total["load"], total["demand_max"]),
            "qos_margin": float((betas - mean_shed).min()),
            "peak_import_kw": float(self._peak_kwh[k] / self._config.slot_hours),
            "co2_kg": None if np.isnan(self._co2_kg[k]) else float(self._co2_kg[k]),
            "final_soc_kwh": float(self._soc[k]),
            "leftover_value": leftover_value(self._config, float(self._soc[k])),
            "no_battery_cost": float(self._idle_cost[k]),
            "household_bills": each["bill"].tolist(),
            "household_discomfort": each["discomfort"].tolist(),
            "household_load_kwh": each["load"].tolist(),
            "household_solar_kwh": each["pv"].tolist(),
            "household_spilled_kwh": each["spilled"].tolist(),
            "household_stored_kwh": (each["solar_to_battery"] + each["grid_to_battery"]).tolist(),
            "household_drawn_kwh": each["discharge"].tolist(),
            "household_betas": betas.tolist(),
        } | {key: each[row].tolist() for key, (row, shown) in optional.items() if shown}


def grid_rates(config: Config, asked: Floats, spilled: Floats, grid: Any, part: Any = 1) -> Any:
    """The mean cost of a kWh of `asked`, and the pay for one of `spilled`, which are totals.

    `part` is the share of the connection that they have.
    """
    served, sold = (
        np.divide(limit, wanted, out=np.ones_like(wanted), where=wanted > limit)
        for wanted, limit in (
            (asked, grid["import_limit"] * part),
            (spilled, grid["export_limit"] * part),
        )
    )
    lost = config.rules[0]["lost_load_price"]
    return grid["price"] * served + lost * (1 - served), grid["export_price"] * sold


def idle_bills(config: Config, net: Floats, grid: Any) -> Floats:
    """The bills for `net`, (..., households), with no battery. `grid` has the shape (...)."""
    asked, spilled = np.maximum(net, 0).sum(axis=-1), np.maximum(-net, 0).sum(axis=-1)
    cost, pay = grid_rates(config, asked, spilled, grid)
    return np.asarray(net * np.where(net > 0, cost[..., None], pay[..., None]))


def leftover_value(config: Config, soc: Any) -> Any:
    """What the charge gained since the start would save, drawn at the scenario's typical price."""
    battery = config.battery
    a_kwh = battery.discharge_efficiency * max(config.typical.price - battery.wear_per_kwh, 0.0)
    return (soc - config.initial_soc) * a_kwh


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0

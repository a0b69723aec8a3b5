"""essm's bills beside PySAM's, for records of the URDB.

    pip install nrel-pysam
    python benchmarks/tariffs.py rate.json ...

No record is shipped. docs/tariffs.md says where they are from.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from essm_bench import bills

FILE = """format_version = 1
slot_minutes = 15
[tariff]
urdb = {record}
[[households]]
load = {{ file = "load.csv", unit = "kW", trust_values = true }}
"""
# PySAM's year has 365 days and starts on a Monday.
STAMPS = pd.date_range("2018-01-01", "2019-01-01", freq="15min", inclusive="left")


def by_essm(record: Path, kw: np.ndarray) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"time": STAMPS, "load": kw}).to_csv(Path(folder, "load.csv"), index=False)
        path = Path(folder, "site.toml")
        path.write_text(FILE.format(record=json.dumps(str(record.resolve()))))
        items = bills(scenario=path).summary()
    return items.pivot_table("amount", "month", "item", "sum", fill_value=0.0)


def by_pysam(record: Path, kw: np.ndarray) -> pd.DataFrame:
    from PySAM import Utilityrate5, UtilityRateTools

    rate = json.loads(record.read_text())
    rate = rate.get("items", [rate])[0]
    model = Utilityrate5.new()
    terms = UtilityRateTools.URDBv8_to_ElectricityRates(rate)
    model.ElectricityRates.assign(terms | {"rate_escalation": [0], "ur_metering_option": 2})
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": [0.0] * len(kw), "degradation": [0]})
    model.Load.load = kw.tolist()
    model.execute()
    out = model.Outputs
    columns = {
        "Imports": out.charge_wo_sys_ec_ym[1],
        "Demand at all hours": out.charge_wo_sys_dc_fixed_ym[1],
        "Fixed charges": out.charge_wo_sys_fixed_ym[1],
    }
    periods, *months = out.monthly_tou_demand_charge_wo_sys or [()]
    for at, period in enumerate(periods):  # PySAM counts periods from 1, and the URDB from 0.
        columns[f"Demand in period {int(period) - 1}"] = [month[at] for month in months]
    return pd.DataFrame(columns, STAMPS.strftime("%Y-%m").unique())


def beside_pysam(record: Path) -> None:
    kw = np.random.default_rng(0).gamma(4, 25, len(STAMPS)).round(3)
    ours, theirs = by_essm(record, kw).align(by_pysam(record, kw), fill_value=0.0)
    table = {"essm": ours.sum(), "PySAM": theirs.sum(), "worst month": (ours - theirs).abs().max()}
    print(f"\n{record.name}\n{pd.DataFrame(table).to_string(float_format='{:,.3f}'.format)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="+", type=Path)
    for given in parser.parse_args().records:
        beside_pysam(given)

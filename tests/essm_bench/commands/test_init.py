"""`init` always leaves a file to edit, and what it mends or guesses reaches the results."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from essm_env import Battery, InputError, Metering, load_scenario

TIMES = pd.date_range("2024-06-17", periods=48, freq="h")
SUN = np.tile(np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0).round(2), 2)
FILE = Path("community.toml")


@pytest.fixture
def init(essm):
    return lambda *words: essm("data", "init", *words)


def save(name, columns, times=TIMES):
    pd.DataFrame(columns, times.rename("time")).to_csv(name)


def totals():
    source = load_scenario(FILE).source
    return dict(
        zip(
            source.names,
            np.c_[source.load.sum(0), source.solar.sum(0)].round(6).tolist(),
            strict=True,
        )
    )


def test_open_questions_are_marked_and_an_edit_or_a_flag_settles_them(init):
    save("ann.csv", {"use": 2})
    save("bo.csv", {"use (kWh)": 1})
    status, _, error = init("ann.csv", "bo.csv")
    assert (status, error.count("\n")) == (2, 1)
    draft = FILE.read_text()
    assert "# UNSETTLED: ann.csv, row 2: the file gives no unit" in draft
    with pytest.raises(InputError, match=r'unit is still "\?"'):
        load_scenario(FILE)
    assert init("ann.csv", "bo.csv", "--unit", "kW")[0] == 0  # An unedited draft may be replaced.
    FILE.write_text(draft.replace('unit = "?"', 'unit = "kW"'))
    assert totals() == {"ann": [96, 0], "bo": [48, 0]}
    assert "--force" in init("ann.csv", "bo.csv")[2]


def test_a_file_that_cannot_be_read_still_gets_its_household(init):
    save("ann.csv", {"use (kWh)": 1})
    Path("bo.json").write_text('{"a": 1}')
    assert init("ann.csv", "bo.json")[0] == 2
    assert "UNSETTLED: bo.json is JSON" in FILE.read_text()
    assert FILE.read_text().count("[[households]]") == 2


def test_roles_and_columns_can_be_stated_file_by_file(init):
    save("ann.csv", {"P1 (kWh)": 3, "P2 (kWh)": 1, "Load (kWh)": 9})
    save("bo.csv", {"P1 (kWh)": 1, "Use (kWh)": 5, "Load (kWh)": 7})
    save("cy.csv", {"Load (kWh)": 4})
    roles = ["--role", "ann.csv:P1=import", "--role", "P2=export", "--role", "ann:Load=none"]
    assert init("ann.csv", "bo.csv", "cy.csv", *roles, "--column", "bo.csv:Use")[0] == 0
    assert totals() == {"ann": [144, 48], "bo": [240, 0], "cy": [192, 0]}
    assert "Did you mean 'solar'" in init("cy.csv", "--force", "--role", "Load=sollar")[2]
    assert "No file has a column" in init("cy.csv", "--force", "--role", "Lod=solar")[2]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Offtake (kWh)": 3, "Injection (kWh)": 1}, [144, 48]),
        ({"Meter in (kWh)": 3, "Teruglevering (kWh)": 1}, [144, 48]),
        ({"Consumption (kWh)": 3, "Production (kWh)": -1}, [144, 48]),
        ({"Import (kWh)": 3, "Export (kWh)": -1}, [144, 48]),
        ({"Usage (kWh)": [3, -1] * 24}, [72, 24]),
        ({"Export (kWh)": [-3, 1] * 24}, [72, 24]),
    ],
)
def test_words_and_signs_for_import_and_export(init, columns, expected):
    save("m.csv", columns)
    init("m.csv")
    assert totals() == {"m": expected}


@pytest.mark.parametrize("in_the_name", [False, True])
def test_a_file_for_each_phase_is_one_home(init, in_the_name):
    for home, kwh in (("ann", 1), ("bo", 2)):
        for number, letter in enumerate("ABC", 1):
            name, phase = (
                (f"{home}_L{number}", "") if in_the_name else (f"{home}_{number}", f" ({letter})")
            )
            save(
                f"{name}.csv",
                {f"Active energy kWh{phase}": kwh, f"Returned energy kWh{phase}": 0.5},
            )
    init("*.csv")
    assert totals() == {"ann": [144, 72], "bo": [288, 72]}


def test_it_asks_which_zone_and_takes_the_currency_from_the_prices(init):
    save("m.csv", {"load (kWh)": 1})
    save("spot.csv", {"NL (€/MWh)": 80, "BE (€/MWh)": 60})
    assert "Which is your price" in init("m.csv", "spot.csv")[2]
    init("m.csv", "spot.csv", "--role", "BE=price")
    scenario = load_scenario(FILE)
    assert (scenario.currency, scenario.source.grid["price"][0]) == ("EUR", approx(0.06))


def test_a_typical_years_solar_is_laid_over_loads_that_cross_new_year(init):
    year = pd.date_range("2001-01-01", periods=8760, freq="h")
    watts = 1000 * np.tile(SUN[:24], 365) * year.month
    columns = {
        "Month": year.month,
        "Day": year.day,
        "Hour": year.hour,
        "AC System Output (W)": watts,
    }
    pd.DataFrame(columns).to_csv("roof.csv", index=False)
    save("m.csv", {"load (kWh)": 1}, pd.date_range("2025-12-31", periods=48, freq="h"))
    init("m.csv", "roof.csv")
    assert load_scenario(FILE).source.solar[:, 0] == approx(SUN * np.repeat([12, 1], 24))


def test_solar_with_no_name_is_told_by_its_nights_and_no_load_is_never_quiet(init, essm):
    save("m.csv", {"electricity (kW)": SUN})
    assert "UNSETTLED: Household 'm' has NO LOAD" in init("m.csv")[1]
    assert "NO LOAD" in essm("compare", "--scenario", FILE, "--policies", "no-battery")[1]


def test_gaps_and_netted_slots_reach_the_results_and_the_report(init, essm):
    save("m.csv", {"Import (kWh)": 3, "Export (kWh)": 1}, TIMES.delete(9))
    init("m.csv")
    flags = ["--policies", "no-battery", "--seeds", 1, "--json", "r.json", "--report", "r.html"]
    essm("compare", "--scenario", FILE, *flags)
    results = json.loads(Path("r.json").read_text())
    assert results["results"][0]["bill"] == approx(28.8)
    for text in ("filled 1 gap", "bill is 28.80", " is 43.20", "placeholder"):
        assert text in " ".join(results["notes"])
        assert text in Path("r.html").read_text(encoding="utf-8")


def test_it_writes_a_present_day_battery_no_shedding_and_a_metering_to_uncomment(init):
    save("m.csv", {"load (kWh)": 1})
    init("m.csv")
    scenario = load_scenario(FILE)
    assert (scenario.battery, scenario.metering) == (Battery(9, 4.5, 4.5, 0.95, 0.95), Metering())
    assert scenario.source.preferences(1)["least_low"] == 1
    keys = r"\[metering|shared|local_fee|sellers_share|peak_price|billing_days|may_"
    FILE.write_text(re.sub(f"(?m)^# ({keys})", r"\1", FILE.read_text()))
    edited = load_scenario(FILE)
    assert edited.metering == Metering(shared=True)
    assert (edited.battery.may_sell, edited.battery.may_buy) == (True, False)


def test_a_connection_and_day_ahead_prices_in_the_scenario_file(root):
    source = load_scenario(root / "tests/samples/scenario_v1_connection/street.toml").source
    out = source.grid["import_limit"] == 0
    assert np.flatnonzero(out).tolist() == [5, 6, 18, 19, 42, 43]
    assert set(source.grid["import_limit"][~out]) == {4}
    assert source.grid["export_limit"][:3].tolist() == [1, 2, 1]
    typical = source.typical
    assert (typical.day_ahead, typical.timetable, typical.lost_load_price) == (True, True, 5)
    assert source.solar[:, 0] == approx(SUN)


def test_a_number_in_every_files_header_names_no_household(init):
    for name in ("flat1", "flat2"):
        save(f"{name}.csv", {"KWH 60 Forbruk": 1})
    save("roof.csv", {"KWH 60 Produksjon": 2})
    said = init("flat1.csv", "flat2.csv", "roof.csv")[1]
    hours = len(TIMES)
    assert totals() == {"flat1": [hours, 0], "flat2": [hours, 0], "roof": [0, 2 * hours]}
    assert "[[common]]" in said

"""Monthly charges, URDB records, holidays and today's tariff in a scenario file."""

import json
import re
from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

from essm_bench import BusinessCase, bills, size
from essm_bench.cli import main
from essm_env import DemandCharge, Today, load_scenario
from essm_env.errors import InputError

PEAK = [[0] * 16 + [1] * 4 + [0] * 4] * 12  # from 16:00 to 20:00
FLAT = [[0] * 24] * 12
RECORD = {
    "energyratestructure": [[{"rate": 0.1, "adj": 0.02}], [{"rate": 0.3, "unit": "kWh"}]],
    "energyweekdayschedule": PEAK,
    "energyweekendschedule": FLAT,
    "flatdemandstructure": [[{"rate": 5}], [{"rate": 6, "adj": 1}]],
    "flatdemandmonths": [0] + [1] * 11,
    "lookbackpercent": 0.5,
    "lookbackrange": 6,
    "lookbackmonths": [0] * 12,
    "demandratestructure": [[{"rate": 0}], [{"rate": 10}], [{"rate": 99}]],
    "demandweekdayschedule": [*PEAK[:6], [2] * 24, *PEAK[7:]],  # July is not in the data.
    "demandweekendschedule": FLAT,
    "demandwindow": 60,
    "fixedchargefirstmeter": 2,
    "fixedchargeunits": "$/day",
}
HOME = '[[households]]\nload = { file = "load.csv", unit = "kWh", trust_values = true }\n'


@pytest.fixture
def written(tmp_path):
    """January and February 2018 at 1 kW, but 8 kW on a Saturday and 3 kW on a Tuesday evening."""
    load = pd.Series(1.0, pd.date_range("2018-01-01", periods=59 * 24, freq="h", name="time"))
    load["2018-01-06 17:00"], load["2018-01-09 17:00"] = 8, 3
    load.to_csv(tmp_path / "load.csv", header=["load"])

    def write(text='[tariff]\nurdb = "rate.json"', record=RECORD, homes=1):
        (tmp_path / "rate.json").write_text(json.dumps(record))
        path = tmp_path / "site.toml"
        path.write_text(f"format_version = 1\n{text}\n{HOME * homes}[defaults]\nleast_share = 1")
        return path

    return write


def amounts(path):
    return {(item.month[-2:], item.item): item.amount for item in bills(scenario=path).items}


@pytest.mark.parametrize("record", [RECORD, {"items": [RECORD]}])
def test_a_record_is_billed_as_by_hand(written, record):
    assert amounts(written(record=record)) == approx(
        {
            ("01", "Imports"): (23 * 4 + 2) * 0.3 + (744 - 23 * 4 + 7) * 0.12,
            ("01", "Demand at all hours"): 8 * 5,
            ("01", "Demand in period 1"): 3 * 10,
            ("01", "Fixed charges"): 62,
            ("02", "Imports"): 20 * 4 * 0.3 + (672 - 20 * 4) * 0.12,
            ("02", "Demand at all hours"): 4 * 7,  # half of January's
            ("02", "Demand in period 1"): 10,
            ("02", "Fixed charges"): 56,
        }
    )


def test_the_sample_of_version_1_opens(root):
    scenario = load_scenario(root / "tests/samples/scenario_v1_tariff/street.toml")
    flat, capacity = scenario.metering.demand_charges
    assert (flat.price, capacity.steps[1], capacity.daily_peaks) == (5, (5, 150), 3)
    assert (scenario.metering.fixed_a_month, scenario.metering.fixed_a_day) == (12, 0.5)
    assert (scenario.today.fixed_a_month, scenario.metering.holidays) == (10, ("2024-12-25",))


def test_a_holiday_is_a_sunday_for_a_record_and_for_bands(written):
    band = '[tariff]\nprice = 0.12\nbands = [{ price = 0.3, hours = "16-20", days = "weekdays" }]'
    for tariff in (band, '[tariff]\nurdb = "rate.json"'):
        found = amounts(written(f"holidays = [2018-01-09]\n{tariff}"))
        assert found["01", "Imports"] == approx(22 * 4 * 0.3 + (744 - 22 * 4 + 9) * 0.12)
    assert found["01", "Demand in period 1"] == approx(10)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"energyratestructure": [[{"rate": 1, "max": 500}, {"rate": 2}]]}, "blocks"),
        ({"flatdemandstructure": [[{"rate": 1, "max": 50}]]}, "blocks"),
        ({"energyratestructure": [[{"rate": 1, "sell": 0.1}]]}, "sell"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincidentratestructure"),
        ({"mincharge": 20, "demandreactivepowercharge": 1}, "reactive.* or mincharge"),
        ({"lookbackmonths": [1] * 12}, "lookbackmonths"),
        ({"demandratchetpercentage": [0.5] * 12}, "demandratchetpercentage"),
        ({"flatdemandunit": "kVA"}, "flatdemandunit = 'kVA'"),
        ({"energyweekdayschedule": PEAK[1:]}, "energyweekdayschedule must be 12 by 24"),
        ({"flatdemandmonths": [2] * 12}, "a period that has no rate"),
        ({"energyratestructure": [[{"rate": "cheap"}]]}, r"rate in energyratestructure\[0\]"),
        ({"energyratestructure": [[{"rate": None}]]}, "rate in energyratestructure"),
        ({"energyratestructure": None}, "no energyratestructure"),
        ({"items": [RECORD, RECORD]}, "2 records"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(written, change, words):
    with pytest.raises(InputError, match=f"rate.json: .*{words}"):
        load_scenario(written(record=RECORD | change))


def test_a_records_rules_for_exports_get_a_note(written):
    scenario = load_scenario(written(record=RECORD | {"usenetmetering": True}))
    assert any("[export_tariff]" in note for note in scenario.notes)


@pytest.mark.parametrize(
    ("text", "homes", "words"),
    [
        ("price = 1", 2, "set shared = true"),
        ("prize = 1", 1, r"metering.demand_charges\[1\]: unknown key 'prize'.*price"),
        ("steps = [[5, 1], [2, 3], [inf, 4]]", 1, r"demand_charges\[1\]: steps must rise"),
        ("price = true", 1, "price must be"),
    ],
)
def test_a_wrong_charge_in_a_file(written, text, homes, words):
    with pytest.raises(InputError, match=words):
        load_scenario(
            written(f"[tariff]\nprice = 1\n[[metering.demand_charges]]\n{text}", homes=homes)
        )


def test_the_manuals_tariffs_load(written, root):
    examples = re.findall(
        r"^```toml\n(.*?)^```", (root / "docs/tariffs.md").read_text(), re.M | re.S
    )
    assert len(examples) == 5
    for example in examples:
        priced = example if "[tariff]" in example else f"{example}[tariff]\nprice = 0.2"
        scenario = load_scenario(written(priced.replace("slot_minutes", "# slot_minutes")))
        assert scenario.metering.demand_charges or scenario.today


def test_the_command_writes_users_text_as_text(written, tmp_path, capsys):
    name = "=<b>Peak</b>"
    path = written(
        f'[tariff]\nprice = 0.1\n[[metering.demand_charges]]\nprice = 2\nname = "{name}"'
    )
    main(["bills", str(path), "--csv", f"{tmp_path}/b.csv", "--report", f"{tmp_path}/b.html"])
    assert "2018-01-06 17:00" in capsys.readouterr().out
    rows = pd.read_csv(tmp_path / "b.csv")
    assert rows["amount"].tolist() == approx([75.3, 16, 67.2, 2])
    assert rows["item"][1] == f"'{name}"
    assert "=&lt;b&gt;Peak" in (tmp_path / "b.html").read_text()


def sized(scenario):
    return size(scenario, battery_price=100, capacities=[5], hours=[1], policy="self-consumption")


def test_size_measures_from_what_each_home_pays_today(written, tmp_path):
    today = "[today]\nprice = 0.5\nfixed_a_day = 1\ndemand_charges = [{ price = 3 }]"
    meter = "[metering]\nshared = true\nfixed_a_day = 4\ndemand_charges = [{ price = 1 }]"
    case = sized(written(f"{today}\n{meter}\n[tariff]\nprice = 0.1", homes=2))
    kwh, a_year = 59 * 24 + 9, 365 / 59
    each, after = 0.5 * kwh + 59 + 3 * (8 + 1), 0.1 * 2 * kwh + 4 * 59 + 2 * (8 + 1)
    assert [home["today"] for home in case.households] == approx([each * a_year] * 2)
    assert case.sources[0]["source"] == "tariff"
    assert case.sources[0]["saving_a_year"] == approx((2 * each - after) * a_year)
    case.to_json(tmp_path / "case.json")
    stored = BusinessCase.from_json(tmp_path / "case.json")
    assert "one shared meter with its tariff saves" in stored.verdict
    assert "one shared meter" in stored.decision


def test_today_may_be_one_meter_under_steps(written, tmp_path):
    steps = DemandCharge(steps=[(10, 30), (float("inf"), 50)])
    scenario = load_scenario(written("[tariff]\nprice = 0.1", homes=2))
    metering = replace(scenario.metering, shared=True, demand_charges=[steps])
    today = Today(0, shared=True, demand_charges=[steps], fixed_a_month=7)
    case = sized(replace(scenario, metering=metering, today=today))
    assert sum(home["today"] for home in case.households) == approx((50 + 30 + 14) * 365 / 59)
    case.to_json(tmp_path / "case.json")
    assert "Infinity" not in (tmp_path / "case.json").read_text()

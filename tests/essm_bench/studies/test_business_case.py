"""`size`, on a street whose every day is the same, so that all figures can be worked by hand.

Sunny makes 7 kWh at noon and uses nothing. Shady uses 2 kWh at noon and 5 kWh at 19:00. A kWh costs
0.30, and earns 0.10 as an export. The battery loses nothing. So each kWh that is not exported saves
0.20: two a day through a shared meter, and up to five more through a battery.
"""

import copy
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, rough
from pytest import approx

from baselines.players.network import Network
from essm_bench import BusinessCase, compare, size
from essm_bench.scoring.cells import Cell
from essm_bench.scoring.entry import entrant
from essm_bench.studies.business_case import findings, search
from essm_bench.studies.business_case.foresight import best_size
from essm_bench.studies.business_case.trials import Trial, Trials
from essm_bench.studies.sizing import Finance
from essm_bench.workers import Workers
from essm_env import Battery, Cars, Connection, DemandCharge, InputError, Metering, Scenario
from essm_env.config import Config
from essm_env.observed.layout import Layout
from essm_env.observed.levels import Levels

HOUR = np.arange(24 * 7) % 24
LOSSLESS = Battery(1, 1, 1, 1, 1, min_soc=0)
STREET_FILE = ROOT / "tests/samples/scenario_v1/community.toml"


def street(**changes):
    load = np.c_[0 * HOUR, 2.0 * (HOUR == 12) + 5.0 * (HOUR == 19)]
    solar = np.c_[7.0 * (HOUR == 12), 0 * HOUR]
    usual = {"battery": LOSSLESS, "export_price": 0.1, "household_names": ["Sunny", "Shady"]}
    return Scenario.from_arrays(load, solar, 0.3, currency="EUR", **usual | changes)


def sized(scenario=None, **options):
    usual = {"battery_price": 300, "capacities": [5], "hours": [1], "policy": "self-consumption"}
    return size(scenario or street(), **usual | options)


def a_day(rows, key):
    return [row[key] / 365 for row in rows]


def by_source(case, key="saving_a_year"):
    return {row["source"]: row[key] / 365 for row in case.sources if row[key] is not None}


def close(expected):
    """Actions are single precision, and the oracle's figure is a bound."""
    return approx(expected, rel=1e-3, abs=1e-3)


@pytest.fixture(scope="module")
def case():
    return sized(capacities=[2, 5, 10])


def test_each_size_is_worth_what_it_adds_to_a_shared_meter(case):
    assert a_day(case.sizes, "saving_a_year") == close([0.4, 1, 1])
    assert [row["net_present_value"] for row in case.sizes] == close([860, 2150, 650])
    assert [row["payback_years"] for row in case.sizes] == close(
        [600 / 146, 1500 / 365, 3000 / 365]
    )
    assert case.verdict == (
        "A battery pays: the best, 5 kWh and 5 kW, costs 1,500 EUR, saves 365 EUR a year, and over "
        "10 years comes out 2,150 EUR ahead. It breaks even at a battery price of 730 EUR a kWh, "
        "where yours is 300, and without any battery a shared meter already saves 146 EUR a year."
    )


def test_at_the_break_even_price_nothing_is_gained_or_lost():
    money = {"fixed_price": 90, "power_price": 20, "upkeep": 9, "discount_rate": 0.05}
    price = sized(**money, fade_by_age=0.02).best["break_even_price"]
    again = sized(**money, fade_by_age=0.02, battery_price=price)
    assert again.best["net_present_value"] == approx(0, abs=1e-6)


def test_sharing_is_told_from_storing(case):
    assert by_source(case) == close({"sharing": 0.4, "storing": 1})
    assert by_source(case, "oracle_saving_a_year") == close({"storing": 1})
    fee = sized(street(metering=Metering(shared=True, local_fee=0.05)))
    assert by_source(fee)["sharing"] == close(2 * 0.15)


def test_on_their_own_meters_the_battery_is_all_that_links_the_homes():
    """It cannot store and deliver in one slot when empty, so it needs a day to reach 7 kWh."""
    case = sized(shared_meter=False, capacities=[10])
    assert by_source(case) == close({"storing": (6 * 1.4 + 1.5 - 0.7) / 7})
    assert "keep their own meters" in " ".join(case.notes)


def test_the_home_that_fills_the_battery_loses_unless_it_is_paid(case):
    """Neighbours trade at 0.20. With no settlement Sunny stores for nothing, and Shady draws."""
    assert a_day(case.households, "today") == close([-0.7, 2.1])
    assert a_day(case.households, "without_battery") == close([-0.9, 1.9])
    assert a_day(case.households, "with_battery") == close([-0.4, 0.4])
    assert [home["battery_share"] for home in case.households] == [75, 75]
    market = sized(settlement="market", policy=None)
    assert market.households[0]["with_battery"] < case.households[0]["with_battery"] - 50
    paid = sum(home["without_battery"] - home["with_battery"] for home in market.households)
    assert paid == close(market.best["saving_a_year"])


def test_selling_is_told_from_storing():
    """Exports earn 0.25 at 21:00. 3 kWh bought at night for 0.05 fit beside the evening's 5.

    Wear steers the policy, and is not paid on sales any more than on draws.
    """
    scenario = Scenario.from_arrays(
        5.0 * (HOUR == 19),
        0 * HOUR,
        np.where(HOUR == 3, 0.05, 0.3),
        export_price=np.where(HOUR == 21, 0.25, 0),
        battery=replace(LOSSLESS, may_sell=True, wear_per_kwh=0.02),
        published=True,
    )
    case = sized(scenario, capacities=[8], policy=None)
    assert by_source(case, "oracle_saving_a_year") == close({"storing": 1.25, "selling": 0.6})
    assert 0.4 < by_source(case)["selling"] < 0.61
    assert case.best["drawn_kwh"] > 365 * 6  # The load alone takes at most 5 a day.
    assert sum(by_source(case).values()) == close(case.best["saving_a_year"] / 365)


def test_the_peak_is_told_from_storing():
    """Shady's 5 kW cost 7 each a week, and the battery removes them."""
    metering = Metering(shared=True, peak_price=7, billing_days=7)
    case = sized(street(metering=metering))
    assert by_source(case) == close({"sharing": 0.4, "peak_charge": -5, "storing": 1, "peak": 5})
    assert by_source(case, "oracle_saving_a_year") == close({"storing": 1, "peak": 5})
    assert "costs 1,679 EUR a year more than separate ones" in case.verdict
    assert sized(street(metering=metering), policy=None).setting["policy"] == "planner"


def test_the_verdict_under_other_assumptions(case):
    worth = {row["change"]: row["net_present_value"] for row in case.what_ifs}
    assert worth["A kWh of battery costs 450"] == close(3650 - 5 * 450)
    assert worth["The whole tariff is 20% lower"] == close(0.8 * 3650 - 1500)
    assert worth["The discount rate is 5%"] == close(365 * (1 - 1.05**-10) / 0.05 - 1500)
    assert worth["Exports earn half as much"] == close(3650 * 5 * 0.25 - 1500)


def test_accounts_are_named_where_they_keep_the_battery_idle():
    """Shady stores nothing, so it may draw nothing."""
    case = sized(settlement="accounts")
    assert by_source(case)["storing"] <= 0
    assert "Under accounts a household may draw only" in " ".join(case.notes)
    assert "A better controller" not in " ".join(case.notes)


def test_where_no_battery_pays():
    case = sized(battery_price=800, fixed_price=100, capacities=[2, 5, 10])
    assert case.verdict.startswith("No battery pays with a shared meter: the most promising, 5 kWh")
    assert case.best["break_even_price"] == close((3650 - 100) / 5)
    assert "even if its capacity were free" in sized(fixed_price=4000).verdict


def test_nothing_is_shed_unless_asked_and_shedding_is_not_the_batterys_saving():
    """Shedding x kWh costs x squared, so at 0.30 a kWh it saves 0.0225 in each hour with load."""
    flat = Scenario.from_arrays(1 + 0 * HOUR, 0 * HOUR, 0.3, least_share=0.5, alpha=1, beta=1)
    assert by_source(sized(flat, policy="greedy")) == close({"storing": 0})
    case = sized(flat, policy=None, shed=True)
    assert by_source(case) == approx({"flexibility": 24 * 0.0225, "storing": 0}, abs=0.01)


def test_charging_cars_at_the_right_time_is_not_the_batterys_saving():
    """Shady's car needs 3 kWh each morning. If it waits for noon, 2 kWh are left to store."""
    sessions = [(1, 24 * day + 8, 24 * day + 14, 3) for day in range(7)]
    case = sized(replace(street(), cars=Cars(sessions, charger_kw=3)), policy=None)
    assert a_day(case.households, "today") == close([-0.7, 2.1 + 0.9])
    found = by_source(case)
    assert found["sharing"] == close(0.4)
    # The policy has no past on the first of the seven days.
    assert 0.6 * 6 / 7 - 0.01 < found["flexibility"] < 0.61
    assert 0.4 * 6 / 7 - 0.01 < found["storing"] < 0.6


def test_foresight_is_on_both_sides_of_the_batterys_saving():
    """The policy charges at once. The oracle waits for noon, with the battery or without it."""
    sessions = [(1, 24 * day + 8, 24 * day + 14, 3) for day in range(7)]
    case = sized(replace(street(), cars=Cars(sessions, charger_kw=3)))
    assert by_source(case, "oracle_saving_a_year") == close({"flexibility": 0.6, "storing": 0.4})
    (foreseen,) = (row for row in case.what_ifs if "knows the future" in row["change"])
    assert foreseen["saving_a_year"] == close(365 * 0.4)


def test_the_starred_size_is_the_first_to_pay_even_with_no_time(monkeypatch):
    """The oracle's best size is played first, and by the estimates another then leads."""
    monkeypatch.setattr(search, "_BUDGET", 0)
    scenario = rough(days=7, battery=Battery(1, 1, 1, 0.95, 0.95))
    case = size(scenario, battery_price=5000, fixed_price=3000, power_price=30, policy="greedy")
    assert case.best["net_present_value"] < 0
    assert not case.best["estimated"]
    assert case.best["break_even_price"] == approx(max(r["break_even_price"] for r in case.sizes))
    assert sum(not row["estimated"] for row in case.sizes) > 1


def dear_exports():
    """A kWh costs 0.50 and earns 0.65, and the battery takes or gives 5 kWh an hour."""
    battery, load = Battery(10, 5, 5, 1, 1, min_soc=0, may_sell=True), np.zeros((24 * 7, 2))
    return Scenario.from_arrays(load, load, 0.5, export_price=0.65, battery=battery, beta=0)


def test_buying_and_selling_at_once_is_told_in_results_and_never_counted():
    """Both at once gain 0.75 an hour. A real battery, which takes turns, gains half of that."""
    scores = compare(["no-battery"], scenario=dear_exports(), split="all", seeds=1)
    assert scores.results[0]["optimum"] == approx(-0.75 * 167, rel=1e-3)
    assert f"{0.375 * 166:.2f} for oracle" in " ".join(scores.notes)
    case = sized(dear_exports(), capacities=[10], hours=[2], shared_meter=False, policy="mpc-lp")
    for key in ("saving_a_year", "oracle_saving_a_year"):
        assert sum(by_source(case, key).values()) == approx(24 * 0.375, rel=0.02)
    assert "No real battery does that" in " ".join(case.notes)


def test_a_run_is_sized_on_its_own_scenario_though_it_cannot_play_every_change(tmp_path):
    """It reads the billing period and sheds, and `size` takes away the peak charge and shedding."""
    scenario = street(metering=Metering(shared=True, peak_price=5))
    config = Config(scenario=scenario)
    layout = Layout(config)
    levels = Levels(config, layout, False)
    inputs, outputs = levels.signals.names, len(levels.outputs)
    assert {"period_left", "flexible"} <= set(inputs)
    layers = [(np.zeros((len(inputs), outputs)), np.zeros(outputs))]
    scales, features = list(layout.scales[0].item()), ["shared_meter", "peak_charge"]
    network = Network(inputs, False, "levels", scales, ["linear"], layers, "custom", "", features)
    network.save(tmp_path / "policy.npz")
    case = sized(scenario, policy=tmp_path)
    assert by_source(case)["storing"] == close(1)
    (no_peak,) = (row for row in case.what_ifs if row["change"] == "There is no peak charge")
    assert no_peak["estimated"]


def test_neither_an_opening_charge_nor_wear_changes_the_saving():
    worn = street(battery=replace(LOSSLESS, initial_soc=1, wear_per_kwh=0.05))
    assert by_source(sized(worn))["storing"] == close(1)
    assert by_source(sized(worn), "oracle_saving_a_year")["storing"] == close(1)
    assert by_source(sized(worn, wear_is_cash=True))["storing"] == close(5 * 0.15)


def test_unserved_load_is_said_not_to_be_cash():
    dark = Connection(np.where(HOUR == 19, 0, np.inf), lost_load_price=2)
    case = sized(street(connection=dark))
    assert by_source(case)["storing"] == close(5 * 1.9)
    assert "serves 1,825 more kWh a year, so that is 3,650" in " ".join(case.notes)


def test_the_search_finds_the_best_of_all_sizes():
    scenario = rough(days=7, battery=Battery(1, 1, 1, 0.95, 0.95))
    money = {"battery_price": 400, "power_price": 300}
    found = size(scenario, **money)
    every = size(scenario, **money, capacities=[2, 3, 5, 7, 10, 15, 20, 30, 50])
    assert len(found.sizes) < len(every.sizes)
    for key in ("capacity", "hours", "net_present_value"):
        assert found.best[key] == approx(every.best[key])


@pytest.mark.parametrize(
    ("money", "kwh", "kw"),
    [
        # A kWh a day earns 730 in ten years, and Shady needs its 5 kWh within one hour.
        ({"battery_price": 300, "power_price": 400}, 5, 5),
        ({"battery_price": 300, "power_price": 500}, 1, 1),
        # None pays, and the fixed price is best spread over all the kWh that are of use.
        ({"battery_price": 800, "fixed_price": 100}, 5, 5),
    ],
)
def test_one_programme_finds_the_best_size_under_foresight(money, kwh, kw):
    scenario = replace(
        street(), metering=Metering(shared=True), battery=Battery(20, 20, 20, 1, 1, 0)
    )
    largest = Cell(entrant("oracle"), {"scenario": scenario, "split": "all"}, range(1))
    found = best_size(largest, (1, 20), (1, 1 if kwh == 1 else 4), Finance(**money))
    assert (found.capacity, found.power_kw) == close((kwh, kw))


def test_planner_confirms_that_size_and_its_neighbours(monkeypatch):
    monkeypatch.setattr(search, "_BUDGET", 0)
    asked = []

    def yesterday(past, slots):
        asked.append(slots)
        return {"price": np.full((1, slots), past["price"][-1])}

    case = sized(capacities=None, policy=None, forecaster=yesterday)
    assert [row["capacity"] for row in case.sizes if not row["estimated"]] == [3, 5, 7]
    assert "the best size would be about 5.00 kWh and 5.00 kW" in " ".join(case.notes)
    assert asked


def test_with_no_time_three_sizes_are_played_and_the_rest_is_marked(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "_BUDGET", 0)
    monkeypatch.setattr(findings, "_BUDGET", 0)
    case = sized(capacities=None)
    assert [row["capacity"] for row in case.sizes if not row["estimated"]] == [3, 5, 7]
    assert a_day(case.sizes, "saving_a_year") == close(
        [0.2 * min(row["capacity"], 5) for row in case.sizes]
    )
    (halved,) = (row for row in case.what_ifs if row["change"] == "Exports earn half as much")
    assert halved["estimated"]
    assert halved["saving_a_year"] == close(365 * 5 * 0.25)
    case.to_html(tmp_path / "size.html")
    assert (tmp_path / "size.html").read_text().count("<td>estimate</td>") > len(case.sizes) - 3


def test_an_estimate_keeps_the_policys_share_of_the_oracles_saving(monkeypatch):
    monkeypatch.setattr(search, "_BUDGET", 0)
    case = sized(capacities=None, policy="no-battery")
    assert a_day(case.sizes, "saving_a_year") == close([0] * len(case.sizes))
    assert "A better controller" in " ".join(case.notes)


def test_a_policy_that_looks_at_the_future_is_refused():
    def peeking(env):
        return lambda obs: 0 * copy.deepcopy(env).action_space.sample()

    with pytest.raises(InputError, match="saw the future"):
        sized(policy=peeking, episode_days=1)


def test_a_misspelt_price_is_named():
    with pytest.raises(InputError, match="Did you mean 'discount_rate'"):
        sized(discount_rat=0.05)


def test_workers_give_the_same_case(fresh):
    serial = sized(capacities=[2, 5])
    fresh()
    assert sized(capacities=[2, 5], jobs=2) == serial


def test_names_stay_text_in_the_report(tmp_path):
    names = ["<script>alert(1)</script>", "$x^{$"]
    sized(street(name="<b>Elm</b>", household_names=names)).to_html(tmp_path / "size.html")
    page = (tmp_path / "size.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<b>" not in page


@pytest.mark.slow
def test_from_a_scenario_file_to_a_report(essm, tmp_path):
    flags = ["--battery-price", 200, "--capacities", "2,4", "--hours", 2, "--json", "size.json"]
    file = shutil.copytree(STREET_FILE.parent, tmp_path / "street") / STREET_FILE.name
    file.write_text("# GUESS: Is it kW?\n" + file.read_text())
    status, shown, _ = essm("size", file, *flags)
    case, page = BusinessCase.from_json("size.json"), (tmp_path / "size.html").read_text()
    assert status == 0
    assert shown.startswith(case.verdict)
    assert case.verdict in page
    assert case.setting["split"] == "all"
    assert "Is it kW?" in shown
    assert "Is it kW?" in page
    assert "B/V" not in shown + page
    assert essm("size", "--scenario", STREET_FILE, *flags, "--no-shared-meter")[0] == 0
    assert not BusinessCase.from_json("size.json").setting["metering"]["shared"]


def test_a_stored_case_opens(tmp_path):
    sample = ROOT / "tests/samples/business_case_v1.json"
    case = BusinessCase.from_json(sample)
    assert case.summary()["net_present_value"].max() == close(2150)
    case.to_html(tmp_path / "size.html")
    (tmp_path / "cut.json").write_text(json.dumps(json.loads(sample.read_text()) | {"best": {}}))
    with pytest.raises(InputError, match="Cannot read a business case"):
        BusinessCase.from_json(tmp_path / "cut.json")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Give --battery-price"),
        ("a.toml --scenario b.toml --battery-price 9", "one scenario"),
        ("--battery-price -1", "--battery-price"),
        ("--battery-price 9 --discount-rate 5", "a fraction"),
        ("--battery-price 9 --lifetime-years 0", "above 0"),
        ("--battery-price 9 --capacities 5,x", "--capacities takes numbers"),
        ("--battery-price 9 --hours 0", "--hours"),
        ("--battery-price 9 --capacity-kwh 5", "--capacities"),
        ("--battery-price 9 --policy oracle", "sees the future"),
        ("--battery-price 9 --peak-price 5", "needs --shared-meter"),
        ("--battery-price 9 --shared-meter --peak-price 5 --policy mpc", "planner can"),
        ("--battery-price 9 --policy mpc --forecaster a:b", "is for planner"),
        ("--battery-price 9 --report .", "is a folder"),
    ],
)
def test_mistakes_are_named(essm, tmp_path, flags, message):
    status, _, error = essm("size", *flags.split())
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
    assert not list(tmp_path.iterdir())


def test_where_no_size_pays_every_what_if_is_about_the_same_size():
    """In ten years 1 kWh saves 730, and 10 kWh save 3,650. So 1 kWh breaks even first, at 330
    against 325. With a tariff that is 20% lower, it would be 184 against 252."""
    case = sized(battery_price=4000, fixed_price=400, capacities=[1, 10])
    assert {row["capacity"] for row in [case.best, *case.what_ifs]} == {1}


def test_under_steps_the_planner_plans_each_hour_and_the_page_has_them_in_words(tmp_path):
    steps = DemandCharge(steps=[(2, 10), (float("inf"), 1500)])
    scenario = street(metering=Metering(shared=True, demand_charges=[steps]))
    trials = Trials({"split": "all"}, None, None, 0, Finance(battery_price=300), Workers())
    assert trials.cell(Trial(scenario)).who.arguments["replan_minutes"] == 60
    sized(scenario).to_html(tmp_path / "page.html")
    assert "a month costs 10 up to 2 kW, 1,500 above" in (tmp_path / "page.html").read_text()

"""Members' statements, and the page for a board."""

import csv
import html
import re
import shutil
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from helpers import SAMPLES, exact, random_options, rough, under_the_local_price, with_random_owners
from pytest import approx

from essm_bench import BusinessCase, bills, fairness, sharing, size, trace
from essm_env import (
    Battery,
    Cars,
    DemandCharge,
    InputError,
    Metering,
    Ownership,
    Today,
    load_scenario,
)

COOP = SAMPLES / "scenario_v1_ownership" / "coop.toml"


def amounts(statement):
    return {line.item: line.amount for line in statement.lines}


def test_a_co_ops_day_worked_by_hand():
    """Ash uses 15 kWh and Birch 15.5. The peak of 5 kW is at 18:00, and a kW costs 1 that day.

    The roof gives 4 kWh, all to the homes, at the middle of 0.3 and 0.1.
    """
    ash, birch = bills(scenario=COOP).statements
    assert amounts(ash) == {
        "Energy": 4.3,
        "Demand charge 1": 1,
        "Fixed charges": 1.5,
        "Common: Roof": -0.48,
    }
    assert amounts(birch) == {
        "Energy": 4.45,
        "Demand charge 1": 4,
        "Fixed charges": 1.5,
        "Common: Roof": -0.32,
    }
    assert birch.lines[1].why == "Your 80.0% of all use at 2024-06-17 18:00."
    assert (ash.with_no_control, birch.with_no_control) == (ash.total, birch.total)
    # Alone, Ash has its own peak of 3 kW and a whole fixed charge, and 60% of the roof's own meter.
    assert ash.alone == approx(15 * 0.3 + 3 + 3 + 0.6 * (3 - 0.4))


def test_the_slots_rewards_stay_as_they_were():
    """They charge Ash for most of the peak, since it used power in the first hour."""
    played = trace("no-battery", scenario=COOP, split="all", labels=True)
    paid = played.groupby("name")["peak_charge"].sum()
    assert (paid["Ash"], paid["Birch"]) == approx((3 + 1.5 / 5, 0.5 + 1.5 * 4 / 5))


def months_of(load, charge, **parts):
    metering = Metering(True, demand_charges=[charge])
    return bills(**exact(load, 0 * load, 0.0, Battery(0), metering=metering, **parts)).statements


def test_a_ratchet_is_paid_by_those_who_set_it_and_a_least_demand_by_all():
    load = np.zeros((24 * 90, 2))
    load[5, 0], load[24 * 40, 1] = 10, 2
    charge = DemandCharge(1, ratchet_share=0.5, ratchet_months=1, least_kw=3)
    found = months_of(load, charge)
    assert [one.total for one in found] == [10, 0, 5, 0, 1.5, 1.5]
    assert "2018-01-01 05:00, which a ratchet still bills" in found[2].lines[1].why


def test_several_peaks_and_long_intervals_count_all_their_slots():
    load = np.zeros((48 * 31, 2))
    load[[0, 1, 100, 200]] = [[3, 0], [0, 1], [0, 2], [1, 0]]  # The last day's peak is only third.
    found = months_of(load, DemandCharge(10, minutes=60, daily_peaks=2), slot_minutes=30)
    assert [one.total for one in found] == [15, 15]


def test_the_battery_is_shared_by_ownership_whoever_drew():
    load, battery = np.array([[4.0, 0]]), Battery(10, 5, 5, 1, 1, initial_soc=1)
    options = exact(
        load, 0 * load, 0.5, battery, ownership=Ownership(battery_shares=[1, 3]), least_share=1
    )
    first, second = bills("self-consumption", **options).statements
    assert (amounts(first), amounts(second)) == (
        {"Energy": 2, "Battery": -0.5},
        {"Energy": 0, "Battery": -1.5},
    )


def posting(state):
    return {"price": 0.2 + abs(float(state[6])), "battery_kwh": float(state[0])}


@pytest.mark.parametrize("seed", range(24))
def test_in_any_community_statements_sum_to_the_bill_to_the_cent(seed):
    is_local = seed % 3 == 0
    options = (
        under_the_local_price(seed, posting)
        if is_local
        else with_random_owners(random_options(seed), seed)
    )
    found, played = bills("random", seed, **options), trace("random", seed, labels=True, **options)
    for month, total in found.summary().groupby("month")["amount"].sum().items():
        paid = sum(one.total for one in found.statements if one.month == month)
        assert paid == approx(total, abs=0.005 + 1e-9)
        assert paid == approx(round(paid, 2), abs=1e-9)
    assert found.total == approx(played["bill"].sum())
    if is_local:
        owed = (played["bill"] + played["transfer"]).groupby(played["name"]).sum()
        for name, paid in found.by_household().groupby("household")["amount"].sum().items():
            assert paid == approx(owed[name], abs=0.1)
    else:
        for one in bills("no-battery", seed, **options | {"settlement": "none"}).statements:
            assert one.total == approx(one.with_no_control, abs=0.06)


def test_a_household_alone_pays_what_a_community_of_one_does():
    load, solar = np.random.default_rng(0).exponential(1, (2, 72, 3))
    steps = DemandCharge(steps=[(2, 10), (4, 50), (np.inf, 90)], daily_peaks=2)
    parts = {
        "metering": Metering(True, peak_price=3, demand_charges=[steps], fixed_a_month=9),
        "export_price": 0.1,
    }
    for i, statement in enumerate(bills(**exact(load, solar, 0.3, **parts)).statements):
        own = bills(**exact(load[:, [i]], solar[:, [i]], 0.3, **parts))
        assert statement.alone == approx(own.total, abs=0.005)


def test_the_command_writes_statements_in_which_names_stay_text(essm, tmp_path):
    folder = shutil.copytree(COOP.parent, tmp_path / "coop")
    (folder / "coop.toml").write_text(
        COOP.read_text().replace('"Ash"', '"=<b>{Ash}"').replace('"Roof"', '"{0}"')
    )
    files = ("--statements", "lines.csv", "--report", "page.html")
    status, said, _ = essm("bills", folder / "coop.toml", "--household", "Birch", *files)
    assert status == 0
    assert "Your 80.0% of all use at 2024-06-17 18:00." in said
    rows = list(csv.DictReader((tmp_path / "lines.csv").read_text().splitlines()))
    assert {row["household"] for row in rows} == {"'=<b>{Ash}", "Birch"}
    assert sum(float(row["amount"]) for row in rows) == approx(15.95)
    assert "Statement for =&lt;b&gt;{Ash}" in (tmp_path / "page.html").read_text()
    status, _, errors = essm("bills", folder / "coop.toml", "--household", "Brich")
    assert (status, "Birch" in errors.splitlines()[-1]) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("battery_share = 3\n", "", "'Birch' has no battery_share"),
        ("common_share = 60", "common_share = -1", r"households\[1\].common_share"),
        ('name = "Roof"', 'name = "Roof"\nbattery_share = 1', "only households have shares"),
        ('name = "Roof"', 'name = "Ash"', "have the name 'Ash'"),
    ],
)
def test_wrong_shares_in_a_file_get_one_line(tmp_path, old, new, message):
    folder = shutil.copytree(COOP.parent, tmp_path / "coop")
    (folder / "coop.toml").write_text(COOP.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_scenario(folder / "coop.toml")


def test_common_things_are_in_no_table_of_fairness():
    options = {"scenario": COOP, "capacity_kwh": 5}
    frame, played = fairness("greedy", **options), trace("greedy", **options)
    assert (list(frame.index), frame["bill"].sum()) == (
        ["Ash", "Birch"],
        approx(played["bill"].sum()),
    )
    study = sharing(seeds=1, steps=0, **options)
    assert [[home["household"] for home in rule["households"]] for rule in study.rules] == [
        ["Ash", "Birch"]
    ] * 2


def co_op():
    metering = Metering(True, demand_charges=[DemandCharge(12)])
    parts = {"start": datetime(2024, 1, 28), "currency": "EUR", "ownership": Ownership(common=[2])}
    scenario = rough(days=8, metering=metering, cars=Cars(), published=True, **parts)
    return replace(scenario, today=Today(shared=True, demand_charges=metering.demand_charges))


@pytest.mark.slow
@pytest.mark.parametrize("settlement", ["none", "local-price"])
def test_the_boards_page_ranks_the_choices_in_plain_words(settlement, tmp_path):
    prices = {"battery_price": 5000, "lifetime_years": 7.5, "discount_rate": 0.05, "upkeep": 10}
    case = size(co_op(), capacities=[10], hours=[2], settlement=settlement, **prices)
    assert re.match("The best choice is smart charging of the cars.*no battery", case.decision)
    assert [home["household"] for home in case.households] == ["H1", "H2"]
    for key in ("today", "without_battery", "with_battery"):
        in_the_months = sum(month[key]["bill"] for month in case.months)
        assert in_the_months * 365 / 8 == approx(sum(home[key] for home in case.households))
    worth = sum(cash / 1.05**year for year, cash in enumerate(case.cash_flow, 1))
    assert worth - case.best["outlay"] == approx(case.best["net_present_value"])
    idle = trace(
        "no-battery", scenario=replace(co_op(), battery=Battery(0)), split="all", labels=True
    )
    peaks = idle.groupby(idle["time"].dt.month)["community_import_kw"].max()
    assert all(
        month["today"]["peak_kw"] >= kw - 1e-9 for month, kw in zip(case.months, peaks, strict=True)
    )

    case.to_json(tmp_path / "case.json")
    BusinessCase.from_json(tmp_path / "case.json").to_html(tmp_path / "page.html")
    page = re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", (tmp_path / "page.html").read_text())
    assert not re.findall(r"mpc|oracle|planner|play|--|policy", html.unescape(page))
    order = [
        page.index(words)
        for words in ("1. Smart control alone", "2. Doing nothing", "3. With a battery")
    ]
    assert order == sorted(order)
    assert all(words in page for words in ("2024-02", "The peak, month by month", "The cash flow"))


def test_the_local_price_is_never_left_out_in_silence(essm):
    with pytest.raises(InputError, match="give the policy follow"):
        bills(scenario=COOP, settlement="local-price")
    assert "With loyal households" in essm("bills", COOP, "--settlement", "local-price")[1]

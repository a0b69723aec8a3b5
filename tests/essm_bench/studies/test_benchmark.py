import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from baselines.players.saved import shipped
from essm_bench import compare
from essm_bench.studies import benchmark
from essm_bench.studies.headline import Savings, headline

SAMPLE = Path(__file__).parents[2] / "samples" / "benchmark_v1.json"


@pytest.fixture
def short(monkeypatch):
    monkeypatch.setattr(benchmark, "SEEDS", {"paper": 2, "load-shedding": 1})
    monkeypatch.setattr(benchmark, "OURS", ("credit",))


@pytest.mark.slow
def test_it_agrees_with_compare_and_takes_the_median_of_training_seeds(essm, short, tmp_path):
    team = ["greedy", "shed-only", "self-consumption"]
    policies = ",".join(f"<a|b>={name}" for name in team)
    assert (
        essm("benchmark", "--policies", policies, "--json", "b.json", "--markdown", "b.md")[0] == 0
    )
    mine, credit = json.loads((tmp_path / "b.json").read_text())["policies"]
    medians = []
    for scenario, seeds in benchmark.SEEDS.items():
        gaps = compare([*team, "credit"], scenario=scenario, seeds=seeds).summary()["gap_to_oracle"]
        low, middle, high = sorted(gaps[team])
        found = mine["scenarios"][scenario]["gap_to_oracle"]
        assert found == approx({"median": middle, "low": low, "high": high})
        assert credit["scenarios"][scenario]["gap_to_oracle"]["median"] == approx(gaps["credit"])
        medians.append(middle)
    assert mine["mean"]["gap_to_oracle"]["median"] == approx(np.mean(medians))
    text = (tmp_path / "b.md").read_text()
    assert r"| \<a\|b\> | " in text
    assert "range of 3 training seeds" in text


def test_what_cannot_be_played_is_named_and_leaves_no_mean(essm, short, fresh, tmp_path):
    benchmark.SEEDS.update({"paper": 1, "day-ahead": 1})
    (tmp_path / "runs/paper/seed-0").mkdir(parents=True)
    shutil.copyfile(shipped("learned", "paper"), tmp_path / "runs/paper/seed-0/policy.npz")
    shown = essm("benchmark", "--policies", "mine=runs/{scenario}/seed-*", "--json", "b.json")[1]
    assert "Run: essm data fetch day-ahead" in shown
    assert "mine does not play load-shedding: there is no runs/load-shedding/seed-*" in shown
    mine, credit = json.loads((tmp_path / "b.json").read_text())["policies"]
    assert (list(mine["scenarios"]), mine["mean"], credit["mean"]) == (["paper"], None, None)
    for policies, message in [
        ("nowhere/*", "can play no scenario"),
        ("credit=mpc", "another label"),
        ("gredy", "Did you mean 'greedy'"),
    ]:
        assert message in essm("benchmark", "--policies", policies)[2]


def test_protocol_1_is_as_stored():
    stored = json.loads(SAMPLE.read_text())
    assert {name: own["seeds"] for name, own in stored["scenarios"].items()} == benchmark.SEEDS
    assert stored["protocol"] == benchmark.PROTOCOL


@pytest.mark.parametrize("scenario", ["day-ahead", "load-shedding"])
def test_the_new_scenarios_cost_what_was_stored(scenario, request):
    if scenario == "day-ahead":
        request.getfixturevalue("day_ahead")
    stored = json.loads(SAMPLE.read_text())
    cell = next(row for row in stored["policies"] if row["policy"] == "credit")["scenarios"][
        scenario
    ]
    summary = compare(["credit"], scenario=scenario, seeds=10, oracle=False).summary()
    assert summary["total_cost"]["credit"] == approx(cell["runs"][0]["total_cost"], rel=1e-5)


def test_the_headline_is_the_mean_of_median_shares_and_its_interval_follows_both_seeds():
    steady = Savings(np.array([[1.0, 2.0]]), np.array([2.0, 4.0]))  # half, on either seed
    assert headline([steady]) == {"saving_captured": 0.5, "low": 0.5, "high": 0.5}
    by_training = Savings(np.array([[1.0, 1.0], [2.0, 2.0], [4.0, 4.0]]), np.array([4.0, 4.0]))
    assert headline([steady, by_training]) == {"saving_captured": 0.5, "low": 0.375, "high": 0.75}
    shares = np.random.default_rng(0).normal(0.8, 0.1, (1, 400))
    found = headline([Savings(shares, np.ones(400))])
    assert found["high"] - found["low"] == approx(2 * 1.96 * shares.std() / 20, rel=0.1)


def test_protocol_2_has_two_tracks_and_records_training(essm, monkeypatch, tmp_path):
    monkeypatch.setattr(benchmark, "SEEDS_2", {"paper": 2})
    monkeypatch.setattr(benchmark, "OURS_2", ("self-consumption", "credit"))
    for name, kind in (("one", "learned"), ("many", "learned-marl")):
        (tmp_path / name).mkdir()
        shutil.copyfile(shipped(kind, "paper"), tmp_path / name / "policy.npz")
    (tmp_path / "one/run.json").write_text('{"cpu_seconds": 93.0}')
    (tmp_path / "one/curve.csv").write_text("steps,validation_cost\n0,9\n1500000,8\n")
    status, shown, _ = essm(
        "benchmark", "--protocol", 2, "--policies", "one,many", "--json", "b.json"
    )
    rows = {row["policy"]: row for row in json.loads((tmp_path / "b.json").read_text())["policies"]}
    assert (status, [row["track"] for row in rows.values()]) == (0, ["one agent", "households"] * 2)
    (run,) = rows["one"]["scenarios"]["paper"]["runs"]
    assert run["training"] == {"steps": 1_500_000, "cpu_seconds": 93.0}
    assert rows["one"]["headline"]["saving_captured"] == approx(run["saving_captured"])
    assert all(
        words in shown for words in ("track for one agent", "track for households", "1,500,000")
    )
    assert "must be 1 or 2" in essm("benchmark", "--protocol", 3)[2]


def test_protocol_2_is_as_stored():
    stored = json.loads(SAMPLE.with_name("benchmark_v1_protocol_2.json").read_text())
    assert {name: own["seeds"] for name, own in stored["scenarios"].items()} == benchmark.SEEDS_2

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from baselines.players.saved import shipped
from essm_bench import Benchmark, Entry, TrainingSeeds, compare
from essm_bench.studies import benchmark
from essm_env import InputError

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
    assert "must be 1, 2 or 3" in essm("benchmark", "--protocol", 4)[2]


def test_protocol_2_is_as_stored():
    stored = json.loads(SAMPLE.with_name("benchmark_v1_protocol_2.json").read_text())
    assert {name: own["seeds"] for name, own in stored["scenarios"].items()} == benchmark.SEEDS_2


def for_ten_homes(obs):
    return np.tile([-1, 1, -1], 10)


def test_a_method_for_one_scenario_is_scored_there(monkeypatch, tmp_path):
    monkeypatch.setattr(benchmark, "SEEDS", {"paper": 2, "fontana": 1})
    monkeypatch.setattr(benchmark, "OURS", ("no-battery",))
    found = benchmark.benchmark({"mine": for_ten_homes}, scenarios=["paper"])
    share = compare([for_ten_homes], seeds=2).summary()["saving_captured"].item()
    assert list(found.scenarios) == ["paper"]
    assert found.summary()["saving_captured"]["mine", "paper"] == approx(share)
    assert found.policies[0]["iqm"]["saving_captured"] == approx(share)
    assert "in paper only" in found._repr_html_()
    found.to_json(tmp_path / "b.json")
    again = Benchmark.from_json(tmp_path / "b.json")
    assert again.probability_of_improvement("mine", "no-battery") == (1, 1, 1)
    with pytest.raises(InputError, match="Unknown scenario of this protocol 'street'"):
        benchmark.benchmark(scenarios=["street"])


def test_your_own_policy_is_left_out_where_it_does_not_fit(monkeypatch, fontana):
    monkeypatch.setattr(benchmark, "SEEDS", {"paper": 1, "fontana": 1})
    monkeypatch.setattr(benchmark, "OURS", ("no-battery",))
    found = benchmark.benchmark([for_ten_homes])
    assert (list(found.policies[0]["scenarios"]), found.policies[0]["iqm"]) == (["paper"], None)
    assert "does not play fontana" in found.notes[0]
    assert "must have the shape (39,)" in found.notes[0]


def test_households_that_exchange_messages_have_their_own_track(monkeypatch):
    monkeypatch.setattr(benchmark, "SEEDS_2", {"paper": 1})
    monkeypatch.setattr(benchmark, "OURS_2", ("credit",))
    talking = Entry(lambda seen: dict.fromkeys(seen, np.zeros(3)), messages=True)
    methods = {"talking": talking, "mixed": TrainingSeeds(["greedy", "self-consumption"])}
    tracks = [row["track"] for row in benchmark.benchmark(methods, protocol=2).policies]
    assert tracks == ["households with messages", "one agent", "households"]
    with pytest.raises(InputError, match="Only households"):
        Entry("credit", households=False, messages=True)


def test_protocol_3_times_decisions_on_held_out_communities(essm, monkeypatch, tmp_path, day_ahead):
    monkeypatch.setattr(benchmark, "SEEDS_3", {"estate": 1})
    monkeypatch.setattr(benchmark, "OURS_3", ("gradient", "levels"))
    status, shown, _ = essm("benchmark", "--protocol", 3, "--json", "b.json")
    rows = json.loads((tmp_path / "b.json").read_text())["policies"]
    trained, untrained = (row["scenarios"]["estate"]["runs"][0] for row in rows)
    assert status == 0
    assert 0 < trained["gap_to_oracle"] < untrained["gap_to_oracle"]
    assert trained["decision_seconds"] > 0
    assert "CPU ms a decision" in shown

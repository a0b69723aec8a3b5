"""Results that released versions stored still open. Add to these pins; never change one."""

import json

import pytest
from helpers import SAMPLES
from pytest import approx

import essm_bench
import essm_env


def test_a_stored_comparison_opens():
    comparison = essm_bench.Comparison.from_json(SAMPLES / "comparison_v1.json")
    stored = json.loads((SAMPLES / "comparison_v1.json").read_text())["summary"]
    assert comparison.summary()["total_cost"].tolist() == approx(
        [row["total_cost"] for row in stored]
    )
    again = essm_bench.compare(["credit", "oracle"], seeds=2, episode_days=1, n_households=2)
    for old, new in zip(comparison.results, again.results, strict=True):
        for key, value in old.items():
            same = value if isinstance(value, str | bool | None) else approx(value, 1e-4, 1e-4)
            assert new[key] == same, key


def test_a_stored_comparison_with_transfers_opens():
    comparison = essm_bench.Comparison.from_json(SAMPLES / "comparison_v1_market.json")
    stored = json.loads((SAMPLES / "comparison_v1_market.json").read_text())["summary"]
    for key in ("gap_to_oracle_ci", "saving_captured", "leftover_value"):
        assert comparison.summary()[key].tolist() == approx([row[key] for row in stored])


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "later.json").write_text('{"format_version": 2}')
    with pytest.raises(essm_env.InputError, match="Upgrade"):
        essm_bench.Comparison.from_json(tmp_path / "later.json")


@pytest.mark.parametrize("name", ["benchmark_v1.json", "benchmark_v1_protocol_2.json"])
def test_a_stored_benchmark_opens(name, tmp_path):
    stored = essm_bench.Benchmark.from_json(SAMPLES / name)
    stored.to_json(tmp_path / name)
    assert json.loads((tmp_path / name).read_text()) == json.loads((SAMPLES / name).read_text())
    assert 0 < stored.summary()["gap_to_oracle"]["credit", "paper"] < 0.05
    stored.to_latex(tmp_path / "tables.tex")
    assert "\ncredit & " in (tmp_path / "tables.tex").read_text()
    with pytest.raises(essm_env.InputError, match="stored no figures for single episodes"):
        stored.probability_of_improvement("credit", "greedy")


def test_a_stored_benchmark_with_each_episodes_saving_opens():
    stored = essm_bench.Benchmark.from_json(SAMPLES / "benchmark_v1_one_scenario.json")
    assert stored.summary()["training_seeds"]["rules", "paper"] == 3
    # Of `greedy`, `private` and `shed-only`, the first ties, the second wins and the third loses.
    assert stored.probability_of_improvement("rules", "greedy").value == 0.5
    assert "in paper only" in stored._repr_html_()


def test_a_trace_has_only_numbers_unless_labels_are_asked_for():
    slots = essm_bench.trace("credit", episode_days=1, n_households=2)
    assert slots.groupby("slot").mean()["household"].tolist() == [0.5] * 24


def test_a_stored_benchmark_with_the_times_of_decisions_opens(tmp_path):
    stored = essm_bench.Benchmark.from_json(SAMPLES / "benchmark_v1_protocol_3.json")
    assert stored.summary()["training_seeds"]["ppo", "estate"] == 3
    assert stored.probability_of_improvement("planner", "ppo").value == 1
    assert "CPU ms a decision" in stored._repr_html_()


def test_a_stored_comparison_with_contexts_and_training_seeds_opens():
    stored = essm_bench.Comparison.from_json(SAMPLES / "comparison_v1_family.json")
    assert stored.results[0]["context"] == approx({"capacity_kwh": 17.154249})
    assert stored.by_method()["training_seeds"].to_dict() == {"rules": 2, "idle": 1}
    assert stored.by_method()["total_cost"]["rules"] == approx(78.471454)


def test_a_stored_business_case_with_months_opens(tmp_path):
    stored = essm_bench.BusinessCase.from_json(SAMPLES / "business_case_v1_months.json")
    assert [month["month"] for month in stored.months] == ["2018-01", "2018-02"]
    assert stored.cash_flow == approx([2648.1068] * 10)
    stored.to_html(tmp_path / "board.html")
    assert "3,491" in (tmp_path / "board.html").read_text()  # January's bill with the battery


def test_a_stored_study_of_the_local_price_opens(tmp_path):
    stored = essm_bench.SharingStudy.from_json(SAMPLES / "sharing_v1_local_price.json")
    assert stored.summary()["loyal_cost"]["local-price"] == approx(161.553232)
    stored.to_html(tmp_path / "sharing.html")
    assert "answering the forecast" in (tmp_path / "sharing.html").read_text().lower()

"""Sweeps, the reproduction, the bound and the free-rider study."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from essm_bench import compare
from essm_bench.studies.reproduction import bound
from essm_bench.workers import Workers


@pytest.mark.parametrize(
    ("over", "values", "option"),
    [("capacity", "0,40", {"capacity_kwh": 40}), ("households", "2,5", {"n_households": 5})],
)
def test_a_sweeps_point_is_that_comparison(over, values, option, essm, tmp_path):
    assert essm("sweep", over, "--values", values, "--episode-days", 3, "--json", "s.json")[0] == 0
    rows = json.loads((tmp_path / "s.json").read_text())["rows"]
    alone = compare(["credit"], episode_days=3, oracle=False, **option).summary()
    assert rows[-1]["total_cost"] == alone["total_cost"].item() != rows[0]["total_cost"]
    assert (tmp_path / f"sweep-{over}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("over", ["V", "allocation"])
def test_the_controller_is_told_what_is_swept(over, essm, tmp_path):
    assert essm("sweep", over, "--episode-days", 3, "--csv", "s.csv")[0] == 0
    costs = pd.read_csv(tmp_path / "s.csv")["total_cost"]
    assert costs.nunique() == len(costs) >= 4


@pytest.mark.slow
def test_on_iid_inputs_the_gap_is_within_the_bound_and_falls_with_v():
    rows = pd.DataFrame(bound.study(90, Workers()))
    gaps = rows["central"] - rows["oracle"]
    assert ((gaps > 0) & (gaps < rows["bound_printed"])).all()
    assert gaps[rows["over"] == "V"].is_monotonic_decreasing


@pytest.mark.slow
def test_the_reproduction(essm, tmp_path):
    assert essm("reproduce", "--out", "paper")[0] == 0
    table = (
        pd.read_csv(tmp_path / "paper/table2.csv")
        .set_index(["measure", "method", "household"])
        .sort_index()
    )
    assert len(table) == 3 * 5 * 11
    assert (table["ours"] - table["printed"]).tolist() == approx(table["difference"].tolist())
    bill, spilled = (table.loc[measure, "ours"].unstack() for measure in ("bill", "curtailment"))
    assert bill["system"]["no-battery"] == approx(1185.52, rel=0.015)
    assert spilled["system"]["no-battery"] == approx(58.21, abs=2)
    assert bill["system"]["greedy-no-shed"] == approx(1114.02, rel=0.05)
    assert bill["system"]["private"] == approx(956.97, rel=0.05)
    assert spilled["system"][["credit", "proportional"]].max() < 2
    assert bill["system"][
        ["credit", "private", "greedy-no-shed", "no-battery"]
    ].is_monotonic_increasing
    types = bill[[f"H{i}" for i in range(1, 11)]].T.groupby([2, 2, 3, 1, 3, 3, 1, 1, 3, 2]).sum().T
    saved = 1 - types / types.loc["no-battery"]
    assert saved.loc["credit"].is_monotonic_increasing
    assert saved.loc["proportional"].is_monotonic_decreasing

    counts = pd.read_csv(tmp_path / "paper/appliances.csv").set_index("appliances")
    assert counts["no_battery_bill"].tolist() == approx([1185.52] * 3, rel=0.005)
    assert counts["bill"][8] == approx(bill["system"]["credit"], rel=0.005)
    assert counts["shed_percent"][10] > counts["shed_percent"][8] + 0.3

    html = (tmp_path / "paper/index.html").read_text()
    assert html.count("data:image/png") == len(list((tmp_path / "paper").glob("*.png"))) == 10
    # The page's verdict on each bill follows from the figures, whichever way it goes.
    for method, printed in (("credit", 883.92), ("proportional", 886.18), ("no-battery", 1185.52)):
        row = next(line for line in html.splitlines() if f"{method}: bill" in line)
        assert ("<td>yes</td>" in row) == (abs(bill["system"][method] / printed - 1) <= 0.04)


def test_a_free_rider_gains_at_the_others_cost_and_less_under_credit(essm, tmp_path):
    assert (
        essm("free-rider", "--steps", 0, "--episode-days", 30, "--seeds", 3, "--json", "f.json")[0]
        == 0
    )
    credit, proportional = json.loads((tmp_path / "f.json").read_text())["rows"]
    assert proportional["gain"] > credit["gain"]
    assert proportional["gain"] == approx(-proportional["cost_changes"][3])
    assert proportional["gain"] > 0
    assert (np.delete(proportional["cost_changes"], 3) > 0).all()


def test_a_best_response_is_trained(essm, tmp_path):
    gains = []
    for steps in (1, 60_000):
        flags = (
            "--allocation",
            "proportional",
            "--episode-days",
            14,
            "--seeds",
            2,
            "--json",
            "f.json",
        )
        assert essm("free-rider", "--steps", steps, *flags)[0] == 0
        gains.append(json.loads((tmp_path / "f.json").read_text())["rows"][1]["gain"])
    assert gains[1] > max(gains[0], 0)

"""Training seeds as one method in a comparison, and its table in LaTeX."""

import shutil

import numpy as np
import pytest
from pytest import approx

from baselines.players.saved import shipped
from essm_bench import Comparison, TrainingSeeds, compare
from essm_env import InputError

SHORT = {"seeds": 2, "episode_days": 2}


def test_a_method_has_the_median_and_range_of_its_runs(tmp_path):
    runs = ["no-battery", "self-consumption", lambda obs: np.tile([-1, 1, -1], 10)]
    compare({"mine": TrainingSeeds(runs), "idle": "no-battery"}, **SHORT).to_json(tmp_path / "c")
    scores = Comparison.from_json(tmp_path / "c")
    each, mine = scores.summary().drop("idle"), scores.by_method().loc["mine"]
    assert sorted(each.index) == ["mine: no-battery", "mine: run 2", "mine: self-consumption"]
    ends = mine[["total_cost_low", "total_cost", "total_cost_high"]]
    assert list(ends) == approx(sorted(each["total_cost"]))
    assert mine["iqm"] == approx(each["saving_captured"].mean())  # Of three, none is left out.
    assert scores.probability_of_improvement("mine", "idle").value == approx((0.5 + 1 + 1) / 3)


def test_folders_that_match_a_pattern_are_one_method(essm, tmp_path):
    for seed in range(2):
        (tmp_path / f"runs/seed-{seed}").mkdir(parents=True)
        shutil.copyfile(shipped("learned", "paper"), tmp_path / f"runs/seed-{seed}/policy.npz")
    policies = r"[a_b] & 5%\input{x}=runs/seed-*,credit"
    flags = "--seeds", 2, "--episode-days", 2, "--latex", "t.tex"
    status, shown, _ = essm("compare", "--policies", policies, *flags)
    assert (status, "interquartile" in shown) == (0, True)
    text = (tmp_path / "t.tex").read_text()
    assert "\n" + r"{[}a\_b] \& 5\%\textbackslash{}input\{x\} & 2 & " in text
    assert "\ncredit & 1 & " in text


def test_without_the_optimum_only_costs_are_summed_up():
    scores = compare(["a=credit", "a=greedy", "random"], oracle=False, **SHORT)
    assert scores.by_method()["training_seeds"].to_dict() == {"a": 2, "random": 1}
    assert scores.by_method()["iqm"].isna().all()
    with pytest.raises(InputError, match="needs the optimum"):
        scores.probability_of_improvement("a", "random")


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        (lambda: ["nowhere/seed-*"], "there is no nowhere/seed-"),
        (lambda: [TrainingSeeds(["credit"])], "Give TrainingSeeds a label"),
        (lambda: {"a": TrainingSeeds([])}, "takes a list of policies"),
        (lambda: ["credit=greedy", "credit=random", "credit"], "Two policies are called 'credit'"),
    ],
)
def test_a_mistake_names_its_cause(policies, message):
    with pytest.raises(InputError, match=message):
        compare(policies(), **SHORT)

"""What released programs and files rely on. Add to these pins; never change one."""

import inspect
import json
import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from helpers import cost, episode, make
from pytest import approx

import baselines
import essm_bench
import essm_env
from agents.run import read_settings
from essm_bench.cli import _app
from essm_env.config import Options
from essm_env.files import read_arrays

SAMPLES = Path(__file__).parent / "samples"
GOLDEN = {
    "paper": {},
    "value": {"action_mode": "value", "reward": "saving"},
    "literal": {"allocation": "credit-literal", "qos": "track", "forecast": "noisy"},
    "volatile": {"scenario": "volatile", "allocation": "proportional", "forecast": "past"},
    "file": {"scenario": SAMPLES / "scenario_v1/community.toml", "allocation": "equal"},
}


def trajectory(options):
    """Each quantity of three days, as a sum in which every slot and entry has its own weight."""
    env = make(episode_days=3, **options)
    script = iter(
        np.sin(np.arange(1000)[:, None] * 0.7 + np.arange(env.action_space.shape[0]) ** 2)
    )
    played = episode(env, lambda _: next(script), seed=42)
    return {key: float(v.ravel() @ (2 + np.cos(np.arange(v.size)))) for key, v in played.items()}


def surface():
    """Every public name, option and flag, with the parameters of what can be called."""
    names = [f"option {field.name}" for field in fields(Options)]
    names += [f"policy {name}" for name in baselines.POLICY_NAMES]
    for package in (essm_env, baselines, essm_bench):
        for name in package.__all__:
            names += described(f"{package.__name__}.{name}", getattr(package, name))
    for command in (
        "compare",
        "benchmark",
        "reproduce",
        "sweep",
        "train",
        "sharing",
        "free-rider",
        "data fetch",
        "data inspect",
        "data init",
    ):
        app = _app
        for word in command.split():
            app = app[word]
        flags = (flag for argument in app.assemble_argument_collection() for flag in argument.names)
        names += [f"essm {command} {flag}" for flag in flags if flag.startswith("--")]
    return sorted(set(names))


def described(name, thing):
    names = [name]
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        for member in vars(thing):
            if not member.startswith("_") and callable(getattr(thing, member)):
                names += described(f"{name}.{member}", getattr(thing, member))
    if callable(thing) and thing not in (essm_env.InputError, essm_env.Scenario, baselines.Policy):
        parameters = inspect.signature(thing).parameters.values()
        names += [
            f"{name}({p.name}{'' if p.default is p.empty else f'={p.default!r}'})"
            for p in parameters
            if p.name != "self"
        ]
    return names


def test_the_public_surface():
    pins = (path.read_text().splitlines() for path in SAMPLES.glob("public*.txt"))
    assert surface() == sorted(name for names in pins for name in names)


@pytest.mark.parametrize("name", GOLDEN)
def test_the_golden_trajectory(name):
    expected, found = (
        json.loads((SAMPLES / "golden_v0.json").read_text())[name],
        trajectory(GOLDEN[name]),
    )
    for key, value in expected.items():
        assert found[key] == approx(value, rel=1e-6 if key == "obs" else 1e-9), key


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


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "later.json").write_text('{"format_version": 2}')
    with pytest.raises(essm_env.InputError, match="Upgrade"):
        essm_bench.Comparison.from_json(tmp_path / "later.json")


def test_a_stored_policy_plays():
    env = make(episode_days=7)
    assert cost(episode(env, baselines.make_policy(SAMPLES / "run_v1", env))) == approx(2299.9442)


def test_a_stored_run_resumes(essm, tmp_path):
    pytest.importorskip("stable_baselines3")
    run = shutil.copytree(SAMPLES / "run_v1", tmp_path / "run")
    before = read_arrays(run / "checkpoint.npz", 1)[0]["curve"]
    assert essm("train", "--resume", "--out", run, "--steps", 9000)[0] == 0
    after = np.loadtxt(run / "curve.csv", delimiter=",", skiprows=1).tolist()
    assert after[: len(before)] == before
    assert after[-1][0] >= 9000


def test_a_stored_fitted_run_plays_and_resumes(essm, tmp_path):
    run, street = tmp_path / "run", SAMPLES / "scenario_v1"
    shutil.copytree(SAMPLES / "run_v2", run)
    shutil.copytree(street, tmp_path / "scenario_v1")
    env = make(scenario=street / "community.toml", split="test")
    assert cost(episode(env, baselines.make_policy(run, env))) == approx(8.963836)
    before = read_arrays(run / "checkpoint.npz", 1)[0]["curve"]
    assert essm("train", "--resume", "--out", run, "--steps", 15_000)[0] == 0
    after = np.loadtxt(run / "curve.csv", delimiter=",", skiprows=1).tolist()
    assert after[: len(before)] == before
    assert after[-1][0] >= 15_000


def test_a_stored_comparison_with_transfers_opens():
    comparison = essm_bench.Comparison.from_json(SAMPLES / "comparison_v1_market.json")
    stored = json.loads((SAMPLES / "comparison_v1_market.json").read_text())["summary"]
    for key in ("gap_to_oracle_ci", "saving_captured", "leftover_value"):
        assert comparison.summary()[key].tolist() == approx([row[key] for row in stored])


def test_a_stored_run_that_started_from_pretrained_plays_and_opens():
    env = make(scenario=SAMPLES / "scenario_v1/community.toml", split="test")
    played = episode(env, baselines.make_policy(SAMPLES / "run_v4", env))
    assert cost(played) == approx(7.81718, rel=1e-4)
    assert read_settings(SAMPLES / "run_v4").from_ == "pretrained"

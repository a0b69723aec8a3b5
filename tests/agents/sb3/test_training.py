import itertools
import json
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, cost, episode, make, rough
from numpy.testing import assert_allclose, assert_equal

import essm_env
from agents.settings import Settings
from baselines import make_policy
from baselines.players.saved import load_policy
from essm_bench import compare
from essm_env import InputError, load_scenario
from essm_env.engine.world import episode_keys, seeded

pytest.importorskip("stable_baselines3")
from agents.sb3 import checkpoint, models, tasks, trainer

# Validation plays whole episodes, and with 90 days it would take longer than these runs do.
PAPER = replace(load_scenario("paper"), episode_days=7)
SMALL = ("--scenario", ROOT / "tests/samples/scenario_v1/community.toml")


def score(policy):
    env = make(episode_days=30)
    return cost(episode(env, make_policy(policy, env)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "share"),
    [
        (Settings(steps=100_000), 0.5),
        (Settings(algorithm="ippo", action_mode="flows", steps=30_000), 0.5),
    ],
)
def test_a_short_training_clearly_beats_its_untrained_policy(settings, share, tmp_path):
    task = tasks.task_for(settings, PAPER)
    models.export(models.build(settings, task, 100_000), task, settings).save(
        tmp_path / "untrained.npz"
    )
    trainer.train(settings, task, tmp_path)
    before, after, best = (
        score(policy) for policy in (tmp_path / "untrained.npz", tmp_path, "oracle")
    )
    assert after - best < share * (before - best)


@pytest.mark.slow
def test_imitation_comes_close_to_its_teacher(tmp_path):
    settings = Settings(action_mode="flows", imitate="credit", steps=16_000)
    curve = trainer.train(settings, tasks.task_for(settings, PAPER), tmp_path, "credit")
    assert score(tmp_path) < 1.015 * score("credit")
    assert curve[-1][0] >= 16_000


@pytest.mark.slow
@pytest.mark.parametrize("teacher", ["fitted", "planner", "oracle"])
def test_a_planner_can_teach(teacher, tmp_path):
    settings = Settings(action_mode="flows", imitate=teacher, steps=0)
    trainer.train(settings, tasks.task_for(settings, PAPER), tmp_path, teacher)
    assert score(tmp_path) < score("shed-only")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "mode", "forecast"),
    [
        *itertools.product(["ppo", "sac", "ippo", "mappo"], ["value", "flows"], [None]),
        ("ppo", "value", "profile"),
        ("ippo", "flows", "profile"),
    ],
)
def test_the_saved_arrays_act_as_the_model_and_a_checkpoint_restores_it(
    algorithm, mode, forecast, tmp_path
):
    settings, scenario = Settings(algorithm=algorithm, action_mode=mode, forecast=forecast), rough()
    task = tasks.task_for(settings, scenario)
    model = models.build(settings, task, 100_000)
    model.learn(2_200)
    models.export(model, task, settings).save(tmp_path / "policy.npz")
    checkpoint.save(tmp_path / "checkpoint.npz", model, [(1, 2.0)])
    again = models.build(settings, task, 200_000)
    assert checkpoint.restore(tmp_path / "checkpoint.npz", again) == [(1, 2.0)]

    if settings.many_agents:
        env = essm_env.parallel_env(scenario=scenario, action_mode=mode, forecast=forecast)
        seen = env.reset(seed=0)[0]
        # The actor must not read the critic's state, so any will do.
        state = np.full(len(env.state()) if algorithm == "mappo" else 0, 9.0)
        obs = np.array([np.r_[own, state] for own in seen.values()], np.float32)
        played = list(make_policy(tmp_path, env)(seen).values())
    else:
        env = make(scenario=scenario, action_mode=mode, forecast=forecast)
        obs = episode(env)["obs"]
        plain = make(scenario=scenario, action_mode=mode)  # The player makes the profile itself.
        policy = make_policy(tmp_path, plain)
        played = [policy(one[:35]) for one in obs] if forecast else policy(obs)
    expected = model.predict(obs, deterministic=True)[0]
    assert_allclose(played, expected, atol=1e-5)
    assert_equal(again.predict(obs, deterministic=True)[0], expected)


def test_training_never_meets_an_evaluation_episode(tmp_path):
    settings = Settings(steps=3_000, episode_days=1)
    task, seen = tasks.task_for(settings, PAPER), set()
    reset = task.env.world.reset
    task.env.world.reset = lambda keys, *rest: seen.update(keys.tolist()) or reset(keys, *rest)
    trainer.train(settings, task, tmp_path)
    assert len(seen) > 500
    assert seen.isdisjoint(episode_keys(map(seeded, range(1000))).tolist())


def test_the_command_leaves_a_whole_run_and_never_overwrites_it(essm, tmp_path):
    small = (*SMALL, "--steps", 1, "--seed", 3)
    status, output, _ = essm("train", *small, "--out", "a")
    assert status == 0
    assert all(name in output for name in ("credit", "greedy", "oracle", "B/V"))
    files = {path.name for path in (tmp_path / "a").iterdir()}
    assert files == {
        "run.json",
        "policy.npz",
        "checkpoint.npz",
        "curve.csv",
        "curve.png",
        "tensorboard",
    }
    record, policy = (
        json.loads((tmp_path / "a/run.json").read_text()),
        (tmp_path / "a/policy.npz").read_bytes(),
    )
    assert record["settings"]["seed"] == 3
    assert record["versions"]["essm"] == essm_env.__version__

    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/notes.txt").touch()
    for flags, message in (
        (("--out", "a"), "holds a run"),
        (("--out", "a", "--resume", "--algorithm", "sac"), "cannot resume"),
        (("--out", "a", "--overwrite", "--capacity-kwh", -1), "capacity_kwh"),
        (("--out", "mine", "--overwrite"), "not a run's folder"),
        (("--out", "a", "--resume", "--steps", 0), "only extend"),
        (("--out", "b", "--resume"), "no run to resume"),
        (("--imitate", "credit"), "--action-mode flows"),
    ):
        status, _, errors = essm("train", *flags)
        assert (status, errors.count("\n")) == (2, 1)
        assert message in errors
    assert (tmp_path / "a/policy.npz").read_bytes() == policy


@pytest.mark.slow
def test_a_seed_trains_the_same_alone_and_in_a_worker(essm, tmp_path):
    train = ("train", *SMALL, "--steps", 1)
    assert essm(*train, "--seed", 3, "--out", "a")[0] == 0
    assert essm(*train, "--seed", 2, "--seeds", 2, "--jobs", 2, "--out", "both")[0] == 0
    checkpoints = (np.load(tmp_path / run / "checkpoint.npz") for run in ("a", "both/seed-3"))
    assert_equal(*map(dict, checkpoints))


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes(stop, root, essm, tmp_path):
    flags = [*SMALL, "--steps", "18000", "--out", "run"]
    process = subprocess.Popen(
        [sys.executable, root / "train.py", *flags],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    saved, path = [], tmp_path / "run/checkpoint.npz"
    while len(saved) < 3:
        assert process.poll() is None
        time.sleep(0.05)
        saved = json.loads(str(np.load(path)["header"]))["curve"] if path.exists() else []
    process.send_signal(stop)
    assert process.wait() == (130 if stop == signal.SIGINT else -stop)
    assert essm("train", "--resume", "run")[0] == 0
    curve = np.loadtxt(tmp_path / "run/curve.csv", delimiter=",", skiprows=1)
    assert_equal(curve[: len(saved)], saved)
    assert (np.diff(curve[:, 0]) > 0).all()
    assert 18_000 <= curve[-1, 0] < 18_000 + 48 * 64


@pytest.mark.slow
def test_the_kept_policy_is_the_best_on_validation(tmp_path):
    settings = Settings(steps=20_000)
    task = tasks.task_for(settings, rough(days=8, splits=None))
    curve = trainer.train(settings, task, tmp_path)
    assert task.validate(load_policy(tmp_path / "policy.npz")) == min(cost for _, cost in curve)
    with pytest.raises(InputError, match="observation layout differs"):
        make_policy(tmp_path, make())


def test_without_the_extra_the_command_says_how_to_install_it(essm, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    status, _, errors = essm("train")
    assert status == 2
    assert 'pip install ".[train]"' in errors


def test_a_run_does_not_resume_on_other_data(essm, tmp_path):
    folder = shutil.copytree(SMALL[1].parent, tmp_path / "street")
    assert essm("train", "--scenario", "street/community.toml", "--steps", 0, "--out", "a")[0] == 0
    text = (folder / "community.toml").read_text(encoding="utf-8")
    (folder / "community.toml").write_text(text.replace("scale = 2", "scale = 2.1"), "utf-8")
    status, _, errors = essm("train", "--resume", "a", "--steps", 3000)
    assert status == 2
    assert "has changed since a was started" in errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "rules", "entry"),
    [
        ("ippo", {"settlement": "accounts"}, "balance"),
        ("ppo", {"settlement": "market", "coordinator": "mpc"}, "posted_value"),
    ],
)
def test_a_learner_reads_what_the_settlement_adds(algorithm, rules, entry, tmp_path):
    settings, scenario = Settings(algorithm=algorithm, steps=1, **rules), rough(days=2)
    curve = trainer.train(settings, tasks.task_for(settings, scenario), tmp_path)
    assert entry in load_policy(tmp_path / "policy.npz").inputs
    scores = compare(
        [tmp_path],
        seeds=4,
        first_seed=1000,
        oracle=False,
        scenario=scenario,
        split="train",
        **rules,
    )
    assert_allclose(scores.summary()["total_cost"], min(cost for _, cost in curve))
    with pytest.raises(InputError, match=entry):
        make_policy(tmp_path, make(scenario=scenario))


@pytest.mark.parametrize("hidden", [None, True])
def test_a_policy_of_a_family_plays_each_of_its_communities(hidden, tmp_path):
    settings = Settings(vary="capacity_kwh=20:300", hide_context=hidden, steps=0)
    task = tasks.task_for(settings, settings.applied_to(PAPER))
    model = models.build(settings, task, 100_000)
    models.actor_of(model)[-1].weight.data *= 50
    models.export(model, task, settings).save(path := tmp_path / "policy.npz")
    assert ("context/capacity_kwh" in load_policy(path).inputs) == (not hidden)

    family = make(episode_days=3, vary={"capacity_kwh": (20, 300)})
    plain = make(episode_days=3, **family.reset(seed=0)[1]["context"])
    ours, expected = (episode(env, make_policy(path, env)) for env in (family, plain))
    assert_allclose(ours["reward"], expected["reward"], 1e-4, 1e-4)
    assert ours["discharge"].sum() > 0

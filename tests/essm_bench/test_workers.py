import os
import shutil
import signal

import numpy as np
import pytest
from numpy.testing import assert_equal

from essm_bench import cells, compare, ray_session
from essm_bench.workers import Workers
from essm_env import InputError

POLICIES = ["random", "credit", "mpc", "learned", "oracle"]


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Call it for an empty cache, so that the next comparison is really played."""
    monkeypatch.setenv("ESSM_CACHE", str(tmp_path / "cache"))
    return lambda: shutil.rmtree(tmp_path / "cache")


def dies_once():
    def job(marker):
        if marker and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return os.getpid()

    return job  # A local function travels by value, so workers need not import this file.


def test_processes_give_the_serial_results(fresh):
    serial = compare(POLICIES, seeds=2, episode_days=2)
    fresh()
    assert compare(POLICIES, seeds=2, episode_days=2, jobs=2) == serial


def test_a_lost_process_loses_no_result(tmp_path):
    done = dict(Workers(jobs=2).run(dies_once(), {1: (None,), 2: (tmp_path / "died",), 3: (None,)}))
    assert (tmp_path / "died").exists()
    assert done.keys() == {1, 2, 3}
    assert os.getpid() not in done.values()


def test_a_job_that_always_dies_ends_with_an_error():
    with pytest.raises(InputError, match="killed 3 times"):
        dict(Workers(jobs=2).run(lambda: os.kill(os.getpid(), signal.SIGKILL), {1: (), 2: ()}))


def test_an_interrupted_sweep_resumes(fresh, essm, monkeypatch):
    play, played = cells.play_cell, []

    def interrupted(cell):
        played.append(cell.options["capacity_kwh"])
        if len(played) == 3:
            raise KeyboardInterrupt
        return play(cell)

    monkeypatch.setattr(cells, "play_cell", interrupted)
    sweep = ("sweep", "--values", "0,10,20,30", "--episode-days", 2)
    assert essm(*sweep)[0] == 130
    resumed = essm(*sweep)
    assert played == [0, 10, 20, 20, 30]
    fresh()
    assert essm(*sweep) == resumed


def test_ray(fresh, essm, tmp_path, root):
    """One local instance serves all of these, since it takes a while to start."""
    pytest.importorskip("ray")
    shutil.copytree(root / "tests/samples/scenario_v1", tmp_path / "files")
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents/__init__.py").write_text("raise SystemExit('not ours')")
    scenario = next((tmp_path / "files").glob("*.toml")).relative_to(
        tmp_path
    )  # Workers run elsewhere.
    train = ("train", "--scenario", scenario, "--steps", 1, "--seeds", 2, "--episode-days", 20)
    serial = compare(POLICIES, seeds=2, episode_days=2)
    fresh()
    with ray_session("local", 2) as ray:
        assert [node["NodeManagerAddress"] for node in ray.nodes()] == ["127.0.0.1"]
        assert "dashboard" not in ray._private.worker._global_node.all_processes
        assert compare(POLICIES, seeds=2, episode_days=2, ray="local") == serial
        done = dict(Workers(ray="local").run(dies_once(), {1: (None,), 2: (tmp_path / "died",)}))
        assert done.keys() == {1, 2}
        assert (tmp_path / "died").exists()
        assert essm(*train, "--out", "there", "--ray", "local")[0] == 0
    assert essm(*train, "--out", "here")[0] == 0
    assert_equal(
        *(dict(np.load(tmp_path / run / "seed-1/checkpoint.npz")) for run in ("here", "there"))
    )

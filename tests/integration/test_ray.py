import os
import shutil
import signal

import numpy as np
import pytest
from helpers import dies_once
from numpy.testing import assert_equal

from essm_bench import compare, ray_session, size
from essm_bench.workers import Workers
from essm_env import InputError

POLICIES = ["random", "credit", "mpc", "learned", "oracle"]


def test_ray(fresh, essm, tmp_path, root, monkeypatch):
    """One local instance serves all of these, since it takes a while to start."""
    shutil.copytree(root / "tests/samples/scenario_v1", tmp_path / "files")
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents/__init__.py").write_text("raise SystemExit('not ours')")
    scenario = next((tmp_path / "files").glob("*.toml")).relative_to(
        tmp_path
    )  # Workers run elsewhere.
    train = ("train", "--scenario", scenario, "--steps", 1, "--seeds", 2, "--episode-days", 20)
    serial = compare(POLICIES, seeds=2, episode_days=2)
    sizing = {"battery_price": 300, "episode_days": 2, "n_households": 2}
    sized = size(**sizing)
    fresh()
    with ray_session("local", 2) as ray:
        assert [node["NodeManagerAddress"] for node in ray.nodes()] == ["127.0.0.1"]
        assert "dashboard" not in ray._private.worker._global_node.all_processes
        assert compare(POLICIES, seeds=2, episode_days=2, ray="local") == serial
        assert size(**sizing, ray="local") == sized
        done = dict(Workers(ray="local").run(dies_once(), {1: (None,), 2: (tmp_path / "died",)}))
        assert done.keys() == {1, 2}
        assert (tmp_path / "died").exists()
        with pytest.raises(InputError, match="Ray lost its workers"):
            dict(Workers(ray="local").run(lambda: os.kill(os.getpid(), signal.SIGKILL), {1: ()}))
        with monkeypatch.context() as patch:
            patch.setattr("essm_env.__version__", "9.9")
            with pytest.raises(InputError, match=r"worker has essm 0\..* this is essm 9\.9"):
                dict(Workers(ray="local").run(os.getpid, {1: ()}))
        assert essm(*train, "--out", "there", "--ray", "local")[0] == 0
    assert essm(*train, "--out", "here")[0] == 0
    assert_equal(
        *(dict(np.load(tmp_path / run / "seed-1/checkpoint.npz")) for run in ("here", "there"))
    )


def test_ray_is_not_started_if_it_cannot_be_kept_on_loopback(monkeypatch):
    import ray

    monkeypatch.delattr("ray._private.node.Node.start_api_server")
    monkeypatch.setattr(ray, "init", lambda *_, **__: pytest.fail("Ray was started"))
    with pytest.raises(InputError, match="cannot keep Ray"), ray_session("local"):
        pass

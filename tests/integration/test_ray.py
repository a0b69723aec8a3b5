import shutil

import numpy as np
from helpers import dies_once
from numpy.testing import assert_equal

from essm_bench import compare, ray_session
from essm_bench.workers import Workers

POLICIES = ["random", "credit", "mpc", "learned", "oracle"]


def test_ray(fresh, essm, tmp_path, root):
    """One local instance serves all of these, since it takes a while to start."""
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

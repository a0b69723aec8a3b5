"""The built packages work outside the checkout, even beside a user's own `agents` folder."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest


@pytest.fixture(scope="module")
def installed(root, tmp_path_factory):
    """The wheel, built from the source package and unpacked."""
    folder = tmp_path_factory.mktemp("release")
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, root]
    subprocess.run(command, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def test_the_wheel_holds_the_four_typed_packages(installed):
    typed = {path.parent.name for path in installed.glob("*/py.typed")}
    assert typed == {"agents", "baselines", "essm_bench", "essm_env"}
    assert len(list(installed.iterdir())) == 5


def test_the_command_and_gym_make_work_beside_clashing_folders(installed, tmp_path):
    for name in ("agents", "baselines"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise SystemExit('not ours')")
    environment = os.environ | {"PYTHONPATH": str(installed)}

    def run(*command):
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    essm = shutil.which("essm", path=os.path.dirname(sys.executable))
    assert "learned" in run(
        essm,
        "compare",
        "--policies",
        "learned,credit",
        "--episode-days",
        "1",
        "--jobs",
        "2",
        "--no-oracle",
    )
    code = "import gymnasium, essm_env as e; gymnasium.make(e.ENV_ID).reset(); print(e.__file__)"
    assert run(sys.executable, "-c", code).startswith(str(installed))

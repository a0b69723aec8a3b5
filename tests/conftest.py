import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from essm_env.files import write_whole
from essm_env.scenarios import day_ahead as dutch
from essm_env.scenarios import fontana as homes

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "essm", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("essm")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Ray lowers its workers' priority, and the other test process would starve them.
os.environ.setdefault("RAY_worker_niceness", "0")


def pytest_itemcollected(item):
    """Real meter files are large, so every test that reads them is slow."""
    if "real_data" in item.fixturenames:
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache, but for a copy of the fetched data."""
    base = tmp_path_factory.getbasetemp()
    # One folder for all of a run's processes, so that each oracle and comparison is solved once.
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    for fetched in (homes.DATA.cache_file(), dutch.DATA.cache_file()):
        if fetched.exists():
            write_whole(folder / fetched.name, fetched.read_bytes())
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ESSM_CACHE", str(folder))
        yield folder


@pytest.fixture(scope="session")
def fontana(private_cache):
    if not homes.DATA.cache_file().exists():
        pytest.skip("needs the Fontana data: essm data fetch fontana")
    return "fontana"


@pytest.fixture(scope="session")
def day_ahead(fontana):
    if not dutch.DATA.cache_file().exists():
        pytest.skip("needs the Dutch prices: essm data fetch day-ahead")
    return "day-ahead"


@pytest.fixture(scope="session")
def real_data():
    """Other people's files, which are not ours to commit."""
    folder = Path(os.environ.get("ESSM_REAL_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("needs real meter files: set ESSM_REAL_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture
def essm(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, and returns its status, output and errors."""
    from essm_bench.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            main([str(argument) for argument in arguments])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Call it for an empty cache, so that the next comparison is really played."""
    monkeypatch.setenv("ESSM_CACHE", str(tmp_path / "cache"))
    return lambda: shutil.rmtree(tmp_path / "cache")

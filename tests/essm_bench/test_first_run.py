import subprocess
import sys

import pytest

from essm_bench import first_run


@pytest.fixture
def helpers(monkeypatch):
    """The processes that are started on a machine with two cores and no compiled kernels."""
    started, start = [], subprocess.Popen

    def noting(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(first_run, "is_compiled", lambda: False)
    monkeypatch.setattr(first_run.os, "cpu_count", lambda: 2)
    monkeypatch.setattr(subprocess, "Popen", noting)
    return started


def compiled_for_a_new_process():
    """This process chose its cache when it imported Numba, so another must be asked."""
    code = "from baselines.planners.recursion import is_compiled; print(is_compiled())"
    return subprocess.check_output([sys.executable, "-c", code], text=True) == "True\n"


@pytest.mark.slow
def test_the_helper_leaves_the_planners_compiled(helpers, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert not compiled_for_a_new_process()
    with first_run.compiling_planners(True):
        assert helpers[-1].wait() == 0
    assert compiled_for_a_new_process()


def test_the_helper_starts_only_if_wanted_and_does_not_outlive_a_failure(helpers):
    with first_run.compiling_planners(False):
        assert not helpers
    with pytest.raises(ZeroDivisionError), first_run.compiling_planners(True):
        raise ZeroDivisionError
    assert helpers[0].returncode not in (None, 0)

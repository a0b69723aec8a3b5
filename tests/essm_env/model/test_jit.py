import shutil

import numba
import numpy as np
import pytest

from essm_env.model import jit
from essm_env.model.coordinator import plan_in
from essm_env.model.slot import WORK_ROWS


def test_an_ordinary_numba_function_may_call_the_model():
    """Compiled without reference counts, `plan_in` made such a caller free its argument."""

    @jit.kernel
    def ours(work):
        return plan_in(work).draw[0]

    @numba.njit
    def theirs():
        return plan_in(np.ones((WORK_ROWS, 3)))

    assert ours(np.ones((WORK_ROWS, 3))) == 1
    plan = theirs()
    assert plan.shed.base.refcount == len(plan)


@pytest.mark.parametrize(
    ("edited", "stale"),
    [
        ("essm_env/scenarios/draws.py", True),
        ("essm_env/model/records.py", True),
        ("baselines/planners/dispatch.py", True),
        ("essm_env/engine/render.py", False),
    ],
)
def test_an_edit_to_any_kernels_source_renames_every_cache(
    edited, stale, root, tmp_path, monkeypatch
):
    for package in ("essm_env", "baselines", "agents"):
        shutil.copytree(root / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(jit, "__file__", str(tmp_path / "essm_env/model/jit.py"))
    assert jit.kernel_digest.__wrapped__() == jit.kernel_digest()
    with (tmp_path / edited).open("a") as file:
        file.write("# edited")
    assert (jit.kernel_digest.__wrapped__() != jit.kernel_digest()) == stale


def test_kernels_compile_where_no_folder_is_writable(monkeypatch):
    from numba.core import caching

    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)

    def double(x):
        return 2 * x

    jit.warn_of_no_cache.cache_clear()
    with pytest.warns(RuntimeWarning, match="NUMBA_CACHE_DIR") as said:
        kernels = [jit.kernel(double), jit.threaded(double)]
    assert [kernel(4) for kernel in kernels] == [8, 8]
    assert len(said) == 1


def test_a_numba_without_its_private_options_is_refused_in_plain_words(monkeypatch):
    monkeypatch.setattr(jit, "_PRIVATE_OPTIONS", ("_nrt", "no_such_option"))
    with pytest.raises(ImportError, match=r"'no_such_option'.*pip install"):
        jit.check_numba()


def triple(x):
    return 3 * x


def test_each_way_of_compiling_a_function_has_its_own_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    alone, beside = jit.kernel(triple), jit.threaded(triple)
    assert beside(2) == 6
    assert (jit.is_cached(alone), jit.is_cached(beside)) == (False, True)

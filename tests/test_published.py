"""The figures of Haessig's solar home (github.com/pierre-haessig/solarhome-control-bench)."""

import importlib

import pytest
from pytest import approx


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "arguments", "published", "tolerance"),
    [
        ("oracle", {}, 0.35373, 5e-6),
        ("self-consumption", {}, 0.56331, 5e-6),
        ("mpc-lp", {"horizon_hours": 24}, 0.509, 0.005),
    ],
)
def test_haessigs_figures(
    policy, arguments, published, tolerance, real_data, root, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(root / "benchmarks")
    cases = importlib.import_module("published")
    if not (real_data / cases.FILES["solar-home"]).exists():
        pytest.skip("needs the solar home's data: see docs/published.md")
    home = cases.solar_home(real_data, tmp_path)
    assert cases.cost(home, policy, **arguments) / 30 == approx(published, abs=tolerance)

"""Other authors' figures that check the physics and the bills. See docs/published.md."""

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


@pytest.mark.slow
def test_the_cases_with_demand_charges(real_data, root, monkeypatch):
    """Their bill with no battery in Trondheim, and their optimum for May at Caltech."""
    monkeypatch.syspath_prepend(root / "benchmarks")
    cases, published = (importlib.import_module(name) for name in ("demand_cases", "published"))
    if not all((real_data / name).exists() for name in cases.FILES.values()):
        pytest.skip("needs the data of Trondheim and Caltech: see docs/published.md")
    assert published.cost(cases.trondheim(real_data, 2022), "no-battery") == approx(
        25_051.67, abs=0.01
    )
    assert published.cost(cases.caltech(real_data, 5), "oracle") == approx(1_214.01, abs=0.05)

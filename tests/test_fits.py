"""The generators' constants follow from their sources."""

import runpy

import numpy as np
import pytest
from pytest import approx

from essm_bench.studies.reproduction import appliances
from essm_env.scenarios import drivers, paper, volatile


def test_paper():
    fitted = appliances.fit(8)
    assert fitted.base_load_kw == approx(paper.BASE_LOAD_KW, abs=0.003)
    assert fitted.night_share == approx(paper.NIGHT_SHARE, abs=0.01)


def test_volatile(root, real_data, fontana):
    script = runpy.run_path(root / "fits/volatile.py")
    fitted = script["fit_prices"](real_data / "aemo_nsw_2024") | script["fit_homes"]()
    for name, value in fitted.items():
        near = 0.07 if name == "_MARKET_PERSISTENCE" else 0.025  # The manual says so.
        assert np.asarray(value) == approx(getattr(volatile, name), rel=0.01, abs=near), name


@pytest.mark.slow
def test_drivers(root, real_data):
    script = runpy.run_path(root / "fits/drivers.py")
    measured = script["measured"](real_data / "cars/norway_sessions.csv.gz")
    for ours, fitted in zip(drivers.HABITS, script["fit"](measured), strict=True):
        assert ours == approx(fitted, abs=1e-3)
    generated = script["figures"](script["generated"](drivers.HABITS))
    assert generated == approx(script["figures"](measured), rel=0.1)

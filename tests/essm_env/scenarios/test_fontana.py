import hashlib
import json
import shutil
import subprocess
import sys
import zipfile
from datetime import datetime

import pytest
from helpers import episode, make
from pytest import approx

from essm_env import InputError, load_scenario
from essm_env.scenarios.citylearn import read_citylearn
from essm_env.scenarios.fetched import _pip
from essm_env.scenarios.fontana import DATA, fetch


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ESSM_CACHE", str(tmp_path / "cache"))


def assert_right_values():
    whole, test = (
        episode(make(scenario="fontana", split=split), lambda _: [-1, -1, 0] * 13)
        for split in ("all", "test")
    )
    assert whole["pv"].shape == (8736, 13)
    assert (whole["load"].sum(), whole["pv"].sum()) == approx((135_343.06, 86_406.92), abs=0.01)
    sums = test["load"].sum(), test["pv"].sum(), test["bill"].sum()
    assert sums == approx((32_452.21, 21_071.57, 6_554.08), abs=0.01)


def test_right_values_from_the_fetched_wheel(fontana):
    assert_right_values()


def test_right_values_from_a_citylearn_folder(real_data, empty_cache, essm):
    assert essm("data", "fetch", "fontana", "--from", real_data / "citylearn_2022")[0] == 0
    assert_right_values()


def test_a_changed_folder_is_refused(real_data, empty_cache, tmp_path):
    folder = shutil.copytree(
        real_data / "citylearn_2022", tmp_path / "data", copy_function=shutil.copyfile
    )
    shutil.copyfile(folder / "Building_2.csv", folder / "Building_1.csv")
    with pytest.raises(InputError, match="load sums to"):
        fetch(folder)
    assert not DATA.cache_file().exists()


def test_a_wheel_is_read_without_unpacking_it(real_data, empty_cache, tmp_path, monkeypatch):
    with zipfile.ZipFile(wheel := tmp_path / "data.whl", "w") as archive:
        for path in (real_data / "citylearn_2022").iterdir():
            archive.write(path, f"citylearn/data/citylearn_challenge_2022_phase_all/{path.name}")
    digest = hashlib.sha256(wheel.read_bytes()).hexdigest()
    monkeypatch.setattr("essm_env.scenarios.fontana.DATA", DATA._replace(wheel_sha256=digest))
    fetch(wheel)
    assert_right_values()


def test_making_the_environment_never_downloads(empty_cache):
    with pytest.raises(InputError, match="essm data fetch fontana"):
        make(scenario="fontana")
    DATA.cache_file().parent.mkdir()
    DATA.cache_file().write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(InputError, match=r"damaged.*essm data fetch fontana"):
        make(scenario="fontana")


@pytest.mark.parametrize(
    ("status", "message"), [(0, "damaged"), (1, "could not download.*offline")]
)
def test_a_bad_download_leaves_the_cache_as_it_was(status, message, empty_cache, monkeypatch):
    def pip(command, cwd, **_):
        assert "--no-deps" in command
        (cwd / "CityLearn-2.1.2-py3-none-any.whl").write_bytes(b"half a wheel")
        return subprocess.CompletedProcess(command, status, "", "offline")

    monkeypatch.setattr(subprocess, "run", pip)
    DATA.cache_file().parent.mkdir()
    DATA.cache_file().write_bytes(b"before")
    with pytest.raises(InputError, match=message):
        fetch()
    assert DATA.cache_file().read_bytes() == b"before"


@pytest.mark.parametrize(
    "header",
    [
        "month,hour,day_type,non_shiftable_load,solar_generation",
        "Month,Hour,Day Type,Equipment Electric Power [kWh],Solar Generation [W/kW]",
    ],
)
def test_any_citylearn_folder_is_a_scenario(header, tmp_path):
    rows = ["5,24,2,9,0"] + [f"6,{hour},3,2,500" for hour in range(1, 25)]
    (tmp_path / "a.csv").write_text("\n".join([header, " ", *rows, ",,,,"]))
    (tmp_path / "p.csv").write_text(
        "electricity_pricing_predicted_1,electricity_pricing\n" + "9,0.2\n" * 25
    )
    home = {"energy_simulation": "a.csv", "pricing": "p.csv"}
    buildings = {
        "A": home | {"pv": {"attributes": {"nominal_power": 3}}},
        "B": home,
        "C": {"include": False},
    }
    (tmp_path / "schema.json").write_text(json.dumps({"buildings": buildings}))
    assert read_citylearn(tmp_path).start == datetime(2016, 5, 31, 23)
    played = episode(make(scenario=tmp_path))
    assert (played["pv"][0].tolist(), played["demand_max"].sum(), played["price"][0]) == (
        [1.5, 0],
        96,
        0.2,
    )
    (tmp_path / "a.csv").write_text("\n".join([header, *rows[:3], "6,3,3,lots,0"]))
    with pytest.raises(InputError, match="line 5: the load is not a number"):
        load_scenario(tmp_path)
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    buildings["B"] = home | {"pv": {"autosize": True}}
    (tmp_path / "schema.json").write_text(json.dumps({"buildings": buildings}))
    with pytest.raises(InputError, match="nominal_power of B"):
        load_scenario(tmp_path)


@pytest.mark.slow
def test_without_pip_it_uses_pythons_own_copy_or_says_what_to_do(empty_cache, monkeypatch):
    monkeypatch.setitem(sys.modules, "pip", None)
    monkeypatch.setattr(shutil, "which", lambda name: None)
    assert b"_bundled" in subprocess.check_output([*_pip("any"), "--version"])
    monkeypatch.setitem(sys.modules, "ensurepip", None)
    with pytest.raises(InputError, match=r"needs pip.*--from"):
        fetch()

"""Thirteen measured homes in Fontana, California, and how their data reaches the user's cache.

The data is the CityLearn Challenge 2022's (Nweye, Sankaranarayanan and Nagy,
doi:10.18738/T8/0YLJ6Q). Load, solar, tariff and carbon are measured; flexibility is modelled.
"""

import hashlib
import importlib.util
import math
import shutil
import subprocess
import sys
import tempfile
import zipfile
from datetime import datetime
from pathlib import Path

from essm_env.errors import InputError
from essm_env.files import cache_folder, read_arrays, write_arrays
from essm_env.model.battery import Battery
from essm_env.scenarios.citylearn import CityLearnData, read_citylearn
from essm_env.scenarios.scenario import Scenario

_REQUIREMENT = "citylearn==2.1.2"
_WHEEL_SHA256 = "95730b1deed73b1f5a4d17eb8334be3c99efa4aef8677822378d62d8359511dd"
_IN_WHEEL = "citylearn/data/citylearn_challenge_2022_phase_all/"
_HOMES = [
    f"Building_{n}" for n in range(1, 18) if n not in (7, 12, 14, 15)
]  # Those have dead meters.
_ROWS = slice(1, 1 + 52 * 168)
# A folder has no hash to check, so its sums must be those of the wheel.
_SUMS = {"load": 135_343.0625, "solar": 86_406.9163, "price": 2_385.75}
_FORMAT_VERSION = 1


def cache_file() -> Path:
    return cache_folder() / "fontana.npz"


def scenario() -> Scenario:
    if not cache_file().exists():
        raise InputError("The fontana data is not on this machine. Run: essm data fetch fontana")
    try:
        _, data = read_arrays(cache_file(), _FORMAT_VERSION)
    except InputError as error:
        raise InputError(f"{error} Run: essm data fetch fontana") from error
    return Scenario.from_arrays(
        data["load"],
        data["solar"],
        data["price"],
        name="fontana",
        start=datetime(2016, 8, 1),
        battery=Battery(90.0),
        carbon=data["carbon"],
        published=True,
        currency="USD",
        household_names=_HOMES,
    )


def fetch(source: Path | None = None) -> Path:
    """Fill the cache from the wheel or a CityLearn folder; download the wheel if given neither."""
    if source is None:
        with tempfile.TemporaryDirectory() as folder:
            return fetch(_download(Path(folder)))
    data = read_citylearn(source) if source.is_dir() else _read_wheel(source)
    wrong = f"{source} is not the complete CityLearn Challenge 2022 data set"
    if not set(_HOMES) <= set(data.names) or data.price is None or data.carbon is None:
        raise InputError(f"{wrong}: it needs 17 buildings, prices and carbon intensity.")
    homes = [data.names.index(home) for home in _HOMES]
    arrays = {
        "load": data.load_kwh[_ROWS, homes],
        "solar": data.solar_kwh[_ROWS, homes],
        "price": data.price[_ROWS],
        "carbon": data.carbon[_ROWS],
    }
    for name, expected in _SUMS.items():
        if not math.isclose(found := arrays[name].sum(), expected, rel_tol=1e-7):
            raise InputError(f"{wrong}: its {name} sums to {found:,.2f}, not {expected:,.2f}.")
    write_arrays(cache_file(), {"format_version": _FORMAT_VERSION}, arrays)
    return cache_file()


def _pip() -> list[str]:
    """How to run pip. Environments made by uv, or with --without-pip, have none of their own."""
    if importlib.util.find_spec("pip"):
        return [sys.executable, "-m", "pip"]
    if (bundle := importlib.util.find_spec("ensurepip")) and bundle.origin:
        for wheel in Path(bundle.origin).parent.glob("_bundled/pip-*.whl"):
            return [sys.executable, str(wheel / "pip")]
    if found := shutil.which("pip") or shutil.which("pip3"):
        return [found]
    raise InputError(
        "Fetching needs pip, and there is none here. Install it, or run `pip download --no-deps "
        f"{_REQUIREMENT}` elsewhere and pass the wheel with --from."
    )


def _download(folder: Path) -> Path:
    # Wheels only: pip would run a source package's setup code.
    flags = ["--no-deps", "--only-binary=:all:", "--ignore-requires-python", "--quiet"]
    command = [*_pip(), "download", *flags, "--dest", str(folder), _REQUIREMENT]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)
    wheels = list(folder.glob("*.whl"))
    if done.returncode or not wheels:
        reason = (done.stderr.strip().splitlines() or ["no wheel arrived"])[-1]
        raise InputError(
            f"pip could not download {_REQUIREMENT} ({reason}). "
            "Get the wheel another way and pass it with --from."
        )
    return wheels[0]


def _read_wheel(path: Path) -> CityLearnData:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if (found := hashlib.sha256(content).hexdigest()) != _WHEEL_SHA256:
        raise InputError(
            f"{path.name} is damaged or is not the wheel of {_REQUIREMENT}: its SHA-256 hash is "
            f"{found}, not {_WHEEL_SHA256}."
        )
    return read_citylearn(zipfile.Path(path, _IN_WHEEL))

"""A run's folder: its settings, its learning curve and its best policy."""

import contextlib
import io
import json
import platform
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import essm_env
from agents.settings import Settings
from baselines.players.network import FILE_NAME
from essm_env.engine.digest import data_digest, first_digest
from essm_env.errors import InputError
from essm_env.files import check_version, write_whole
from essm_env.scenarios.scenario import Scenario

Curve = list[tuple[int, float]]  # steps, and the validation cost there
Progress = Callable[[str, float], None]  # the stage, and how much of it is done
# Earlier versions lack some settings, whose defaults are what they did. Version 1 has no `data`,
# and version 2 has a narrower digest there. Version 4 adds `from_`, and version 5 a few more. A run
# is written in the oldest version from 3 on that can hold it, so that earlier releases read it.
FORMAT_VERSION = 5
_ADDED = ("tank_share", "carbon_price", "vary", "households", "hide_context"), ("from_",)
SETTINGS, CHECKPOINT, CURVE, PICTURE, EVENTS = (
    "run.json",
    "checkpoint.npz",
    "curve.csv",
    "curve.png",
    "tensorboard",
)


def check_free(folder: Path, overwrite: bool) -> None:
    if (folder / SETTINGS).exists():
        if not overwrite:
            raise InputError(f"{folder} holds a run. Add --resume to go on, or --overwrite.")
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not a run's folder. Choose another --out.")


def start(folder: Path, settings: Settings, scenario: Scenario) -> None:
    """Begin a new run, in place of any old one. Files that are not a run's stay."""
    for name in (CHECKPOINT, FILE_NAME, CURVE, PICTURE):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / EVENTS, ignore_errors=True)
    write_settings(folder, settings, scenario)


def write_settings(folder: Path, settings: Settings, scenario: Scenario) -> None:
    learning = ("jax", "optax") if settings.by_gradient else ("stable-baselines3", "torch")
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "command": settings.command(),
        "settings": asdict(replace(settings, steps=settings.total_steps)),
        "data": data_digest(scenario),
        "versions": {"python": platform.python_version(), "essm": essm_env.__version__}
        | {p: metadata.version(p) for p in ("gymnasium", "numba", "numpy", *learning)},
    }
    for newest in _ADDED:
        if any(record["settings"][name] is not None for name in newest):
            break
        for name in newest:
            del record["settings"][name]
        record["format_version"] -= 1
    if (folder / CHECKPOINT).exists() and (seconds := effort(folder)["cpu_seconds"]) is not None:
        record["cpu_seconds"] = seconds
    write_whole(folder / SETTINGS, json.dumps(record, indent=2) + "\n")


@contextlib.contextmanager
def timed(folder: Path) -> Iterator[None]:
    """Add the processor time of this part of a run to its record, even if it is interrupted."""
    # The earlier parts of a run of essm 0.3 were not timed, so its total stays unknown.
    earlier = effort(folder)["cpu_seconds"] if (folder / CHECKPOINT).exists() else 0.0
    began = time.process_time()
    try:
        yield
    finally:
        if earlier is not None:
            record = json.loads((folder / SETTINGS).read_bytes())
            record["cpu_seconds"] = round(earlier + time.process_time() - began, 1)
            write_whole(folder / SETTINGS, json.dumps(record, indent=2) + "\n")


def effort(folder: Path) -> dict[str, float | None]:
    """The slots that a run has trained on, and its processor time, or None for each."""
    steps = seconds = None
    with contextlib.suppress(OSError, ValueError, IndexError):
        steps = int((folder / CURVE).read_text().split()[-1].split(",")[0])
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        seconds = float(json.loads((folder / SETTINGS).read_bytes())["cpu_seconds"])
    return {"steps": steps, "cpu_seconds": seconds}


def read_settings(folder: Path) -> Settings:
    path = folder / SETTINGS
    try:
        record = json.loads(path.read_bytes())
        check_version(path, record, FORMAT_VERSION)
        return Settings(**record["settings"])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"There is no run to resume in {folder}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}.") from error


def check_data(folder: Path, scenario: Scenario) -> None:
    """Refuse to go on with other data. Runs of essm 0.1 do not record theirs."""
    record = json.loads((folder / SETTINGS).read_bytes())
    digest = first_digest if record["format_version"] < 3 else data_digest
    if record.get("data") is not None and record["data"] != digest(scenario):
        raise InputError(
            f"The data, battery, metering, cars or devices of {scenario.name!r} has changed since "
            f"{folder} was started, so it cannot resume. Restore them, or start a new run."
        )


def resumed_settings(folder: Path, asked: Settings) -> Settings:
    """The stored settings. Only `steps` may be raised."""
    stored = read_settings(folder)
    for name, value in asked.changed().items():
        own = getattr(stored, name)
        if name == "action_mode":
            own = own or ("levels" if stored.by_gradient else "value")
        if name != "steps" and value != own:
            raise InputError(
                f"{folder} was started with {name}={own!r}, and cannot resume with {value!r}."
            )
    if asked.steps is not None and asked.steps < stored.total_steps:
        raise InputError(f"--steps can only extend {folder}, which has {stored.total_steps:,}.")
    return stored if asked.steps is None else replace(stored, steps=asked.steps)


def write_curve(folder: Path, curve: Curve) -> None:
    from matplotlib.figure import Figure

    write_whole(folder / CURVE, "steps,validation_cost\n" + "".join(f"{s},{c}\n" for s, c in curve))
    steps, costs = zip(*curve, strict=True)
    figure, picture = Figure(figsize=(6.4, 3.6), layout="constrained"), io.BytesIO()
    axes = figure.subplots()
    axes.plot(steps, costs, marker=".", color="#0072b2")
    axes.set(xlabel="slots trained on", ylabel="total cost, validation episodes")
    axes.grid(alpha=0.3)
    figure.savefig(picture, format="png", dpi=120)
    write_whole(folder / PICTURE, picture.getvalue())

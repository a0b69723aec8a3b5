"""`essm train`."""

import itertools
import re
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from agents import run
from agents.settings import Settings
from agents.validation import FIRST_SEED, validation_options
from baselines.coordinators import is_plain
from baselines.planners.recursion import BY_THE_VALUE_OF_CHARGE
from baselines.players.network import FILE_NAME
from baselines.registry import POLICY_NAMES, check, mpc_for, resolve
from essm_bench.commands.flags import Switch, WorkerFlags, check_outputs, show_comparison
from essm_bench.reporting.tables import amount
from essm_bench.scoring.entry import entrant
from essm_bench.scoring.play import evaluation_options, prepare
from essm_bench.studies.matches import DEFAULT_SEEDS, compare
from essm_bench.terminal import say
from essm_bench.training import Job, require_training, train_all
from essm_bench.workers import Workers
from essm_env import load_scenario
from essm_env.config import Config
from essm_env.errors import InputError, check_count

_MOST_SLOTS_SCORED = 8_100


def train(
    out: Path | None = None,
    *,
    resume: Switch = False,
    overwrite: Switch = False,
    seeds: int = 1,
    settings: Annotated[Settings | None, Parameter(name="*", group="Training")] = None,
    workers: WorkerFlags = None,
) -> None:
    """Train a policy, and score it beside a planner, simple rules and the oracle.

    Args:
        out: The run's folder; a new one under runs/ if not given.
        resume: Go on with the run in OUT, with its own settings. --steps may extend it.
        overwrite: Replace the run in OUT.
        seeds: Train this many seeds from --seed on, each in a folder seed-K inside OUT.
    """
    asked, workers = settings or Settings(), workers or Workers()
    if resume and overwrite:
        raise InputError("Give --resume or --overwrite, not both.")
    if not resume:
        asked = asked.settled_for(asked.applied_to(load_scenario(asked.scenario)))
    out = out or _default_folder(asked, new=not (resume or overwrite))
    runs = (
        _resumed(out, asked)
        if resume
        else _new(out, asked, check_count("--seeds", seeds), overwrite)
    )

    first = next(iter(runs.values()))
    require_training("jax" if first.by_gradient else "train")
    scenario = first.applied_to(load_scenario(first.scenario))
    training = first.environment() | {"scenario": scenario}
    config = Config(**training)  # Refuses wrong options before a run is replaced.
    if first.algorithm == "fitted":
        BY_THE_VALUE_OF_CHARGE.check(config.features, "fitted")
    if first.by_gradient:
        from essm_env.functional.engine import check_supported

        check_supported(config)
    for folder in runs if resume else ():
        run.check_data(folder, scenario)
        if (folder / FILE_NAME).exists():
            check(resolve(folder), config)
    options = evaluation_options(training | {"episode_days": None, "forecast": None})
    teacher = entrant(first.imitate) if first.imitate else None
    if teacher:
        if teacher.wrap or teacher.households or teacher.options:
            raise InputError("A teacher plays the pupil's environment, so it cannot be an Entry.")
        prepare(teacher, options, [0])
        if not teacher.is_ours and workers != Workers():
            raise InputError(
                "A module:callable teacher cannot be sent to workers. Drop --jobs or --ray."
            )
    if workers.ray and not (is_plain(training) and first.coordinator in _BUILT_IN):
        raise InputError("Ray's workers have none of your files, so not your rules. Use --jobs.")
    for folder, own in runs.items():
        if not resume:
            run.start(folder, own, scenario)
        elif asked.steps is not None:
            run.write_settings(folder, own, scenario)

    if teacher and teacher.target == "oracle":
        say(
            "The oracle's actions suit only its own charge, so it plays every round, and the pupil "
            "never sees its own mistakes. --imitate planner advises in any state."
        )
    if resume:
        say(f"Resuming with the run's own settings: {first.command()}")
    say(f"Training {first.algorithm} on {scenario.name} for {first.total_steps:,} slots, in {out}")
    try:
        train_all(
            {f: Job(s, scenario, teacher and teacher.target) for f, s in runs.items()}, workers
        )
    except KeyboardInterrupt:
        say(f"Stopped. To go on: essm train --resume --out {shlex.quote(str(out))}")
        raise
    rivals = [mpc_for(config), "credit", "oracle"]
    rivals += ["cheapest-hours" if config.has_cars else "greedy"]
    rivals += ["follow"] if config.posted_key else []
    rivals += ["pretrained"] if first.from_ else []
    trained = {
        str(folder / FILE_NAME if str(folder) in rivals else folder): folder for folder in runs
    }
    # On measured data, a seed draws only the households' flexibility, cars and hot water.
    is_drawn = config.sheds or config.devices.size
    repeats = config.slot_hours < 1 and config.measured and not is_drawn
    policies = trained | {name: name for name in rivals}
    show_comparison(compare(policies, seeds=1 if repeats else DEFAULT_SEEDS, **_shortened(options)))
    if first.algorithm == "fitted":
        _say_against_mpc(trained, _shortened(validation_options(training)))


def _shortened(options: dict[str, Any]) -> dict[str, Any]:
    """Scoring a year of five-minute slots would take longer than the training did."""
    config = Config(**options)
    if config.slot_hours == 1 or config.episode_slots <= _MOST_SLOTS_SCORED:
        return options
    days = _MOST_SLOTS_SCORED // config.slots_a_day
    say(
        f"To save time, only the first {days} days of the {config.options.split} split are scored "
        "here. essm compare scores them all."
    )
    return options | {"episode_days": days}


def _say_against_mpc(trained: dict[str, Path], options: dict[str, Any]) -> None:
    seeds = 1 if options["scenario"].source.measured else 4
    scores = compare(
        trained | {"mpc": "mpc"}, seeds=seeds, first_seed=FIRST_SEED, oracle=False, **options
    )
    where = "On validation"
    if options["scenario"].source.measured and options["split"] == "train":
        where = "The data has no validation split. On its own training data"
    for label in trained:
        plain, counted = (scores.difference(label, "mpc", leftover=k).mean for k in (False, True))
        verdict = "beats mpc" if max(plain, counted) < 0 else "does not beat mpc"
        say(
            f"{where}, {label} {verdict}: its cost less mpc's is {amount(plain)}, and "
            f"{amount(counted)} with the leftover charge counted."
        )


_BUILT_IN = ("lyapunov", *POLICY_NAMES)


def _default_folder(settings: Settings, new: bool) -> Path:
    """The first name that is not taken if `new`, and otherwise the last one that is."""
    scenario = re.sub(r"[^\w-]", "_", Path(settings.scenario).stem)
    stem = f"{scenario}-{settings.algorithm}"
    if settings.algorithm != "fitted" and not settings.by_gradient:
        stem += f"-{settings.action_mode or 'value'}"
    names = (Path("runs", stem if k == 1 else f"{stem}-{k}") for k in itertools.count(1))
    last = None
    while (name := next(names)).exists():
        last = name
    return name if new or last is None else last


def _new(out: Path, asked: Settings, seeds: int, overwrite: bool) -> dict[Path, Settings]:
    runs = {out: asked}
    if seeds > 1:
        numbers = range(asked.seed, asked.seed + seeds)
        runs = {out / f"seed-{seed}": replace(asked, seed=seed) for seed in numbers}
    for folder in runs:
        run.check_free(folder, overwrite)
        check_outputs(folder / run.SETTINGS)
    return runs


def _resumed(out: Path, asked: Settings) -> dict[Path, Settings]:
    several = [] if (out / run.SETTINGS).exists() else sorted(out.glob(f"seed-*/{run.SETTINGS}"))
    if several:
        asked = replace(asked, seed=0)
    runs = {f: run.resumed_settings(f, asked) for f in [path.parent for path in several] or [out]}
    check_outputs(*(folder / run.SETTINGS for folder in runs))
    return runs

"""The unit of a comparison's work, and the store that lets an interrupted one resume."""

import contextlib
import functools
import json
from pathlib import Path
from typing import NamedTuple

from baselines.coordinators import is_plain
from baselines.planners.optimum.problem import closes
from baselines.planners.oracle import Oracle
from baselines.planners.planner.policy import Planner
from baselines.players.saved import Saved
from baselines.progress import told_to
from baselines.registry import solves_each_episode_apart
from essm_bench.scoring.entry import Entrant, options_for
from essm_bench.scoring.itemised import score_by_month
from essm_bench.scoring.play import Game, Options, Result, blaming, prepare, score
from essm_bench.terminal import progress
from essm_bench.workers import Workers
from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.files import cache_folder, code_digest, digest, write_whole

# Fixed, so that each episode is computed in the same batch however many workers there are.
_BATCH_SEEDS, _BATCH_HOUSEHOLDS = 32, 10_000


class Cell(NamedTuple):
    who: Entrant
    options: Options
    seeds: range
    itemised: bool = False  # whether its one episode is also to be billed month by month
    timed: bool = False  # whether its results are to say how long a decision took


def cells_for(who: Entrant, options: Options, seeds: range, config: Config) -> list[Cell]:
    batched = who.is_ours and not solves_each_episode_apart(who.target, config)
    batched = batched and not config.family.varies
    size = max(min(_BATCH_SEEDS, _BATCH_HOUSEHOLDS // config.n_households), 1) if batched else 1
    return [Cell(who, options, seeds[at : at + size]) for at in range(0, len(seeds), size)]


def play_cell(cell: Cell) -> list[Result]:
    game: Game = blaming(cell.who, lambda: prepare(*cell[:3]))
    scoring = score_by_month if cell.itemised else score
    results: list[Result] = blaming(cell.who, lambda: scoring(game))
    for result in results:
        result["saw_future"] = _saw_future(cell.who, game)
        if cell.timed and game.stopwatch:
            result["decision_seconds"] = game.stopwatch.seconds / len(results) / result["slots"]
    if isinstance(policy := game.policy, Planner) and policy.failed_solves:
        results[0]["failed_solves"] = policy.failed_solves
    if isinstance(policy, Oracle):
        (best,) = policy.optima.values()
        played = results[0]["total_cost"]  # The bracket ends at what the plan really cost.
        results[0] |= {
            "optimum": best.cost,
            "optimum_is_exact": closes(game.world.config, best.cost, played),
            "optimum_width": max(played - best.cost, 0.0),
        }
    return results


def _saw_future(who: Entrant, game: Game) -> bool:
    """Whether the environment gave its true future away. Built-in rules read no forecast."""
    reads_forecasts = not isinstance(who.target, str)
    if isinstance(who.target, Saved):
        reads_forecasts = any("_in_" in name for name in who.target.inputs)
    return game.world.exposed or (game.world.config.options.forecast == "noisy" and reads_forecasts)


def play_cells(cells: list[Cell], workers: Workers) -> list[list[Result]]:
    """Each cell's results. Those of our own policies are stored as they finish, and reused."""
    paths = _paths(cells)
    results = {at: kept for at, path in paths.items() if (kept := _read(path))}
    waiting = {at: (cell,) for at, cell in enumerate(cells) if at not in results}
    bar = progress()
    task = bar.add_task("playing", total=len(cells), completed=len(results))
    with bar, told_to(lambda how_far: bar.update(task, description=f"solving: {how_far}")):
        # The user's own code stays in this process, so workers need no copy of it.
        for runner, ours in ((Workers(), False), (workers, True)):
            jobs = {at: job for at, job in waiting.items() if (at in paths) == ours}
            for at, result in runner.run(play_cell, jobs):
                results[at] = result
                if ours:
                    with contextlib.suppress(InputError):  # The cache may be read-only.
                        write_whole(paths[at], json.dumps(result))
                bar.update(task, advance=1, description="playing")
    return [results[at] for at in range(len(cells))]


def _read(path: Path) -> list[Result] | None:
    try:
        return list(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def _paths(cells: list[Cell]) -> dict[int, Path]:
    import joblib

    hashed = functools.cache(joblib.hash)
    folder, paths = cache_folder() / f"cells-{code_digest()}", {}
    for at, (who, options, seeds, *kind) in enumerate(cells):
        if who.is_ours and is_plain(options) and "forecaster" not in who.arguments:
            inputs = options_for(who, options)
            inputs |= {
                name: hashed(inputs[name]) for name in ("scenario", "coordinator") if name in inputs
            }
            key = (
                joblib.hash(who.target),
                sorted(who.arguments.items()),
                sorted(inputs.items()),
                seeds,
                kind,
            )
            paths[at] = folder / f"{digest([repr(key).encode()])}.json"
    return paths

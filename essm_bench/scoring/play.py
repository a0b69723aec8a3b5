"""Playing a policy through whole episodes, and recording them underneath any wrappers."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.coordinators import with_rules_resolved
from baselines.policy import Policy
from baselines.registry import build
from essm_bench.scoring.entry import Entrant, options_for
from essm_bench.scoring.staging import Stage, stage
from essm_env import load_scenario
from essm_env.config import PLAIN, Config
from essm_env.engine.starts import start_of
from essm_env.engine.stepping import SOC, Outcome
from essm_env.engine.world import World, episode_keys, seeded
from essm_env.errors import InputError
from essm_env.model.records import Floats, Records
from essm_env.observed.metrics import Tally

Options = dict[str, Any]
Result = dict[str, Any]
_STRETCH_HOUSEHOLD_SLOTS = 5_000


def evaluation_options(options: Options) -> Options:
    """`options` with the scenario loaded, on the test split if it has one, and checked."""
    scenario = load_scenario(options.get("scenario", "paper"))
    source = scenario.source
    split = "test" if source.split_slots("test") else "all" if source.measured else "train"
    given = {name: value for name, value in options.items() if value is not None}
    options = {"split": split} | with_rules_resolved(given) | {"scenario": scenario}
    Config(**options)
    return options


def unsettled(options: Options) -> Options:
    """The same with no settlement or own rule, as for households that do not share."""
    rules = ("allocation", "settlement", "coordinator")
    return {name: value for name, value in options.items() if name not in rules}


class Game(NamedTuple):
    """Episodes that are ready to be played."""

    world: World
    seeds: Sequence[int]
    steps: Iterator[Any]  # Each item moves them on.
    policy: Policy | None = None


def game_of(world: World, policy: Policy, seeds: Sequence[int]) -> Game:
    return Game(world, seeds, world.play(policy, episode_keys(map(seeded, seeds)), True), policy)


def prepare(who: Entrant, options: Options, seeds: Sequence[int]) -> Game:
    """An episode for each seed. A policy that is not ours plays one at a time."""
    options = options_for(who, options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Equation .23.")  # Results carry it as a note.
        if not who.is_ours:
            staged = stage(who, options, seeds[0])
            return Game(staged.world, seeds, _through_wrappers(staged, seeds[0]))
        world = World(Config(**options | PLAIN), len(seeds))
        arguments = who.arguments | ({"seed": seeds[0]} if who.target == "random" else {})
        return game_of(world, build(who.target, world, **arguments), seeds)


def _through_wrappers(staged: Stage, seed: int) -> Iterator[None]:
    world, lanes, act = staged
    seen, stores = lanes.reset(seed), world.state.stores
    for _ in range(100 * world.config.episode_slots):
        before = stores["slot"].item()
        actions = act(seen)
        if stores["slot"].item() != before:
            raise InputError(
                "It moved the environment that is being scored. Plan on env.unwrapped.imagine()."
            )
        seen, over = lanes.step(actions)
        yield
        if over:
            return


class Stretch(NamedTuple):
    """Consecutive slots of a batch of episodes."""

    reports: Floats  # (slots, batch, REPORT, households)
    totals: Floats  # (slots, TOTALS, batch)
    grid: Records  # (slots, batch)
    terms: Records  # (slots, batch, charges)


def stretches(game: Game) -> Iterator[Stretch]:
    """Play the episodes, a stretch at a time so that memory does not grow with them."""
    world, config, played = game.world, game.world.config, 0
    keys, start = episode_keys(map(seeded, game.seeds)), start_of(config, None)
    slots: list[Stretch] = []

    def watch(outcome: Outcome) -> None:
        nonlocal played
        if played < config.episode_slots:  # A wrapper may go on into the next episode.
            played += 1
            now = (
                world.keys[0],
                world.start_soc[0],
                world.start_days[0],
                world.state.stores[0]["slot"],
            )
            if now != (keys[0], *start, played):
                raise InputError("Its wrappers reset the environment, or gave it another start.")
            made = outcome.report.copy(), outcome.totals.copy()
            slots.append(Stretch(*made, world.grid_now(), world.terms_now()))

    world.watcher = watch
    for _ in game.steps:
        over = played == config.episode_slots
        if over or len(slots) * config.n_households >= _STRETCH_HOUSEHOLD_SLOTS:
            yield Stretch(*map(np.array, zip(*slots, strict=True)))
            slots.clear()
        if over:
            return
    raise InputError(
        f"Its wrappers ended the episode after {played:,} of {config.episode_slots:,} slots. Leave "
        "a time limit out of them, or give episode_days for all policies."
    )


def score(game: Game) -> list[Result]:
    tally = Tally(game.world.config, len(game.seeds))
    for stretch in stretches(game):
        tally.add(stretch.reports, stretch.totals[:, SOC], stretch.grid, stretch.terms)
    return [{"seed": seed} | tally.figures(k) for k, seed in enumerate(game.seeds)]


def blaming(who: Entrant, work: Callable[[], Any]) -> Any:
    """Do `work`, and name the policy if the user's own code fails in it."""
    try:
        return work()
    except Exception as error:
        if who.is_ours:
            raise
        reason = str(error) if isinstance(error, InputError) else repr(error)
        raise InputError(f"The policy {who.label!r} failed: {reason}") from error

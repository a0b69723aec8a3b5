"""Playing a policy through whole episodes, and recording them underneath any wrappers."""

import re
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.coordinators import with_rules_resolved
from baselines.policy import Policy
from baselines.registry import build, is_for_one_community
from baselines.rules.lyapunov import NO_POSITIVE_V
from essm_bench.scoring.entry import Entrant, options_for
from essm_bench.scoring.staging import Stage, stage
from essm_env import load_scenario
from essm_env.config import Config, member
from essm_env.engine.starts import opened, start_of
from essm_env.engine.stepping import SOC, Outcome
from essm_env.engine.world import World, episode_keys, seeded
from essm_env.errors import InputError
from essm_env.model.records import Floats, Records
from essm_env.observed.metrics import Tally
from essm_env.options import PLAIN
from essm_env.scenarios.ranges import Context, plain_context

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
    checked = Config(**options).options
    if options.keys() & {"vary", "households"}:  # From here on, they are a part of the scenario.
        options = {name: options[name] for name in options.keys() - {"vary", "households"}}
        options |= {"n_households": checked.n_households} if checked.n_households else {}
    return options | {"scenario": checked.scenario}


def one_community(options: Options, study: str) -> Options:
    """`evaluation_options` for a study that cannot take a family."""
    options = evaluation_options(options)
    if vary := options["scenario"].vary:
        raise InputError(
            f"{study} is about one community, and here {', '.join(vary)} would vary by episode. "
            "Give vary={}, or --vary none."
        )
    return options


def context_of(config: Config, seed: int) -> Context:
    return plain_context(config.family.draw(episode_keys([seeded(seed)])), 0)


def unsettled(options: Options) -> Options:
    """The same with no settlement or own rule, as for households that do not share."""
    rules = ("allocation", "settlement", "coordinator")
    return {name: value for name, value in options.items() if name not in rules}


class Stopwatch:
    """Calls a function, and adds up the processor's time in it."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function, self.seconds = function, 0.0

    def __call__(self, given: Any) -> Any:
        began = time.process_time()
        result = self._function(given)
        self.seconds += time.process_time() - began
        return result


class Game(NamedTuple):
    """Episodes that are ready to be played."""

    world: World
    seeds: Sequence[int]
    steps: Iterator[Any]  # Each item moves them on.
    policy: Policy | None = None
    stopwatch: Stopwatch | None = None  # of the policy's decisions

    @property
    def config(self) -> Config:
        """That of the community that is played. A family's episodes are played one at a time."""
        return member(self.world.config, context_of(self.world.config, self.seeds[0]))


def game_of(world: World, policy: Policy, seeds: Sequence[int]) -> Game:
    timed, keys = Stopwatch(policy), episode_keys(map(seeded, seeds))
    return Game(world, seeds, world.play(timed, keys, True), policy, timed)


def prepare(who: Entrant, options: Options, seeds: Sequence[int]) -> Game:
    """An episode for each seed. A policy that is not ours plays one at a time."""
    options = options_for(who, options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", re.escape(NO_POSITIVE_V))  # Results carry it as a note.
        if not who.is_ours:
            staged = stage(who, options, seeds[0])
            timed = Stopwatch(staged.act)
            steps = _through_wrappers(staged._replace(act=timed), seeds[0])
            return Game(staged.world, seeds, steps, stopwatch=timed)
        config = Config(**options | PLAIN)
        if is_for_one_community(who.target, config):
            config = member(config, context_of(config, seeds[0]))
        world = World(config, len(seeds))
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
    keys = episode_keys(map(seeded, game.seeds))
    soc, days, context = opened(config, keys[:1], [start_of(config, None)])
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
            is_the_same = played > 1 or plain_context(world.context, 0) == plain_context(context, 0)
            if now != (keys[0], soc[0], days[0], played) or not is_the_same:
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
    tally = Tally(game.config, len(game.seeds))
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

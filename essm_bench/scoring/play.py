"""Playing a policy through whole episodes."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from baselines.players.network import Network
from baselines.policy import Policy, world_of
from baselines.registry import build, resolve
from essm_env import ENV_ID, load_scenario
from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.metrics import Tally
from essm_env.model.records import Floats, Records
from essm_env.world import SOC, World, episode_keys, seeded

Options = dict[str, Any]
Result = dict[str, Any]
_STRETCH_HOUSEHOLD_SLOTS = 5_000


@dataclass(frozen=True)
class Entrant:
    """A policy under the label that results give it."""

    label: str
    target: Any  # what `baselines.registry.resolve` returned
    arguments: dict[str, Any] = field(default_factory=dict)

    @property
    def is_ours(self) -> bool:
        """Ours are plain data: they take batches, travel to workers, and have a stable hash."""
        return isinstance(self.target, str | Network)


def entrant(policy: Any, label: str | None = None) -> Entrant:
    if isinstance(policy, Entrant):
        return policy
    if isinstance(policy, Policy):
        raise InputError(
            "A policy from make_policy is tied to its environment. Give its name, or a function "
            "such as lambda env: make_policy('credit', env, V=30)."
        )
    if label is None:
        named = isinstance(policy, str) or hasattr(policy, "__fspath__")
        label = str(policy) if named else getattr(policy, "__name__", type(policy).__name__)
    return Entrant(label, resolve(policy))


def evaluation_options(options: Options) -> Options:
    """`options` with the scenario loaded, on the test split if it has one, and checked."""
    scenario = load_scenario(options.get("scenario", "paper"))
    source = scenario.source
    split = "test" if source.split_slots("test") else "all" if source.measured else "train"
    given = {name: value for name, value in options.items() if value is not None}
    options = {"split": split} | given | {"scenario": scenario}
    Config(**options)
    return options


def prepare(who: Entrant, options: Options, seeds: Sequence[int]) -> tuple[World, Policy]:
    """A world with an episode for each seed, and the policy for it."""
    if who.is_ours:
        world = env = World(Config(**options | {"action_mode": "flows"}), len(seeds))
    else:
        if (space := getattr(who.target, "action_space", None)) is not None:
            options = {"action_mode": "value" if space.shape == (1,) else "flows"} | options
        env = gym.make(ENV_ID, **options)  # type: ignore[assignment]
        env.action_space.seed(seeds[0])  # type: ignore[attr-defined]
        world = world_of(env)
    arguments = who.arguments | ({"seed": seeds[0]} if who.target == "random" else {})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Equation .23.")  # Results carry it as a note.
        return world, build(who.target, env, **arguments)


class Stretch(NamedTuple):
    """Consecutive slots of a batch of episodes."""

    reports: Floats  # (slots, batch, REPORT, households)
    soc: Floats  # (slots, batch)
    grid: Records  # (slots, batch)


def stretches(world: World, policy: Policy, seeds: Sequence[int]) -> Iterator[Stretch]:
    """Play the episodes of `seeds`, a stretch at a time so that memory does not grow with them."""
    config = world.config
    obs = world.reset(episode_keys(map(seeded, seeds)))
    policy.reset()
    length = max(_STRETCH_HOUSEHOLD_SLOTS // config.n_households, 1)
    for first in range(0, config.episode_slots, length):
        reports, soc, grid = [], [], []
        for _ in range(min(length, config.episode_slots - first)):
            grid.append(world.grid_now())
            if world.size == 1:
                world.set_actions(policy(obs[0]), (world.action_size,))
            else:
                world.set_actions(policy(obs), world.state.actions.shape)
            obs, totals, report, _ = world.step(True)
            reports.append(report)
            soc.append(totals[SOC])
        yield Stretch(np.array(reports), np.array(soc), np.array(grid))


def score(world: World, policy: Policy, seeds: Sequence[int]) -> list[Result]:
    tally = None
    for stretch in stretches(world, policy, seeds):
        tally = tally or Tally(world.state.accounts["beta"], world.config.slot_hours)
        tally.add(stretch.reports, stretch.soc, stretch.grid["carbon"])
    assert tally is not None
    return [{"seed": seed} | tally.figures(k) for k, seed in enumerate(seeds)]


def blaming(who: Entrant, work: Callable[[], Any]) -> Any:
    """Do `work`, and name the policy if the user's own code fails in it."""
    try:
        return work()
    except Exception as error:
        if who.is_ours:
            raise
        reason = str(error) if isinstance(error, InputError) else repr(error)
        raise InputError(f"The policy {who.label!r} failed: {reason}") from error

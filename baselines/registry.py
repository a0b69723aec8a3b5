"""Policies by name."""

import functools
import inspect
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from baselines.declarations import Plays, blindness
from baselines.in_a_family import OneForEach
from baselines.planners.mpc import Mpc
from baselines.planners.mpc_lp import MpcLp
from baselines.planners.oracle import Oracle
from baselines.planners.planner.episode import needs_the_programme
from baselines.planners.planner.policy import Planner
from baselines.planners.recursion import BY_THE_VALUE_OF_CHARGE
from baselines.players import custom, references
from baselines.players.fitted import Fitted, ValueNetwork
from baselines.players.learned import Learned
from baselines.players.network import FILE_NAME, Network
from baselines.players.pretrained.network import GeneralNetwork
from baselines.players.pretrained.policy import Pretrained
from baselines.players.pretrained.trained_range import outside_its_range
from baselines.players.saved import Saved, load_policy, shipped
from baselines.policy import Policy
from baselines.rules.cheapest_hours import CheapestHours
from baselines.rules.follow import NO_MARKET, TAKING_SUGGESTIONS, Follow
from baselines.rules.greedy import Greedy, GreedyNoShed
from baselines.rules.lyapunov import Central, Credit, Private
from baselines.rules.simple import NoBattery, Random, SelfConsumption, ShedOnly
from baselines.rules.tuned import Tuned
from baselines.rules.untrained import UntrainedLevels
from baselines.wrappers import world_of
from essm_env.config import Config
from essm_env.errors import InputError, suggest

SHIPPED_NAMES = ("learned", "learned-marl", "fitted", "pretrained", "gradient", "gradient-marl")
# The trainers' own names. A run's folder or a file that is called so comes first.
OTHER_NAMES = {"ppo": "learned", "ippo": "learned-marl"}
_PLAYERS: dict[type, Callable[..., Policy]] = {
    Network: Learned,
    ValueNetwork: Fitted,
    GeneralNetwork: Pretrained,
}


def _shipped(name: str, env: Any, **arguments: Any) -> Policy:
    return build(_loaded(name, world_of(env).config), env, **arguments)


MAKERS: dict[str, Callable[..., Policy]] = {
    "no-battery": NoBattery,
    "shed-only": ShedOnly,
    "random": Random,
    "greedy": Greedy,
    "greedy-no-shed": GreedyNoShed,
    "proportional": functools.partial(Credit, allocation="proportional"),
    "credit": Credit,
    "credit-literal": functools.partial(Credit, allocation="credit-literal"),
    "central": Central,
    "private": Private,
    "self-consumption": SelfConsumption,
    "cheapest-hours": CheapestHours,
    "levels": UntrainedLevels,
    "tuned": Tuned,
    "follow": Follow,
    "planner": Planner,
    "mpc": Mpc,
    "mpc-lp": MpcLp,
    "oracle": Oracle,
    **{name: functools.partial(_shipped, name) for name in SHIPPED_NAMES},
}
POLICY_NAMES = tuple(MAKERS)
"""The names of the built-in policies, which `make_policy` and `compare` take."""


def resolve(name: Any) -> Any:
    """A built-in name as it is, a path's network, or the object that module:callable names."""
    if not isinstance(name, str | os.PathLike) or name in MAKERS:
        return name
    path = Path(name)
    if os.path.isdir(path):
        if not (path / FILE_NAME).exists():
            raise InputError(f"{path} is not a training run's folder: it has no {FILE_NAME}.")
        return load_policy(path / FILE_NAME)
    if os.path.isfile(path):
        return load_policy(path)
    if name in OTHER_NAMES:
        return OTHER_NAMES[str(name)]
    if ":" in str(name):
        return references.load(str(name))
    raise InputError(
        f"Unknown policy {str(name)!r}: it is no built-in name, run folder or module:callable."
        + suggest(name, MAKERS)
    )


def make_policy(name: str | os.PathLike[str], env: Any, **arguments: Any) -> Policy:
    """The policy `name` for a Gymnasium, vector or PettingZoo environment.

    Args:
        name: One of `POLICY_NAMES`, a training run's folder, or "module:callable".
        env: Its constants are read. Some policies read its history, and the oracle its future.
        **arguments: `V` and `theta` for the Lyapunov controllers, `allocation` for `credit`,
            `seed` for `random`, `horizon_hours` and `history_days` for `planner`, `mpc` and
            `mpc-lp`, `forecaster`, `futures` and `replan_minutes` for `planner`, `history` for
            `mpc`, `fitted` and `pretrained` (whether they warm up on the days before an episode,
            which only `pretrained` does by default), and `tighten=False` for an `oracle` that is
            quicker and may leave a wider bracket.
    """
    target = resolve(name)
    policy = build(target, env, **arguments)
    if unheeded := policy.plays.unheeded(world_of(env).config.features):
        warnings.warn(blindness([_name_of(target)], unheeded), stacklevel=2)
    for note in range_notes(target, _name_of(target), world_of(env).config):
        warnings.warn(note, stacklevel=2)
    if world_of(env).config.has_local_price and runs_the_battery(target):
        warnings.warn(
            f"{_name_of(target)} would run the battery, which the coordinator does under the local "
            "price. Only its shedding, cars and devices have an effect.",
            stacklevel=2,
        )
    return policy


def runs_the_battery(target: Any) -> bool:
    """Whether what `resolve` returned is one of ours, and was not made for the local price."""
    if isinstance(target, Saved):
        return "local_price" not in target.inputs
    return isinstance(target, str) and target not in ("follow", "random")


def range_notes(target: Any, name: str, config: Config) -> list[str]:
    """What to tell of `pretrained` in a community that is unlike those it was trained on."""
    is_general = isinstance(target, GeneralNetwork) and not target.scenario
    is_named = isinstance(target, str) and target == "pretrained"
    return outside_its_range(name, config) if is_general or is_named else []


def is_ours(target: Any) -> bool:
    """Whether what `resolve` returned is a built-in name or a saved policy."""
    return isinstance(target, str | Saved)


def _name_of(target: Any) -> str:
    return target if isinstance(target, str) else "This policy"


def _loaded(target: Any, config: Config) -> Any:
    is_shipped = isinstance(target, str) and target in SHIPPED_NAMES
    return load_policy(shipped(target, config.scenario.name)) if is_shipped else target


def declaration(target: Any, config: Config) -> Plays:
    """How what `resolve` returned stands to each feature."""
    target = _loaded(target, config)
    if target == "follow" and config.has_local_price:
        return TAKING_SUGGESTIONS
    if isinstance(target, str):
        target = getattr(MAKERS[target], "func", MAKERS[target])  # the class behind a partial
    elif not isinstance(target, Saved):
        target = custom.Custom
    plays: Plays = target.plays
    return plays


def check(target: Any, config: Config) -> None:
    """Refuse a policy that cannot play, without the cost of building it."""
    if target == "follow" and not config.posted_key:
        raise InputError(NO_MARKET)
    if target == "fitted":  # Training one would not help either.
        BY_THE_VALUE_OF_CHARGE.check(config.features, "fitted")
    name, target = _name_of(target), _loaded(target, config)
    declaration(target, config).check(config.features, name)
    if isinstance(target, Saved):
        target.index_in(config)


def fits(name: str, config: Config) -> bool:
    try:
        check(name, config)
    except InputError:
        return False
    return True


def solves_each_episode_apart(target: Any, config: Config) -> bool:
    """Whether what `resolve` returned calls a solver for each episode, so a batch is no quicker."""
    if not isinstance(target, str):
        return False
    if target == "planner":
        return needs_the_programme(config)
    return target in ("oracle", "mpc-lp") or (target == "follow" and config.has_local_price)


def is_for_one_community(target: Any, config: Config) -> bool:
    """Whether what `resolve` returned builds on a community's constants, and reads no context."""
    target = _loaded(target, config)
    return (
        is_ours(target) and not isinstance(target, Network) and target not in ("random", "levels")
    )


def mpc_for(config: Config) -> str:
    """The textbook controller to compare with: `mpc`, unless the scenario needs more."""
    return "mpc" if fits("mpc", config) and not config.devices.size else "mpc-lp"


def build(target: Any, env: Any, **arguments: Any) -> Policy:
    """The policy for what `resolve` returned."""
    config = world_of(env).config
    if is_ours(target):
        check(target, config)
    target = _loaded(target, config)
    maker = MAKERS[target] if isinstance(target, str) else _PLAYERS.get(type(target))
    # A saved policy's player takes its network after the environment.
    fixed = (env,) if isinstance(target, str) else (env, target)
    known = list(inspect.signature(maker).parameters)[len(fixed) :] if maker else []
    for argument in arguments:
        if argument not in known:
            hint = suggest(argument, known) if known else " It takes none."
            raise InputError(f"This policy has no argument {argument!r}.{hint}")
    if config.family.varies and is_for_one_community(target, config):
        return OneForEach(env, functools.partial(build, target, **arguments))
    return maker(*fixed, **arguments) if maker else custom.Custom(env, target)

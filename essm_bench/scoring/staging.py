"""Setting a user's policy on an environment like the one that it was trained on."""

import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium as gym

from baselines.players import training_setup
from baselines.players.actors import Actor, is_model, unbound
from baselines.players.references import is_factory
from baselines.policy import ActionModeError, Policy
from baselines.registry import build, is_ours, resolve
from baselines.wrappers import (
    Lanes,
    changing_layers,
    find_world,
    is_a,
    layers,
    normaliser,
    spaces_of,
    world_of,
)
from essm_bench.scoring.entry import Entrant, Entry
from essm_env import ENV_ID, parallel_env
from essm_env.config import Config
from essm_env.engine.world import World
from essm_env.errors import InputError
from essm_env.observed.layout import Layout
from essm_env.options import PLAIN

Act = Callable[[list[Any]], list[Any]]


class Stage(NamedTuple):
    world: World
    lanes: Lanes
    act: Act  # from each lane's observation to its action; it serves one episode


def stage(who: Entrant, options: dict[str, Any], seed: int) -> Stage:
    try:
        return _stage(who, options, seed)
    except ActionModeError:
        # A baseline from a factory, in a comparison whose modes are meant for other policies.
        plain = {name: usual for name, usual in PLAIN.items() if name not in who.options}
        if all(options.get(name, usual) == usual for name, usual in plain.items()):
            raise
        return _stage(who, options | plain, seed)


def _stage(who: Entrant, options: dict[str, Any], seed: int) -> Stage:
    target = unbound(who.target)
    first = unbound(next(iter(_members(target)), target))
    households = plays_as_households(who, options)
    options = _modes_of(first, options) | options
    env = _wrapped(who.wrap, options, households)
    world = world_of(env)
    agents = [f"household_{i}" for i in range(world.config.n_households)]
    spaces_of(env)[1].seed(seed)
    if is_ours(target):
        target = build(target, env, **({"seed": seed} if target == "random" else {}))
    elif is_factory(target):
        target = _inner(target(env))
    if _members(target):
        if not households:
            raise InputError("A policy for each household needs households=True.")
        return Stage(world, Lanes(env), _one_each(target, agents, env, bool(who.wrap)))
    training_setup.freeze(env, target)
    training_setup.check_spaces(target, *spaces_of(env))
    training_setup.check_wrappers(target, env, bool(who.wrap))
    if households and (isinstance(target, Policy) or not is_model(target)):
        act = _of_dicts(Actor(target, None, env), agents)
    else:
        act = Actor(target, spaces_of(env)[1], env).together
    if trained := training_setup.trained_normaliser(target):
        env, act = _normalised(env, act, trained, training_setup.training_env(target))
    return Stage(world, Lanes(env), act)


def _inner(policy: Any) -> Any:
    if isinstance(policy, Entry):
        raise InputError("An Entry goes around the whole factory or team, not inside it.")
    return unbound(policy)


def _members(target: Any) -> list[Any]:
    """The policies of a dict or a list with one for each household."""
    if isinstance(target, Mapping):
        return list(target.values())
    return list(target) if isinstance(target, list | tuple) else []


def plays_as_households(who: Entrant, options: dict[str, Any]) -> bool:
    """Whether a user's policy is given the PettingZoo environment."""
    model = unbound(who.target)
    if who.households is not None:
        return who.households
    if _members(who.target):
        return True
    if is_a(layers(training_setup.training_env(model))[-1], "HouseholdVecEnv", "ParallelEnv"):
        return True
    shape = getattr(getattr(model, "observation_space", None), "shape", None)
    if shape is None or options.get("observation") == "signals":  # Those have one shape for all.
        return False
    return bool(shape == Layout(Config(**options)).household_space.shape)


def _modes_of(model: Any, options: dict[str, Any]) -> dict[str, str]:
    """How a model acts and what it observes, as far as it tells."""
    if trained := find_world(training_setup.training_env(model)):
        return {name: getattr(trained.config.options, name) for name in PLAIN}
    shape = getattr(getattr(model, "action_space", None), "shape", None)
    bids = len(Config(**options).devices)  # A `flows` action has three entries beside these.
    return {"action_mode": "value" if shape in ((1,), (2,), (1 + bids,)) else "flows"}


def _kinds_of_environment(options: dict[str, Any], households: bool) -> Iterator[tuple[str, Any]]:
    """One community in each form that a library's wrappers may insist on, with the form's name."""
    if households:
        yield "a PettingZoo environment", parallel_env(**options)
    else:
        yield "a Gymnasium environment", gym.make(ENV_ID, **options)
    # This comes before Gymnasium's vector form, which its wrappers would accept and then misread.
    if "stable_baselines3" in sys.modules:
        from stable_baselines3.common.vec_env import DummyVecEnv

        from agents.vec_env import HouseholdVecEnv

        if households:
            yield "a VecEnv", HouseholdVecEnv(1, **options)
        else:
            yield "a VecEnv", DummyVecEnv([lambda: gym.make(ENV_ID, **options)])
    if not households:
        yield "a vector environment", gym.make_vec(ENV_ID, 1, household_info=True, **options)


def _wrapped(wrap: Any, options: dict[str, Any], households: bool) -> Any:
    """The environment to play: `wrap` around the first kind that it accepts."""
    refusals: dict[str, Exception] = {}
    for kind, env in _kinds_of_environment(options, households):
        if wrap is None:
            return env
        try:
            wrapped = wrap(env)
        except Exception as error:
            refusals[kind] = error
            continue
        copied = any(is_a(layer, "SB3VecEnvWrapper") for layer in layers(wrapped))  # by SuperSuit
        if find_world(wrapped) is not world_of(env) and not copied:
            raise InputError("wrap must return wrappers around the environment that it is given.")
        return wrapped
    first = next(iter(refusals.values()))
    if all(repr(error) == repr(first) for error in refusals.values()):
        raise first
    reasons = "; ".join(f"on {kind} with {error!r}" for kind, error in refusals.items())
    raise InputError(f"wrap failed {reasons}.") from first


def _normalised(env: Any, act: Act, trained: Any, training_env: Any) -> tuple[Any, Act]:
    """Put the model's own `VecNormalize` where it stood in training, unless `env` has one."""
    if normaliser(env):
        return env, act
    depth = changing_layers(training_env).index(trained)
    if not depth:
        return env, lambda seen: act([trained.normalize_obs(obs) for obs in seen])
    above = [layer for layer in changing_layers(env) if is_a(layer, "VecEnvWrapper")]
    if len(above) < depth:
        raise InputError(
            "In training, other wrappers stood around its VecNormalize, and wrap must add them too."
        )
    above[depth - 1].venv = training_setup.frozen_copy(trained, above[depth - 1].venv)
    return env, act


def _of_dicts(actor: Actor, agents: list[str]) -> Act:
    def act(seen: list[Any]) -> list[Any]:
        actions = actor(0, dict(zip(agents, seen, strict=True)))
        if not isinstance(actions, Mapping) or set(actions) != set(agents):
            raise InputError(
                f"With households=True a function returns a dict with an action for each of "
                f"{agents[0]} to {agents[-1]}, not {actions!r:.80}."
            )
        return [actions[agent] for agent in agents]

    return act


def _one_each(team: Any, agents: list[str], env: Any, wrapped: bool) -> Act:
    members = team if isinstance(team, Mapping) else dict(zip(agents, team, strict=False))
    if len(team) != len(agents) or set(members) != set(agents):
        raise InputError(
            f"It needs a policy for each of {agents[0]} to {agents[-1]}, and has {len(team)}"
            + (f", for {', '.join(map(str, team)):.80}." if isinstance(team, Mapping) else ".")
        )
    actors: dict[int, Actor] = {}  # One policy may serve several, and must keep them apart.

    def player(agent: str) -> Callable[[Any], Any]:
        member = resolve(members[agent])
        member = _inner(member(env) if is_factory(member) else member)
        member = build(member, env) if is_ours(member) else member
        if isinstance(member, Policy):
            return lambda obs: member({agent: obs})[agent]
        spaces = spaces_of(env, agent)
        training_setup.freeze(env, member)
        training_setup.check_spaces(member, *spaces)
        training_setup.check_wrappers(member, env, wrapped)
        trained = training_setup.outer_normaliser(member, env)
        actor = actors.setdefault(id(member), Actor(member, spaces[1], env))
        return lambda obs: actor(agent, trained.normalize_obs(obs) if trained else obs)

    players = [player(agent) for agent in agents]
    return lambda seen: [play(obs) for play, obs in zip(players, seen, strict=True)]

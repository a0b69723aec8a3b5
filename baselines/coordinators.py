"""Controllers as the market's coordinator, and the rules that are named on a command line."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.players import references
from baselines.players.network import Network
from baselines.players.saved import Saved
from baselines.registry import build, is_ours, resolve
from baselines.wrappers import copies_of
from essm_env.config import changed
from essm_env.engine.world import World
from essm_env.errors import InputError, suggest
from essm_env.model.records import LOCAL_PRICE, Floats
from essm_env.observed.bounds import most_posted
from essm_env.options import PLAIN

_NAMES = {"lyapunov": "credit"} | {
    name: name for name in ("credit", "tuned", "planner", "mpc", "learned", "fitted", "pretrained")
}


@dataclass(frozen=True, eq=False)
class Coordinator:
    """A controller as plain data. Each environment that is given it attaches one of its own."""

    name: str
    target: str | Saved
    arguments: tuple[tuple[str, Any], ...]

    def __str__(self) -> str:
        return self.name

    def attach(self, market: World) -> "_Poster":
        """It is made for the same environment without a market, but has the market's past."""
        config = market.config
        if config.has_local_price and self.target != "planner":
            raise InputError(
                f"{self.name} has no local price to post. The coordinator planner has."
            )
        plain = changed(config, settlement="none", forecast=None, render_mode=None, **PLAIN)
        stand_in, layout = World(plain, 1), market.layout
        stand_in.stands_for = copies_of(market)
        policy = build(self.target, stand_in, **dict(self.arguments))
        entries = np.delete(np.arange(layout.size), np.r_[layout.forecasts, layout.settled])
        return _Poster(policy, entries, most_posted(config), config.has_local_price)


@dataclass
class _Poster:
    policy: Any
    entries: Any  # Those of the state that show with no market and no forecast.
    most: float
    is_local_price: bool

    def __call__(self, states: Floats, due: Any, starting: bool) -> list[Floats]:
        obs = states.take(self.entries, axis=1)
        posted = (
            self.policy.post_local_price(obs) if self.is_local_price else self.policy.post(obs).T
        )
        money, *others = (part[due] for part in posted)
        return [money.clip(-self.most, self.most), *others]


def make_coordinator(name: str | os.PathLike[str], **arguments: Any) -> Any:
    """A controller that names a value, as the option `coordinator` of a market.

    `planner` can also post the local price.

    Args:
        name: "lyapunov", "tuned", "planner", "mpc", "fitted", "pretrained", "learned", the
            folder of a run that names one value for all, or "module:callable" for a function from
            the state to a value.
        **arguments: As for `make_policy`.
    """
    target = resolve(_NAMES.get(str(name), name))
    if not is_ours(target) and not arguments:
        return target
    names_one = not isinstance(target, Network) or not (
        target.per_household or target.action_mode != "value"
    )
    if not names_one or not (isinstance(target, Saved) or target in _NAMES):
        raise InputError(
            f"{str(name)!r} names no one value of a stored kWh for all households, so it cannot "
            f"post one as the coordinator.{suggest('', _NAMES)}"
        )
    return Coordinator(str(name), target, tuple(sorted(arguments.items())))


def with_rules_resolved(options: dict[str, Any]) -> dict[str, Any]:
    """`options`, with a coordinator's name and a rule's module:function replaced by the thing."""
    options = dict(options)
    for kind in ("allocation", "settlement"):
        if isinstance(rule := options.get(kind), str) and ":" in rule:
            options[kind] = references.load(rule, kind)
    if options.get("settlement") == LOCAL_PRICE and options.get("coordinator") is None:
        options["coordinator"] = "planner"
    if isinstance(name := options.get("coordinator"), str | os.PathLike) and name != "lyapunov":
        options["coordinator"] = make_coordinator(name)
    return options


def is_plain(options: dict[str, Any]) -> bool:
    """Whether none of the rules is the user's code, which can be neither hashed nor sent away."""
    rules = (options.get(kind, "") for kind in ("allocation", "settlement", "coordinator"))
    return all(
        "forecaster" not in dict(rule.arguments)
        if isinstance(rule, Coordinator)
        else isinstance(rule, str)
        for rule in rules
    )

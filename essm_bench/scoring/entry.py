"""Who plays in a comparison, and how each is to be played."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from baselines.policy import Policy
from baselines.registry import is_ours, resolve, runs_the_battery
from essm_env.errors import InputError, check_switch, suggest
from essm_env.model.records import LOCAL_PRICE
from essm_env.options import PLAIN, overridden

_OWN_OPTIONS = (*PLAIN, "forecast", "forecast_hours", "forecast_noise", "reward")


class Entry:
    """A policy, with how it was trained. It is scored on the same episodes as all others.

    Args:
        policy: Anything that `compare` takes as one. A dict by agent, or a list, is a policy for
            each household.
        wrap: From the environment to the one that the policy plays, with the wrappers of its
            training. Costs are taken underneath them, and normalisation is frozen.
        households: Whether it plays the PettingZoo environment. A model then runs once for each
            household, and a function maps the dict of observations to that of actions.
        messages: Whether its households exchange messages. They play the PettingZoo environment,
            and the benchmark ranks them in a track of their own.
        **options: Those that change only what it sees or how it acts: `action_mode`, `observation`,
            `forecast`, `forecast_hours`, `forecast_noise` and `reward`.
    """

    def __init__(
        self,
        policy: Any,
        *,
        wrap: Callable[[Any], Any] | None = None,
        households: bool | None = None,
        messages: bool = False,
        **options: Any,
    ) -> None:
        for name in (name for name in options if name not in _OWN_OPTIONS):
            raise InputError(
                f"An Entry has no option {name!r}: the inputs and the rules are the same for all "
                f"policies, and are given to compare().{suggest(name, _OWN_OPTIONS)}"
            )
        if wrap is not None and not callable(wrap):
            raise InputError(
                "wrap must be a function from the environment to the wrapped one, not "
                f"a {type(wrap).__name__}."
            )
        if households not in (None, True, False):
            raise InputError(f"households must be True or False, not {households!r}.")
        check_switch("messages", messages)
        if messages and households is False:
            raise InputError("Only households exchange messages, so leave out households=False.")
        self.policy, self.wrap, self.options = policy, wrap, options
        self.households, self.messages = messages or households, messages


@dataclass(frozen=True)
class Entrant:
    """A policy under the label that results give it."""

    label: str
    target: Any  # what `baselines.registry.resolve` returned
    arguments: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    wrap: Callable[[Any], Any] | None = None
    households: bool | None = None
    source: str = ""  # how the user named it, where that is kept
    method: str = ""  # the label of the method of which it is one training seed, if it is
    messages: bool = False

    @property
    def is_ours(self) -> bool:
        """Ours are plain data: they take batches, travel to workers, and have a stable hash."""
        is_plain = all(self.options.get(name, usual) == usual for name, usual in PLAIN.items())
        return is_ours(self.target) and is_plain and not (self.wrap or self.households)


def label_of(policy: Any) -> str:
    """What results call a policy that the user has not labelled."""
    if isinstance(policy, Entrant):
        return policy.label
    if isinstance(policy, Entry):
        return label_of(policy.policy)
    if isinstance(policy, str) or hasattr(policy, "__fspath__"):
        return str(policy)
    return str(getattr(policy, "__name__", type(policy).__name__))


def entrant(policy: Any, label: str | None = None) -> Entrant:
    if isinstance(policy, Entrant):
        return policy
    if isinstance(policy, Entry):
        inner = entrant(policy.policy, label)
        options = {name: value for name, value in policy.options.items() if value is not None}
        if "forecast" in policy.options:  # None here takes away the comparison's forecast.
            options["forecast"] = policy.options["forecast"]
        return replace(
            inner,
            options=options,
            wrap=policy.wrap,
            households=policy.households,
            messages=policy.messages,
        )
    if isinstance(policy, Policy):
        raise InputError(
            "A policy from make_policy is tied to its environment. Give its name, or a function "
            "such as lambda env: make_policy('credit', env, V=30)."
        )
    label, target = label_of(policy) if label is None else label, resolve(policy)
    return entrant(target, label) if isinstance(target, Entry) else Entrant(label, target)


def options_for(who: Entrant, options: dict[str, Any]) -> dict[str, Any]:
    """The comparison's options under the entrant's own. Its forecast replaces all of theirs.

    Under the local price, one of ours that runs the battery plays with no settlement.
    """
    if options.get("settlement") == LOCAL_PRICE and runs_the_battery(who.target):
        options = overridden(options, {"settlement": "none"})
    return overridden(options, who.options)

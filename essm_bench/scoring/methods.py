"""A method is one policy, or several that differ only in their training seeds."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from essm_bench.scoring.entry import Entrant, entrant, label_of
from essm_env.errors import InputError

_PLACEHOLDER = "{scenario}"


class TrainingSeeds:
    """One method's trained policies, for `compare` and `benchmark` to sum up together.

    Args:
        policies: One for each training seed, in any form that `compare` takes.
    """

    def __init__(self, policies: Sequence[Any]) -> None:
        if isinstance(policies, str) or not isinstance(policies, Sequence) or not policies:
            raise InputError(f"TrainingSeeds takes a list of policies, not {policies!r:.60}.")
        self.policies = list(policies)


class NotThereError(InputError):
    """No file or folder has the name or fits the pattern."""

    def __init__(self, target: str) -> None:
        super().__init__(f"Unknown policy: there is no {target}.")
        self.target = target


def methods_in(policies: Any) -> list[tuple[str, list[Any]]]:
    """Each method's label and policies. In a list, words `label=policy` share their label."""
    if isinstance(policies, Mapping):
        return [(str(label), _members(policy)) for label, policy in policies.items()]
    several = isinstance(policies, Sequence) and not isinstance(policies, str | os.PathLike)
    methods, labelled = [], dict[str, list[Any]]()
    for policy in policies if several else [policies]:
        is_word = isinstance(policy, str) and not os.path.exists(policy)
        if is_word and (parts := re.fullmatch(r"([^=/]+)=(.+)", policy)):
            if parts[1] not in labelled:
                methods.append((parts[1], labelled.setdefault(parts[1], [])))
            labelled[parts[1]].append(parts[2])
        elif isinstance(policy, TrainingSeeds):
            raise InputError("Give TrainingSeeds a label, as in {'mine': TrainingSeeds(models)}.")
        else:
            methods.append((label_of(policy), [policy]))
    return methods


def _members(policy: Any) -> list[Any]:
    return policy.policies if isinstance(policy, TrainingSeeds) else [policy]


def entrants_of(label: str, policies: list[Any], scenario: str) -> list[Entrant]:
    """A method's entrants in one scenario. A pattern stands for all that it matches."""
    named: dict[str, Any] = {}
    for number, policy in enumerate(policies):
        if isinstance(policy, str):
            named |= {target: target for target in _matching(policy, scenario)}
        elif isinstance(policy, os.PathLike):
            named[str(policy)] = policy
        else:
            named[f"run {number}"] = policy
    entrants = []
    for name, policy in named.items():
        who = entrant(policy, label if len(named) == 1 else f"{label}: {name}")
        who = replace(who, source=name) if isinstance(policy, str | os.PathLike) else who
        entrants.append(who if len(named) == 1 else replace(who, method=label))
    return entrants


def _matching(written: str, scenario: str) -> list[str]:
    target = written.replace(_PLACEHOLDER, scenario)
    if os.path.exists(target):
        return [target]
    if found := sorted(glob.glob(target)):
        return found
    if ":" in target or (target == written and not glob.has_magic(target)):
        return [target]  # It is a reference or a name, which is checked when it is looked up.
    raise NotThereError(target)

"""Finding the object that module:callable names."""

import contextlib
import functools
import importlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from essm_env.errors import InputError

_CLASHING = ("agents", "baselines")


def is_factory(target: Any) -> bool:
    """Whether `target` makes a policy from an environment: its first parameter is named `env`."""
    try:
        return next(iter(inspect.signature(target).parameters), None) == "env"
    except (TypeError, ValueError):
        return False


def load(reference: str, what: str = "policy") -> Any:
    """The object that module:callable names. The working folder is searched first."""
    module, _, name = reference.partition(":")
    try:
        with _users_packages():
            target = functools.reduce(getattr, name.split("."), importlib.import_module(module))
            return target() if inspect.isclass(target) and not is_factory(target) else target
    except Exception as error:
        raise InputError(f"Cannot load the {what} {reference!r}: {error!r}.") from error


@contextlib.contextmanager
def _users_packages() -> Iterator[None]:
    """While importing, let a user's own `agents` or `baselines` folder stand in for ours."""
    here = Path.cwd()
    ours = here == Path(__file__).parents[2]
    theirs = [] if ours else [name for name in _CLASHING if (here / name).is_dir()]

    def take() -> dict[str, ModuleType]:
        names = [name for name in sys.modules if name.partition(".")[0] in theirs]
        return {name: sys.modules.pop(name) for name in names}

    hidden, path = take(), sys.path[:]
    sys.path.insert(0, str(here))
    importlib.invalidate_caches()
    for name in theirs:
        if not (here / name / "__init__.py").exists():  # Ours would outrank a folder without one.
            sys.modules[name] = ModuleType(name)
            sys.modules[name].__path__ = [str(here / name)]
    try:
        yield
    finally:
        take()
        sys.modules.update(hidden)
        # Last, so that the policy can import its neighbours later, and they hide nothing.
        sys.path[:] = path if str(here) in path or theirs else [*path, str(here)]

"""The one way in which kernels are compiled."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_F = TypeVar("_F", bound=Callable[..., Any])
# Kernels allocate nothing, so they do without reference counts, which cost more than the maths.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@functools.cache
def _digest(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def kernel(function: _F) -> _F:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # Numba checks a cached kernel against its own file only, and would miss a change to a function
    # that it calls. Those live beside it, in the model or beside the observation's layout, so all
    # three folders go in the cache's name.
    folders = {*Path(__file__).parents[:2], Path(function.__code__.co_filename).parent}
    function.__qualname__ += f"_{sum(map(_digest, folders)):x}"
    try:
        return cast(_F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return cast(_F, numba.njit(**_OPTIONS)(function))


def called(function: _F) -> _F:
    """Mark a function that only kernels call."""
    return cast(_F, register_jitable(**_OPTIONS)(function))


def inlined(function: _F) -> _F:
    """Mark a function that kernels call in their hot loops."""
    return cast(_F, register_jitable(forceinline=True, **_OPTIONS)(function))


def direct(compiled: _F, *arguments: Any) -> _F:
    """A kernel's machine code for arguments of just these types, which it then does not check.

    Numba's check of named tuples takes longer than a ten-household slot does.
    """
    dispatcher: Any = compiled
    return cast(_F, dispatcher.compile(tuple(map(numba.typeof, arguments))))

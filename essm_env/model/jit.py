"""The one way in which kernels are compiled."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


@functools.cache
def _digest(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def _compile(function: _F, **options: Any) -> _F:
    # Numba checks a cached kernel against its own file only, and would miss a change to a kernel
    # that it calls. Callees live beside the caller, in the model or beside the observation's
    # layout, so all those go in the cache's name.
    folders = {*Path(__file__).parents[:2], Path(function.__code__.co_filename).parent}
    function.__qualname__ += f"_{sum(map(_digest, folders)):x}"
    # Kernels allocate nothing, so they do without reference counts, which cost more than the maths.
    options.update(_nrt=False, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return cast(_F, numba.njit(**options)(function))


def kernel(function: _F) -> _F:
    """Compile a function that loops over a batch."""
    return _compile(function)


def inlined(function: _F) -> _F:
    """Compile a function that kernels call in their loops."""
    return _compile(function, forceinline=True)

"""Waiting without sleeping, for threads that hand each other work many times a millisecond.

A thread that blocks, on a queue or on Python's global interpreter lock (GIL), lets its core fall
asleep. Waking a core takes longer on some virtual machines than half a step of 1,024 copies does.
So before a thread does anything that could block, it spins until that is unlikely.

The threads pass a baton, and whoever holds it may run Python. A thread drops it on entering
compiled code, and picks it up before it returns. This is only a hint: every wait gives up after a
while, and it is queues and the GIL that keep the results right.
"""

from typing import Any

import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from essm_env.model.jit import inlined, threaded

Signals = NDArray[np.int64]  # The baton comes first, and then any counters.
ALONE: Signals = np.zeros(0, np.int64)  # for a thread that has nobody to take turns with
_BATON, _FREE, _HELD = 0, 0, 1
# A spin takes a nanosecond or two.
_SPINS_FOR_THE_BATON, _SPINS_FOR_A_COUNTER = 200_000, 2_000_000


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, kind, array, [arguments[1]])


@intrinsic  # type: ignore[untyped-decorator]
def _load(_: Any, signals: Any, at: Any) -> Any:
    """`signals[at]`, read anew each time. The compiler would lift a plain read out of its loop."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return signals.dtype(signals, signals.dtype), build


@intrinsic  # type: ignore[untyped-decorator]
def _swap(_: Any, signals: Any, at: Any, value: Any) -> Any:
    """Set `signals[at]`, and return what it was, in one step."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.atomic_rmw("xchg", address, arguments[2], "acq_rel")

    return signals.dtype(signals, signals.dtype, signals.dtype), build


@inlined
def drop_baton(signals: Signals) -> None:
    if len(signals):
        _swap(signals, _BATON, _FREE)


@inlined
def take_baton(signals: Signals) -> None:
    if len(signals):
        for _ in range(_SPINS_FOR_THE_BATON):
            if _load(signals, _BATON) == _FREE and _swap(signals, _BATON, _HELD) == _FREE:
                return


@threaded
def linger(signals: Signals, counter: int, wanted: int) -> None:
    """Wait, for about a millisecond at most, until `signals[counter]` has reached `wanted`."""
    drop_baton(signals)
    for _ in range(_SPINS_FOR_A_COUNTER):
        if _load(signals, counter) >= wanted:
            take_baton(signals)
            return

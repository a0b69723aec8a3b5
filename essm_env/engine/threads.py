"""Sharing a batch's copies out among threads.

These are Python's own threads, and not Numba's pool, whose OpenMP aborts after a fork and contends
with torch's. They start at the first use, and again in a forked or unpickled copy.
"""

import os
import threading
import weakref
from collections.abc import Callable
from itertools import pairwise
from queue import SimpleQueue
from typing import Any

Job = Callable[[int, int, int], Any]  # of the thread's number, and its first and last copy
Queues = tuple["SimpleQueue[Any]", "SimpleQueue[Any]"]
_HEAD_START = 0.1  # of a thread's share


class Threads:
    """`count` threads, of which the caller's is one."""

    def __init__(self, count: int, copies: int) -> None:
        self.count, self._copies = count, copies
        # The caller's thread needs no waking, and is better not put to sleep, so it gets more.
        ends = [
            round(copies * (part + _HEAD_START) / (count + _HEAD_START)) for part in range(1, count)
        ]
        self._spans = list(pairwise([0, *ends, copies]))
        self._queues: list[Queues] = []
        self._process: int | None = None
        weakref.finalize(self, _dismiss, self._queues)

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count, self._copies)

    def run(self, job: Job) -> list[Any]:
        """Each thread's result. All have finished when this returns."""
        if self._process != os.getpid():
            self._start()
        try:
            for jobs, _ in self._queues:
                jobs.put(job)
            outcomes = [_outcome(job, 0, self._spans[0])]
            outcomes += [results.get() for _, results in self._queues]
        except BaseException:  # After an interrupt, a late result must not pass for the next one.
            self.close()
            raise
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes

    def close(self) -> None:
        _dismiss(self._queues)
        self._process = None

    def _start(self) -> None:
        self._queues[:] = [(SimpleQueue(), SimpleQueue()) for _ in self._spans[1:]]
        for number, queues in enumerate(self._queues, start=1):
            work = queues, number, self._spans[number]
            threading.Thread(target=_serve, args=work, name="essm", daemon=True).start()
        self._process = os.getpid()


def _outcome(job: Job, number: int, span: tuple[int, int]) -> Any:
    try:
        return job(number, *span)
    except Exception as error:
        return error


def _serve(queues: Queues, number: int, span: tuple[int, int]) -> None:
    jobs, results = queues
    while job := jobs.get():
        outcome = _outcome(job, number, span)
        del job  # It holds the environment, which could then never be collected.
        results.put(outcome)


def _dismiss(queues: list[Queues]) -> None:
    while queues:
        queues.pop()[0].put(None)

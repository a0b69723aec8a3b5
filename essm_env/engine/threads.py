"""Sharing a batch's copies out among threads, for as long as that is the faster way.

These are Python's own threads, and not Numba's pool, whose OpenMP aborts after a fork and contends
with torch's. They start at the first use, and again in a forked or unpickled copy.
`model/spin.py` explains how they keep their cores awake.
"""

import os
import threading
import weakref
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from queue import SimpleQueue
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

from essm_env.model.spin import ALONE, Signals, linger

Span = tuple[int, int]  # the first copy, and the one after the last
Job = Callable[[int, Span, Signals], Any]  # The number is the thread's.
Queues = tuple["SimpleQueue[Any]", "SimpleQueue[Any]"]  # of jobs, and of their outcomes
# After the baton, the signals count the jobs given, and then those that each helper has finished.
_GIVEN = 1
_JOBS_A_ROUND, _MOST_ROUNDS_BETWEEN_TRIALS = 18, 64


class Chooser:
    """Decides by the clock whether jobs are shared out. A busy host can make that the slower way.

    It times rounds of jobs. Now and then one round tries the other way, which is kept if it was
    faster. Each trial that fails doubles the wait for the next.
    """

    def __init__(self) -> None:
        self.sharing = True
        self._trying, self._wait, self._rounds = False, 3, 0
        self._jobs, self._seconds = 0, 0.0
        self._recent: deque[float] = deque(maxlen=5)

    def note(self, seconds: float) -> None:
        """Count the time of one job."""
        self._jobs, self._seconds = self._jobs + 1, self._seconds + seconds
        if self._jobs == _JOBS_A_ROUND:
            self._end_round(self._seconds)
            self._jobs, self._seconds = 0, 0.0

    def _end_round(self, seconds: float) -> None:
        if not self._trying:
            self._recent.append(seconds)
            self._rounds += 1
            if self._rounds == self._wait:
                self.sharing, self._trying = not self.sharing, True
            return
        if seconds < median(self._recent):
            self._recent.clear()
            self._wait = 3
        else:
            self.sharing = not self.sharing
            self._wait = min(2 * self._wait, _MOST_ROUNDS_BETWEEN_TRIALS)
        self._trying, self._rounds = False, 0


class Threads:
    """`count` threads: the caller's, and helpers."""

    def __init__(self, count: int, copies: int) -> None:
        self.count, self._copies = count, copies
        self._spans = list(pairwise(round(copies * part / count) for part in range(count + 1)))
        self._queues: list[Queues] = []
        self._signals, self._chooser = ALONE, Chooser()
        self._process: int | None = None
        weakref.finalize(self, _dismiss, self._queues)

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count, self._copies)

    def run(self, job: Job) -> list[Any]:
        """The results of the job on spans that cover all copies."""
        began = perf_counter()
        results = self._share(job) if self._chooser.sharing else [job(0, (0, self._copies), ALONE)]
        self._chooser.note(perf_counter() - began)
        return results

    def _share(self, job: Job) -> list[Any]:
        if self._process != os.getpid():
            self._start()
        signals = self._signals
        try:
            given = signals.item(_GIVEN) + 1
            tickets = [[job] for _ in self._queues]
            for (jobs, _), ticket in zip(self._queues, tickets, strict=True):
                jobs.put((ticket, given))
            signals[_GIVEN] = given
            outcomes = [_outcome(job, 0, self._spans[0], signals)]
            for number, ticket in enumerate(tickets, start=1):
                if _claim(ticket):  # A helper that has not woken up by now is not waited for.
                    outcomes.append(_outcome(job, number, self._spans[number], signals))
                else:
                    linger(signals, _GIVEN + number, given)
                    outcomes.append(self._queues[number - 1][1].get())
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
        self._signals = np.zeros(_GIVEN + self.count, np.int64)
        self._queues[:] = [(SimpleQueue(), SimpleQueue()) for _ in self._spans[1:]]
        for number, queues in enumerate(self._queues, start=1):
            work = queues, number, self._spans[number], self._signals
            threading.Thread(target=_serve, args=work, name="essm", daemon=True).start()
        self._process = os.getpid()


def _claim(ticket: list[Job]) -> Job | None:
    """The job, for the first thread that asks."""
    try:
        return ticket.pop()
    except IndexError:
        return None


def _outcome(job: Job, number: int, span: Span, signals: Signals) -> Any:
    try:
        return job(number, span, signals)
    except Exception as error:
        return error


def _serve(queues: Queues, number: int, span: Span, signals: Signals) -> None:
    jobs, results = queues
    while order := jobs.get():
        ticket, given = order
        if job := _claim(ticket):
            outcome = _outcome(job, number, span, signals)
            del job  # It holds the environment, which could then never be collected.
            results.put(outcome)
            signals[_GIVEN + number] = given
        linger(signals, _GIVEN, given + 1)


def _dismiss(queues: list[Queues]) -> None:
    while queues:
        queues.pop()[0].put(None)

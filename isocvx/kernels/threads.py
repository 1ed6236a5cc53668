"""Plain threads around kernels, which release the GIL.

They are safe after a fork and under concurrent callers, which numba's threading layers are not.
"""

import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from isocvx.support.progress import Progress

WORK_PER_THREAD = 100_000  # simple steps that repay starting a thread
NEVER = np.zeros(1, np.bool_)
_worker = threading.local()


def halt_flag() -> Any:
    """The flag that tells this thread's kernel to stop."""
    return getattr(_worker, "halt", NEVER)


def in_threads(function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> list[Any]:
    """Make each call in a thread of its own, so that this one is free to receive Ctrl-C."""
    if halt_flag() is not NEVER:  # this is such a thread already
        return [function(*call) for call in calls]
    outcomes: list[Any] = [None] * len(calls)
    halt, done = np.zeros(1, np.bool_), [threading.Event() for _ in calls]

    def run(k: int) -> None:
        _worker.halt = halt
        try:
            outcomes[k] = function(*calls[k])
        except Exception as error:
            outcomes[k] = error
        finally:
            done[k].set()

    try:
        for k in range(len(calls)):
            threading.Thread(target=run, args=(k,), daemon=True).start()
        with Progress("working", None) as progress:
            for event in done:
                while not event.wait(0.1):
                    progress.show(0)
    finally:
        halt[0] = True
        for event in done:  # a thread that is still compiling is not worth waiting for
            event.wait(0.5)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    return outcomes


def cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return usable or 1


def in_parallel(run: Callable[[int, int], None], count: int, work: int) -> None:
    """Call ``run(start, stop)`` on slices of ``range(count)``, one thread per core."""
    threads = min(cores(), count, work // WORK_PER_THREAD)
    if threads <= 1:
        return run(0, count)
    in_threads(run, [(count * k // threads, count * (k + 1) // threads) for k in range(threads)])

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
LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")  # joblib and Dask set these in their workers
_worker = threading.local()
_running: set[threading.Thread] = set()


def _wait_for_all() -> None:
    """A thread that is compiling holds numba's lock, even after Ctrl-C has left it behind. In the
    child of a fork, nothing would ever release that lock."""
    for thread in list(_running):
        if thread.is_alive() and thread is not threading.current_thread():
            thread.join()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_wait_for_all)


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
            _running.discard(threading.current_thread())

    try:
        for k in range(len(calls)):
            _running.add(thread := threading.Thread(target=run, args=(k,), daemon=True))
            thread.start()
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
    """The least of the CPU affinity and the limits in the environment, as they are now."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    stated = (os.environ.get(name, "").partition(",")[0].strip() for name in LIMITS)
    return min([usable or 1, *(int(limit) for limit in stated if limit.isdecimal() and int(limit))])


def in_parallel(run: Callable[[int, int], None], count: int, work: int) -> None:
    """Call ``run(start, stop)`` on slices of ``range(count)``, one thread per core."""
    threads = min(count, work // WORK_PER_THREAD)
    threads = min(threads, cores()) if threads > 1 else threads
    if threads <= 1:
        return run(0, count)
    in_threads(run, [(count * k // threads, count * (k + 1) // threads) for k in range(threads)])

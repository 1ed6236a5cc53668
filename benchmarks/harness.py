"""Timing, memory and the rows of the table."""

import subprocess
import sys
import textwrap
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

Job = Callable[[], Any]
HEADER = ["job", "isocvx", "with the certificate", "peer", "ratio", "at 10x the size"]
CHOSEN: list[str] = []  # If there are any, a row is measured only if its name holds one of them.


class Row(NamedTuple):
    job: str
    ours: str
    certified: str = ""
    peer: str = ""
    ratio: str = ""
    growth: str = ""


def is_chosen(job: str) -> bool:
    return not CHOSEN or any(part in job for part in CHOSEN)


def once(job: Job) -> float:
    """A job that takes under a millisecond is repeated, and the mean is taken."""
    start, count = time.perf_counter(), 0
    while count == 0 or time.perf_counter() - start < 1e-3:
        job()
        count += 1
    return (time.perf_counter() - start) / count


def best(*jobs: Job, budget: float = 1.0) -> list[float]:
    """The least time of each job. They take turns, and one that takes seconds runs only once."""
    times = [[once(job)] for job in jobs]
    for round_ in range(1000):
        for job, own in zip(jobs, times, strict=True):
            if own[-1] < 3 or (job is jobs[0] and round_ == 0):  # ours may have been compiling
                own.append(once(job))
        if round_ and sum(sum(own) - max(own) for own in times) > budget:
            break
    return [min(own) for own in times]


def spell(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def ratio(mine: float, theirs: float) -> str:
    return (
        f"{theirs / mine:,.0f}x faster" if theirs > 10 * mine else f"{mine / theirs:.3g}x the time"
    )


def row(
    job: str, ours: Job, name: str = "", peer: Job | None = None, tenfold: Job | None = None
) -> Row:
    """If ``ours`` returns a Solution, the ratio and the growth include its certificate."""
    if not is_chosen(job):
        return Row(job, "")

    def certified(job: Job) -> None:
        if (status := getattr(job(), "status", "optimal")) not in ("optimal", "stationary"):
            raise RuntimeError(f"A benchmark's fit is {status}.")

    has_status = hasattr(ours(), "status")
    times = best(partial(certified, ours), *[ours] * has_status, *([peer] if peer else []))
    growth = ""
    if tenfold is not None:
        runs = [once(partial(certified, tenfold)) for _ in range(1 + (times[0] < 0.3))]
        growth = f"{min(runs) / times[0]:.0f}x"
    versus = (f"{name} {spell(times[-1])}", ratio(times[0], times[-1])) if peer else ("", "")
    return Row(job, spell(times[has_status]), spell(times[0]) * has_status, *versus, growth)


def scipy_chain() -> tuple[str, Job]:
    """The yardstick for jobs that have no peer."""
    return "SciPy's chain of 10^6", partial(isotonic_regression, noisy(10**6))


def in_new_process(code: str, env: dict[str, str] | None = None) -> float:
    """The number that a script prints."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    return float(subprocess.run(command, check=True, capture_output=True, env=env).stdout)


def peak_megabytes(setup: str, statement: str) -> float:
    """How far a statement raises the resident memory of a new process. It needs Linux."""
    return in_new_process(f"""
        import numpy as np, isocvx as iso
        from scipy.optimize import isotonic_regression
        random = np.random.default_rng(0)
        def read(field):
            return int(open("/proc/self/status").read().split(field)[1].split()[0]) / 1024
        {setup}
        open("/proc/self/clear_refs", "w").write("5")
        before = read("VmRSS:")
        result = {statement}
        print(read("VmHWM:") - before)
    """)


def noisy(n: int) -> np.ndarray:
    """A rise of three standard deviations under normal noise."""
    return np.linspace(0, 3, n) + np.random.default_rng(0).normal(size=n)


def random_weights(n: int) -> np.ndarray:
    return np.random.default_rng(1).uniform(0.5, 2, n)


def clarabel(terms: Callable[[Any], Any], n: int, edges: np.ndarray) -> tuple[str, Job]:
    """The plain, vectorized CVXPY model at default accuracy, building included."""
    import cvxpy as cp

    def job() -> None:
        x = cp.Variable(n)
        rules = [x[edges[:, 0]] <= x[edges[:, 1]]]
        cp.Problem(cp.Minimize(cp.sum(terms(x))), rules).solve("CLARABEL")

    return "Clarabel", job

"""Solve public linear and quadratic programs by method="isocvx" and by plain Clarabel.

``python benchmarks/public.py PATH...`` takes files, and folders that it searches recursively. It
reads the Maros-Meszaros set's .mat files, and .mps and .mps.gz files. Each problem gets one grade:

certified   isocvx gave a verdict, and it is the truth.
no worse    isocvx gave no verdict, and its answer is as good as Clarabel's.
worse       isocvx gave no verdict, and Clarabel's answer is better.
false       isocvx gave a verdict that the truth contradicts, or an optimum that breaks a row.

The truth about an LP in an MPS file is HiGHS's status and value. Otherwise the name of the file's
folder gives the status: infeasible or unbounded if it says so, and else optimal. A folder that says
so also overrules HiGHS, whose tolerance hides a slight contradiction. Each line names its source.
The exit status is 1 if any verdict is false.
"""

import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from harness import spell
from public_files import Program, by_highs, files_in, read

import isocvx as iso

GRADES = ("certified", "no worse", "worse", "false")
VERDICTS = ("optimal", "infeasible", "unbounded")
RUNS, BUDGET = 3, 1.0  # A third run is left out if the others took this many seconds.
VALUE, VIOLATION = 1e-6, 1e-9  # Smaller relative differences do not count.


class Truth(NamedTuple):
    source: str
    status: str
    value: float = np.nan


class Answer(NamedTuple):
    status: str
    value: float
    violation: float
    seconds: float


def truth_of(path: Path) -> Truth:
    folder, found = path.resolve().parent.name.lower(), by_highs(path)
    named = "infeasible" if "infeas" in folder else "unbounded" if "unbounded" in folder else None
    if found and named in (None, found[0]):
        return Truth("HiGHS", *found)
    return Truth("the folder", named or "optimal")


def solved(program: Program, **how: str) -> Answer:
    """Each run gets a new problem, so that CVXPY's compilation always counts."""
    times: list[float] = []
    while len(times) < 2 or (len(times) < RUNS and sum(times) < BUDGET):  # the first may compile
        problem, start = program.stated(), time.perf_counter()
        try:
            problem.solve(**how)
            status = problem.status
        except (cp.SolverError, iso.IsocvxError) as error:
            status = type(error).__name__
        times.append(time.perf_counter() - start)
    if (x := problem.variables()[0].value) is None:
        return Answer(status, np.nan, np.nan, min(times))
    return Answer(status, problem.objective.value, program.violation(x), min(times))


def grade(truth: Truth, ours: Answer, theirs: Answer) -> str:
    def error(value: float, reference: float) -> float:
        return (value - reference) / max(abs(reference), 1)

    if ours.status in VERDICTS:
        is_wrong = abs(error(ours.value, truth.value)) > VALUE or ours.violation > VIOLATION
        return "false" if ours.status != truth.status or is_wrong else "certified"
    if not theirs.status.startswith(truth.status):
        return "no worse"
    if truth.status != "optimal":
        return "no worse" if ours.status.startswith(truth.status) else "worse"
    if np.isnan(truth.value):
        loss = error(ours.value, theirs.value)
    else:
        loss = abs(error(ours.value, truth.value)) - abs(error(theirs.value, truth.value))
    is_as_good = loss <= VALUE and ours.violation <= max(10 * theirs.violation, VIOLATION)
    return "no worse" if is_as_good else "worse"


def main(paths: list[str]) -> int:
    iso.register()
    warnings.simplefilter("ignore")
    grades: Counter[str] = Counter()
    ratios: list[tuple[float, str]] = []
    for path in (file for given in paths for file in files_in(Path(given))):
        name = f"{path.parent.name}/{path.name}"
        try:
            program, truth = read(path), truth_of(path)
        except (ValueError, KeyError) as error:
            print(f"{name} is skipped: {error!r}", file=sys.stderr)
            continue
        if not ratios:
            solved(program, method="isocvx")  # The first call loads modules and kernels.
        ours, theirs = solved(program, method="isocvx"), solved(program, solver="CLARABEL")
        grades[word := grade(truth, ours, theirs)] += 1
        ratios.append((ours.seconds / theirs.seconds, name))
        print(
            f"{name:28} {word:9} {ratios[-1][0]:7.2f}x  {truth.status} by {truth.source}; "
            f"isocvx {ours.status} in {spell(ours.seconds)}; "
            f"Clarabel {theirs.status} in {spell(theirs.seconds)}",
            flush=True,
        )
    if not ratios:
        sys.exit(f"No problem was read.\n\n{__doc__}")
    print(f"Of {len(ratios)}:", ", ".join(f"{grades[word]} {word}" for word in GRADES))
    mean, (worst, name) = geometric_mean(ratio for ratio, _ in ratios), max(ratios)
    print(
        f"Time over Clarabel's: {mean:.2f}x in the geometric mean, at worst {worst:.2f}x ({name})"
    )
    return int(grades["false"] > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

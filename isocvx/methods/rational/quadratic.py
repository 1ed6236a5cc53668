"""GLS: the best fit on one face after another, each by exact elimination."""

from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from isocvx.kkt.search.exact import balance
from isocvx.methods.rational.journal import ExactJournal
from isocvx.problem.rational import RationalProblem
from isocvx.support import rationals
from isocvx.support.display import fraction, preview
from isocvx.support.errors import InputError
from isocvx.support.rationals import Rationals
from isocvx.support.types import Floats, Ints


def descend(
    problem: RationalProblem, guess: Floats, journal: ExactJournal | None = None
) -> Rationals:
    """The objective falls from each face's minimum to the next, and faces are finite."""
    refuse_indefinite(problem)
    x = problem.running_max(rationals.as_rationals(guess))
    x = np.minimum(np.maximum(x, problem.limits[0]), problem.limits[1])
    if journal:
        journal.note("start", x, "Each point starts as near to its datum as those below it allow.")
    while True:
        # 1. Go towards the minimum on the face of x, until a constraint is in the way.
        step = _solve(problem, _free_blocks(problem, x), -problem.slopes(x, 1) / 2)
        length = _longest_step(problem, x, step)
        x = x + min(length, 1) * step
        if journal and step.any():
            way = f"{fraction(length)} of the way towards" if length < 1 else "to"
            journal.note("move", x, f"The blocks go {way} their best values.")
        if length <= 1:
            continue

        # 2. Stop if multipliers balance the gradient, or else leave the face downhill.
        if (direction := balance(problem, x)[1]) is None:
            return x
        curvature = 2 * direction @ problem.times_matrix(direction)
        best = -(problem.slopes(x, 1) @ direction) / curvature
        x = x + min(_longest_step(problem, x, direction), best) * direction
        if journal:
            moved = preview(np.flatnonzero(direction))
            journal.note("cut", x, f"No multipliers balance the points {moved}, so they move.")


def _free_blocks(problem: RationalProblem, x: Rationals) -> Ints:
    """Each point's block, or -1 if a bound holds that."""
    block = problem.edges.components(x[problem.edges.tails] == x[problem.edges.heads])
    at_bounds = block[(x == problem.lower) | (x == problem.upper)]
    return np.where(np.isin(block, at_bounds), -1, block)


def refuse_indefinite(problem: RationalProblem) -> None:
    if problem.y.size and not _is_plainly_definite(problem):
        _solve(problem, np.arange(problem.y.size), rationals.zeros(problem.y.size))


def _longest_step(problem: RationalProblem, x: Rationals, step: Rationals) -> Any:
    tails, heads, _ = problem.edges
    slack = np.concatenate([x[heads] - x[tails], x - problem.lower, problem.upper - x])
    rates = np.concatenate([step[tails] - step[heads], -step, step])
    return min(slack[rates > 0] / rates[rates > 0], default=np.inf)


def _solve(problem: RationalProblem, block: Ints, gradient: Rationals) -> Rationals:
    """A step that is constant on each block, and zero on block -1, at which ``W @ step`` has the
    block sums of ``gradient``. It refuses a ``W`` that turns out to be indefinite."""
    rows, columns, entries = problem.matrix
    count = int(block.max()) + 1
    matrix: list[dict[int, Fraction]] = [defaultdict(Fraction) for _ in range(count)]
    for a, b, entry in zip(block[rows].tolist(), block[columns].tolist(), entries, strict=True):
        if 0 <= a <= b:
            matrix[a][b] += entry
    step = rationals.totals(block, gradient, count + 1)
    step[-1], pivots = Fraction(0), []
    for a, row in enumerate(matrix):
        pivots.append(pivot := row.pop(a, Fraction(0)))
        if pivot < 0 or (pivot == 0 and any(row.values())):
            raise InputError(
                "W is not positive semidefinite when its floats are read as exact decimals. Give "
                "its entries as integers or Fractions."
            )
        for b, entry in row.items() if pivot else ():
            step[b] -= entry / pivot * step[a]
            for c, other in row.items():
                if c >= b:
                    matrix[b][c] -= entry / pivot * other
    for a in reversed(range(count)):
        rest = step[a] - sum(entry * step[b] for b, entry in matrix[a].items())
        step[a] = rest / pivots[a] if pivots[a] else Fraction(0)
    return step[block]


def _is_plainly_definite(problem: RationalProblem) -> bool:
    """Whether the least eigenvalue is beyond anything that rounding could explain."""
    matrix = np.zeros((problem.y.size,) * 2)
    matrix[problem.matrix[:2]] = problem.matrix[2]
    curvatures = np.linalg.eigvalsh(matrix)
    return bool(curvatures[0] > 1e-10 * curvatures[-1])

"""From a feasible point down to a stationary one, within trust regions.

The search by thresholds needs no convexity to end at a stationary point: the lower end of each
bracket is a place from which its group wants to rise, and the upper end one from which it wants to
fall. But that point may be worse than the start. So each point keeps within a radius, and a move
counts only where it lowers the objective.
"""

import numpy as np

from isocvx.kkt.check import NATIVE_TOL, Checked
from isocvx.kkt.check.constants import ROUNDING
from isocvx.kkt.search import certify
from isocvx.losses.terms import TINY
from isocvx.methods.shared import thresholds
from isocvx.methods.shared.cutters import cutter_for
from isocvx.methods.shared.means import finished
from isocvx.methods.shared.weightless import settled
from isocvx.problem.problem import Problem
from isocvx.support.errors import FARTHEST, unbounded
from isocvx.support.matrices import greatest_by
from isocvx.support.progress import Progress
from isocvx.support.types import EPS, Bools, Floats, Ints

ROUNDS = 200
FACTOR = 8  # by which a radius grows or shrinks


def descend(problem: Problem, x: Floats, radius: Floats, settles: bool = True) -> Checked:
    """If it ``settles``, a point on a plateau goes towards its ``y``. Else it stays where it is."""
    with Progress("descending", None, "steps") as progress:
        for count in range(ROUNDS):
            x = _settled(problem, x) if settles else x
            if (checked := certify(problem, x + 0.0, NATIVE_TOL)).ok:
                break
            radius = np.maximum(radius, 2 * EPS * np.abs(x) + TINY)
            low, high = np.maximum(x - radius, problem.lower), np.minimum(x + radius, problem.upper)
            region = problem.changed(lower=low, upper=high)
            trial = thresholds.search(region, cutter_for(problem.structure), rest=x)
            if np.array_equal(trial, x):
                break
            x, radius = _judged(problem, x, trial, radius)
            _refuse_unbounded(problem, x)
            progress.show(count + 1)
    return checked


def _judged(problem: Problem, x: Floats, trial: Floats, radius: Floats) -> tuple[Floats, Floats]:
    """A piece that got worse goes back, and its radius shrinks. That of a block which was held back
    by its radius grows."""
    step, piece = np.abs(trial - x), _pieces(problem, x, trial)
    is_worse, block = _is_worse(problem, x, trial, piece), problem.structure.blocks(trial)
    held_after = _greatest(block, step * ((trial == x - radius) | (trial == x + radius)))
    shorter = np.minimum(radius, _greatest(piece, step) / FACTOR)
    longer = np.maximum(radius, FACTOR * held_after)
    return np.where(is_worse, x, trial), np.where(is_worse, shorter, longer)


def better_of(problem: Problem, x: Floats, other: Floats) -> Floats:
    """Of two feasible points, piece by piece. ``other`` wins a tie."""
    return np.where(_is_worse(problem, x, other, _pieces(problem, x, other)), x, other)


def _pieces(problem: Problem, x: Floats, other: Floats) -> Ints:
    """Points can move independently if the ranges that they sweep do not meet along any edge."""
    half = np.abs(other / 2 - x / 2)
    reach = half + 4 * EPS * (half + np.abs(x)) * (half > 0)
    return problem.structure.blocks(x / 2 + other / 2, reach)


def _is_worse(problem: Problem, x: Floats, other: Floats, piece: Ints) -> Bools:
    """Beyond rounding. A value near zero may be a difference of numbers as large as the others."""
    here, there = map(problem.terms.costs, (x, other))
    sizes = np.where(np.isfinite(here), np.abs(here), 0.0)
    rounding = ROUNDING * (sizes + sizes.mean()) * (x != other)
    rise = np.where(here == there, 0.0, there - here) - rounding
    return ~(np.bincount(piece, rise) <= 0)[piece]


def _greatest(labels: Ints, values: Floats) -> Floats:
    return greatest_by(labels, values)[labels]


def _settled(problem: Problem, x: Floats) -> Floats:
    terms = problem.terms
    is_idle = (terms.slopes(x) == 0) & (x != problem.y)
    if is_idle.any():
        is_idle &= terms.values(problem.y) <= terms.values(x)
        weightless = problem.changed(weights=problem.full_weights * ~is_idle)
        x = better_of(
            problem, x, settled(weightless, problem.structure, x, problem.y, *problem.box)
        )
    return finished(problem, x)


def _refuse_unbounded(problem: Problem, x: Floats) -> None:
    far = FARTHEST * (max(map(abs, problem.y_range)) or 1.0)
    if (is_far := np.abs(x) > far).any() and not problem.loss.traits.least_at_y:
        raise unbounded(problem, int(np.argmax(is_far)), np.sign(x) * is_far)

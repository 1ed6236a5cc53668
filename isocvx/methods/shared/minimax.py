"""The weighted Chebyshev loss on any order."""

from typing import Any

import numpy as np

from isocvx.problem.problem import Problem
from isocvx.support.types import EPS, Bools, Floats


def fit_minimax(problem: Problem) -> Floats:
    """The midpoint of the running maximum and minimum of ``y``, held to the least possible error.

    An error ``e`` confines each point to ``y +- e / w``. Raising ``e`` to what the worst pair of
    clashing intervals needs is Newton's method on a piecewise linear function, so it ends after
    a few passes.
    """
    structure, y, w = problem.structure, problem.y, problem.full_weights
    lower, upper = (np.broadcast_to(bound, y.shape) for bound in problem.box)
    with np.errstate(all="ignore"):
        give = np.where(w > 0, w.max() / w, np.inf)
        error = (np.maximum(np.maximum(lower - y, y - upper), 0) / give).max()
        while True:
            radius = np.where(w > 0, error * give, np.inf)
            floor, ceiling = np.maximum(y - radius, lower), np.minimum(y + radius, upper)
            i = structure.argmax_below(floor)
            rate = np.where(floor > lower, give, 0)[i] + np.where(ceiling < upper, give, 0)
            needed = np.fmax.reduce(np.where(rate > 0, error + (floor[i] - ceiling) / rate, 0.0))
            if not needed > error:
                break
            error = needed
        # Where the intervals only just meet, both sides take one value, found without them.
        j, rounding = structure.argmin_above(ceiling), 4 * EPS * (np.abs(y) + radius)
        rises, falls = np.where(floor > lower, give, 0)[i], np.where(ceiling < upper, give, 0)[j]
        meets = ceiling[j] - floor[i] <= np.where(rises > 0, rounding[i], 0) + np.where(
            falls > 0, rounding[j], 0
        )
        meeting = y[i] * (falls / (rises + falls)) + y[j] * (rises / (rises + falls))
        meeting = np.where(y[i] == y[j], y[i], meeting)
        meeting = np.where(rises > 0, np.where(falls > 0, meeting, ceiling[j]), floor[i])
    middle = midrange(structure, y, problem.missing)
    x = np.where(meets, meeting, np.clip(middle, floor[i], ceiling[j]))
    return problem.made_feasible(np.minimum(x, structure.running_min(np.where(meets, x, np.inf))))


def midrange(order: Any, y: Any, missing: Bools | None) -> Any:
    """Midway between the greatest datum below each point and the least above it."""
    low, high = (y, y) if missing is None else (np.where(missing, v, y) for v in (y.min(), y.max()))
    return order.running_max(low) / 2 + order.running_min(high) / 2

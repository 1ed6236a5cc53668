"""Warn where a user's loss has no minimum, as the logistic loss has none on separable data."""

import numpy as np

from isocvx.problem.problem import Problem
from isocvx.support.display import preview
from isocvx.support.errors import NoMinimumWarning, warn
from isocvx.support.types import Bools, Floats


def warn_of_runaways(problem: Problem, x: Floats) -> None:
    traits = problem.loss.traits
    if traits.least_at_y or not (problem.is_separable and problem.is_plain and problem.n):
        return
    with np.errstate(all="ignore"):
        found = {
            end: np.flatnonzero(_runs(problem, x, way)) for way, end in ((-1, "-inf"), (1, "+inf"))
        }
    parts = [
        f"point {points[0]} goes to {end}"
        if points.size == 1
        else f"points {preview(points)} go to {end}"
        for end, points in found.items()
        if points.size
    ]
    if parts:
        message = (
            f"{problem.loss} has no minimum: it keeps falling as {' and '.join(parts)}. The fit "
            "stops where rounding hides the slope. Give lower= and upper=, or a penalty."
        )
        warn(problem.named(message), NoMinimumWarning)


def _runs(problem: Problem, x: Floats, way: int) -> Bools:
    """The points whose slopes die away in this direction, and which nothing holds back. A term that
    turns flat at a finite place, as a hinge does, still has a plain slope a little before it."""
    terms, distance = problem.terms, way * (x - problem.y)
    before, at_y = (-way * terms.slopes(x - way * share * distance) for share in (0.25, 1.0))
    fades = (distance > 0) & (before > 0) & (before < 1e-9 * at_y)
    if not fades.any():
        return fades
    fades &= (way * terms.slopes(x + way * 10 * distance) <= 0) & ~np.asarray(terms.has_true_flats)
    is_free = (fades | (problem.full_weights == 0)) & np.isinf(problem.box[way > 0])
    onward = (
        problem.structure.running_min if way > 0 else lambda v: -problem.structure.running_max(-v)
    )
    return fades & (onward(1.0 * is_free) > 0)

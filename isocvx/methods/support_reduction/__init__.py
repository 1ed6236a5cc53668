"""Support reduction (Groeneboom, Jongbloed and Wellner, 2008), for smooth objectives.

A monotone fit has few jumps, and a convex fit few knots. So each round takes one Newton step on the
few unknowns that the present knots leave, after the multipliers have said which knots to add. The
step drops the knots that would bend the wrong way. The same loop serves a curve with linear terms,
a sum of curves, a design and a regression with ordered coefficients.
"""

import numpy as np

from isocvx.methods.support_reduction.newton import fits
from isocvx.problem.problem import Problem

__all__ = ["can_take", "fits"]
WIDEST = 600  # unknowns in one term, whose Hessian is dense


def can_take(problem: Problem) -> bool:
    assert problem.coupling is not None
    parts, image = problem.coupling, problem.coupling.image
    if not problem.is_separable or problem.structure.network.size > problem.n:
        return False
    for matrix in (m for m in (image and image.matrix, parts.span) if m is not None):
        if np.diff(matrix.indptr).max() > min(WIDEST, max(matrix.shape[0], 64)):
            return False
    is_smooth = problem.terms.is_smooth and (not image or image.problem.terms.is_smooth)
    has_hinges = any(part.source is None and not part.is_quadratic for part in parts.differences)
    is_curved = problem.weight_range[1] > 0 or parts.has_costs
    points = np.concatenate([np.zeros(0, int), *(shape.points for shape in parts.shapes)])
    is_one_shape_each = not points.size or (np.bincount(points).max() == 1 and parts.span is None)
    return is_smooth and is_curved and is_one_shape_each and not has_hinges

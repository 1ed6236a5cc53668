"""The certificates that a program has no optimum. Each is checked by the rule of ``rows``.

A ray's sums have no constants. It could hold a large part that cancels and shows nothing, and hide
an error in that part's rounding. So a sum may miss by only ``DIGITS`` of the part that matters: the
duals that carry a constant, or the entries that have a cost.
"""

import numpy as np

from isocvx.expressions.program import Linearization, Point, Program
from isocvx.kkt.check.rows import DIGITS, ROUNDING, gradient_tolerances, row_tolerances


def is_contradiction(program: Program, point: Point) -> bool:
    """Whether the constraints, under these duals, add up to ``0 < constant <= 0`` (Farkas).

    Tangents lie below their terms, so it does not matter where they are taken.
    """
    at, duals = Linearization(program, point), point.duals
    used = abs(at.jacobian[duals != 0])
    weight = at.gradient_size[0] / used[:, [0]].data.max(initial=0.0)
    allowed = np.minimum(gradient_tolerances(at), DIGITS * weight * used.sum(axis=0))
    return bool(
        duals[0] == 0
        and np.all((duals >= 0) | program.is_equality)
        and np.all(np.abs(point.duals_low) <= ROUNDING * np.abs(duals))
        and np.all((np.abs(at.gradient) <= allowed)[1:])
        and ROUNDING * at.gradient_size[0] < at.gradient[0] < np.inf
    )


def is_feasible(program: Program, point: Point) -> bool:
    at = Linearization(program, point)
    return _holds(at, row_tolerances(at))


def is_falling(recession: Program, point: Point) -> bool:
    """Whether a direction keeps the rows of the program as it looks from far away, and lowers its
    objective. It has no length of its own, so no row counts as vanishing."""
    at = Linearization(recession, point)
    allowed = ROUNDING * at.row_size + recession.roundings[0] * at.curved_row_size
    slopes = abs(at.jacobian[:, 1:])
    length = at.row_size[0] / (slopes[[0]] @ (point.z[1:] != 0))[0]
    most = DIGITS * length * slopes.sum(axis=1)
    return _holds(at, np.minimum(allowed, most)) and bool(at.rows[0] < -allowed[0])


def _holds(at: Linearization, allowed: np.ndarray) -> bool:
    program, z = at.program, at.point.z
    return bool(
        z[0] == 1
        and np.all((np.where(program.is_equality, np.abs(at.rows), at.rows) <= allowed)[1:])
        and np.all(np.abs(at.miss) <= program.roundings[1] * at.miss_size)
        and np.all(np.abs(at.point.z_low) <= ROUNDING * np.abs(z))
        and np.isfinite(allowed[1:]).all()
    )

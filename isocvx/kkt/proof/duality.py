"""The dual function, in exact fractions."""

from fractions import Fraction
from typing import Any

import numpy as np

from isocvx.kkt.certificate import Multipliers
from isocvx.problem.rational import RationalProblem


def dual_function(problem: RationalProblem, given: Multipliers) -> Any:
    """The least of the Lagrangian over all ``x``, which may be ``-inf``. None for GLS, and where a
    multiplier is negative, since the least is then no bound on the optimum."""
    parts = given.flow, given.lower, given.upper
    if problem.rough.loss.traits.quadratic_form or any(np.any(part < 0) for part in parts):
        return None
    total, w = problem.intake(given.flow, given.edges) + given.lower - given.upper, problem.w
    value = -sum(total * problem.y, Fraction(0))
    for way, multipliers, bound in (
        (1, given.lower, problem.lower),
        (-1, given.upper, problem.upper),
    ):
        value += way * sum(multipliers[multipliers != 0] * bound[multipliers != 0])
    if np.any((w == 0) & (total != 0)):
        return -np.inf
    rows = np.flatnonzero(w)
    if problem.pieces is None:  # Chebyshev
        return value if sum(np.abs(total[rows]) / w[rows]) <= 1 else -np.inf
    return value - sum(w[k] * problem.pieces[k].conjugate(total[k] / w[k]) for k in rows)

"""Least squares under a narrow design: a projection in the space of its few coefficients.

It is a least-distance problem, whose dual is non-negative least squares (Lawson and Hanson, 1974).
"""

from contextlib import suppress

import numpy as np
from scipy import linalg, optimize, sparse

from isocvx.problem.problem import Problem
from isocvx.support.types import Floats

MAX_COLUMNS = 200
MAX_ENTRIES = 20_000_000


def projected(problem: Problem) -> Floats | None:
    """A guess at the optimum that is right to rounding, if the problem is of this kind."""
    design, (tails, heads, size) = problem.design, problem.structure.network
    if not (design and problem.loss.traits.squares):
        return None
    columns = design.basis.columns
    width, length = columns.shape[1], tails.size + 2 * problem.n
    if problem.model or size > problem.n:
        return None
    if width > MAX_COLUMNS or width * length > MAX_ENTRIES:
        return None
    low, high = (np.broadcast_to(bound, problem.n) for bound in (problem.lower, problem.upper))
    floored, capped = np.flatnonzero(low > -np.inf), np.flatnonzero(high < np.inf)
    rows = sparse.vstack([columns[heads] - columns[tails], columns[floored], -columns[capped]])
    limits = np.r_[np.zeros(tails.size), low[floored], -high[capped]]
    weighted = (sparse.diags_array(problem.full_weights) @ columns).T
    with np.errstate(all="ignore"), suppress(linalg.LinAlgError, RuntimeError, ValueError):
        root = linalg.cholesky((weighted @ columns).toarray())
        free = linalg.cho_solve((root, False), weighted @ problem.y)
        inverse = linalg.solve_triangular(root, np.eye(width))
        step = inverse @ _shortest(rows @ inverse, limits - rows @ free)
        return x if np.isfinite(x := columns @ (free + step)).all() else None
    return None


def _shortest(rows: Floats, limits: Floats) -> Floats:
    """The shortest ``u`` with ``rows @ u >= limits``."""
    lengths = np.linalg.norm(rows, axis=1)
    rows, limits = rows[lengths > 0] / lengths[lengths > 0, None], (limits / lengths)[lengths > 0]
    if (unit := limits.max(initial=0.0)) == 0:
        return np.zeros(rows.shape[1])
    matrix, target = np.vstack([rows.T, limits / unit]), np.eye(rows.shape[1] + 1)[-1]
    residual = matrix @ optimize.nnls(matrix, target)[0] - target
    return -unit * residual[:-1] / residual[-1]

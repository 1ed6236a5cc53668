"""Where the duals of a program are not unique, find those that go with given multipliers."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from isocvx.expressions.program import Tangents
from isocvx.kkt.certificate import Touching
from isocvx.support.types import Floats


def matching(support: Touching, low: Floats, high: Floats, slack: Floats) -> Touching | None:
    """Duals of the tight rows that keep the helpers in balance, and bring the force on each point
    within the fewest ``slack`` of ``[low, high]``. It is a linear program."""
    (program, point), at, n = support, Tangents(*support), low.size
    is_tight = program.is_equality | (at.rows >= -program.roundings[0] * at.row_size)
    rows = np.flatnonzero(is_tight[1:]) + 1
    if rows.size == 0:
        return None
    units = np.r_[slack, np.full(at.force.size - 1 - n, slack.max())]
    pushes = sparse.csr_array(sparse.diags_array(1 / units) @ at.jacobian[rows][:, 1:].T)
    sizes = abs(pushes).max(axis=0).toarray().ravel()
    sizes = np.where(sizes > 0, sizes, 1.0)
    pushes = sparse.csr_array(pushes @ sparse.diags_array(1 / sizes))
    limits = np.r_[high - at.force[1 : n + 1], at.force[1 : n + 1] - low] / np.tile(slack, 2)
    sides, kept = sparse.vstack([pushes[:n], -pushes[:n]], "csr"), np.isfinite(limits)
    if not (np.isfinite(pushes.data).all() and kept.any()):
        return None
    least = np.where(program.is_equality[rows], -np.inf, -point.duals[rows] * sizes)
    result = linprog(
        np.r_[np.zeros(rows.size), 1.0],
        sparse.hstack([sides[kept], -np.ones((np.count_nonzero(kept), 1))]),
        limits[kept],
        sparse.hstack([pushes[n:], np.zeros((units.size - n, 1))]),
        np.zeros(units.size - n),
        np.column_stack([np.r_[least, 0.0], np.full(rows.size + 1, np.inf)]),
    )
    if result.x is None:
        return None
    duals = point.duals.copy()
    duals[rows] += result.x[:-1] / sizes
    duals[~program.is_equality] = np.maximum(duals[~program.is_equality], 0)
    return Touching(program, point._replace(duals=duals))

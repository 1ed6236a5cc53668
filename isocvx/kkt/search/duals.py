"""Where the duals of a program are not unique, find those that go with given ones."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from isocvx.kkt.check.program import ProgramDuals
from isocvx.support.types import Bools, Floats


def matching(
    support: ProgramDuals, low: Floats, high: Floats, slack: Floats, is_given: Bools
) -> ProgramDuals:
    """Duals for the tight rows that are not given, which bring the gradient on each unknown within
    the fewest ``slack`` of ``[low, high]``. It is a linear program."""
    program, point, at = support.program, support.point, support.at
    is_tight = program.is_equality | (at.rows >= -program.roundings[0] * at.row_size)
    rows = np.flatnonzero((is_tight & ~is_given)[1:]) + 1
    if rows.size == 0:
        return support
    effects = sparse.csr_array(sparse.diags_array(1 / slack) @ at.jacobian[rows][:, 1:].T)
    sizes = abs(effects).max(axis=0).toarray().ravel()
    sizes = np.where(sizes > 0, sizes, 1.0)
    effects = sparse.csr_array(effects @ sparse.diags_array(1 / sizes))
    limits = np.r_[high - at.gradient[1:], at.gradient[1:] - low] / np.tile(slack, 2)
    sides, kept = sparse.vstack([effects, -effects], "csr"), np.isfinite(limits)
    if not (np.isfinite(effects.data).all() and kept.any()):
        return support
    least = np.where(program.is_equality[rows], -np.inf, -point.duals[rows] * sizes)
    result = linprog(
        np.r_[np.zeros(rows.size), 1.0],
        sparse.hstack([sides[kept], -np.ones((np.count_nonzero(kept), 1))]),
        limits[kept],
        bounds=np.column_stack([np.r_[least, 0.0], np.full(rows.size + 1, np.inf)]),
    )
    duals = point.duals.copy()
    if result.x is not None:
        duals[rows] += np.maximum(result.x[:-1], least) / sizes
    return ProgramDuals(program, point._replace(duals=duals))

"""Certificates for ``Smooth``: Newton's method on the blocks, with curvature from probes."""

from typing import Any

import numpy as np

from isocvx.kkt.certificate import Probes
from isocvx.kkt.check import Checked
from isocvx.kkt.check.constants import NEARBY, STEP
from isocvx.kkt.search import certify
from isocvx.problem.problem import Problem
from isocvx.support.types import Floats, Ints

ROUNDS = 8


def sharpened(problem: Problem, x: Floats, tol: float) -> Checked:
    """The certificate of ``x``, with the rounding of its blocks' values taken out if need be."""
    block = problem.structure.blocks(x)
    first = checked = certify(problem, x, tol, Probes(block, 0 * x, np.zeros(block.max() + 1)))
    for _ in range(ROUNDS):
        if checked.ok:
            return checked
        with np.errstate(all="ignore"):
            block, steps = problem.structure.blocks(x), (x + STEP / 2 * np.abs(x)) - x
            is_at_bound = (
                np.bincount(block, (x == problem.lower) | (x == problem.upper) | (x == 0)) > 0
            )
            shares = _newton_shares(problem, x, block, steps, np.flatnonzero(~is_at_bound))
        change = shares[block] * steps
        if not np.isfinite(change).all():
            break
        if np.all(np.abs(change) <= NEARBY * np.abs(x)):
            checked = certify(problem, x, tol, Probes(block, steps, shares))
        x = problem.made_feasible(np.where(np.abs(x + change) < 1e-5 * np.abs(x), 0.0, x + change))
    return checked if checked.ok else first


def _newton_shares(problem: Problem, x: Floats, block: Ints, steps: Floats, free: Ints) -> Floats:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    gradient, shares = problem.gradient(x), np.zeros(block.max() + 1)

    def column(b: int) -> Any:
        change = np.bincount(block, problem.gradient(x + steps * (block == b)) - gradient)[free]
        return sparse.csc_array(np.nan_to_num(change, posinf=0.0, neginf=0.0)[:, None])

    if free.size == 0:
        return shares
    matrix = sparse.hstack(list(map(column, free)), format="csc")
    downhill, diagonal = -np.bincount(block, gradient)[free], np.abs(matrix.diagonal())
    try:  # the ridge keeps flat directions, where probes show only noise, from being followed
        factors = splu(
            matrix + sparse.diags_array(np.where(diagonal > 0, 1e-13 * diagonal, 1e300)).tocsc()
        )
    except RuntimeError:
        return shares
    for _ in range(4):
        shares[free] += factors.solve(downhill - matrix @ shares[free])
    return shares

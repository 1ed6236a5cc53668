"""Sharpen a conic solver's answer.

An interior-point method finds ``x`` to only about the square root of its accuracy in the
objective. That is enough to read off the blocks, whose values can then be solved for exactly.
"""

from collections.abc import Iterator

import numpy as np

from isocvx.kkt.candidate import Candidate
from isocvx.losses import GLS
from isocvx.problem.problem import Problem
from isocvx.support.floats import ordinal_middle
from isocvx.support.types import Floats, Ints

CLOSENESS = (1e-7, 1e-5, 1e-3)  # how near two values must be to count as one block
MERGES = 30
MAX_GLS = 1_000


def polished(problem: Problem, x: Floats) -> Iterator[Floats]:
    """Guesses at the exact optimum, from finer and coarser readings of the blocks."""
    is_small_gls = isinstance(problem.loss, GLS) and problem.n <= MAX_GLS
    if problem.extras or not (problem.is_separable or is_small_gls):
        return
    minimizers = _coupled_minimizers if is_small_gls else _block_minimizers
    network = problem.structure.network
    for closeness in CLOSENESS:
        joined = Candidate(problem, x, closeness).tight()
        for _ in range(MERGES):
            with np.errstate(all="ignore"):
                sharper = minimizers(problem, network.components(joined)[: problem.n], x)
            below, above = (problem.structure.with_helpers(sharper, side) for side in (True, False))
            violated = (below[network.tails] > above[network.heads]) & ~joined
            if not violated.any():
                break
            joined |= violated
        yield problem.made_feasible(sharper)


def _levels(problem: Problem, block: Ints, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Each block's lower limit, present value and upper limit."""
    count = block.max() + 1
    floor, ceiling = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(floor, block, problem.box[0])
    np.minimum.at(ceiling, block, problem.box[1])
    return floor, np.clip(np.bincount(block, x) / np.bincount(block), floor, ceiling), ceiling


def _coupled_minimizers(problem: Problem, block: Ints, x: Floats) -> Floats:
    """GLS: the shortest Newton step in the values of the blocks that are off their bounds."""
    assert isinstance(problem.loss, GLS)
    floor, start, ceiling = _levels(problem, block, x)
    is_free = np.minimum(start - floor, ceiling - start) > CLOSENESS[0] * problem.units.scale
    basis = 1.0 * (block[:, None] == np.flatnonzero(is_free))
    curvature = 2 * basis.T @ (problem.loss.matrix @ basis)
    step = np.linalg.lstsq(curvature, basis.T @ problem.gradient(start[block]), rcond=1e-12)[0]
    return start[block] - basis @ step


def _block_minimizers(problem: Problem, block: Ints, x: Floats) -> Floats:
    """For each block, the best constant that is nearest to its present value, by bisection."""
    floor, start, ceiling = _levels(problem, block, x)

    def slope(values: Floats, side: int) -> Floats:
        return np.bincount(block, problem.terms.slopes(values[block], side=side))

    way = np.where(slope(start, 1) < 0, 1.0, np.where(slope(start, -1) > 0, -1.0, 0.0))
    reach = max(np.ptp(problem.y), np.abs(x).max())
    near, far = start, np.clip(start + way * reach, floor, ceiling)
    for _ in range(64):
        middle = ordinal_middle(near, far)
        onward = way * slope(middle, 1) < 0
        near, far = np.where(onward, middle, near), np.where(onward, far, middle)
    return far[block]

"""Sharpen a conic solver's answer.

An interior-point method finds ``x`` to only about the square root of its accuracy in the
objective. That is enough to read off the blocks, whose values can then be solved for exactly.
"""

import numpy as np

from isocvx.problem.problem import Problem
from isocvx.support.floats import ordinal_middle
from isocvx.support.types import Floats, Ints

MERGES = 30


def polished(problem: Problem, x: Floats, slack: Floats | float) -> Floats:
    """A guess at the exact optimum of a separable loss, if values this near are one block."""
    structure, network = problem.structure, problem.structure.network
    joined = structure.tight(x, slack)
    for _ in range(MERGES):
        with np.errstate(all="ignore"):
            sharper = _block_minimizers(problem, network.components(joined)[: problem.n], x)
        below, above = (structure.with_helpers(sharper, side) for side in (True, False))
        violated = (below[network.tails] > above[network.heads]) & ~joined
        if not violated.any():
            break
        joined |= violated
    return problem.made_feasible(sharper) + 0.0


def _levels(problem: Problem, block: Ints, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Each block's lower limit, present value and upper limit."""
    count = block.max() + 1
    floor, ceiling = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(floor, block, problem.box[0])
    np.minimum.at(ceiling, block, problem.box[1])
    return floor, np.clip(np.bincount(block, x) / np.bincount(block), floor, ceiling), ceiling


def _block_minimizers(problem: Problem, block: Ints, x: Floats) -> Floats:
    """For each block, the best constant that is nearest to its present value, by bisection."""
    floor, start, ceiling = _levels(problem, block, x)

    def slope(values: Floats, side: int) -> Floats:
        return np.bincount(block, problem.terms.slopes(values[block], side=side))

    way = np.where(slope(start, 1) < 0, 1.0, np.where(slope(start, -1) > 0, -1.0, 0.0))
    reach = 1e3 * max(np.abs(problem.y).max(), np.abs(x).max())
    near, far = start, np.clip(start + way * reach, floor, ceiling)
    for _ in range(64):
        middle = ordinal_middle(near, far)
        onward = np.where(way > 0, slope(middle, 1) < 0, slope(middle, -1) > 0)
        near, far = np.where(onward, middle, near), np.where(onward, far, middle)
    return far[block]

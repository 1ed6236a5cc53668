"""The best value of each block of a separable loss, by bisection."""

import numpy as np

from isocvx.problem.problem import Problem
from isocvx.support.floats import bisect
from isocvx.support.types import Floats, Ints


def block_minimizers(
    problem: Problem, block: Ints, x: Floats, reach: float, keep_steps: bool = False
) -> Floats:
    """Move each block to its nearest best place, within its bounds and at most ``reach`` away.

    Its points get one value; or with ``keep_steps``, they keep their differences.
    """
    count = block.max() + 1
    start, steps = np.full(count, np.inf), np.zeros(x.size)
    if keep_steps:  # from the point nearest to zero, so that no step loses digits
        np.minimum.at(start, block, np.abs(x))
        nearest = np.flatnonzero(np.abs(x) == start[block])
        start[block[nearest]] = x[nearest]
        steps = x - start[block]
    else:
        start[block] = x
    floor, ceiling = np.full(count, -np.inf), np.full(count, np.inf)
    lows, highs = problem.box[0] - steps, problem.box[1] - steps
    np.maximum.at(floor, block, lows)
    np.minimum.at(ceiling, block, highs)
    start = np.clip(start, floor, ceiling)

    def slope(values: Floats, side: int) -> Floats:
        return np.bincount(block, problem.terms.slopes(values[block] + steps, side=side))

    way = np.where(slope(start, 1) < 0, 1.0, np.where(slope(start, -1) > 0, -1.0, 0.0))
    end = np.clip(start + way * reach, floor, ceiling)
    far = bisect(lambda v: np.where(way > 0, slope(v, 1) < 0, slope(v, -1) > 0), start, end)[1]
    # A block that finds no minimum within reach lies on a stretch that is flat but for rounding.
    best = np.where((far == end) & (floor < far) & (far < ceiling), start, far)[block]
    return np.where(
        best == lows, problem.box[0], np.where(best == highs, problem.box[1], best + steps)
    )

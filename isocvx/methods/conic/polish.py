"""Sharpen a conic solver's answer.

An interior-point method finds ``x`` to only about the square root of its accuracy in the
objective. That is enough to read off the blocks, whose values can then be solved for exactly.
"""

import numpy as np

from isocvx.methods.shared.levels import block_minimizers
from isocvx.problem.problem import Problem
from isocvx.support.types import Floats

MERGES = 30


def polished(problem: Problem, x: Floats, slack: Floats | float) -> Floats:
    """A guess at the exact optimum of a separable loss, if values this near are one block."""
    structure, network = problem.structure, problem.structure.network
    joined, reach = structure.tight(x, slack), 1e3 * float(np.abs([problem.y, x]).max())
    for _ in range(MERGES):
        with np.errstate(all="ignore"):
            sharper = block_minimizers(problem, network.components(joined)[: problem.n], x, reach)
        below, above = (structure.with_auxiliaries(sharper, side) for side in (True, False))
        violated = (below[network.tails] > above[network.heads]) & ~joined
        if not violated.any():
            break
        joined |= violated
    return problem.made_feasible(sharper) + 0.0

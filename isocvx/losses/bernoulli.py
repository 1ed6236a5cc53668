"""The Bernoulli likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from isocvx.losses.base import FORMULA, Conjugate, FormulaLoss, weighted_sum
from isocvx.losses.poisson import times_log
from isocvx.support.inputs import refuse
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class Bernoulli(FormulaLoss):
    """``-y * log(x) - (1 - y) * log(1 - x)`` for a probability ``x``.

    ``y`` holds outcomes 0 and 1, or proportions with the numbers of trials as weights.

    Examples
    --------
    >>> iso.solve([0, 1, 0, 1], loss=iso.Bernoulli()).x.tolist()
    [0.0, 0.5, 0.5, 1.0]
    """

    traits = replace(FORMULA, fits_mean=True, domain=(0.0, 1.0), family="binomial")

    def check_data(self, y: Floats) -> None:
        refuse((y < 0) | (y > 1), y, "y", "Bernoulli() needs values from 0 to 1")

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        return weighted_sum(-times_log(y, x) - times_log(1 - y, 1 - x), weights)

    def _conjugates(self, t: Expression, y: Floats) -> Conjugate:
        """The two logarithms share the slope in the best way: ``u`` is that of the second."""
        import cvxpy as cp

        u = cp.Variable(y.size)
        return cp.rel_entr(y, u - t) + cp.rel_entr(1 - y, u) + u - 1, []

    def _values(self, x: Floats, y: Floats) -> Floats:
        return -np.where(y > 0, y * np.log(x), 0.0) - np.where(y < 1, (1 - y) * np.log1p(-x), 0.0)

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return (x - y) / (x * (1 - x))

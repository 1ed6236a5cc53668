"""The gamma likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from isocvx.losses.base import FORMULA, Conjugate, FormulaLoss, weighted_sum
from isocvx.support.inputs import refuse
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class Gamma(FormulaLoss):
    """``y / x + log(x)`` for a mean ``x > 0`` and data ``y > 0``; weights are shape parameters.

    This is not convex in ``x``, but it is in ``log(x)``, which has the same order. So the KKT
    conditions in ``x`` are still sufficient, and CVXPY models work with ``log(x)``.

    Examples
    --------
    >>> iso.solve([1, 4, 2], loss=iso.Gamma()).x.tolist()
    [1.0, 3.0, 3.0]
    """

    traits = replace(
        FORMULA, fits_mean=True, logarithmic=True, domain=(0.0, np.inf), family="gamma"
    )

    def check_data(self, y: Floats) -> None:
        refuse(y <= 0, y, "y", "Gamma() needs positive values")

    def link(self, x: Floats) -> Floats:
        return np.log(x)

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        """Here ``x`` is the logarithm of the mean."""
        import cvxpy as cp

        return weighted_sum(cp.exp(np.log(y) - x) + x, weights)

    def _conjugates(self, t: Expression, y: Floats) -> Conjugate:
        """In the logarithm of the mean."""
        import cvxpy as cp

        return cp.rel_entr(1 - t, y) - (1 - t), []

    def _values(self, x: Floats, y: Floats) -> Floats:
        return np.where(x > 0, y / x + np.log(x), np.inf)

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return (x - y) / x / x

"""Least squares."""

from dataclasses import dataclass, replace

import numpy as np

from isocvx.losses.base import PIECEWISE, Conjugate, ResidualLoss
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class Squared(ResidualLoss):
    """``r**2``, with no factor of one half. Blocks take their weighted mean.

    Examples
    --------
    >>> iso.solve([1, 3, 2], loss=iso.Squared()).x.tolist()
    [1.0, 2.5, 2.5]
    """

    traits = replace(PIECEWISE, squares=True, fits_mean=True)

    def _atoms(self, r: Expression) -> Expression:
        import cvxpy as cp

        return cp.square(r)

    def _conjugate(self, t: Expression) -> Conjugate:
        import cvxpy as cp

        return cp.square(t) / 4, []

    def _values(self, x: Floats, y: Floats) -> Floats:
        return np.square(y - x)

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return 2 * (x - y)

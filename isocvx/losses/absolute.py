"""Least absolute deviations."""

from dataclasses import dataclass, replace

import numpy as np

from isocvx.losses.base import PIECEWISE, Conjugate, ResidualLoss
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class Absolute(ResidualLoss):
    """``abs(r)``. Blocks take their weighted median.

    Examples
    --------
    >>> iso.solve([3, 2, 1], loss=iso.Absolute(), weights=[1, 1, 5]).x.tolist()
    [1.0, 1.0, 1.0]
    """

    traits = replace(PIECEWISE, piecewise_linear=True, quantile_level=0.5)

    def _atoms(self, r: Expression) -> Expression:
        import cvxpy as cp

        return cp.abs(r)

    def _conjugate(self, t: Expression) -> Conjugate:
        return 0.0, [t >= -1, t <= 1]

    def _values(self, x: Floats, y: Floats) -> Floats:
        return np.abs(y - x)

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return sign_of_excess(x, y, side)


def sign_of_excess(x: Floats, y: Floats, side: int) -> Floats:
    return 2.0 * (x >= y if side > 0 else x > y) - 1.0

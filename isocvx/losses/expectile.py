"""Asymmetric least squares (Efron, 1991)."""

from dataclasses import dataclass

import numpy as np

from isocvx.losses.base import PIECEWISE, Conjugate, ResidualLoss
from isocvx.support.inputs import as_fraction
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class Expectile(ResidualLoss):
    """``level * max(r, 0)**2 + (1 - level) * max(-r, 0)**2``.

    Examples
    --------
    >>> iso.solve([4, 0], loss=iso.Expectile(0.75)).x.round(9).tolist()
    [3.0, 3.0]
    """

    level: float

    traits = PIECEWISE

    def __post_init__(self) -> None:
        self._keep("level", as_fraction)

    def _atoms(self, r: Expression) -> Expression:
        import cvxpy as cp

        return self.level * cp.square(cp.pos(r)) + (1 - self.level) * cp.square(cp.neg(r))

    def _conjugate(self, t: Expression) -> Conjugate:
        import cvxpy as cp

        return (cp.square(cp.neg(t)) / self.level + cp.square(cp.pos(t)) / (1 - self.level)) / 4, []

    def _values(self, x: Floats, y: Floats) -> Floats:
        return np.abs((x > y) - self.level) * np.square(y - x)

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return 2 * np.abs((x > y) - self.level) * (x - y)

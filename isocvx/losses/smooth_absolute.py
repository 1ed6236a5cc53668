"""A differentiable stand-in for the absolute loss."""

from dataclasses import dataclass

import numpy as np

from isocvx.losses.base import Conjugate, ResidualLoss
from isocvx.support.inputs import as_positive
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class SmoothAbsolute(ResidualLoss):
    """``sqrt(r**2 + eps)``.

    Examples
    --------
    >>> iso.SmoothAbsolute(9.0).value([0], [4])
    5.0
    """

    eps: float

    def __post_init__(self) -> None:
        self._keep("eps", as_positive)

    def _atoms(self, r: Expression) -> Expression:
        import cvxpy as cp

        return cp.norm(cp.vstack([r, np.full(r.size, np.sqrt(self.eps))]), 2, axis=0)

    def _conjugate(self, t: Expression) -> Conjugate:
        import cvxpy as cp

        return -np.sqrt(self.eps) * cp.sqrt(1 - cp.square(t)), []

    def _values(self, x: Floats, y: Floats) -> Floats:
        return np.hypot(y - x, np.sqrt(self.eps))

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return (x - y) / self._values(x, y)

"""Huber's robust loss."""

from dataclasses import dataclass

import numpy as np

from isocvx.losses.base import PIECEWISE, Conjugate, ResidualLoss
from isocvx.support.inputs import as_positive
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class Huber(ResidualLoss):
    """``r**2 / 2`` for ``abs(r) <= delta``, and ``delta * (abs(r) - delta / 2)`` beyond.

    This is ``scipy.special.huber``, and half of ``cvxpy.huber``.

    Examples
    --------
    >>> iso.solve([100, 0, 0], loss=iso.Huber(1.0)).x.round(9).tolist()
    [0.5, 0.5, 0.5]
    """

    delta: float

    traits = PIECEWISE

    def __post_init__(self) -> None:
        self._keep("delta", as_positive)

    def _atoms(self, r: Expression) -> Expression:
        import cvxpy as cp

        return cp.huber(r, self.delta) / 2

    def _conjugate(self, t: Expression) -> Conjugate:
        import cvxpy as cp

        return cp.square(t) / 2, [t >= -self.delta, t <= self.delta]

    def _values(self, x: Floats, y: Floats) -> Floats:
        size = np.abs(y - x)
        capped = np.minimum(size, self.delta)
        return capped * (size - capped / 2)

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return np.clip(x - y, -self.delta, self.delta)

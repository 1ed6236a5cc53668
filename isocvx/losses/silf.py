"""The soft insensitive loss (Chu, Keerthi and Ong, 2004)."""

from dataclasses import dataclass

import numpy as np

from isocvx.losses.base import PIECEWISE, Conjugate, ResidualLoss
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_positive
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class SILF(ResidualLoss):
    """Zero up to ``abs(r) = (1 - beta) * eps``, quadratic up to ``(1 + beta) * eps``, and
    ``abs(r) - eps`` beyond. It needs ``eps > 0`` and ``0 < beta <= 1``.

    Examples
    --------
    >>> iso.SILF(eps=1.0, beta=0.5).value([0, 0, 0], [0.5, 1, 3])
    2.125
    """

    eps: float
    beta: float

    traits = PIECEWISE

    def __post_init__(self) -> None:
        self._keep("eps", as_positive)
        self._keep("beta", as_positive)
        if self.beta > 1:
            raise InputError(f"beta is {self.beta}; it must be at most 1.")

    @property
    def _flat(self) -> float:
        return (1 - self.beta) * self.eps

    @property
    def _bend(self) -> float:
        return 2 * self.beta * self.eps

    def _atoms(self, r: Expression) -> Expression:
        import cvxpy as cp

        return cp.huber(cp.pos(cp.abs(r) - self._flat), self._bend) / (2 * self._bend)

    def _conjugate(self, t: Expression) -> Conjugate:
        import cvxpy as cp

        return self._flat * cp.abs(t) + self._bend * cp.square(t) / 2, [t >= -1, t <= 1]

    def _values(self, x: Floats, y: Floats) -> Floats:
        size = np.maximum(np.abs(y - x) - self._flat, 0)
        capped = np.minimum(size, self._bend)
        return capped / self._bend * (size - capped / 2)

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        excess = x - y
        excess -= np.clip(excess, -self._flat, self._flat)
        return np.clip(excess / self._bend, -1, 1)

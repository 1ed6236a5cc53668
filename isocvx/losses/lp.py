"""Powers of the absolute residual."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from isocvx.losses.absolute import sign_of_excess
from isocvx.losses.base import RESIDUAL, Conjugate, ResidualLoss, Traits
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_number
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class Lp(ResidualLoss):
    """``abs(r)**p``, for any real ``p >= 1``.

    Examples
    --------
    >>> iso.solve([3, 1], loss=iso.Lp(1.5)).x.round(9).tolist()
    [2.0, 2.0]
    """

    p: float

    def __post_init__(self) -> None:
        self._keep("p", as_number)
        if self.p < 1:
            raise InputError(f"p is {self.p}; it must be at least 1 for the loss to be convex.")

    @property
    def traits(self) -> Traits:
        return replace(
            RESIDUAL,
            piecewise_quadratic=self.p in (1, 2),
            piecewise_linear=self.p == 1,
            fits_mean=self.p == 2,
            quantile_level=0.5 if self.p == 1 else None,
        )

    def _atoms(self, r: Expression) -> Expression:
        return _power(r, self.p)

    def _conjugate(self, t: Expression) -> Conjugate:
        if self.p == 1:
            return 0.0, [t >= -1, t <= 1]
        return (self.p - 1) * _power(t / self.p, self.p / (self.p - 1)), []

    def _values(self, x: Floats, y: Floats) -> Floats:
        return np.abs(y - x) ** self.p

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        if self.p == 1:
            return sign_of_excess(x, y, side)
        excess = x - y
        return np.copysign(self.p * np.abs(excess) ** (self.p - 1), excess)


def _power(r: Expression, p: float) -> Expression:
    import cvxpy as cp

    if p in (1, 2):
        return cp.abs(r) if p == 1 else cp.square(r)
    # CVXPY's default rounds p to a fraction. That is used only where it is exact, since
    # it gives second-order cones, which ECOS can take.
    fraction = Fraction(p).limit_denominator(16)
    return cp.power(cp.abs(r), p, approx=float(fraction) == p and fraction.numerator <= 64)

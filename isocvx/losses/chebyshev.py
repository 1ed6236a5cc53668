"""The worst weighted residual."""

from dataclasses import dataclass

import numpy as np

from isocvx.losses.base import Conjugate, Loss, Traits
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class Chebyshev(Loss):
    """The objective ``max(w * abs(r))``.

    Examples
    --------
    >>> iso.solve([4, 0, 9], loss=iso.Chebyshev(), weights=[3, 1, 1]).objective
    3.0
    """

    traits = Traits(minimax=True, least_at_y=True)

    def total(self, x: Floats, y: Floats, weights: Floats | None) -> float:
        errors = np.abs(y - x.ravel())
        return float((errors if weights is None else weights * errors).max(initial=0.0))

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        import cvxpy as cp

        errors = cp.abs(y - x)
        return cp.max(errors if weights is None else cp.multiply(weights, errors))

    def conjugate(self, s: Expression, y: Floats, weights: Floats | None) -> Conjugate:
        import cvxpy as cp

        if weights is None:
            return y @ s, [cp.norm1(s) <= 1]
        rules = [] if weights.all() else [s[weights == 0] == 0]
        return y @ s, [cp.norm1(s[weights > 0] / weights[weights > 0]) <= 1, *rules]

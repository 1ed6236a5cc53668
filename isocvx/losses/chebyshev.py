"""The worst weighted residual."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isocvx.losses.base import Loss, Scaled, Units
from isocvx.losses.traits import Traits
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

    def in_units(self, y: Floats, units: Units, shape: tuple[int, ...]) -> Scaled:
        def build(z: Expression, weights: Floats | None, target: Any) -> Expression:
            import cvxpy as cp

            errors = cp.abs(target - z)
            return cp.max(errors if weights is None else cp.multiply(weights, errors))

        return Scaled(build, ((y - units.center) / units.scale,), units.scale, type(self))
